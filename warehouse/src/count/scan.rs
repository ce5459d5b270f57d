//! Maps the records of a segment to the keys of their rows. These are the inner loops of every report.
//!
//! Filters keep records in no order that a processor can predict. So each record is written to a block
//! whether or not it is kept, and only the block's length depends on that.

use anyhow::Result;

use super::keys::{DROPPED, Keys, Tables};
use super::plan::{Lanes, NO_LANE};
use crate::index::{Bits, Facts, IdList, Packed, Record, Section};

const BLOCK: usize = 1024;

/// A record that passed.
#[derive(Clone, Copy, Default)]
pub(super) struct Hit {
    pub(super) key: u64,
    /// In [`Facts`] its place, and in an [`IdList`] the place of its id.
    pub(super) index: u32,
    /// In [`Facts`] its lane, and in an [`IdList`] a bit for each set that it is in.
    pub(super) tag: u32,
}

pub(super) struct Scanner {
    strides: [u64; 2],
    block: Box<[Hit; BLOCK]>,
}

/// Finds a record's number in one of the [`Tables`].
#[derive(Clone, Copy)]
struct Lookup<'a>(Bits, &'a [u32]);

impl<'a> Lookup<'a> {
    fn new(bits: Bits, table: &'a [u32]) -> Self {
        Self(
            if table.len() == 1 {
                Bits::default()
            } else {
                bits
            },
            table,
        )
    }

    #[inline(always)]
    fn get(self, record: u64) -> u32 {
        self.1[self.0.get(record)]
    }
}

impl Scanner {
    pub(super) fn new(keys: &Keys) -> Self {
        Self {
            strides: keys.strides(),
            block: Box::new([Hit::default(); BLOCK]),
        }
    }

    /// Calls `take` with blocks of hits, and the values of all records.
    pub(super) fn facts(
        &mut self,
        tables: &Tables,
        facts: Facts,
        lanes: &Lanes,
        mut take: impl FnMut(&[Hit], Packed<'_>),
    ) -> Result<()> {
        let segment = &tables.source.segment;
        let (bytes, layout) = (
            segment.section(Section::Facts(facts))?,
            segment.shape.of_facts(facts),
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
        let ([detail_stride, bucket_stride], block) = (self.strides, &mut *self.block);

        let (mut hits, mut detail) = (0, 0);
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
                let stop = end.min(next + BLOCK - hits);
                for index in next..stop {
                    let record = records.get(index);
                    let (profile, bucket) = (profiles.get(record), minutes.get(record));
                    let lane = lanes.of_class[layout.tag.get(record) as u8 as usize];
                    let key = (base + u64::from(profile))
                        .wrapping_add(u64::from(bucket).wrapping_mul(bucket_stride));
                    block[hits % BLOCK] = Hit {
                        key,
                        index: index as u32,
                        tag: lane.into(),
                    };
                    hits += usize::from(((profile | bucket) < DROPPED) & (lane != NO_LANE));
                }
                next = stop;
                if hits > BLOCK / 2 {
                    take(&block[..std::mem::take(&mut hits)], values);
                }
            }
        }
        take(&block[..hits], values);
        Ok(())
    }

    /// Calls `take` with blocks of hits from one page. `sets` has, for each tag, the sets that it is in.
    pub(super) fn ids(
        &mut self,
        tables: &Tables,
        list: IdList,
        records: Packed<'_>,
        sets: &[u8; 2 * Record::FIRST],
        take: impl FnMut(&[Hit]),
    ) {
        match (tables.details.len() > 1, tables.minutes.len() > 1) {
            (false, false) => self.ids_by::<false, false>(tables, list, records, sets, take),
            (false, true) => self.ids_by::<false, true>(tables, list, records, sets, take),
            (true, false) => self.ids_by::<true, false>(tables, list, records, sets, take),
            (true, true) => self.ids_by::<true, true>(tables, list, records, sets, take),
        }
    }

    fn ids_by<const DETAIL: bool, const MINUTE: bool>(
        &mut self,
        tables: &Tables,
        list: IdList,
        records: Packed<'_>,
        sets: &[u8; 2 * Record::FIRST],
        mut take: impl FnMut(&[Hit]),
    ) {
        let layout = tables.source.segment.shape.of_ids(list);
        let profiles = Lookup::new(layout.profile, &tables.profiles);
        let (details, minutes) = (
            Lookup::new(layout.detail, &tables.details),
            Lookup::new(layout.minute, &tables.minutes),
        );
        let (sole_detail, sole_bucket) = (tables.details[0], tables.minutes[0]);
        let ([detail_stride, bucket_stride], block) = (self.strides, &mut *self.block);

        let mut id = u32::MAX;
        for start in (0..records.len()).step_by(BLOCK) {
            let mut hits = 0;
            for index in start..records.len().min(start + BLOCK) {
                let record = records.get(index);
                let tag = record as usize % sets.len();
                id = id.wrapping_add((tag / Record::FIRST) as u32);
                let profile = profiles.get(record);
                let detail = if DETAIL {
                    details.get(record)
                } else {
                    sole_detail
                };
                let bucket = if MINUTE {
                    minutes.get(record)
                } else {
                    sole_bucket
                };
                let key = (u64::from(profile) + u64::from(detail) * detail_stride)
                    .wrapping_add(u64::from(bucket).wrapping_mul(bucket_stride));
                block[hits % BLOCK] = Hit {
                    key,
                    index: id,
                    tag: sets[tag].into(),
                };
                hits += usize::from(((profile | detail | bucket) < DROPPED) & (sets[tag] != 0));
            }
            take(&block[..hits]);
        }
    }
}
