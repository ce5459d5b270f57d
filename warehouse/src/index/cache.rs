//! Keeps parts of segments in memory, and those from S3 on the local disk too.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};

use bytes::Bytes;
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::layout::{Contents, Section};
use super::spill::{Place, Spill, WeakPlace};
use crate::cache::SizedCache;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Part {
    Header,
    Section(Section),
    /// A whole segment that was built for a query, from one row group.
    Built(usize, Contents),
}

/// A file of events, and a part of its segment.
pub(super) type Key = (Arc<str>, Part);

pub(super) struct Cache {
    pub(super) memory: SizedCache<Key, Bytes>,
    memory_bytes: usize,
    disk_bytes: u64,
    scratch: PathBuf,
    disk: Spill,
    /// With the size at which the places that are gone are next removed.
    on_disk: Mutex<(HashMap<Key, WeakPlace>, usize)>,
}

/// What one query may hold in memory. It reads the rest from a disk, a page at a time, so a large query
/// neither fails nor empties the cache.
pub(crate) struct Budget {
    bytes: AtomicUsize,
    /// What it may fetch from S3 into the cache on disk. Beyond that, each page is a request.
    disk_bytes: Arc<AtomicU64>,
    /// For segments that were built for it, and do not fit.
    pub(super) spill: Spill,
}

impl Budget {
    /// Whether that much was left.
    pub(super) fn take(&self, bytes: usize) -> bool {
        self.bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
                left.checked_sub(bytes)
            })
            .is_ok()
    }

    pub(super) fn take_disk(&self, bytes: u64) -> bool {
        self.disk_bytes
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| {
                left.checked_sub(bytes)
            })
            .is_ok()
    }
}

impl Cache {
    pub(super) fn new(memory_bytes: usize, disk_bytes: u64, scratch: PathBuf) -> Self {
        Self {
            memory: SizedCache::new(memory_bytes),
            memory_bytes,
            disk_bytes,
            disk: Spill::new(scratch.clone(), disk_bytes),
            scratch,
            on_disk: Mutex::default(),
        }
    }

    pub(super) fn budget(&self) -> Budget {
        Budget {
            bytes: (self.memory_bytes / 2).into(),
            disk_bytes: Arc::new(self.disk_bytes.into()),
            spill: Spill::new(self.scratch.clone(), u64::MAX),
        }
    }

    pub(super) fn budget_on_disk(&self, whole: &Budget) -> Budget {
        Budget {
            disk_bytes: whole.disk_bytes.clone(),
            ..self.budget_for_pages()
        }
    }

    pub(super) fn budget_for_pages(&self) -> Budget {
        Budget {
            bytes: 0.into(),
            disk_bytes: Arc::default(),
            ..self.budget()
        }
    }

    pub(super) fn on_disk(&self, key: &Key) -> Option<Place> {
        self.on_disk.lock().0.get(key)?.upgrade()
    }

    /// `None` if the disk is full.
    pub(super) fn put_on_disk(&self, key: Key, bytes: &[u8]) -> Option<Place> {
        let place = self
            .disk
            .put(bytes)
            .inspect_err(|error| tracing::debug!("cannot cache the index on disk: {error}"))
            .ok()?;
        let (places, next_sweep) = &mut *self.on_disk.lock();
        if places.len() >= *next_sweep {
            places.retain(|_, place| place.upgrade().is_some());
            *next_sweep = 2 * places.len() + 1024;
        }
        places.insert(key, place.downgrade());
        Some(place)
    }

    pub(super) fn forget_disk(&self, file: &str) {
        self.on_disk.lock().0.retain(|(name, _), _| **name != *file);
    }
}
