//! Maps the records of a segment to the keys of their rows. These are the inner loops of every report.
//!
//! Filters keep records in no order that a processor can predict, and a store whose place depends on the
//! record before it is slow too. So a block of records is first mapped whole, and the places of those that
//! passed are then listed eight at a time.

use anyhow::Result;

use super::keys::{DROPPED, Keys, Tables};
use super::plan::{Lanes, NO_LANE};
use crate::index::{Bits, Facts, IdList, Packed, Record, Section};

/// A place in a block is one byte.
const BLOCK: usize = 256;
/// 1 in each byte.
const ONES: u64 = u64::MAX / 255;

/// For each byte, the places of its set bits, a byte each.
static PLACES: [u64; 256] = {
    let (mut places, mut byte) = ([0; 256], 0);
    while byte < 256 {
        let mut bit = 8;
        while bit > 0 {
            bit -= 1;
            if byte >> bit & 1 == 1 {
                places[byte] = places[byte] << 8 | bit as u64;
            }
        }
        byte += 1;
    }
    places
};

/// A record that passed.
#[derive(Clone, Copy)]
pub(super) struct Hit {
    pub(super) key: u64,
    /// In [`Facts`] its place, and in an [`IdList`] the place of its id.
    pub(super) index: u32,
    /// In [`Facts`] its lane, and in an [`IdList`] a bit for each set that it is in.
    pub(super) tag: u8,
}

/// The fields of a [`Hit`] for each of some records.
pub(super) struct Block {
    keys: [u64; BLOCK],
    indexes: [u32; BLOCK],
    /// The high bit is set for a record that is dropped, as in [`NO_LANE`].
    tags: [u8; BLOCK],
    /// The places of the others, and their number.
    passed: [u8; BLOCK + 8],
    count: usize,
}

impl Block {
    #[inline(always)]
    fn hit(&self, place: u8) -> Hit {
        Hit {
            key: self.keys[usize::from(place)],
            index: self.indexes[usize::from(place)],
            tag: self.tags[usize::from(place)],
        }
    }

    #[inline(always)]
    pub(super) fn hits(&self) -> impl Iterator<Item = Hit> {
        self.passed[..self.count]
            .iter()
            .map(|&place| self.hit(place))
    }

    /// Calls `update` with what `locate` makes of each hit. Several are located before any is updated: on many
    /// virtual machines, a load waits until the places of all earlier stores are known.
    #[inline(always)]
    pub(super) fn for_each<T>(&self, locate: impl Fn(Hit) -> T, mut update: impl FnMut(T)) {
        let (fours, rest) = self.passed[..self.count].as_chunks::<4>();
        for &[a, b, c, d] in fours {
            let [a, b, c, d] = [
                locate(self.hit(a)),
                locate(self.hit(b)),
                locate(self.hit(c)),
                locate(self.hit(d)),
            ];
            update(a);
            update(b);
            update(c);
            update(d);
        }
        rest.iter()
            .for_each(|&place| update(locate(self.hit(place))));
    }

    /// `numbers` are the record's three, joined by a bitwise or.
    #[inline(always)]
    fn set(&mut self, place: usize, hit: Hit, numbers: u32) {
        let place = place % BLOCK;
        self.keys[place] = hit.key;
        self.indexes[place] = hit.index;
        self.tags[place] = hit.tag | ((numbers & DROPPED) >> 24) as u8;
    }

    /// Lists those of the first `len` records that passed.
    fn select(&mut self, len: usize) -> &Self {
        self.tags[len..len.next_multiple_of(8)].fill(NO_LANE);
        let mut count = 0;
        for (eight, tags) in (0..).zip(&self.tags.as_chunks().0[..len.div_ceil(8)]) {
            let passes = !u64::from_le_bytes(*tags) >> 7 & ONES;
            // The two products gather the low bit of each byte into the top byte, and add those bits up.
            let places = PLACES[(passes.wrapping_mul(0x0102_0408_1020_4080) >> 56) as usize];
            self.passed[count..count + 8]
                .copy_from_slice(&(places + ONES * 8 * eight).to_le_bytes());
            count += (passes.wrapping_mul(ONES) >> 56) as usize;
        }
        self.count = count;
        self
    }
}

/// Finds a record's number in one of the [`Tables`].
#[derive(Clone, Copy)]
struct Lookup<'a> {
    bits: Bits,
    table: &'a [u32],
    sole: u32,
}

impl<'a> Lookup<'a> {
    fn new(bits: Bits, table: &'a [u32]) -> Self {
        Self {
            bits: if table.len() == 1 {
                Bits::default()
            } else {
                bits
            },
            table,
            sole: table[0],
        }
    }

    /// `VARIES` may be false for a table of one number, which takes the lookup out of a loop.
    #[inline(always)]
    fn get<const VARIES: bool>(self, record: u64) -> u32 {
        match VARIES {
            true => self.table[self.bits.get(record)],
            false => self.sole,
        }
    }
}

/// For each tag of an [`IdList`], a bit for each set that it is in, or [`NO_LANE`] for none.
pub(super) type SetsOfTag = [u8; 2 * Record::FIRST];

pub(super) struct Scanner {
    strides: [u64; 2],
    block: Box<Block>,
}

impl Scanner {
    pub(super) fn new(keys: &Keys) -> Self {
        Self::with_strides(keys.strides())
    }

    /// See [`Keys::strides`].
    pub(super) fn with_strides(strides: [u64; 2]) -> Self {
        Self {
            strides,
            block: Box::new(Block {
                keys: [0; BLOCK],
                indexes: [0; BLOCK],
                tags: [0; BLOCK],
                passed: [0; BLOCK + 8],
                count: 0,
            }),
        }
    }

    /// Calls `take` with each block, and the values of all records.
    pub(super) fn facts(
        &mut self,
        tables: &Tables,
        facts: Facts,
        lanes: &Lanes,
        take: &mut dyn FnMut(&Block, Packed<'_>),
    ) -> Result<()> {
        match tables.minutes.len() > 1 {
            false => self.facts_by::<false>(tables, facts, lanes, take),
            true => self.facts_by::<true>(tables, facts, lanes, take),
        }
    }

    #[inline(never)]
    fn facts_by<const MINUTE: bool>(
        &mut self,
        tables: &Tables,
        facts: Facts,
        lanes: &Lanes,
        take: &mut dyn FnMut(&Block, Packed<'_>),
    ) -> Result<()> {
        let segment = &tables.source.segment;
        let (bytes, layout) = (
            segment.section(Section::Facts(facts))?,
            segment.shape.of_facts(),
        );
        let mut rest = &*bytes;
        let (starts, records, values) = (
            Packed::take(&mut rest)?,
            Packed::take(&mut rest)?,
            Packed::take(&mut rest)?,
        );
        let (profiles, minutes) = (
            Lookup::new(layout.profile, &tables.profiles),
            Lookup::new(layout.minute, &tables.minutes),
        );
        // By the lowest byte of a record, which has its class.
        let lane_of: [u8; 256] =
            std::array::from_fn(|byte| lanes.of_class[layout.tag.get(byte as u64)]);
        let ([detail_stride, bucket_stride], block) = (self.strides, &mut *self.block);

        let (mut filled, mut detail) = (0, 0);
        for run in tables.details.chunk_by(u32::eq) {
            let (first, number) = (detail, run[0]);
            detail += run.len();
            if number == DROPPED {
                continue;
            }
            let mut next = starts.get(first) as usize;
            let end = if tables.details.len() == 1 {
                records.len()
            } else {
                starts.get(detail) as usize
            };
            let base = u64::from(number) * detail_stride;
            while next < end {
                for record in records.range(next..end.min(next + BLOCK - filled)) {
                    let (profile, bucket) =
                        (profiles.get::<true>(record), minutes.get::<MINUTE>(record));
                    let hit = Hit {
                        key: u64::from(bucket)
                            .wrapping_mul(bucket_stride)
                            .wrapping_add(base)
                            .wrapping_add(profile.into()),
                        index: next as u32,
                        tag: lane_of[usize::from(record as u8)],
                    };
                    block.set(filled, hit, profile | bucket);
                    (filled, next) = (filled + 1, next + 1);
                }
                if filled == BLOCK {
                    take(block.select(std::mem::take(&mut filled)), values);
                }
            }
        }
        take(block.select(filled), values);
        Ok(())
    }

    /// Calls `take` with each block of one page.
    pub(super) fn ids(
        &mut self,
        tables: &Tables,
        list: IdList,
        records: Packed<'_>,
        sets: &SetsOfTag,
        take: &mut dyn FnMut(&Block),
    ) {
        let scan = match (
            tables.keeps_one_detail_in(16),
            tables.details.len() > 1,
            tables.minutes.len() > 1,
        ) {
            (true, ..) => Self::ids_by::<true, true, true>,
            (_, false, false) => Self::ids_by::<false, false, false>,
            (_, false, true) => Self::ids_by::<false, false, true>,
            (_, true, false) => Self::ids_by::<false, true, false>,
            (_, true, true) => Self::ids_by::<false, true, true>,
        };
        scan(self, tables, list, records, sets, take);
    }

    /// With `FEW`, a branch on the detail is predictable, and spares the other lookups.
    fn ids_by<const FEW: bool, const DETAIL: bool, const MINUTE: bool>(
        &mut self,
        tables: &Tables,
        list: IdList,
        records: Packed<'_>,
        sets: &SetsOfTag,
        take: &mut dyn FnMut(&Block),
    ) {
        let layout = tables.source.segment.shape.of_ids(list);
        let profiles = Lookup::new(layout.profile, &tables.profiles);
        let (details, minutes) = (
            Lookup::new(layout.detail, &tables.details),
            Lookup::new(layout.minute, &tables.minutes),
        );
        let ([detail_stride, bucket_stride], block) = (self.strides, &mut *self.block);

        let mut id = u32::MAX;
        for start in (0..records.len()).step_by(BLOCK) {
            let mut filled = 0;
            for record in records.range(start..records.len().min(start + BLOCK)) {
                let tag = record as usize % sets.len();
                id = id.wrapping_add((tag / Record::FIRST) as u32);
                let detail = details.get::<DETAIL>(record);
                if FEW && detail == DROPPED {
                    continue;
                }
                let (profile, bucket) =
                    (profiles.get::<true>(record), minutes.get::<MINUTE>(record));
                let hit = Hit {
                    key: u64::from(bucket)
                        .wrapping_mul(bucket_stride)
                        .wrapping_add(u64::from(detail) * detail_stride)
                        .wrapping_add(profile.into()),
                    index: id,
                    tag: sets[tag],
                };
                block.set(filled, hit, profile | detail | bucket);
                filled += 1;
            }
            take(block.select(filled));
        }
    }
}
