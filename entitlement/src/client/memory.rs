//! What the client keeps across restarts: its device id and last providers. Never a token.

use std::{
    collections::BTreeMap,
    io,
    path::{Path, PathBuf},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Error;

const FORMAT: u32 = 1;

pub(super) struct Memory {
    file: Option<PathBuf>,
    kept: Mutex<Kept>,
}

#[derive(Deserialize, Serialize)]
struct Kept {
    format: u32,
    device_id: String,
    /// By requestor.
    providers: BTreeMap<String, String>,
}

impl Memory {
    pub(super) fn open(file: Option<PathBuf>) -> Result<Self, Error> {
        let fresh = Kept {
            format: FORMAT,
            device_id: uuid::Uuid::new_v4().to_string(),
            providers: BTreeMap::new(),
        };
        let kept = match &file {
            None => fresh,
            Some(file) => match read(file) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => {
                    write(file, &fresh).map(|()| fresh)
                }
                other => other,
            }
            .map_err(|error| failure(file, &error))?,
        };
        Ok(Self {
            file,
            kept: Mutex::new(kept),
        })
    }

    pub(super) fn device_id(&self) -> String {
        self.kept.lock().device_id.clone()
    }

    pub(super) fn provider(&self, requestor: &str) -> Option<String> {
        self.kept.lock().providers.get(requestor).cloned()
    }

    pub(super) fn set_provider(
        &self,
        requestor: &str,
        provider: Option<String>,
    ) -> Result<(), Error> {
        let mut kept = self.kept.lock();
        if kept.providers.get(requestor) == provider.as_ref() {
            return Ok(());
        }
        match provider {
            Some(provider) => kept.providers.insert(requestor.to_owned(), provider),
            None => kept.providers.remove(requestor),
        };
        self.file
            .iter()
            .try_for_each(|file| write(file, &kept).map_err(|error| failure(file, &error)))
    }
}

fn read(file: &Path) -> io::Result<Kept> {
    let kept: Kept = serde_json::from_slice(&std::fs::read(file)?)?;
    if kept.format != FORMAT {
        return Err(io::Error::other(format!(
            "it has format {}, and this client reads {FORMAT}",
            kept.format
        )));
    }
    Ok(kept)
}

/// All or nothing: half a file would lose the device id, and every login with it.
fn write(file: &Path, kept: &Kept) -> io::Result<()> {
    let file = std::path::absolute(file)?;
    let folder = file.parent().unwrap_or(&file);
    std::fs::create_dir_all(folder)?;
    let mut draft = tempfile::NamedTempFile::new_in(folder)?;
    serde_json::to_writer(&mut draft, kept)?;
    draft.as_file().sync_all()?;
    draft.persist(&file)?;
    Ok(())
}

fn failure(file: &Path, error: &io::Error) -> Error {
    Error::Memory {
        file: file.to_owned(),
        cause: error.to_string(),
    }
}
