//! What counting keeps in memory between queries. Each entry is a function of files that never change.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::merge_cache::MergeCache;
use super::sifted::Sifted;
use crate::cache::SizedCache;
use crate::index::SectionKey;

/// By the lists of records and of ids, the shards, and a digest of the filter.
pub(super) type SiftCache = SizedCache<([SectionKey; 2], Range<usize>, u128), Arc<[Sifted]>>;

/// By the segment's events, and a digest of which profiles pass.
pub(super) type FilteredTotals = SizedCache<(SectionKey, u128), Bytes>;

pub(crate) struct Caches {
    pub(super) merges: MergeCache,
    pub(super) sifted: SiftCache,
    pub(super) totals: FilteredTotals,
}

impl Caches {
    pub(crate) fn new(bytes: usize) -> Self {
        Self {
            merges: MergeCache::new(bytes / 2),
            sifted: SizedCache::new(bytes / 4),
            totals: SizedCache::new(bytes / 4),
        }
    }
}
