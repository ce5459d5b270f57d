//! A file that has been written, but may never be committed.
//!
//! It is deleted when its last handle is dropped, unless a commit that names it has landed or could
//! still land. So no path out of a failed commit leaks a file, and none deletes one that is in doubt.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

use crate::Folder;
use crate::entry::NewEntry;

/// Beyond this many, files wait for the sweep of orphans.
const MAX_UNDELETED: usize = 1000;

/// A commit that may have landed or may land later, and the files that it keeps from being deleted.
pub(crate) struct InDoubt {
    pub(crate) version: u64,
    pub(crate) entry: NewEntry,
    pub(crate) files: Vec<Arc<Staged>>,
}

/// The files that one table's handle could not delete, to be tried again.
#[derive(Default)]
pub(crate) struct Undeleted(Mutex<Vec<String>>);

impl Undeleted {
    fn delete(&self, folder: &Folder, name: String) -> bool {
        let outcome = folder.delete(&name);
        if let Err(error) = &outcome {
            tracing::debug!("an uncommitted file stays for now: {error:#}");
            let mut names = self.0.lock();
            if names.len() < MAX_UNDELETED {
                names.push(name);
            }
        }
        outcome.is_ok()
    }

    pub(crate) fn retry(&self, folder: &Folder) {
        let next = || self.0.lock().pop();
        while next().is_some_and(|name| self.delete(folder, name)) {}
    }
}

pub(crate) struct Staged {
    folder: Folder,
    name: String,
    undeleted: Arc<Undeleted>,
    /// How many commits name the file and are not known to have failed.
    claims: AtomicUsize,
}

impl Staged {
    pub(crate) fn new(folder: &Folder, name: &str, undeleted: &Arc<Undeleted>) -> Self {
        Self {
            folder: folder.clone(),
            name: name.to_owned(),
            undeleted: undeleted.clone(),
            claims: 0.into(),
        }
    }

    /// Call it before a commit that names the file is sent.
    pub(crate) fn claim(&self) {
        self.claims.fetch_add(1, Ordering::SeqCst);
    }

    /// Call it once another commit is known to hold that commit's version.
    pub(crate) fn release(&self) {
        self.claims.fetch_sub(1, Ordering::SeqCst);
    }

    pub(crate) fn delete_unless_claimed(&self) {
        if self.claims.load(Ordering::SeqCst) == 0 {
            self.undeleted.delete(&self.folder, self.name.clone());
        }
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.delete_unless_claimed();
    }
}

impl fmt::Debug for Staged {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("Staged")
    }
}
