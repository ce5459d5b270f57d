//! Keeps [merged](super::merge) ids in memory, and notes which files have been asked for together.

use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;

use crate::cache::SizedCache;

#[derive(Default)]
pub(super) struct MergedIds {
    /// For each merged profile, the place of a file that has it, and its number there.
    pub(super) examples: Vec<(u32, u32)>,
    /// A record, and how many ids have just that one.
    pub(super) singles: Vec<(u32, u32)>,
    /// The records of the other ids, an id after another, in parts that share no id.
    pub(super) others: Vec<Vec<u32>>,
}

impl MergedIds {
    pub(super) fn size(&self) -> usize {
        let others: usize = self.others.iter().map(|part| size_of_val(&**part)).sum();
        size_of_val(&*self.examples) + size_of_val(&*self.singles) + others
    }
}

#[derive(Default)]
pub(super) enum State {
    #[default]
    AskedOnce,
    Merged(Arc<MergedIds>),
    /// A merge that began then did not fit, met a file that is not in the index, or ended with its report.
    Failed(Instant),
}

pub(super) struct MergeCache {
    /// By the field, and a hash of the files' names. The lock makes other reports wait for a merge.
    pub(super) states: SizedCache<(usize, u128), Arc<Mutex<State>>>,
    pub(super) bytes: usize,
}

impl MergeCache {
    pub(super) fn new(bytes: usize) -> Self {
        Self {
            states: SizedCache::new(bytes),
            bytes,
        }
    }

    #[cfg(test)]
    pub(super) fn merges(&self) -> usize {
        let states = self.states.values();
        states
            .filter(|state| matches!(*state.lock(), State::Merged(_)))
            .count()
    }
}
