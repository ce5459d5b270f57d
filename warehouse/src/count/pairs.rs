//! Finds the first occurrence of each pair of an id and a row.
//!
//! One hash table of all pairs would miss the processor's cache at nearly every insertion. So pairs are
//! kept by shard, and a large shard is dealt into partitions, each of which fits that cache with its table.

use std::ops::Range;

use crate::index::{IdHash, SHARDS, split_hash};

/// Up to this many pairs, dealing a shard out costs more than it saves.
const SHARD_PAIRS: usize = if cfg!(test) { 8 } else { 48_000 };
const PARTITION_PAIRS: usize = SHARD_PAIRS / 8;
/// With room for partitions that have grown, and for their table.
const BYTES_PER_PAIR: usize = 2 * size_of::<Pair>();
/// A thread may hold this many whatever the settings, or its passes would take quadratic time.
const LEAST_PAIRS: usize = if cfg!(test) { 1 } else { 1 << 16 };
/// Shards are taken together so that a segment's tables are used for a while, up to these bounds.
const MOST_SHARDS: usize = 8;
const MOST_PAIRS_OF_SHARDS: usize = 2 << 20;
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
    /// For a count, the number of its counter, and below that a bit for each set that this occurrence is in.
    value: u32,
}

impl Pair {
    /// For [`Pairs::drain_by_id`].
    #[inline(always)]
    pub(super) fn of_id((low, high): (u64, u32), value: u32) -> Self {
        Self { low, high, value }
    }

    #[inline(always)]
    pub(super) fn new(id: &IdHash, row: u32, counter: u32, sets: u8) -> Self {
        let (low, high) = split_hash(id);
        Self {
            low: low ^ u64::from(row).wrapping_mul(SPREAD),
            high,
            value: counter << SETS | u32::from(sets),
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
    /// How many fit into this much memory.
    pub(super) fn most(bytes: usize) -> usize {
        (bytes / BYTES_PER_PAIR).max(LEAST_PAIRS)
    }

    /// Cuts the shards into the runs that a thread takes at a time, if there are `pairs` in all.
    pub(super) fn runs_of_shards(
        pairs: usize,
        most: usize,
        threads: usize,
    ) -> impl Iterator<Item = Range<usize>> {
        let shards = (most.min(MOST_PAIRS_OF_SHARDS) / (pairs / SHARDS + 1))
            .min(SHARDS / threads / 2)
            .clamp(1, MOST_SHARDS);
        (0..SHARDS)
            .step_by(shards)
            .map(move |first| first..SHARDS.min(first + shards))
    }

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
            let slots = free_slots(&mut self.slots, pairs.len());
            for (place, pair) in (0..).zip(&*pairs) {
                let ((slot, entry), sets) = (find(slots, pairs, place), pair.value & SET_BITS);
                slots[slot] = entry | sets;
                count((pair.value >> SETS) as usize, (sets & !entry) as u8);
            }
            pairs.clear();
        }
    }

    /// Takes all pairs out, a partition at a time: for each, the place of its id's first occurrence, and its value.
    pub(super) fn drain_by_id(&mut self, mut take: impl FnMut(&[(u32, u32)])) {
        let mut firsts = Vec::new();
        for pairs in self.partitions.iter_mut().filter(|pairs| !pairs.is_empty()) {
            let slots = free_slots(&mut self.slots, pairs.len());
            firsts.clear();
            firsts.extend((0..pairs.len() as u32).map(|place| {
                let (slot, entry) = find(slots, pairs, place);
                slots[slot] = entry;
                (entry >> SETS, pairs[place as usize].value)
            }));
            take(&firsts);
            pairs.clear();
        }
    }
}

/// Their number is a power of two.
fn free_slots(slots: &mut Vec<u32>, pairs: usize) -> &mut [u32] {
    slots.clear();
    slots.resize((3 * pairs).next_power_of_two(), FREE);
    slots
}

/// The slot of the pair at `place`, and what it holds. A free slot leads to the pair itself, so there is no branch
/// on whether it is new.
#[inline(always)]
fn find(slots: &[u32], pairs: &[Pair], place: u32) -> (usize, u32) {
    let (pair, mask) = (&pairs[place as usize], slots.len() - 1);
    let mut slot = pair.low as usize & mask;
    loop {
        let entry = slots[slot].min(place << SETS);
        let first = &pairs[(entry >> SETS) as usize];
        if (first.low == pair.low) & (first.high == pair.high) {
            return (slot, entry);
        }
        slot = (slot + 1) & mask;
    }
}
