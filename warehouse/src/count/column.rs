//! One dimension of a segment: its strings, and the code of each profile or detail.

use std::borrow::Cow;

use anyhow::Result;
use esm_schemas::Field;
use hashbrown::HashSet;

use super::Filter;
use crate::index::{Packed, Section, Segment};

pub(super) struct Column<'a> {
    /// For each profile or detail.
    pub(super) codes: Vec<u32>,
    pub(super) ends: Vec<u32>,
    section: Cow<'a, [u8]>,
    /// Where the strings start in the section.
    start: usize,
    null: &'static str,
}

impl<'a> Column<'a> {
    /// `count` is the number of profiles or details, and `null` the string for no value.
    pub(super) fn read(
        segment: &'a Segment,
        field: Field,
        count: usize,
        null: &'static str,
    ) -> Result<Self> {
        let section = segment.section(Section::Dimension(field))?;
        let mut rest = &*section;
        let mut take = || Packed::take(&mut rest).map(Packed::to_u32s);
        let (codes, ends) = match section.is_empty() {
            true => (vec![0; count], vec![0]),
            false => (take()?, take()?),
        };
        Ok(Self {
            codes,
            ends,
            start: section.len() - rest.len(),
            section,
            null,
        })
    }

    /// By code.
    pub(super) fn strings(&self) -> impl Iterator<Item = &[u8]> {
        let bytes = &self.section[self.start..];
        let others = self
            .ends
            .windows(2)
            .map(move |ends| &bytes[ends[0] as usize..ends[1] as usize]);
        std::iter::once(self.null.as_bytes()).chain(others)
    }

    pub(super) fn string(&self, code: u32) -> &[u8] {
        match code as usize {
            0 => self.null.as_bytes(),
            code => {
                &self.section[self.start..][self.ends[code - 1] as usize..self.ends[code] as usize]
            }
        }
    }

    /// Leaves in `kept` the profiles or details whose value passes.
    pub(super) fn retain(&self, kept: &mut Vec<u32>, passes: impl Fn(&[u8]) -> bool) {
        let passes: Vec<_> = self.strings().map(passes).collect();
        if !passes.contains(&true) {
            return kept.clear();
        }
        let mut count = 0;
        for index in 0..kept.len() {
            kept[count] = kept[index];
            count += usize::from(passes[self.codes[kept[index] as usize] as usize]);
        }
        kept.truncate(count);
    }

    pub(super) fn filter(&self, kept: &mut Vec<u32>, filter: &Filter) {
        if filter.values.len() <= 8 {
            return self.retain(kept, |string| filter.keeps(string));
        }
        let values: HashSet<_> = filter.values.iter().map(String::as_bytes).collect();
        self.retain(kept, |string| values.contains(string) != filter.negated);
    }
}
