//! Sorts the events of a file by one of their ids, into the pages of that field's lists.
//!
//! An id is known by its 128-bit XXH3 hash, seeded with the data directory's id. The chance that any two
//! of a billion ids share one is under 10^-20.

use arrow::array::{Array, ArrayRef, AsArray};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::layout::{IdList, Record, SHARDS, Shape};
use super::packed;

/// How many of an id's latest visits are searched for one of the same profile. A miss only costs a record.
const RECENT_VISITS: usize = 8;

pub(super) fn hash(id: &str, seed: u64) -> u128 {
    xxh3_128_with_seed(id.as_bytes(), seed)
}

pub(crate) fn shard_of(hash: u128) -> usize {
    (hash >> (128 - SHARDS.ilog2())) as usize
}

/// The section of pages, and those of the three lists. `steps` has a record for each row of `arrays`.
pub(super) fn encode(
    arrays: &[&ArrayRef],
    steps: &[u64],
    shape: Shape,
    seed: u64,
) -> (Vec<u8>, [Vec<u8>; 3]) {
    let present: usize = arrays
        .iter()
        .map(|array| array.len() - array.null_count())
        .sum();
    let mut shards: Vec<_> = (0..SHARDS)
        .map(|_| Vec::with_capacity(present / SHARDS * 9 / 8))
        .collect();
    let mut rest = steps;
    for array in arrays {
        let (texts, steps) = (
            array.as_string::<i32>(),
            rest.split_off(..array.len()).unwrap_or_default(),
        );
        let add = |row: usize| {
            let hash = hash(texts.value(row), seed);
            shards[shard_of(hash)].push([hash as u64, (hash >> 64) as u64, steps[row]]);
        };
        match texts.nulls() {
            None => (0..texts.len()).for_each(add),
            Some(nulls) => nulls.valid_indices().for_each(add),
        }
    }

    let (mut lists, mut starts) = (<[Vec<u8>; 3]>::default(), [(); 3].map(|()| vec![0]));
    let widths = [
        8,
        shape.of_ids(IdList::Visits).width(),
        shape.of_ids(IdList::Steps).width(),
    ];
    let mut page = Page::default();
    for events in shards {
        page.sort(&events);
        page.merge_records(shape.of_ids(IdList::Visits));
        for (index, values) in [page.hashes.as_flattened(), &page.visits, &page.steps]
            .into_iter()
            .enumerate()
        {
            let (list, start) = (
                &mut lists[index],
                starts[index][starts[index].len() - 1] as usize,
            );
            if !values.is_empty() {
                packed::append(list, widths[index], values);
                list.extend(xxh3_64(&list[start..]).to_le_bytes());
            }
            starts[index].push(list.len() as u64);
        }
    }
    let mut pages = Vec::new();
    packed::write(&mut pages, &starts.concat());
    (pages, lists)
}

/// One shard. Its buffers serve the next one too.
#[derive(Default)]
struct Page {
    /// In the order of their first events.
    hashes: Vec<[u64; 2]>,
    visits: Vec<u64>,
    steps: Vec<u64>,
    /// The events' records by id, and where each id's records end.
    sorted: Vec<u64>,
    ends: Vec<u32>,
    slots: Vec<u32>,
    ordinals: Vec<u32>,
}

impl Page {
    /// Each event is the two halves of its id's hash, and its record.
    fn sort(&mut self, events: &[[u64; 3]]) {
        const EMPTY: u32 = u32::MAX;
        let mask = (2 * events.len()).next_power_of_two() - 1;
        self.slots.clear();
        self.slots.resize(mask + 1, EMPTY);
        self.hashes.clear();
        self.ordinals.clear();
        self.ends.clear();
        for &[low, high, _] in events {
            let mut slot = low as usize & mask;
            while self.slots[slot] != EMPTY && self.hashes[self.slots[slot] as usize] != [low, high]
            {
                slot = (slot + 1) & mask;
            }
            if self.slots[slot] == EMPTY {
                self.slots[slot] = self.hashes.len() as u32;
                self.hashes.push([low, high]);
                self.ends.push(0);
            }
            self.ordinals.push(self.slots[slot]);
            self.ends[self.slots[slot] as usize] += 1;
        }

        // From counts to starts, which the counting sort moves to the ends.
        let mut total = 0;
        for count in &mut self.ends {
            total += std::mem::replace(count, total);
        }
        self.sorted.resize(events.len(), 0);
        for (&ordinal, &[.., record]) in self.ordinals.iter().zip(events) {
            let place = &mut self.ends[ordinal as usize];
            self.sorted[*place as usize] = record;
            *place += 1;
        }
    }

    /// Makes one record of those that differ only in their kinds.
    fn merge_records(&mut self, visit: Record) {
        const FIRST: u64 = Record::FIRST as u64;
        let is_alike = |a: u64, b: u64| a ^ b < 2 * FIRST;
        let visit_mask = (1 << visit.bits) - 1;
        self.visits.clear();
        self.steps.clear();
        let mut start = 0;
        for &end in &self.ends {
            let (first, first_visit) = (self.sorted[start], self.visits.len());
            self.steps.push(first | FIRST);
            self.visits.push(first & visit_mask | FIRST);
            for &record in &self.sorted[start + 1..end as usize] {
                match self.steps.last_mut() {
                    Some(last) if is_alike(*last, record) => *last |= record,
                    _ => self.steps.push(record),
                }
                let record = record & visit_mask;
                let mut recent = self.visits[first_visit..]
                    .iter_mut()
                    .rev()
                    .take(RECENT_VISITS);
                match recent.find(|visit| is_alike(**visit, record)) {
                    Some(visit) => *visit |= record,
                    None => self.visits.push(record),
                }
            }
            start = end as usize;
        }
    }
}
