//! Makes the unique counts. Shards share no id, so each is counted by itself and the counts add up.
//!
//! Within a segment the records of one id stand together. So a row only has to remember the last id that it
//! counted, and that is all for a segment that shares no row with another. For the others, each pair of an id
//! and a row goes into a hash table, which holds one shard at a time. If even that could outgrow its memory,
//! the shard is counted in several passes. No number of ids makes it fail.

use anyhow::Result;
use esm_tasks::parallel;
use parking_lot::Mutex;

use super::AggregateError;
use super::keys::{Keys, Tables};
use super::plan::Plan;
use super::rows::Rows;
use super::scan::{Hit, Scanner};
use crate::index::{IdList, Pages, Record, SHARDS, Section};

/// How many sets of kinds one pass counts.
const SETS: usize = 4;
/// Fewer records than this are not worth another thread.
const RECORDS_PER_THREAD: usize = 50_000;
/// The table has up to four slots for each pair.
const BYTES_PER_PAIR: usize = 4 * (size_of::<u128>() + 1);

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
fn add(counts: &mut Counts, sets: u32) {
    let ones = &ONES[sets as usize % ONES.len()];
    *counts = std::array::from_fn(|set| counts[set].wrapping_add(ones[set]));
}

pub(super) struct Counter<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) keys: &'a Keys,
    pub(super) tables: &'a [Tables],
    pub(super) rows: &'a Rows,
    /// The memory that the query holds already.
    pub(super) held: usize,
    /// The memory for the hash tables of all threads.
    pub(super) table_bytes: usize,
}

/// The pages of one segment.
struct Input<'a> {
    tables: &'a Tables,
    pages: Pages<'a>,
    list: IdList,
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
        // The baseline last: it only takes back what the others have counted.
        inputs.sort_by_key(|input| input.tables.source.is_baseline);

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
            (0..sets.len())
                .map(|set| u8::from(usize::from(sets[set]) & tag != 0) << set)
                .sum()
        };
        let sets_of_tag: [u8; 2 * Record::FIRST] = std::array::from_fn(sets_of);
        let rows = self.rows.keys.len();
        let thread_bytes = (rows + 1) * size_of::<Row>();
        self.plan.check(self.held + thread_bytes)?;
        let records: usize = inputs
            .iter()
            .map(|input| input.tables.source.segment.shape.events)
            .sum();
        let threads = ((self.plan.query.max_bytes - self.held) / thread_bytes)
            .min(1 + records / RECORDS_PER_THREAD)
            .min(parallel::cores());
        let most_pairs = (self.table_bytes / threads / BYTES_PER_PAIR).max(1);

        let idle = Mutex::new(Vec::new());
        parallel::for_each(threads, 0..SHARDS, |shard| {
            let popped = idle.lock().pop();
            let mut worker = popped.unwrap_or_else(|| Worker::new(self, &sets_of_tag));
            worker.count_shard(inputs, shard, most_pairs)?;
            idle.lock().push(worker);
            self.plan.check(0)
        })?;
        let mut total = vec![Counts::default(); rows];
        for worker in idle.into_inner() {
            for (total, row) in total.iter_mut().zip(worker.rows) {
                *total = std::array::from_fn(|set| total[set] + row.counts[set]);
            }
        }
        Ok(total)
    }
}

#[derive(Clone, Copy, Default)]
struct Row {
    counts: Counts,
    /// The last id that it saw, by [`Worker::next_id`], and below that the sets in which it counted that id.
    last: u64,
}

impl Row {
    /// Those of `sets` in which this id is new to the row.
    #[inline(always)]
    fn see(&mut self, id: u64, sets: u32) -> u32 {
        let seen = self.last as u32 % (1 << SETS) * u32::from(self.last >> SETS == id);
        self.last = id << SETS | u64::from(seen | sets);
        sets & !seen
    }
}

struct Worker<'a> {
    numbers: &'a Rows,
    sets_of_tag: &'a [u8; 2 * Record::FIRST],
    scanner: Scanner,
    /// And one more, for keys of the baseline that are no row.
    rows: Vec<Row>,
    /// Numbers the ids of all pages that it has read.
    next_id: u64,
    /// The hits of one page, with the row's number as their key.
    hits: Vec<Hit>,
    pairs: Pairs,
}

impl<'a> Worker<'a> {
    fn new(counter: &Counter<'a>, sets_of_tag: &'a [u8; 2 * Record::FIRST]) -> Self {
        Self {
            numbers: counter.rows,
            sets_of_tag,
            scanner: Scanner::new(counter.keys),
            rows: vec![Row::default(); counter.rows.keys.len() + 1],
            next_id: 1,
            hits: Vec::new(),
            pairs: Pairs::default(),
        }
    }

    fn count_shard(&mut self, inputs: &[Input<'_>], shard: usize, most_pairs: usize) -> Result<()> {
        let mut pairs = 0;
        for input in inputs
            .iter()
            .filter(|input| !input.tables.source.is_baseline)
        {
            match input.tables.is_alone {
                true => self.count_alone(input, shard)?,
                false => pairs += input.pages.records(input.list, shard),
            }
        }
        let passes = pairs.div_ceil(most_pairs) as u64;
        for pass in 0..passes {
            self.pairs.clear();
            for input in inputs.iter().filter(|input| !input.tables.is_alone) {
                self.count_shared(input, shard, |pair| {
                    passes == 1 || (pair >> 64) as u64 % passes == pass
                })?;
            }
        }
        Ok(())
    }

    fn count_alone(&mut self, input: &Input<'_>, shard: usize) -> Result<()> {
        let page = input.pages.read(input.list, shard)?;
        let (rows, numbers, first_id) = (&mut self.rows[..], self.numbers, self.next_id);
        self.next_id += page.records().len() as u64;
        self.scanner.ids(
            input.tables,
            input.list,
            page.records(),
            self.sets_of_tag,
            |hits| {
                for hit in hits {
                    let row = &mut rows[numbers.number(hit.key) as usize];
                    let new = row.see(first_id + u64::from(hit.index), hit.tag);
                    add(&mut row.counts, new);
                }
            },
        );
        Ok(())
    }

    fn count_shared(
        &mut self,
        input: &Input<'_>,
        shard: usize,
        is_in_pass: impl Fn(u128) -> bool,
    ) -> Result<()> {
        let page = input.pages.read(input.list, shard)?;
        let (rows, numbers, first_id) = (&mut self.rows[..], self.numbers, self.next_id);
        self.next_id += page.records().len() as u64;
        if self.hits.len() < page.records().len() {
            self.hits.resize(page.records().len(), Hit::default());
        }
        let (kept, mut count) = (&mut self.hits[..], 0);
        self.scanner.ids(
            input.tables,
            input.list,
            page.records(),
            self.sets_of_tag,
            |hits| {
                for hit in hits {
                    let row = numbers.number(hit.key);
                    // An id has many steps in one row, and seldom more than one visit.
                    let tag = match input.list {
                        IdList::Steps => {
                            rows[row as usize].see(first_id + u64::from(hit.index), hit.tag)
                        }
                        _ => hit.tag,
                    };
                    kept[count] = Hit {
                        key: row.into(),
                        index: hit.index,
                        tag,
                    };
                    count += usize::from(tag != 0);
                }
            },
        );
        if count == 0 {
            return Ok(());
        }

        let page = input.pages.read(IdList::Hashes, shard)?;
        let hashes = page.hashes();
        let pair_of = |hit: &Hit| {
            u128::from_le_bytes(hashes[hit.index as usize])
                ^ u128::from(hit.key.wrapping_mul(SPREAD))
        };
        let hits = kept[..count]
            .iter()
            .map(|hit| (hit, pair_of(hit)))
            .filter(|(_, pair)| is_in_pass(*pair));
        if input.tables.source.is_baseline {
            for (hit, pair) in hits {
                let (known, counts) = (
                    self.pairs.remove(pair, hit.tag),
                    &mut rows[hit.key as usize].counts,
                );
                *counts = std::array::from_fn(|set| counts[set] - ONES[known as usize][set]);
            }
            return Ok(());
        }
        self.pairs.reserve(hits.clone().count());
        for (hit, pair) in hits {
            add(
                &mut rows[hit.key as usize].counts,
                self.pairs.insert(pair, hit.tag),
            );
        }
        Ok(())
    }
}

/// Odd, so that different rows give one id different pairs.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;

/// The sets in which each pair of an id and a row has been counted. A pair is already a hash, and an insertion
/// has no branch on whether it is new. That makes it about twice as fast as a general hash map.
#[derive(Default)]
struct Pairs {
    pairs: Vec<u128>,
    /// 0 for a free slot.
    marks: Vec<u8>,
    len: usize,
}

impl Pairs {
    const TAKEN: u8 = 1 << SETS;

    fn clear(&mut self) {
        self.marks.fill(0);
        self.len = 0;
    }

    /// Keeps at least half of the slots free.
    fn reserve(&mut self, more: usize) {
        let slots = (2 * (self.len + more)).next_power_of_two();
        if slots > self.marks.len() {
            let old = std::mem::replace(
                self,
                Self {
                    pairs: vec![0; slots],
                    marks: vec![0; slots],
                    len: 0,
                },
            );
            for (pair, mark) in old
                .pairs
                .into_iter()
                .zip(old.marks)
                .filter(|(_, mark)| *mark != 0)
            {
                self.insert(pair, mark.into());
            }
        }
    }

    /// The pair's slot, or else a free one.
    #[inline(always)]
    fn slot(&self, pair: u128) -> usize {
        let mask = self.marks.len() - 1;
        let mut slot = pair as usize & mask;
        while (self.marks[slot] != 0) & (self.pairs[slot] != pair) {
            slot = (slot + 1) & mask;
        }
        slot
    }

    /// Returns those of `sets` that the pair was not in yet.
    #[inline(always)]
    fn insert(&mut self, pair: u128, sets: u32) -> u32 {
        let slot = self.slot(pair);
        let old = self.marks[slot];
        (self.pairs[slot], self.marks[slot]) = (pair, old | sets as u8 | Self::TAKEN);
        self.len += usize::from(old == 0);
        sets & !u32::from(old)
    }

    /// Returns those of `sets` that the pair was in.
    fn remove(&mut self, pair: u128, sets: u32) -> u32 {
        if self.len == 0 {
            return 0;
        }
        let slot = self.slot(pair);
        let known = self.marks[slot] & sets as u8;
        self.marks[slot] ^= known;
        known.into()
    }
}
