//! One thread's unique counts: a tally for each row, and the three ways in which ids get there.

use std::ops::Range;

use anyhow::Result;

use super::caches::SiftCache;
use super::input::Input;
use super::keys::Keys;
use super::merge::TAGS;
use super::pairs::{Pair, Pairs, SETS};
use super::plan::NO_LANE;
use super::rows::Rows;
use super::scan::{Hit, Scanner, SetsOfTag};
use super::sift::{self, IdFilter};
use super::sifted::Sifted;
use crate::index::{IdHash, IdList, Packed, Record, SHARDS, split_hash};

/// With few rows, successive ids would wait for each other's update. So each row then has several counters.
const FEW_ROWS: usize = if cfg!(test) { 8 } else { 256 };
const COUNTER_BITS: u32 = 2;

pub(super) type Counts = [u32; SETS];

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
    *counts = std::array::from_fn(|set| counts[set].wrapping_add(ones[set]));
}

/// One counter of a row.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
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

    /// For an id that has no records but those around this one.
    #[inline(always)]
    fn count(self, tallies: &mut [Tally], first_id: u64) {
        let tally = &mut tallies[self.counter as usize];
        let new = tally.see(first_id + u64::from(self.id), self.sets);
        add(&mut tally.counts, new);
    }
}

#[inline(always)]
fn merged_sets(sets_of_tag: &SetsOfTag, record: u32) -> u8 {
    match sets_of_tag[(record % TAGS) as usize] {
        NO_LANE => 0,
        sets => sets,
    }
}

pub(super) struct Worker<'a> {
    rows: &'a Rows,
    sets_of_tag: &'a SetsOfTag,
    scanner: Scanner,
    /// Those of one more row are at the end, for what is not counted.
    tallies: Vec<Tally>,
    counter_bits: u32,
    /// Numbers the ids of all pages that it has read.
    next_id: u64,
    found: Vec<Found>,
    pairs: Pairs,
}

impl<'a> Worker<'a> {
    pub(super) fn new(keys: &Keys, rows: &'a Rows, sets_of_tag: &'a SetsOfTag) -> Self {
        let counter_bits = if rows.keys.len() <= FEW_ROWS {
            COUNTER_BITS
        } else {
            0
        };
        Self {
            rows,
            sets_of_tag,
            scanner: Scanner::new(keys),
            tallies: vec![Tally::default(); (rows.keys.len() + 1) << counter_bits],
            counter_bits,
            next_id: 1,
            found: Vec::new(),
            pairs: Pairs::default(),
        }
    }

    /// Adds its counts to those of each row.
    pub(super) fn add_to(self, totals: &mut [Counts]) {
        for (total, tallies) in totals
            .iter_mut()
            .zip(self.tallies.chunks(1 << self.counter_bits))
        {
            for tally in tallies {
                *total = std::array::from_fn(|set| total[set] + tally.counts[set]);
            }
        }
    }

    /// `rows` has the row of each merged profile.
    pub(super) fn count_singles(&mut self, singles: &[(u32, u32)], rows: &[u32]) {
        for &(record, ids) in singles {
            let counter = rows[(record / TAGS) as usize] << self.counter_bits;
            let counts = &mut self.tallies[counter as usize].counts;
            let ones = &ONES[usize::from(merged_sets(self.sets_of_tag, record))];
            *counts = std::array::from_fn(|set| counts[set].wrapping_add(ids * ones[set]));
        }
    }

    /// Like [`count_singles`](Self::count_singles), for the records of ids with several profiles.
    pub(super) fn count_merged(&mut self, records: &[u32], rows: &[u32]) {
        let (bits, sets_of_tag, mut id) = (self.counter_bits, self.sets_of_tag, 0);
        for records in records.chunks(1024) {
            self.found.clear();
            self.found.extend(records.iter().map(|&record| {
                id += record % TAGS / Record::FIRST as u32;
                Found {
                    counter: rows[(record / TAGS) as usize] << bits | id & ((1 << bits) - 1),
                    id,
                    sets: merged_sets(sets_of_tag, record),
                }
            }));
            let (tallies, first_id) = (&mut self.tallies[..], self.next_id);
            self.found
                .iter()
                .for_each(|found| found.count(tallies, first_id));
        }
        self.next_id += u64::from(id) + 1;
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

    pub(super) fn count_alone(&mut self, input: &Input<'_>) -> Result<()> {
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
                        |found| found.count(tallies, first_id),
                    );
                },
            );
        }
        Ok(())
    }

    pub(super) fn count_shared(
        &mut self,
        inputs: &[&Input<'_>],
        shards: &Range<usize>,
        most_pairs: usize,
        cache: &SiftCache,
    ) -> Result<()> {
        let (baseline, counted): (Vec<_>, Vec<_>) =
            inputs.iter().partition(|input| input.is_baseline);
        let records = |inputs: &[&Input<'_>]| {
            inputs
                .iter()
                .map(|input| input.records(shards))
                .sum::<usize>()
        };
        if records(&counted) == 0 {
            return Ok(());
        }
        let filter = (!baseline.is_empty())
            .then(|| IdFilter::of(&counted, shards))
            .transpose()?;
        let passes = records(inputs).div_ceil(most_pairs);
        for pass in 0..passes {
            self.pairs.expect(
                shards.len(),
                records(inputs).min(4 * records(&counted)) / passes,
            );
            // The baseline first, so that its pairs are not new to the others.
            if let Some(filter) = &filter {
                let spare = (self.rows.keys.len() as u32) << self.counter_bits;
                for input in &baseline {
                    self.add_sifted(input, &filter.sift(input, cache)?, spare, (pass, passes));
                }
            }
            for input in &counted {
                if input.tables.keeps_one_detail_in(3) {
                    self.add_sifted(
                        input,
                        &sift::by_details(input, shards, cache)?,
                        0,
                        (pass, passes),
                    );
                    continue;
                }
                let (pages, mut hashes) = (input.pages.read(input.list, shards)?, None);
                for shard in shards.clone() {
                    if self.find_pairs(input, pages.records(shard)) {
                        let hashes = match &hashes {
                            Some(hashes) => hashes,
                            None => hashes.insert(input.pages.read(IdList::Hashes, shards)?),
                        };
                        self.add_pairs(
                            hashes.hashes(shard),
                            shard - shards.start,
                            0,
                            (pass, passes),
                        );
                    }
                }
            }
            let tallies = &mut self.tallies[..];
            self.pairs
                .drain(|counter, new| add(&mut tallies[counter].counts, new));
        }
        Ok(())
    }

    /// `parts` has one for each shard that is expected. None is counted below `least_counter`.
    fn add_sifted(
        &mut self,
        input: &Input<'_>,
        parts: &[Sifted],
        least_counter: u32,
        pass: (usize, usize),
    ) {
        for (shard, part) in parts.iter().enumerate() {
            if self.find_pairs(input, part.records()) {
                self.add_pairs(&part.ids, shard, least_counter, pass);
            }
        }
    }

    /// Fills `found`, and returns whether it has any.
    fn find_pairs(&mut self, input: &Input<'_>, records: Packed<'_>) -> bool {
        let first_id = self.scan(input, records);
        // An id has many steps in one row, and seldom more than one visit.
        if input.list == IdList::Steps {
            self.drop_seen(first_id);
        }
        !self.found.is_empty()
    }

    /// Adds what was found in a page with these ids. None is counted below `least_counter`.
    fn add_pairs(
        &mut self,
        ids: &[IdHash],
        shard: usize,
        least_counter: u32,
        (pass, passes): (usize, usize),
    ) {
        if passes > 1 {
            self.found
                .retain(|found| split_hash(&ids[found.id as usize]).1 as usize % passes == pass);
        }
        let bits = self.counter_bits;
        let pair = move |found: &Found| {
            Pair::new(
                &ids[found.id as usize],
                found.counter >> bits,
                found.counter.max(least_counter),
                found.sets,
            )
        };
        self.pairs.extend(shard, self.found.iter().map(pair));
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
