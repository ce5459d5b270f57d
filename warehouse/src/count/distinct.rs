//! Makes the unique counts. Shards share no id, so they are counted a few at a time and the counts add up.
//!
//! Within a segment the records of one id stand together. So a row only has to remember the last id that it
//! counted, and that is all for a segment that shares no row with another. For the others, each id and row
//! go to [`Pairs`]. If even one shard of those could outgrow its memory, it is counted in several passes.
//! No number of ids makes it fail.
//!
//! Segments whose ids are [merged](super::merge) are counted from that. If others share their bucket, they are
//! the baseline of those.

use std::collections::HashSet;
use std::ops::Range;

use anyhow::Result;
use esm_tasks::parallel;
use parking_lot::Mutex;

use super::AggregateError;
use super::caches::SiftCache;
use super::input::Input;
use super::keys::{DROPPED, Keys, Tables};
use super::merge_cache::MergedIds;
use super::merge_choice::Merge;
use super::pairs::{MOST_COUNTERS, Pairs, SETS};
use super::plan::{NO_LANE, Plan};
use super::rows::Rows;
use super::scan::SetsOfTag;
use super::tally::{Counts, Tally, Worker};
use crate::index::SHARDS;

/// Fewer records than this are not worth another thread.
const RECORDS_PER_THREAD: usize = 50_000;

pub(super) struct Counter<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) keys: &'a Keys,
    pub(super) tables: &'a [Tables],
    pub(super) merges: &'a [Merge<'a>],
    pub(super) sifted: &'a SiftCache,
    pub(super) rows: &'a Rows,
    /// The memory that the query holds already.
    pub(super) held: usize,
    /// The memory for the pairs of all threads.
    pub(super) pair_bytes: usize,
}

/// Merged ids, with the row of each of their profiles.
type Merged<'a> = (&'a MergedIds, Vec<u32>);

/// What a thread takes on at a time.
enum Task<'a> {
    Alone(&'a Input<'a>),
    /// These shards of all segments that are not alone.
    Shared(Range<usize>),
    Singles(&'a [(u32, u32)], &'a [u32]),
    Merged(&'a [u32], &'a [u32]),
}

impl Counter<'_> {
    /// For each of the plan's sets of this field, the count of each row.
    pub(super) fn count(&self, field: usize) -> Result<Vec<Vec<u32>>, AggregateError> {
        let (mut inputs, mut unmerged_buckets) = (Vec::new(), HashSet::new());
        for tables in self
            .tables
            .iter()
            .filter(|tables| !self.merges.is_empty() && tables.source.merged.is_none())
        {
            unmerged_buckets.extend(tables.minutes.chunk_by(u32::eq).map(|run| run[0]));
        }
        for tables in self.tables {
            let is_merged = tables.source.merged.is_some();
            if is_merged && !unmerged_buckets.contains(&tables.minutes[0]) {
                continue;
            }
            inputs.push(Input::new(
                tables,
                field,
                is_merged || tables.source.is_baseline,
            )?);
        }
        let merged = self.merges.iter().enumerate().filter_map(|(index, merge)| {
            let ids = merge.ids[field].as_deref()?;
            Some((ids, self.rows_of_profiles(index, ids)))
        });
        let merged: Vec<_> = merged.collect();

        let mut all = Vec::new();
        for sets in self.plan.sets[field].chunks(SETS) {
            let counts = self.count_sets(&inputs, &merged, sets)?;
            all.extend(
                (0..sets.len()).map(|set| counts.iter().map(|counts| counts[set]).collect()),
            );
        }
        Ok(all)
    }

    /// A merged profile has the row that it has in its example's segment. One that is dropped gets the spare row.
    fn rows_of_profiles(&self, merge: usize, ids: &MergedIds) -> Vec<u32> {
        let mut members = vec![None; self.merges[merge].files.len()];
        for tables in self.tables {
            if let Some((_, place)) = tables.source.merged.filter(|(index, _)| *index == merge) {
                members[place] = Some(tables);
            }
        }
        let bucket_stride = self.keys.strides()[1];
        let row = |&(file, profile): &(u32, u32)| {
            let tables = members[file as usize]?;
            let number = tables.profiles[(profile as usize).min(tables.profiles.len() - 1)];
            (number != DROPPED).then(|| {
                self.rows
                    .number(u64::from(number) + u64::from(tables.minutes[0]) * bucket_stride)
            })
        };
        ids.examples
            .iter()
            .map(|example| row(example).unwrap_or(self.rows.keys.len() as u32))
            .collect()
    }

    fn count_sets(
        &self,
        inputs: &[Input<'_>],
        merged: &[Merged<'_>],
        sets: &[u16],
    ) -> Result<Vec<Counts>, AggregateError> {
        let sets_of = |tag: usize| {
            let bits =
                (0..sets.len()).map(|set| u8::from(usize::from(sets[set]) & tag != 0) << set);
            Some(bits.sum())
                .filter(|sets| *sets != 0)
                .unwrap_or(NO_LANE)
        };
        let sets_of_tag: SetsOfTag = std::array::from_fn(sets_of);
        let rows = self.rows.keys.len();
        if rows >= MOST_COUNTERS {
            return Err(AggregateError::TooWide);
        }
        let thread_bytes = (rows + 1) * size_of::<Tally>();
        self.plan.check(self.held + thread_bytes)?;
        let all_shards = 0..SHARDS;
        let records = inputs
            .iter()
            .map(|input| input.records(&all_shards))
            .sum::<usize>()
            + merged
                .iter()
                .map(|(ids, _)| ids.size() / size_of::<u32>())
                .sum::<usize>();
        let threads = ((self.plan.query.max_bytes - self.held) / thread_bytes)
            .min(1 + records / RECORDS_PER_THREAD)
            .min(parallel::cores());
        let most_pairs = Pairs::most(self.pair_bytes / threads);

        let (alone, shared): (Vec<_>, Vec<_>) =
            inputs.iter().partition(|input| input.tables.is_alone);
        let shared_records: usize = shared.iter().map(|input| input.records(&all_shards)).sum();
        let of_merges = merged.iter().flat_map(|(ids, rows)| {
            let others = ids.others.iter().map(|records| Task::Merged(records, rows));
            others.chain([Task::Singles(&ids.singles, rows)])
        });
        let tasks = Pairs::runs_of_shards(shared_records, most_pairs, threads)
            .map(Task::Shared)
            .chain(
                alone
                    .into_iter()
                    .filter(|input| !input.is_baseline)
                    .map(Task::Alone),
            )
            .chain(of_merges);

        let idle = Mutex::new(Vec::new());
        parallel::for_each(threads, tasks, |task| {
            let popped = idle.lock().pop();
            let mut worker =
                popped.unwrap_or_else(|| Worker::new(self.keys, self.rows, &sets_of_tag));
            match task {
                Task::Alone(input) => worker.count_alone(input)?,
                Task::Shared(shards) => {
                    worker.count_shared(&shared, &shards, most_pairs, self.sifted)?
                }
                Task::Singles(singles, rows) => worker.count_singles(singles, rows),
                Task::Merged(records, rows) => worker.count_merged(records, rows),
            }
            idle.lock().push(worker);
            self.plan.check(0)
        })?;
        let mut total = vec![Counts::default(); rows];
        for worker in idle.into_inner() {
            worker.add_to(&mut total);
        }
        Ok(total)
    }
}
