//! Decides which files of a query have their ids [merged](super::merge).
//!
//! A merge is of the files that lie within one bucket, and is named by them, so it cannot be stale. It serves
//! any filter and grouping that needs no detail. It costs several reports, and so is made the second time
//! that its files are asked for together. Files that may soon be compacted stay out of it: they are its *tail*,
//! whose ids are looked up in the merged files' own segments.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use esm_lake::DataFile;
use esm_time::Interval;
use esm_time::calendar::Calendar;
use esm_time::micros::{DAY, HOUR};

use xxhash_rust::xxh3::Xxh3;

use super::AggregateError;
use super::merge;
use super::merge_cache::{MergeCache, MergedIds, State};
use super::plan::Plan;
use crate::load::files::{is_full, is_settled};
use crate::{Options, Warehouse};

/// Fewer events than this are counted in a millisecond or two without a merge.
const LEAST_ROWS: u64 = if cfg!(test) { 50 } else { 500_000 };

/// A hash and a visit, if every event had another id.
const ID_BYTES_PER_ROW: u64 = 16;
/// A merge that fails slows the report that tried it, so it is not tried again for this long.
const RETRY: Duration = Duration::from_mins(10);
/// How often a report that waits for another's merge checks whether it is still wanted.
const POLL: Duration = Duration::from_millis(20);

/// The files of one bucket, and their ids for each field that the query counts.
pub(super) struct Merge<'a> {
    pub(super) files: Vec<&'a DataFile>,
    pub(super) ids: [Option<Arc<MergedIds>>; 3],
    /// Whether other files seem to have events in the bucket.
    pub(super) has_tail: bool,
}

impl Merge<'_> {
    /// Whether to keep its files' own ids in memory. Only a tail reads them, and too many would push out all else.
    pub(super) fn keeps_ids(&self, options: &Options) -> bool {
        let rows: u64 = self.files.iter().map(|file| file.rows()).sum();
        self.has_tail && (rows * ID_BYTES_PER_ROW) >> 20 < options.cache_mib as u64 / 4
    }
}

impl MergeCache {
    /// `sole_bucket` is a file's bucket, if all its events count and are in one.
    pub(super) fn find<'a>(
        &self,
        warehouse: &Warehouse,
        plan: &Plan<'_>,
        files: &[&'a DataFile],
        sole_bucket: impl Fn(&DataFile) -> Option<i64>,
    ) -> Result<Vec<Merge<'a>>, AggregateError> {
        if !plan.may_merge_ids() {
            return Ok(Vec::new());
        }
        let (now, largest) = (
            warehouse.clock().micros(),
            files.iter().map(|file| file.rows()).max().unwrap_or(0),
        );
        let mut days = Calendar::new(warehouse.lake().zone());
        let open_day = days.day(now - HOUR);
        // A small new file of a past day has late events, and more may follow.
        let mut is_lasting = |file: &DataFile| {
            is_full(file)
                || days.day(now.min(*file.times().end())) < open_day && file.rows() >= largest / 8
                || *file.times().end() < now - DAY && is_settled(file, now)
        };
        let (mut by_bucket, mut rest) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
        let mut calendar = Calendar::new(plan.query.zone);
        let mut bucket_of = |time: i64| plan.bucket(&mut calendar, time);
        for &file in files {
            match sole_bucket(file).filter(|_| is_lasting(file)) {
                Some(bucket) => by_bucket.entry(bucket).or_default().push(file),
                None => {
                    rest.push(bucket_of(*file.times().start())..=bucket_of(*file.times().end()))
                }
            }
        }

        let mut merges = Vec::new();
        for (bucket, mut files) in by_bucket {
            if files.len() < 2 || files.iter().map(|file| file.rows()).sum::<u64>() < LEAST_ROWS {
                continue;
            }
            files.sort_unstable_by_key(|file| file.name());
            let mut ids = <[_; 3]>::default();
            for field in plan.id_fields() {
                ids[field] = self.get(warehouse, plan, &files, field)?;
            }
            if plan.id_fields().all(|field| ids[field].is_some()) {
                let has_tail = rest.iter().any(|buckets| buckets.contains(&bucket));
                merges.push(Merge {
                    files,
                    ids,
                    has_tail,
                });
            }
        }
        Ok(merges)
    }

    fn get(
        &self,
        warehouse: &Warehouse,
        plan: &Plan<'_>,
        files: &[&DataFile],
        field: usize,
    ) -> Result<Option<Arc<MergedIds>>, AggregateError> {
        let mut names = Xxh3::new();
        for file in files {
            names.update(file.name().as_bytes());
            names.update(b"/");
        }
        let key = (field, names.digest128());
        let Some(entry) = self.states.get(&key) else {
            self.states.put(key, Arc::default(), 0);
            return Ok(None);
        };
        let mut state = loop {
            plan.check(0)?;
            if let Some(state) = entry.try_lock_for(POLL) {
                break state;
            }
        };
        let is_due = match *state {
            State::AskedOnce => true,
            State::Merged(_) => false,
            State::Failed(began) => warehouse.clock().since(began) >= RETRY,
        };
        if is_due {
            *state = State::Failed(warehouse.clock().instant());
            if let Some(segments) = merge::open(warehouse, files, field)
                && let Some(ids) =
                    merge::merge(warehouse, plan, (&segments, field), self.bytes / 2)?
            {
                self.states.put(key, entry.clone(), ids.size());
                *state = State::Merged(Arc::new(ids));
            }
        }
        Ok(match &*state {
            State::Merged(ids) => Some(ids.clone()),
            _ => None,
        })
    }
}

impl Plan<'_> {
    fn may_merge_ids(&self) -> bool {
        self.id_fields().next().is_some()
            && !self.sides[1].is_used()
            && self.interval().is_none_or(Interval::is_whole_days)
            && !self.method.reads_ids
            && !self.method.is_recount
            && self.method.since.is_none()
    }
}
