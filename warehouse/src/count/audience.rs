//! Follows accounts from bucket to bucket: who is new, who came back, and who did not.
//!
//! A shard at a time, each account gets a bit for each bucket in which it is active. Two more bits come first: one for
//! the bucket before the first that is asked for, and one for all earlier time. Every figure is a count of patterns of
//! those bits, and shards share no account, so they add up.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Context, Result};
use chrono::{NaiveDate, NaiveDateTime};
use esm_lake::{DataFile, Snapshot};
use esm_schemas::Metric;
use esm_tasks::parallel;
use esm_time::Interval;
use esm_time::calendar::wall_clock;
use esm_time::moment::{TICK, first_at_or_after};
use hashbrown::HashMap;
use parking_lot::Mutex;

use super::input::Input;
use super::keys::{self, Keys};
use super::plan::{Method, NO_LANE, Plan};
use super::scan::{Scanner, SetsOfTag};
use super::sources::Finder;
use super::{AggregateError, Query};
use crate::Warehouse;
use crate::index::{IdHash, IdList, SHARDS};

/// The bit of the first bucket that is asked for.
const FIRST_BIT: usize = 2;

/// The accounts of `unique-accounts`, by when else they were active.
#[derive(Debug)]
#[non_exhaustive]
pub struct Audience {
    pub periods: Vec<AudiencePeriod>,
    /// The first day of the first bucket that has any account, if that is not after the last of `periods`.
    pub first_period: Option<NaiveDate>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AudiencePeriod {
    /// Its first day.
    pub start: NaiveDate,
    /// Active in it, and in an earlier bucket.
    pub returning: u64,
    /// Active in the bucket before, and not in it.
    pub lapsed: u64,
    /// Of the accounts that were first active in it, those active 0, 1, 2… buckets later. So the first is the new ones.
    pub retained: Vec<u64>,
}

impl Warehouse {
    /// A period for each bucket from that of the first of `days` to that of the last, in the query's zone and under its
    /// filters. `interval` is a day or longer. The query's range is not used: all earlier events are read.
    pub fn audience(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        interval: Interval,
        days: RangeInclusive<NaiveDate>,
    ) -> Result<Audience, AggregateError> {
        let before = interval.floor(interval.floor((*days.start()).into()) - TICK);
        let last = interval.floor((*days.end()).into());
        let starts = std::iter::successors(Some(before), |start| Some(interval.next(*start)));
        let starts: Vec<_> = starts.take_while(|start| *start <= last).collect();
        let end = first_at_or_after(interval.next(last), query.zone).timestamp_micros();
        let query = Query {
            range: i64::MIN..end,
            group_by: Vec::new(),
            ..query.clone()
        };

        let accounts = Metric::named("unique-accounts").context("the catalog has no accounts")?;
        let measures = [(accounts.column(), accounts.measure)];
        let method = Method {
            interval: Some(interval),
            reads_ids: true,
            ..Method::default()
        };
        let (plan, files) = (Plan::new(&query, &measures, method)?, query.files(snapshot));
        self.despite_damage(&files, |unusable| {
            self.follow(&plan, &starts, &files, unusable)
        })
    }

    /// `starts` begins with the bucket before those that are asked for.
    fn follow(
        &self,
        plan: &Plan<'_>,
        starts: &[NaiveDateTime],
        files: &[&DataFile],
        unusable: &HashSet<Arc<str>>,
    ) -> Result<Audience, AggregateError> {
        let total = Mutex::new(Counts::new(starts));
        // The filters may leave no kind of event that makes an account active.
        let Some(field) = plan.id_fields().next() else {
            return Ok(total.into_inner().audience(None));
        };
        let (sources, _) = Finder::find(self, plan, files, unusable)?;
        let (keys, tables) = keys::number(plan, sources)?;
        let inputs = tables.iter().map(|tables| Input::new(tables, field, false));
        let inputs = inputs.collect::<Result<Vec<_>>>()?;
        let buckets = (0..keys.space().unwrap_or(0)).map(|key| wall_clock(keys.bucket(key)));
        let buckets: Vec<_> = buckets.collect();
        let bit = |bucket: &NaiveDateTime| starts.partition_point(|start| start <= bucket);
        let kinds = usize::from(plan.sets[field][0]);
        let reader = Reader {
            keys: &keys,
            inputs: &inputs,
            bits: buckets.iter().map(bit).collect(),
            words: (starts.len() + 1).div_ceil(64),
            sets: std::array::from_fn(|tag| if tag & kinds == 0 { NO_LANE } else { 1 }),
        };

        let first_key = Mutex::new(usize::MAX);
        parallel::for_each(usize::MAX, 0..SHARDS, |shard| {
            let accounts = reader.read(plan, shard)?;
            let mut counts = Counts::new(starts);
            accounts
                .activity
                .chunks(reader.words)
                .for_each(|bits| counts.add(bits));
            total.lock().merge(&counts);
            let mut first_key = first_key.lock();
            *first_key = accounts.first_key.min(*first_key);
            Ok::<_, AggregateError>(())
        })?;
        let first = buckets.get(first_key.into_inner()).map(NaiveDateTime::date);
        Ok(total.into_inner().audience(first))
    }
}

struct Reader<'a> {
    keys: &'a Keys,
    inputs: &'a [Input<'a>],
    /// By key, which is the number of a bucket.
    bits: Vec<usize>,
    /// How many hold one account's bits.
    words: usize,
    sets: SetsOfTag,
}

/// The accounts of one shard.
struct Accounts {
    /// The bits of one after another.
    activity: Vec<u64>,
    first_key: usize,
}

impl Reader<'_> {
    fn read(&self, plan: &Plan<'_>, shard: usize) -> Result<Accounts, AggregateError> {
        let (mut places, mut scanner) = (HashMap::<IdHash, u32>::new(), Scanner::new(self.keys));
        let (mut activity, mut first_key) = (Vec::new(), usize::MAX);
        let shards = shard..shard + 1;
        for input in self.inputs {
            let hashes = input.pages.read(IdList::Hashes, &shards)?;
            let records = input.pages.read(input.list, &shards)?;
            let (hashes, records) = (hashes.hashes(shard), records.records(shard));
            let (mut last_id, mut start) = (u32::MAX, 0);
            scanner.ids(
                input.tables,
                input.list,
                records,
                &self.sets,
                &mut |block| {
                    for hit in block.hits() {
                        if std::mem::replace(&mut last_id, hit.index) != hit.index {
                            let next = places.len() as u32;
                            let place = *places.entry(hashes[hit.index as usize]).or_insert(next);
                            start = place as usize * self.words;
                            activity.resize(places.len() * self.words, 0);
                        }
                        let bit = self.bits[hit.key as usize];
                        activity[start + bit / 64] |= 1 << (bit % 64);
                        first_key = first_key.min(hit.key as usize);
                    }
                },
            );
            plan.check(parallel::cores() * (places.allocation_size() + size_of_val(&*activity)))?;
        }
        Ok(Accounts {
            activity,
            first_key,
        })
    }
}

struct Counts(Vec<AudiencePeriod>);

impl Counts {
    fn new(starts: &[NaiveDateTime]) -> Self {
        let period = |at: usize| AudiencePeriod {
            start: starts[at].date(),
            returning: 0,
            lapsed: 0,
            retained: vec![0; starts.len() - at],
        };
        Self((1..starts.len()).map(period).collect())
    }

    fn period(&mut self, bit: usize) -> Option<&mut AudiencePeriod> {
        self.0.get_mut(bit.checked_sub(FIRST_BIT)?)
    }

    /// Counts one account.
    fn add(&mut self, words: &[u64]) {
        let is_set = |bit: usize| {
            words
                .get(bit / 64)
                .is_some_and(|word| word >> (bit % 64) & 1 == 1)
        };
        let mut first = None;
        for (place, mut word) in words.iter().copied().enumerate() {
            while word != 0 {
                let bit = 64 * place + word.trailing_zeros() as usize;
                word &= word - 1;
                let first = *first.get_or_insert(bit);
                if let Some(cohort) = self.period(first) {
                    cohort.retained[bit - first] += 1;
                }
                if let Some(period) = self.period(bit) {
                    period.returning += u64::from(bit > first);
                }
                if let Some(next) = self.period(bit + 1) {
                    next.lapsed += u64::from(!is_set(bit + 1));
                }
            }
        }
    }

    fn merge(&mut self, other: &Self) {
        for (own, more) in self.0.iter_mut().zip(&other.0) {
            own.returning += more.returning;
            own.lapsed += more.lapsed;
            let pairs = own.retained.iter_mut().zip(&more.retained);
            pairs.for_each(|(own, more)| *own += more);
        }
    }

    fn audience(self, first_period: Option<NaiveDate>) -> Audience {
        Audience {
            periods: self.0,
            first_period,
        }
    }
}
