//! The pages of ids of one segment, as a unique count takes them.

use std::ops::Range;

use super::keys::Tables;
use crate::index::{IdList, Pages};

pub(super) struct Input<'a> {
    pub(super) tables: &'a Tables,
    pub(super) pages: Pages<'a>,
    pub(super) list: IdList,
    /// Whether its ids have been counted elsewhere, and only keep those of the others from being new.
    pub(super) is_baseline: bool,
}

impl Input<'_> {
    pub(super) fn records(&self, shards: &Range<usize>) -> usize {
        self.pages.records(self.list, shards)
    }
}
