//! Numbers the buckets, and the grouped values of profiles and of details, across all segments of a query.
//!
//! A row's key is those three numbers as one, in mixed radix.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use esm_schemas::Field;
use esm_tasks::parallel;
use esm_time::calendar::Calendar;
use esm_time::micros::MINUTE;

use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use super::AggregateError;
use super::column::Column;
use super::plan::{Plan, Side};
use super::sources::{Source, Times};
use crate::codes::{Interner, Strings, group};
use crate::index::{Facts, Packed, Section, Segment};

/// In place of a number: the filters or the range drop such a record.
pub(super) const DROPPED: u32 = 1 << 31;
/// If a segment's grouped details take more than this, those that only other tenants have are worth dropping.
const MANY_DETAIL_BYTES: u64 = if cfg!(test) { 200 } else { 256 << 10 };

/// The number for each profile, detail and minute of one segment. A table of one number stands for all.
pub(super) struct Tables {
    pub(super) source: Source,
    pub(super) profiles: Vec<u32>,
    pub(super) details: Vec<u32>,
    pub(super) minutes: Vec<u32>,
    /// Whether no other segment has events in any of its buckets.
    pub(super) is_alone: bool,
    /// How many of `details` are not dropped.
    kept_details: usize,
}

impl Tables {
    /// Whether the filters keep at most one in so many details.
    pub(super) fn keeps_one_detail_in(&self, many: usize) -> bool {
        self.kept_details <= self.details.len() / many
    }
}

#[derive(Default)]
pub(super) struct Keys {
    /// The grouped values of profiles, and of details: for each dimension a length (4 bytes) and the string.
    sides: [Strings; 2],
    buckets: Vec<i64>,
}

impl Keys {
    /// What the number of a detail, and that of a bucket, is multiplied by.
    pub(super) fn strides(&self) -> [u64; 2] {
        let [profiles, details] = self.sides.each_ref().map(|side| side.len().max(1) as u64);
        [profiles, profiles * details]
    }

    /// A bound on the keys.
    pub(super) fn space(&self) -> Option<u64> {
        self.strides()[1].checked_mul(self.buckets.len() as u64)
    }

    pub(super) fn size(&self) -> usize {
        self.sides.iter().map(Strings::size).sum::<usize>() + size_of_val(&*self.buckets)
    }

    pub(super) fn bucket(&self, key: u64) -> i64 {
        self.buckets[(key / self.strides()[1]) as usize]
    }

    /// The value of the dimension at `place` among the grouped ones of a side.
    pub(super) fn value(&self, key: u64, side: usize, place: usize) -> &[u8] {
        let [detail, bucket] = self.strides();
        let mut rest = self.sides[side].get(if side == 0 {
            key % detail
        } else {
            key % bucket / detail
        } as u32);
        let mut next = || {
            let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
            rest.split_off(..length as usize)
        };
        (0..=place)
            .filter_map(|_| next())
            .last()
            .unwrap_or_default()
    }
}

/// The keys, and the tables of each source that has any event to count.
pub(super) fn number(
    plan: &Plan<'_>,
    sources: Vec<Source>,
) -> Result<(Keys, Vec<Tables>), AggregateError> {
    let (interners, numbered) = (<[Mutex<Interner>; 2]>::default(), Mutex::new(Vec::new()));
    parallel::for_each(usize::MAX, sources.into_iter(), |source| {
        let segment = &source.segment;

        let profiles = profile_table(plan, segment, &interners[0])?;
        if segment.shape.events == 0 || profiles.iter().all(|number| *number == DROPPED) {
            return Ok(());
        }
        let in_use = details_in_use(plan, segment, &profiles)?;
        let details = Numbering {
            plan,
            segment,
            side: &plan.sides[1],
            count: segment.shape.details,
        }
        .table(
            in_use.unwrap_or_else(|| (0..segment.shape.details as u32).collect()),
            &interners[1],
            None,
        )?;
        if details.iter().any(|number| *number != DROPPED) {
            let buckets = buckets(plan, &source)?;
            numbered.lock().push((source, profiles, details, buckets));
        }
        plan.check(
            interners
                .iter()
                .map(|interner| 2 * interner.lock().size())
                .sum(),
        )
    })?;

    // For each bucket, how many segments have it, and then its number.
    let numbered = numbered.into_inner();
    let mut all = BTreeMap::<i64, (u32, u32)>::new();
    for (.., buckets) in &numbered {
        for run in buckets.chunk_by(Option::eq) {
            run[0].inspect(|bucket| all.entry(*bucket).or_default().0 += 1);
        }
    }
    all.values_mut()
        .zip(0..)
        .for_each(|((_, number), next)| *number = next);
    let tables = numbered
        .into_iter()
        .map(|(source, profiles, details, buckets)| {
            let (mut minutes, mut is_alone) = (Vec::with_capacity(buckets.len()), true);
            for run in buckets.chunk_by(Option::eq) {
                let (segments, number) = run[0].map_or((1, DROPPED), |bucket| all[&bucket]);
                is_alone &= segments == 1;
                minutes.resize(minutes.len() + run.len(), number);
            }
            Tables {
                kept_details: details.iter().filter(|number| **number != DROPPED).count(),
                source,
                profiles,
                details,
                minutes,
                is_alone,
            }
        });
    let tables = tables.collect();
    let keys = Keys {
        sides: interners.map(|interner| interner.into_inner().strings),
        buckets: all.into_keys().collect(),
    };
    Ok((keys, tables))
}

pub(super) fn profile_table(
    plan: &Plan<'_>,
    segment: &Segment,
    interner: &Mutex<Interner>,
) -> Result<Vec<u32>> {
    let numbering = Numbering {
        plan,
        segment,
        side: &plan.sides[0],
        count: segment.shape.profiles,
    };
    numbering.table(
        (0..numbering.count as u32).collect(),
        interner,
        plan.method.share,
    )
}

/// The bucket of each minute of a source, or of all of them.
fn buckets(plan: &Plan<'_>, source: &Source) -> Result<Vec<Option<i64>>> {
    let within = match &source.times {
        Times::Bucket(bucket) => return Ok(vec![Some(*bucket)]),
        Times::Minutes(within) => within,
    };
    let (bytes, mut calendar) = (
        source.segment.section(Section::Minutes)?,
        Calendar::new(plan.query.zone),
    );
    let bucket = |minute: i64| {
        within
            .contains(&minute)
            .then(|| plan.bucket(&mut calendar, minute * MINUTE))
    };
    Ok(Packed::take(&mut &*bytes)?
        .iter()
        .map(u64::cast_signed)
        .map(bucket)
        .collect())
}

/// The details that have an event of a kept profile, so that one tenant's titles cost another no memory.
/// `None` if that is not worth finding out.
fn details_in_use(
    plan: &Plan<'_>,
    segment: &Segment,
    profiles: &[u32],
) -> Result<Option<Vec<u32>>> {
    let events = Section::Facts(Facts::Events);
    let bytes: u64 = plan.sides[1]
        .grouped
        .iter()
        .map(|field| segment.length(Section::Dimension(*field)))
        .sum();
    if bytes <= MANY_DETAIL_BYTES || !profiles.contains(&DROPPED) || !segment.has(events) {
        return Ok(None);
    }
    let (bytes, profile) = (segment.section(events)?, segment.shape.of_facts().profile);
    let mut rest = &*bytes;
    let (starts, records) = (Packed::take(&mut rest)?, Packed::take(&mut rest)?);
    let is_in_use = |&detail: &u32| {
        let mut run = starts.get(detail as usize)..starts.get(detail as usize + 1);
        run.any(|index| profiles[profile.get(records.get(index as usize))] != DROPPED)
    };
    Ok(Some(
        (0..segment.shape.details as u32)
            .filter(is_in_use)
            .collect(),
    ))
}

/// The profiles of one segment, or its details.
struct Numbering<'a> {
    plan: &'a Plan<'a>,
    segment: &'a Segment,
    side: &'a Side<'a>,
    count: usize,
}

impl Numbering<'_> {
    fn column(&self, field: Field) -> Result<Column<'_>> {
        let null = if self.plan.method.keeps_nulls {
            ""
        } else {
            field.missing()
        };
        Column::read(self.segment, field, self.count, null)
    }

    /// Any but those in `kept` are dropped.
    fn table(
        &self,
        mut kept: Vec<u32>,
        interner: &Mutex<Interner>,
        share: Option<(u64, u64)>,
    ) -> Result<Vec<u32>> {
        if !self.side.is_used() {
            return Ok(vec![0]);
        }

        for (field, filter) in &self.side.filters {
            self.column(*field)?.filter(&mut kept, filter);
        }
        for substring in &self.side.substrings {
            self.column(substring.field)?
                .retain(&mut kept, substring.matcher());
        }

        let columns = self
            .side
            .grouped
            .iter()
            .map(|field| self.column(*field))
            .collect::<Result<Vec<_>>>()?;
        let groups = group(
            &kept,
            columns
                .iter()
                .map(|column| (&*column.codes, column.ends.len())),
        );
        let (mut keys, mut key) = (Strings::default(), Vec::new());
        for &example in &groups.examples {
            for column in &columns {
                let string = column.string(column.codes[kept[example as usize] as usize]);
                key.extend(
                    u32::try_from(string.len())
                        .context("a value is too long")?
                        .to_le_bytes(),
                );
                key.extend_from_slice(string);
            }
            keys.push(&key);
            key.clear();
        }
        let mut interner = interner.lock();
        let is_in_share =
            |key: &[u8]| share.is_none_or(|(share, shares)| xxh3_64(key) % shares == share);
        let numbers: Vec<_> = keys
            .iter()
            .map(|key| {
                if is_in_share(key) {
                    interner.intern(key)
                } else {
                    DROPPED
                }
            })
            .collect();
        drop(interner);

        let mut table = vec![DROPPED; self.count];
        for (&index, &group) in kept.iter().zip(&groups.of_row) {
            table[index as usize] = numbers[group as usize];
        }
        Ok(table)
    }
}
