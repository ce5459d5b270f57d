//! A folder of whole files, on a local disk or S3. Whatever a call has written is durable on return.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use esm_tasks::heartbeat;
use esm_time::Clock;
use object_store::ObjectStore;
use parking_lot::Mutex;
use rand::RngExt;
use rand::rngs::StdRng;
use uuid::{Builder, Uuid};

/// Paths are relative to the data directory, with `/` between their parts.
/// A local disk and S3 implement it, and a simulation can.
pub trait Store: Send + Sync {
    fn get(&self, path: &str) -> Result<Option<Bytes>>;
    fn get_ranges(&self, path: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>>;
    fn size(&self, path: &str) -> Result<Option<u64>>;
    /// False means that another write to the name is in flight, which may be an earlier try of this one,
    /// or, without `replace`, that the name is taken. After an error the write may still land, at any time.
    fn put(&self, path: &str, bytes: Bytes, replace: bool) -> Result<bool>;
    fn delete(&self, path: &str) -> Result<()>;
    /// In any order.
    fn delete_all(&self, paths: &[String]) -> Result<()> {
        paths.iter().try_for_each(|path| self.delete(path))
    }
    fn list(&self, folder: &str) -> Result<Vec<Entry>>;
    /// Makes durable the names in a folder that another process may have left unsynced.
    fn sync(&self, folder: &str) -> Result<()>;
    fn object_store(&self) -> Arc<dyn ObjectStore>;
    fn shown(&self, path: &str) -> String;
}

/// A file in a [`Folder`].
#[derive(Clone, Debug)]
pub struct Entry {
    pub name: String,
    pub size: u64,
    pub modified: SystemTime,
}

impl Entry {
    #[deprecated(note = "use `Folder::age`, which goes by the lake's clock")]
    pub fn is_older_than(&self, age: Duration) -> bool {
        self.age(&Clock::system()) >= age
    }

    fn age(&self, clock: &Clock) -> Duration {
        SystemTime::from(clock.utc())
            .duration_since(self.modified)
            .unwrap_or_default()
    }
}

/// A folder of the data directory. A reader sees a file whole or not at all.
#[derive(Clone)]
pub struct Folder {
    store: Arc<dyn Store>,
    prefix: String,
    pub(crate) clock: Clock,
    pub(crate) random: Arc<Mutex<StdRng>>,
}

impl Folder {
    pub(crate) fn root(store: Arc<dyn Store>) -> Self {
        Self {
            store,
            prefix: String::new(),
            clock: Clock::system(),
            random: Arc::new(Mutex::new(rand::make_rng())),
        }
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        Self {
            prefix: format!("{}{name}/", self.prefix),
            ..self.clone()
        }
    }

    pub(crate) fn new_id(&self) -> Uuid {
        Builder::from_random_bytes(self.random.lock().random()).into_uuid()
    }

    pub(crate) fn path(&self, name: &str) -> String {
        format!("{}{name}", self.prefix)
    }

    pub(crate) fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.store.object_store()
    }

    /// How long ago a listed file was written.
    pub fn age(&self, entry: &Entry) -> Duration {
        entry.age(&self.clock)
    }

    /// The file's path or URL, for messages.
    pub fn shown(&self, name: &str) -> String {
        self.store.shown(&self.path(name))
    }

    fn cannot(&self, verb: &str, name: &str) -> String {
        format!("cannot {verb} {}", self.shown(name))
    }

    pub fn get(&self, name: &str) -> Result<Option<Bytes>> {
        heartbeat::beat();
        self.store
            .get(&self.path(name))
            .with_context(|| self.cannot("read", name))
    }

    /// A range beyond the end of the file is an error.
    pub fn get_ranges(&self, name: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        heartbeat::beat();
        let parts = self
            .store
            .get_ranges(&self.path(name), ranges)
            .with_context(|| self.cannot("read", name))?;
        let is_whole = parts
            .iter()
            .map(|part| part.len() as u64)
            .eq(ranges.iter().map(|range| range.end - range.start));
        ensure!(is_whole, "{}: it ends too early", self.cannot("read", name));
        Ok(parts)
    }

    /// `None` if there is no such file.
    pub fn size(&self, name: &str) -> Result<Option<u64>> {
        heartbeat::beat();
        self.store
            .size(&self.path(name))
            .with_context(|| self.cannot("read", name))
    }

    /// Writes the file, in place of any of that name.
    pub fn put(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.unless_in_flight(name, || {
            heartbeat::beat();
            let is_written = self
                .store
                .put(&self.path(name), bytes.clone(), true)
                .with_context(|| self.cannot("write", name))?;
            Ok(is_written.then_some(()))
        })
    }

    /// Writes the file unless the name is taken. Returns true if it was written.
    pub(crate) fn put_new(&self, name: &str, bytes: Bytes) -> Result<bool> {
        heartbeat::beat();
        self.store
            .put(&self.path(name), bytes, false)
            .with_context(|| self.cannot("write", name))
    }

    /// Writes the file unless the name is taken. If it is, returns what `read` finds there, which may be
    /// these very bytes from a try whose reply was lost. After an error the write may still land.
    pub(crate) fn put_or_read<T>(
        &self,
        name: &str,
        bytes: &Bytes,
        read: impl Fn() -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        self.unless_in_flight(name, || {
            if self.put_new(name, bytes.clone())? {
                return Ok(Some(None));
            }
            Ok(read()?.map(Some))
        })
    }

    /// Tries `write` again while it returns `None`: S3 answers 409 while a write to the name is in flight,
    /// and that write may never land.
    fn unless_in_flight<T>(&self, name: &str, write: impl Fn() -> Result<Option<T>>) -> Result<T> {
        for attempt in 0..5 {
            if let Some(outcome) = write()? {
                return Ok(outcome);
            }
            self.clock.sleep(Duration::from_millis(100 << attempt));
        }
        bail!(
            "{}: another write to it is still in flight",
            self.cannot("write", name)
        )
    }

    /// A file that is already gone is no error.
    pub fn delete(&self, name: &str) -> Result<()> {
        heartbeat::beat();
        self.store
            .delete(&self.path(name))
            .with_context(|| self.cannot("delete", name))
    }

    /// Deletes many files in few requests, in any order.
    pub fn delete_all(&self, names: &[&str]) -> Result<()> {
        // As many as S3 takes in one request.
        for names in names.chunks(1000) {
            heartbeat::beat();
            let paths: Vec<_> = names.iter().map(|name| self.path(name)).collect();
            self.store
                .delete_all(&paths)
                .with_context(|| self.cannot("delete from", ""))?;
        }
        Ok(())
    }

    /// The files directly in the folder, by name.
    pub fn list(&self) -> Result<Vec<Entry>> {
        heartbeat::beat();
        let mut entries = self
            .store
            .list(&self.prefix)
            .with_context(|| self.cannot("list", ""))?;
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(entries)
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.store
            .sync(&self.prefix)
            .with_context(|| self.cannot("sync", ""))
    }
}
