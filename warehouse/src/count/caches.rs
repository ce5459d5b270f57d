//! What counting keeps in memory between queries. Each entry is a function of files that never change.

use super::filtered_totals::FilteredTotals;
use super::merge_cache::MergeCache;
use super::sift::SiftCache;
use crate::cache::SizedCache;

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
