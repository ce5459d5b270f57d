//! Makes the unique counts. Shards share no id, so they are counted a few at a time and the counts add up.
//!
//! Within a segment the records of one id stand together. So a row only has to remember the last id that it
//! counted, and that is all for a segment that shares no row with another. For the others, each id and row
//! go to [`Pairs`]. If even one shard of those could outgrow its memory, it is counted in several passes.
//! No number of ids makes it fail.

use std::ops::Range;

use anyhow::Result;
use esm_tasks::parallel;
use parking_lot::Mutex;

use super::AggregateError;
use super::keys::{Keys, Tables};
use super::pairs::{MOST_COUNTERS, Pair, Pairs, SETS};
use super::plan::{NO_LANE, Plan};
use super::rows::Rows;
use super::scan::{Hit, Scanner, SetsOfTag};
use crate::index::{IdList, Packed, Pages, SHARDS, Section, split_hash};

/// Fewer records than this are not worth another thread.
const RECORDS_PER_THREAD: usize = 50_000;
/// With room for partitions that have grown, and for their table.
const BYTES_PER_PAIR: usize = 2 * size_of::<Pair>();
/// A pass may hold this many whatever the settings, or passes would take quadratic time.
const LEAST_PAIRS: usize = if cfg!(test) { 1 } else { 1 << 16 };
/// Shards are taken together so that a segment's tables are used for a while, up to these bounds.
const MOST_SHARDS: usize = 8;
const MOST_PAIRS_OF_SHARDS: usize = 2 << 20;
/// With few rows, successive ids would wait for each other's update. So each row then has several counters.
const FEW_ROWS: usize = if cfg!(test) { 8 } else { 256 };
const COUNTER_BITS: u32 = 2;

type Counts = [u32; SETS];

/// For each combination of sets, 1 for those in it.
static ONES: [Counts; 1 << SETS] = {
    let mut ones = [[0; SETS]; 1 << SETS];
    let mut index = 0;
    while index < SETS << SETS {
        ones[index / SETS][index % SETS] = (((index / SETS) >> (index % SETS)) & 1) as u32;
        index += 1;
    }
    ones
};

#[inline(always)]
fn add(counts: &mut Counts, sets: u8) {
    let ones = &ONES[usize::from(sets) % ONES.len()];
    *counts = std::array::from_fn(|set| counts[set] + ones[set]);
}

pub(super) struct Counter<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) keys: &'a Keys,
    pub(super) tables: &'a [Tables],
    pub(super) rows: &'a Rows,
    /// The memory that the query holds already.
    pub(super) held: usize,
    /// The memory for the pairs of all threads.
    pub(super) pair_bytes: usize,
}

/// The pages of one segment.
struct Input<'a> {
    tables: &'a Tables,
    pages: Pages<'a>,
    list: IdList,
}

impl Input<'_> {
    fn is_baseline(&self) -> bool {
        self.tables.source.is_baseline
    }

    fn records(&self, shards: &Range<usize>) -> usize {
        self.pages.records(self.list, shards)
    }
}

/// What a thread takes on at a time.
enum Task<'a> {
    Alone(&'a Input<'a>),
    /// These shards of all segments that are not alone.
    Shared(Range<usize>),
}

impl Counter<'_> {
    /// For each of the plan's sets of this field, the count of each row.
    pub(super) fn count(&self, field: usize) -> Result<Vec<Vec<u32>>, AggregateError> {
        let mut inputs = Vec::new();
        for tables in self.tables {
            let segment = &tables.source.segment;
            let list = if segment.has(Section::Ids(field, IdList::Steps)) {
                IdList::Steps
            } else {
                IdList::Visits
            };
            inputs.push(Input {
                tables,
                pages: segment.pages(field)?,
                list,
            });
        }
        // The baseline first, so that its pairs are not new to the others.
        inputs.sort_by_key(|input| !input.is_baseline());

        let mut all = Vec::new();
        for sets in self.plan.sets[field].chunks(SETS) {
            let counts = self.count_sets(&inputs, sets)?;
            all.extend(
                (0..sets.len()).map(|set| counts.iter().map(|counts| counts[set]).collect()),
            );
        }
        Ok(all)
    }

    fn count_sets(
        &self,
        inputs: &[Input<'_>],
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
        let records: usize = inputs.iter().map(|input| input.records(&all_shards)).sum();
        let threads = ((self.plan.query.max_bytes - self.held) / thread_bytes)
            .min(1 + records / RECORDS_PER_THREAD)
            .min(parallel::cores());
        let most_pairs = (self.pair_bytes / threads / BYTES_PER_PAIR).max(LEAST_PAIRS);

        let (alone, shared): (Vec<_>, Vec<_>) =
            inputs.iter().partition(|input| input.tables.is_alone);
        let shared_records: usize = shared.iter().map(|input| input.records(&all_shards)).sum();
        let shards = (most_pairs.min(MOST_PAIRS_OF_SHARDS) / (shared_records / SHARDS + 1))
            .min(SHARDS / threads / 2)
            .clamp(1, MOST_SHARDS);
        let tasks = all_shards
            .step_by(shards)
            .map(|first| Task::Shared(first..SHARDS.min(first + shards)))
            .chain(
                alone
                    .into_iter()
                    .filter(|input| !input.is_baseline())
                    .map(Task::Alone),
            );

        let idle = Mutex::new(Vec::new());
        parallel::for_each(threads, tasks, |task| {
            let popped = idle.lock().pop();
            let mut worker = popped.unwrap_or_else(|| Worker::new(self, &sets_of_tag));
            match task {
                Task::Alone(input) => worker.count_alone(input)?,
                Task::Shared(shards) => worker.count_shared(&shared, &shards, most_pairs)?,
            }
            idle.lock().push(worker);
            self.plan.check(0)
        })?;
        let mut total = vec![Counts::default(); rows];
        for worker in idle.into_inner() {
            for (total, tallies) in total
                .iter_mut()
                .zip(worker.tallies.chunks(1 << worker.counter_bits))
            {
                for tally in tallies {
                    *total = std::array::from_fn(|set| total[set] + tally.counts[set]);
                }
            }
        }
        Ok(total)
    }
}

/// One counter of a row.
#[derive(Clone, Copy, Default)]
struct Tally {
    counts: Counts,
    /// The last id that it saw, by [`Worker::next_id`], and below that the sets in which it counted that id.
    last: u64,
}

impl Tally {
    /// Those of `sets` in which this id is new to the row.
    #[inline(always)]
    fn see(&mut self, id: u64, sets: u8) -> u8 {
        let seen = self.last as u8 * u8::from(self.last >> 8 == id);
        self.last = id << 8 | u64::from(seen | sets);
        sets & !seen
    }
}

/// A record that passed.
#[derive(Clone, Copy)]
struct Found {
    /// The row's number, and below it which of its counters. An id always has the same one.
    counter: u32,
    /// The place of its id in the page.
    id: u32,
    sets: u8,
}

impl Found {
    #[inline(always)]
    fn new(hit: Hit, rows: &Rows, counter_bits: u32) -> Self {
        Self {
            counter: rows.number(hit.key) << counter_bits | hit.index & ((1 << counter_bits) - 1),
            id: hit.index,
            sets: hit.tag,
        }
    }
}

struct Worker<'a> {
    rows: &'a Rows,
    sets_of_tag: &'a SetsOfTag,
    scanner: Scanner,
    /// Those of one more row are at the end, for all that the baseline has.
    tallies: Vec<Tally>,
    counter_bits: u32,
    /// Numbers the ids of all pages that it has read.
    next_id: u64,
    found: Vec<Found>,
    pairs: Pairs,
}

impl<'a> Worker<'a> {
    fn new(counter: &Counter<'a>, sets_of_tag: &'a SetsOfTag) -> Self {
        let rows = counter.rows.keys.len();
        let counter_bits = if rows <= FEW_ROWS { COUNTER_BITS } else { 0 };
        Self {
            rows: counter.rows,
            sets_of_tag,
            scanner: Scanner::new(counter.keys),
            tallies: vec![Tally::default(); (rows + 1) << counter_bits],
            counter_bits,
            next_id: 1,
            found: Vec::new(),
            pairs: Pairs::default(),
        }
    }

    /// Fills `found` from one page, and returns the number of that page's first id.
    fn scan(&mut self, input: &Input<'_>, records: Packed<'_>) -> u64 {
        let (found, rows, bits) = (&mut self.found, self.rows, self.counter_bits);
        found.clear();
        self.scanner.ids(
            input.tables,
            input.list,
            records,
            self.sets_of_tag,
            &mut |block| {
                found.extend(block.hits().map(move |hit| Found::new(hit, rows, bits)));
            },
        );
        self.next_id += records.len() as u64;
        self.next_id - records.len() as u64
    }

    fn count_alone(&mut self, input: &Input<'_>) -> Result<()> {
        let pages = input.pages.read(input.list, &(0..SHARDS))?;
        for shard in 0..SHARDS {
            let (records, tallies) = (pages.records(shard), &mut self.tallies[..]);
            let (rows, bits, first_id) = (self.rows, self.counter_bits, self.next_id);
            self.next_id += records.len() as u64;
            self.scanner.ids(
                input.tables,
                input.list,
                records,
                self.sets_of_tag,
                &mut |block| {
                    let tallies = &mut *tallies;
                    block.for_each(
                        |hit| Found::new(hit, rows, bits),
                        |found| {
                            let tally = &mut tallies[found.counter as usize];
                            let new = tally.see(first_id + u64::from(found.id), found.sets);
                            add(&mut tally.counts, new);
                        },
                    );
                },
            );
        }
        Ok(())
    }

    fn count_shared(
        &mut self,
        inputs: &[&Input<'_>],
        shards: &Range<usize>,
        most_pairs: usize,
    ) -> Result<()> {
        if inputs
            .iter()
            .all(|input| input.is_baseline() || input.records(shards) == 0)
        {
            return Ok(());
        }
        let records: usize = inputs.iter().map(|input| input.records(shards)).sum();
        let passes = records.div_ceil(most_pairs);
        for pass in 0..passes {
            self.pairs.expect(shards.len(), records / passes);
            for input in inputs {
                self.add_pairs(input, shards, (pass, passes))?;
            }
            let tallies = &mut self.tallies[..];
            self.pairs
                .drain(|counter, new| add(&mut tallies[counter].counts, new));
        }
        Ok(())
    }

    fn add_pairs(
        &mut self,
        input: &Input<'_>,
        shards: &Range<usize>,
        (pass, passes): (usize, usize),
    ) -> Result<()> {
        let (pages, mut hash_pages) = (input.pages.read(input.list, shards)?, None);
        let bits = self.counter_bits;
        let least_counter = match input.is_baseline() {
            true => (self.rows.keys.len() as u32) << bits,
            false => 0,
        };
        for shard in shards.clone() {
            let first_id = self.scan(input, pages.records(shard));
            // An id has many steps in one row, and seldom more than one visit.
            if input.list == IdList::Steps {
                self.drop_seen(first_id);
            }
            if self.found.is_empty() {
                continue;
            }
            let hashes = match &hash_pages {
                Some(pages) => pages,
                None => hash_pages.insert(input.pages.read(IdList::Hashes, shards)?),
            };
            let hashes = hashes.hashes(shard);
            if passes > 1 {
                self.found.retain(|found| {
                    split_hash(&hashes[found.id as usize]).1 as usize % passes == pass
                });
            }
            let pair = move |found: &Found| {
                Pair::new(
                    &hashes[found.id as usize],
                    found.counter >> bits,
                    found.counter.max(least_counter),
                    found.sets,
                )
            };
            self.pairs
                .extend(shard - shards.start, self.found.iter().map(pair));
        }
        Ok(())
    }

    /// Leaves in `found` what is new to its row within this page.
    fn drop_seen(&mut self, first_id: u64) {
        let (all, tallies) = (&mut self.found[..], &mut self.tallies[..]);
        for found in &mut *all {
            found.sets =
                tallies[found.counter as usize].see(first_id + u64::from(found.id), found.sets);
        }
        let mut kept = 0;
        for place in 0..all.len() {
            let found = all[place];
            all[kept] = found;
            kept += usize::from(found.sets != 0);
        }
        self.found.truncate(kept);
    }
}
