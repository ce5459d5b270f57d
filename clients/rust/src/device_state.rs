//! What the client keeps across restarts: its device id and last providers. Never a token.

use std::{
    collections::BTreeMap,
    io,
    path::{Path, PathBuf},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::error::Error;

const FORMAT: u32 = 1;

pub(crate) struct DeviceState {
    file: Option<PathBuf>,
    stored: Mutex<Stored>,
}

#[derive(Deserialize, Serialize)]
struct Stored {
    format: u32,
    device_id: String,
    /// By requestor.
    providers: BTreeMap<String, String>,
}

impl DeviceState {
    pub(crate) fn open(file: Option<PathBuf>) -> Result<Self, Error> {
        let fresh = Stored {
            format: FORMAT,
            device_id: uuid::Uuid::new_v4().to_string(),
            providers: BTreeMap::new(),
        };
        let stored = match &file {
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
            stored: Mutex::new(stored),
        })
    }

    pub(crate) fn device_id(&self) -> String {
        self.stored.lock().device_id.clone()
    }

    pub(crate) fn provider(&self, requestor: &str) -> Option<String> {
        self.stored.lock().providers.get(requestor).cloned()
    }

    pub(crate) fn set_provider(
        &self,
        requestor: &str,
        provider: Option<String>,
    ) -> Result<(), Error> {
        let mut stored = self.stored.lock();
        if stored.providers.get(requestor) == provider.as_ref() {
            return Ok(());
        }
        match provider {
            Some(provider) => stored.providers.insert(requestor.to_owned(), provider),
            None => stored.providers.remove(requestor),
        };
        self.file
            .iter()
            .try_for_each(|file| write(file, &stored).map_err(|error| failure(file, &error)))
    }
}

fn read(file: &Path) -> io::Result<Stored> {
    let stored: Stored = serde_json::from_slice(&std::fs::read(file)?)?;
    if stored.format != FORMAT {
        return Err(io::Error::other(format!(
            "it has format {}, and this client reads {FORMAT}",
            stored.format
        )));
    }
    Ok(stored)
}

/// Writes atomically: a partial file would lose the device id, and every login with it.
fn write(file: &Path, stored: &Stored) -> io::Result<()> {
    let file = std::path::absolute(file)?;
    let folder = file.parent().unwrap_or(&file);
    std::fs::create_dir_all(folder)?;
    let mut temporary = tempfile::NamedTempFile::new_in(folder)?;
    serde_json::to_writer(&mut temporary, stored)?;
    temporary.as_file().sync_all()?;
    temporary.persist(&file)?;
    Ok(())
}

fn failure(file: &Path, error: &io::Error) -> Error {
    Error::Memory {
        file: file.to_owned(),
        cause: error.to_string(),
    }
}
