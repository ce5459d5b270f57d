//! The store on a local disk. It stands in for object_store's, which never calls fsync.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use object_store::ObjectStore;
use object_store::local::LocalFileSystem;
use object_store::prefix::PrefixStore;
use uuid::Uuid;

use crate::store::{Entry, Store};

pub(crate) struct Local {
    root: PathBuf,
    objects: Arc<dyn ObjectStore>,
}

impl Local {
    pub(crate) fn new(root: &Path) -> Result<Self> {
        let root = std::path::absolute(root).context("the data directory has no name")?;
        // object_store takes no `..`, and the directory may not exist yet.
        let (existing, resolved) = root
            .ancestors()
            .find_map(|path| Some((path, path.canonicalize().ok()?)))
            .context("no root")?;
        let root: PathBuf = resolved
            .components()
            .chain(root.strip_prefix(existing)?.components())
            .collect();
        let prefix = object_store::path::Path::from_absolute_path(&root)?;
        Ok(Self {
            objects: Arc::new(PrefixStore::new(LocalFileSystem::new(), prefix)),
            root,
        })
    }
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

/// Makes the folder and any above it, each synced into its parent.
fn make_folder(folder: &Path) -> io::Result<()> {
    let Some(parent) = folder.parent().filter(|_| !folder.is_dir()) else {
        return Ok(());
    };
    make_folder(parent)?;
    fs::create_dir_all(folder)?;
    File::open(parent)?.sync_all()
}

fn write_then_name(temporary: &Path, path: &Path, bytes: &[u8], replace: bool) -> io::Result<bool> {
    let mut file = File::create_new(temporary)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    // Unlike a rename, a link fails if the name is taken.
    match if replace {
        fs::rename(temporary, path)
    } else {
        fs::hard_link(temporary, path)
    } {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
        other => other.map(|()| true),
    }
}

impl Store for Local {
    fn get(&self, path: &str) -> Result<Option<Bytes>> {
        Ok(unless_missing(fs::read(self.root.join(path)))?.map(Bytes::from))
    }

    fn get_ranges(&self, path: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let file = File::open(self.root.join(path))?;
        let read = |range: &Range<u64>| {
            let mut bytes = vec![0; usize::try_from(range.end - range.start)?];
            file.read_exact_at(&mut bytes, range.start)?;
            Ok(bytes.into())
        };
        ranges.iter().map(read).collect()
    }

    fn size(&self, path: &str) -> Result<Option<u64>> {
        Ok(unless_missing(fs::metadata(self.root.join(path)))?.map(|metadata| metadata.len()))
    }

    fn put(&self, path: &str, bytes: Bytes, replace: bool) -> Result<bool> {
        let path = self.root.join(path);
        let folder = path.parent().context("no folder")?;
        make_folder(folder)?;
        let temporary = folder.join(format!(".{}.tmp", Uuid::new_v4()));
        let written = write_then_name(&temporary, &path, &bytes, replace);
        // If this fails, the file is deleted later as an orphan.
        let _ = fs::remove_file(&temporary);
        let written = written?;
        File::open(folder)?.sync_all()?;
        Ok(written)
    }

    fn delete(&self, path: &str) -> Result<()> {
        unless_missing(fs::remove_file(self.root.join(path)))?;
        Ok(())
    }

    fn list(&self, folder: &str) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        for entry in unless_missing(fs::read_dir(self.root.join(folder)))?
            .into_iter()
            .flatten()
        {
            let entry = entry?;
            if let Some(metadata) = unless_missing(entry.metadata())?.filter(fs::Metadata::is_file)
            {
                let name = entry.file_name().to_string_lossy().into_owned();
                entries.push(Entry {
                    name,
                    size: metadata.len(),
                    modified: metadata.modified()?,
                });
            }
        }
        Ok(entries)
    }

    fn sync(&self, folder: &str) -> Result<()> {
        Ok(File::open(self.root.join(folder))?.sync_all()?)
    }

    fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.objects.clone()
    }

    fn shown(&self, path: &str) -> String {
        self.root.join(path).display().to_string()
    }
}
