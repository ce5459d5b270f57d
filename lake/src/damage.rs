//! A stored file that is missing or corrupt, as opposed to a store that cannot be reached.

use std::sync::LazyLock;

use anyhow::Result;
use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};

use crate::Folder;

/// Bits also flip on the way from the store, so a file is damaged only if this many reads say so.
/// A false alarm is dear: it holds new events in `rejects` until someone runs `esm repair`.
const READS: usize = 12;

static FOUND: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Reads that found a stored file missing or corrupt";
    register_int_counter_vec!("esm_damaged_files_total", help, &["table"])
        .expect("the name is free")
});

/// Reading again will not help. Find it in an error with `downcast_ref`.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize, thiserror::Error)]
#[error("{shown} is {}; run `esm repair`", self.state())]
pub struct Damage {
    /// Relative to the data directory.
    path: String,
    shown: String,
    /// `None` if the file is missing.
    cause: Option<String>,
}

impl Damage {
    pub fn missing(folder: &Folder, name: &str) -> Self {
        Self {
            path: folder.path(name),
            shown: folder.shown(name),
            cause: None,
        }
    }

    pub fn corrupt(folder: &Folder, name: &str, cause: impl ToString) -> Self {
        Self {
            cause: Some(cause.to_string()),
            ..Self::missing(folder, name)
        }
    }

    /// The file's path in the data directory, such as `events/2026-03-14-….parquet`.
    pub fn path(&self) -> &str {
        &self.path
    }

    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    pub fn is_missing(&self) -> bool {
        self.cause.is_none()
    }

    /// `missing`, or `damaged` with the cause.
    pub fn state(&self) -> String {
        self.cause
            .as_ref()
            .map_or("missing".to_owned(), |cause| format!("damaged ({cause})"))
    }

    /// `None` in place of an error that is damage.
    pub fn ignore<T>(outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.is::<Self>() => Ok(None),
            other => other.map(Some),
        }
    }

    /// Adds it to `esm_damaged_files_total`.
    pub fn count(&self) {
        counter(self.path.split('/').next().unwrap_or_default()).inc();
    }
}

pub(crate) fn counter(table: &str) -> IntCounter {
    FOUND.with_label_values(&[table])
}

/// Calls `read` again while it finds damage. It is told whether this is the first attempt.
pub(crate) fn reread<T>(mut read: impl FnMut(bool) -> Result<T>) -> Result<T> {
    let mut outcome = read(true);
    for _ in 1..READS {
        if outcome.as_ref().is_err_and(|error| error.is::<Damage>()) {
            outcome = read(false);
        }
    }
    outcome
}
