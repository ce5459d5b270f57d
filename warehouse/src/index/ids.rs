//! Sorts the events of a file by one of their ids, into the pages of that field's lists.
//!
//! An id is known by 103 bits of its XXH3 hash, seeded with the data directory's id: 7 are its shard, and 96 are
//! stored. The chance that any two of a billion ids share them is under 10^-13.

use arrow::array::{Array, ArrayRef, AsArray};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

use super::layout::{IdList, Record, SHARDS, Shape};
use super::packed;

/// How many of an id's latest visits are searched for one of the same profile. A miss only costs a record.
const RECENT_VISITS: usize = 8;

/// The stored part of an id's hash, little-endian.
pub(crate) type IdHash = [u8; 12];

/// The id's shard, and the rest of its hash.
#[inline(always)]
pub(super) fn hash(id: &str, seed: u64) -> (usize, IdHash) {
    let hash = xxh3_128_with_seed(id.as_bytes(), seed);
    let bytes = hash.to_le_bytes();
    (
        (hash >> (128 - SHARDS.ilog2())) as usize,
        std::array::from_fn(|index| bytes[index]),
    )
}

/// As two numbers.
#[inline(always)]
pub(crate) fn split_hash(hash: &IdHash) -> (u64, u32) {
    (
        u64::from_le_bytes(std::array::from_fn(|index| hash[index])),
        u32::from_le_bytes(std::array::from_fn(|index| hash[8 + index])),
    )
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
            let (shard, hash) = hash(texts.value(row), seed);
            shards[shard].push((hash, steps[row]));
        };
        match texts.nulls() {
            None => (0..texts.len()).for_each(add),
            Some(nulls) => nulls.valid_indices().for_each(add),
        }
    }

    let (mut lists, mut starts) = (<[Vec<u8>; 3]>::default(), [(); 3].map(|()| vec![0]));
    let (visit, step) = (shape.of_ids(IdList::Visits), shape.of_ids(IdList::Steps));
    let mut page = Page::default();
    for events in shards {
        page.sort(&events);
        page.merge_records(visit);
        lists[0].extend_from_slice(page.hashes.as_flattened());
        packed::append(&mut lists[1], visit.width(), &page.visits);
        packed::append(&mut lists[2], step.width(), &page.steps);
        for (list, starts) in lists.iter_mut().zip(&mut starts) {
            let start = starts[starts.len() - 1] as usize;
            if list.len() > start {
                list.extend(xxh3_64(&list[start..]).to_le_bytes());
            }
            starts.push(list.len() as u64);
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
    hashes: Vec<IdHash>,
    visits: Vec<u64>,
    steps: Vec<u64>,
    /// The events' records by id, and where each id's records end.
    sorted: Vec<u64>,
    ends: Vec<u32>,
    slots: Vec<u32>,
    ordinals: Vec<u32>,
}

impl Page {
    /// Each event is its id's hash, and its record.
    fn sort(&mut self, events: &[(IdHash, u64)]) {
        const EMPTY: u32 = u32::MAX;
        let mask = (2 * events.len()).next_power_of_two() - 1;
        self.slots.clear();
        self.slots.resize(mask + 1, EMPTY);
        self.hashes.clear();
        self.ordinals.clear();
        self.ends.clear();
        for &(hash, _) in events {
            let mut slot = split_hash(&hash).0 as usize & mask;
            while self.slots[slot] != EMPTY && self.hashes[self.slots[slot] as usize] != hash {
                slot = (slot + 1) & mask;
            }
            if self.slots[slot] == EMPTY {
                self.slots[slot] = self.hashes.len() as u32;
                self.hashes.push(hash);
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
        for (&ordinal, &(_, record)) in self.ordinals.iter().zip(events) {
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
