//! Finds where in `events` one user, device or session is.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;
use esm_lake::DataFile;
use esm_schemas::Field;
use esm_time::micros::MINUTE;
use parking_lot::Mutex;

use crate::Warehouse;
use crate::index::{Budget, ID_FIELDS, IdList, Packed, Record, Section, shard_of};

impl Warehouse {
    /// For each of `files`, spans of time outside which it has no event with one of these ids in `field`.
    /// `None` where the index cannot tell.
    pub fn locate(
        &self,
        files: &[&DataFile],
        field: Field,
        ids: &[String],
    ) -> Vec<Option<Vec<Range<i64>>>> {
        let found = Mutex::new(vec![None; files.len()]);
        let Some(field) = ID_FIELDS.iter().position(|id| *id == field) else {
            return found.into_inner();
        };
        let hashes: Vec<_> = ids.iter().map(|id| self.index().hash(id)).collect();
        let budget = self.index().budget_for_pages();
        let Ok(()) = self
            .lake()
            .for_each_request(files.iter().enumerate(), |(place, file)| {
                let spans = self.locate_in(file, field, &hashes, &budget);
                found.lock()[place] = spans
                    .inspect_err(|error| self.index().recover(self.events(), file, error))
                    .unwrap_or_default();
                Ok::<_, std::convert::Infallible>(())
            });
        found.into_inner()
    }

    fn locate_in(
        &self,
        file: &DataFile,
        field: usize,
        hashes: &[u128],
        budget: &Budget,
    ) -> Result<Option<Vec<Range<i64>>>> {
        let sections = [
            Section::Minutes,
            Section::Pages(field),
            Section::Ids(field, IdList::Hashes),
            Section::Ids(field, IdList::Steps),
        ];
        let Some(segment) = self.index().open(file, &sections, budget)? else {
            return Ok(None);
        };
        let (pages, layout) = (segment.pages(field)?, segment.shape.of_ids(IdList::Steps));
        let mut codes = BTreeSet::new();
        for &hash in hashes {
            let shard = shard_of(hash);
            let Some(place) = pages
                .read(IdList::Hashes, shard)?
                .hashes()
                .iter()
                .position(|other| *other == hash.to_le_bytes())
            else {
                continue;
            };
            let mut ids = 0;
            for record in pages.read(IdList::Steps, shard)?.records().iter() {
                ids += layout.tag.get(record) / Record::FIRST;
                codes.extend((ids == place + 1).then(|| layout.minute.get(record)));
            }
        }
        if codes.is_empty() {
            return Ok(Some(Vec::new()));
        }
        let bytes = segment.section(Section::Minutes)?;
        let minutes = Packed::take(&mut &*bytes)?;
        let starts = codes
            .into_iter()
            .map(|code| minutes.get(code).cast_signed() * MINUTE);
        Ok(Some(starts.map(|start| start..start + MINUTE).collect()))
    }
}
