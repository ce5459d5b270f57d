//! Finds the first occurrence of each pair of an id and a row.
//!
//! One hash table of all pairs would miss the processor's cache at nearly every insertion. So pairs are
//! kept by shard, and a large shard is dealt into partitions, each of which fits that cache with its table.

use crate::index::{IdHash, split_hash};

/// Up to this many pairs, dealing a shard out costs more than it saves.
const SHARD_PAIRS: usize = if cfg!(test) { 8 } else { 48_000 };
const PARTITION_PAIRS: usize = SHARD_PAIRS / 8;
/// Odd, so that different rows give one id different pairs.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
/// How many sets a pair can be in.
pub(super) const SETS: usize = 4;
const SET_BITS: u32 = (1 << SETS) - 1;
/// A bound on the numbers of counters.
pub(super) const MOST_COUNTERS: usize = 1 << (32 - SETS);
const FREE: u32 = !SET_BITS;

#[derive(Clone, Copy)]
pub(super) struct Pair {
    /// The id's hash. The low part is mixed with the row.
    low: u64,
    high: u32,
    /// The number of its counter, and below that a bit for each set that this occurrence is in.
    counter_and_sets: u32,
}

impl Pair {
    #[inline(always)]
    pub(super) fn new(id: &IdHash, row: u32, counter: u32, sets: u8) -> Self {
        let (low, high) = split_hash(id);
        Self {
            low: low ^ u64::from(row).wrapping_mul(SPREAD),
            high,
            counter_and_sets: counter << SETS | u32::from(sets),
        }
    }
}

#[derive(Default)]
pub(super) struct Pairs {
    partitions: Vec<Vec<Pair>>,
    per_shard: usize,
    /// The table of one partition: the place of a pair's first occurrence, and below that the sets of all so far.
    slots: Vec<u32>,
}

impl Pairs {
    /// Call it while there are no pairs. More than expected only cost time.
    pub(super) fn expect(&mut self, shards: usize, pairs: usize) {
        self.per_shard = match pairs / shards {
            ..=SHARD_PAIRS => 1,
            each => each.div_ceil(PARTITION_PAIRS),
        };
        let wanted = shards * self.per_shard;
        self.partitions
            .resize_with(wanted, || Vec::with_capacity(pairs / wanted * 9 / 8));
    }

    /// `shard` counts from the first of those that are expected.
    #[inline(always)]
    pub(super) fn extend(&mut self, shard: usize, pairs: impl Iterator<Item = Pair>) {
        match &mut self.partitions[shard * self.per_shard..][..self.per_shard] {
            [only] => only.extend(pairs),
            several => {
                for pair in pairs {
                    let partition = (u64::from(pair.high) * several.len() as u64) >> 32;
                    several[partition as usize].push(pair);
                }
            }
        }
    }

    /// Takes all pairs out. Calls `count` with the counter of each, and those of its sets that no earlier occurrence had.
    #[inline(always)]
    pub(super) fn drain(&mut self, mut count: impl FnMut(usize, u8)) {
        for pairs in self.partitions.iter_mut().filter(|pairs| !pairs.is_empty()) {
            let mask = (3 * pairs.len()).next_power_of_two() - 1;
            self.slots.clear();
            self.slots.resize(mask + 1, FREE);
            let (slots, all) = (&mut self.slots[..=mask], &pairs[..]);
            for (place, pair) in (0_u32..).zip(all) {
                let mut slot = pair.low as usize & mask;
                // A free slot leads to the pair itself, so there is no branch on whether it is new.
                let entry = loop {
                    let entry = slots[slot].min(place << SETS);
                    let first = &all[(entry >> SETS) as usize];
                    if (first.low == pair.low) & (first.high == pair.high) {
                        break entry;
                    }
                    slot = (slot + 1) & mask;
                };
                let sets = pair.counter_and_sets & SET_BITS;
                slots[slot] = entry | sets;
                count(
                    (pair.counter_and_sets >> SETS) as usize,
                    (sets & !entry) as u8,
                );
            }
            pairs.clear();
        }
    }
}
