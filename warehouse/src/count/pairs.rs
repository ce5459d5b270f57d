//! Finds the first occurrence of each pair of an id and a row.
//!
//! One hash table of all pairs would miss the processor's cache at nearly every insertion. So pairs are
//! first dealt into partitions by their id, each of which fits that cache together with its table.

use crate::index::{IdHash, split_hash};

/// The pairs that a partition is meant to have.
const PARTITION_PAIRS: usize = if cfg!(test) { 8 } else { 4096 };
/// Odd, so that different rows give one id different pairs.
const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
const FREE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub(super) struct Pair {
    /// The id's hash. The low part is mixed with the row and its shard.
    low: u64,
    high: u32,
    /// Where its sets are counted.
    pub(super) counter: u32,
    /// A bit for each set that this occurrence is in.
    sets: u8,
    /// On a pair's first occurrence, the sets of all so far.
    seen: u8,
}

impl Pair {
    #[inline(always)]
    pub(super) fn new(id: &IdHash, shard: usize, row: u32, counter: u32, sets: u8) -> Self {
        let (low, high) = split_hash(id);
        Self {
            low: low ^ ((shard as u64) << 32 | u64::from(row)).wrapping_mul(SPREAD),
            high,
            counter,
            sets,
            seen: 0,
        }
    }

    /// One of `passes`, by the low bits of `high`, whose high bits choose the partition.
    pub(super) fn pass(&self, passes: usize) -> usize {
        self.high as usize % passes
    }
}

#[derive(Default)]
pub(super) struct Pairs {
    partitions: Vec<Vec<Pair>>,
    /// The table of one partition: the places of first occurrences.
    slots: Vec<u32>,
}

impl Pairs {
    /// Call it while there are no pairs. More than expected only cost time.
    pub(super) fn expect(&mut self, pairs: usize) {
        let wanted = pairs.div_ceil(PARTITION_PAIRS).max(1);
        if wanted > self.partitions.len() || wanted < self.partitions.len() / 2 {
            let empty = || Vec::with_capacity(pairs / wanted * 9 / 8);
            self.partitions.resize_with(wanted, empty);
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, pair: Pair) {
        let partition = (u64::from(pair.high) * self.partitions.len() as u64) >> 32;
        self.partitions[partition as usize].push(pair);
    }

    /// Takes all pairs out. Calls `count` with each, and those of its sets that no earlier occurrence had.
    #[inline(always)]
    pub(super) fn drain(&mut self, mut count: impl FnMut(&Pair, u8)) {
        for pairs in self.partitions.iter_mut().filter(|pairs| !pairs.is_empty()) {
            let mask = (4 * pairs.len()).next_power_of_two() - 1;
            self.slots.clear();
            self.slots.resize(mask + 1, FREE);
            let (slots, all) = (&mut self.slots[..=mask], &mut pairs[..]);
            for place in 0..all.len() {
                let pair = all[place];
                let mut slot = pair.low as usize & mask;
                // A free slot leads to the pair itself, so there is no branch on whether it is new.
                let first = loop {
                    let other = slots[slot].min(place as u32);
                    let Pair { low, high, .. } = all[other as usize];
                    if (low == pair.low) & (high == pair.high) {
                        break other;
                    }
                    slot = (slot + 1) & mask;
                };
                slots[slot] = first;
                let seen = &mut all[first as usize].seen;
                count(&pair, pair.sets & !*seen);
                *seen |= pair.sets;
            }
            pairs.clear();
        }
    }
}
