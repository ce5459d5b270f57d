//! Finds where in `events` one user, device or session is.

use std::collections::BTreeSet;
use std::ops::Range;

use anyhow::Result;
use esm_lake::DataFile;
use esm_schemas::Field;

use parking_lot::Mutex;

use super::keys::{DROPPED, profile_table};
use super::plan::{Method, Plan};
use super::{Filter, Query};
use crate::Warehouse;
use crate::index::{Budget, ID_FIELDS, IdHash, IdList, Packed, Record, Section};

impl Warehouse {
    /// For each of `files`, ranges of its rows, in order and apart, that have all its events with one of these ids in `field` which pass
    /// the filters. `None` where the index cannot tell. Filters by title, channel, category or reason are ignored.
    pub fn locate(
        &self,
        files: &[&DataFile],
        field: Field,
        ids: &[String],
        filters: Vec<Filter>,
    ) -> Result<Vec<Option<Vec<Range<u64>>>>> {
        let found = Mutex::new(vec![None; files.len()]);
        let Some(field) = ID_FIELDS.iter().position(|id| *id == field) else {
            return Ok(found.into_inner());
        };
        let query = Query {
            filters,
            ..Query::new(chrono_tz::UTC, Vec::new())
        };
        let plan = Plan::new(&query, &[], Method::default())?;
        let hashes: Vec<_> = ids.iter().map(|id| self.index().hash(id)).collect();
        let budget = self.index().budget_for_pages();
        let Ok(()) = self
            .lake()
            .for_each_request(files.iter().enumerate(), |(place, file)| {
                let rows = self.locate_in(file, &plan, field, &hashes, &budget);
                let rows =
                    rows.inspect_err(|error| self.index().recover(self.events(), file, error));
                found.lock()[place] = rows.unwrap_or_default();
                Ok::<_, std::convert::Infallible>(())
            });
        Ok(found.into_inner())
    }

    fn locate_in(
        &self,
        file: &DataFile,
        plan: &Plan<'_>,
        field: usize,
        hashes: &[(usize, IdHash)],
        budget: &Budget,
    ) -> Result<Option<Vec<Range<u64>>>> {
        let mut sections = vec![Section::Minutes];
        sections.extend(Section::of_ids(field, IdList::Steps));
        sections.extend(plan.contents().fields.into_iter().map(Section::Dimension));
        let Some(segment) = self.index().open(file, &sections, budget)? else {
            return Ok(None);
        };
        let (pages, layout) = (segment.pages(field)?, segment.shape.of_ids(IdList::Steps));
        let mut steps = Vec::new();
        for &(shard, hash) in hashes {
            let shards = shard..shard + 1;
            let known = pages.read(IdList::Hashes, &shards)?;
            let Some(place) = known.hashes(shard).iter().position(|other| *other == hash) else {
                continue;
            };
            let mut ids = 0;
            for record in pages.read(IdList::Steps, &shards)?.records(shard).iter() {
                ids += layout.tag.get(record) / Record::FIRST;
                steps.extend((ids == place + 1).then_some(record));
            }
        }
        if steps.is_empty() {
            return Ok(Some(Vec::new()));
        }
        let profiles = profile_table(plan, &segment, &Mutex::default())?;
        let passes = |step: &u64| {
            layout.tag.get(*step) & usize::from(plan.kinds) != 0
                && profiles[layout.profile.get(*step) % profiles.len()] != DROPPED
        };
        let codes: BTreeSet<_> = steps
            .into_iter()
            .filter(passes)
            .map(|step| layout.minute.get(step))
            .collect();
        let bytes = segment.section(Section::Minutes)?;
        let mut rest = &*bytes;
        let (_minutes, firsts, lasts) = (
            Packed::take(&mut rest)?,
            Packed::take(&mut rest)?,
            Packed::take(&mut rest)?,
        );
        let mut rows: Vec<_> = codes
            .into_iter()
            .map(|code| firsts.get(code)..lasts.get(code) + 1)
            .collect();
        // Another program's file may not be in order of time.
        rows.sort_unstable_by_key(|range| range.start);
        rows.dedup_by(|next, last| {
            let touches = next.start <= last.end;
            if touches {
                last.end = last.end.max(next.end);
            }
            touches
        });
        Ok(Some(rows))
    }
}
