//! The pages of ids of one segment, as a unique count takes them.

use std::ops::Range;

use super::keys::Tables;
use crate::index::{IdList, Pages, Section};

pub(super) struct Input<'a> {
    pub(super) tables: &'a Tables,
    pub(super) pages: Pages<'a>,
    pub(super) list: IdList,
    /// Whether its ids have been counted elsewhere, and only keep those of the others from being new.
    pub(super) is_baseline: bool,
}

impl<'a> Input<'a> {
    pub(super) fn new(tables: &'a Tables, field: usize, is_baseline: bool) -> anyhow::Result<Self> {
        let segment = &tables.source.segment;
        Ok(Self {
            tables,
            pages: segment.pages(field)?,
            list: match segment.has(Section::Ids(field, IdList::Steps)) {
                true => IdList::Steps,
                false => IdList::Visits,
            },
            is_baseline,
        })
    }

    pub(super) fn records(&self, shards: &Range<usize>) -> usize {
        self.pages.records(self.list, shards)
    }
}
