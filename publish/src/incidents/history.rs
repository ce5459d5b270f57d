//! What is usual for a requestor and MVPD at a time of the week.
//!
//! An hour is compared with the same hour on the wall clock, and the one on either side, in each of the
//! four weeks before. The usual level is the lower median of those weeks, so one outage or one
//! surge among them does not move it. Each earlier hour is counted once, and cached until it gains events.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use esm_lake::Snapshot;
use esm_schemas::Grain;
use esm_time::micros::HOUR;
use esm_time::moment::weeks_before;
use esm_warehouse::Warehouse;

use super::figures::{MEASURED, Pair};
use super::rules::Stage;
use crate::minutes::{self, MINUTES_PER_HOUR};

const WEEKS: i64 = 4;
/// With fewer, no median tells an outage from the usual.
pub(super) const WEEKS_NEEDED: usize = 3;
const HOURS_PER_WEEK: i64 = 7 * 24;
/// A week says nothing of a conversion with fewer attempts than this in its three hours.
const MIN_ATTEMPTS: i64 = 30;
/// The hours of pairs that are cached: about 40 MB. Live traffic needs 16 hours of each pair.
const MAX_CACHED: usize = 500_000;

pub(super) fn hour_of(minute: i64) -> i64 {
    minute.div_euclid(MINUTES_PER_HOUR)
}

/// The later hours whose usual level may depend on this one, allowing for a change of the clocks.
pub(super) fn dependents(hour: i64) -> impl Iterator<Item = i64> {
    let later = (1..=WEEKS).map(move |weeks| hour + weeks * HOURS_PER_WEEK);
    later.flat_map(|same| same - 2..=same + 2)
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Conversion {
    pub(super) attempts: i64,
    pub(super) successes: i64,
}

impl Conversion {
    pub(super) fn value(self) -> f64 {
        self.successes as f64 / self.attempts as f64
    }
}

/// For each [`Stage`], in order.
type Counts = [Conversion; 2];

fn attempts(counts: &Counts) -> i64 {
    counts.iter().map(|stage| stage.attempts).sum()
}

/// Whose events a level is of.
#[derive(Clone, Copy)]
pub(super) enum Whose<'a> {
    Pair(&'a Pair),
    /// An MVPD's, of every requestor.
    Mvpd(&'a str),
    All,
}

#[derive(Default)]
struct Hour {
    pairs: HashMap<Pair, Counts>,
    mvpds: HashMap<String, Counts>,
    all: Counts,
}

impl Hour {
    fn of(&self, whose: Whose<'_>) -> Counts {
        let counts = match whose {
            Whose::Pair(pair) => self.pairs.get(pair),
            Whose::Mvpd(mvpd) => self.mvpds.get(mvpd),
            Whose::All => Some(&self.all),
        };
        counts.copied().unwrap_or_default()
    }
}

/// For one hour, the three hours around it in each earlier week that has traffic in them.
#[derive(Default)]
pub(super) struct Weeks(Vec<[Arc<Hour>; 3]>);

impl Weeks {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// The pairs that had this many attempts in the hour itself, in any week.
    pub(super) fn busy_pairs(&self, least: i64) -> impl Iterator<Item = &Pair> {
        let pairs = self.0.iter().flat_map(|[_, hour, _]| &hour.pairs);
        pairs.filter_map(move |(pair, counts)| (attempts(counts) >= least).then_some(pair))
    }

    /// The usual attempts a minute. It is 0 for lack of history.
    pub(super) fn traffic(&self, whose: Whose<'_>) -> f64 {
        let of_hour = |hour: &Arc<Hour>| attempts(&hour.of(whose));
        // The quietest hour, so that nothing is expected early of a show that starts at half past.
        let quietest = (self.0.iter()).filter_map(|hours| hours.iter().map(of_hour).min());
        let usual = lower_median(quietest.collect(), |attempts| *attempts as f64);
        usual.unwrap_or(0) as f64 / MINUTES_PER_HOUR as f64
    }

    /// The figures of the week whose conversion is the usual one.
    pub(super) fn conversion(&self, whose: Whose<'_>, stage: Stage) -> Option<Conversion> {
        let of_week = |hours: &[Arc<Hour>; 3]| {
            let mut total = Conversion::default();
            for counts in hours.iter().map(|hour| hour.of(whose)) {
                total.attempts += counts[stage as usize].attempts;
                total.successes += counts[stage as usize].successes;
            }
            (total.attempts >= MIN_ATTEMPTS).then_some(total)
        };
        lower_median(self.0.iter().filter_map(of_week).collect(), |week| {
            week.value()
        })
    }
}

fn lower_median<T: Copy>(mut weeks: Vec<T>, level: impl Fn(&T) -> f64) -> Option<T> {
    weeks.sort_by(|a, b| level(a).total_cmp(&level(b)));
    (weeks.len() >= WEEKS_NEEDED).then(|| weeks[(weeks.len() - 1) / 2])
}

/// Hours are counted from the epoch.
#[derive(Default)]
pub(super) struct History {
    hours: BTreeMap<i64, Arc<Hour>>,
    names: HashSet<Pair>,
    cached: usize,
}

impl History {
    pub(super) fn forget(&mut self, hours: &BTreeSet<i64>) {
        hours.iter().for_each(|hour| _ = self.hours.remove(hour));
    }

    /// The earlier weeks of each hour that these minutes touch.
    pub(super) fn weeks(
        &mut self,
        warehouse: &Warehouse,
        events: &Snapshot,
        minutes: &Range<i64>,
    ) -> Result<BTreeMap<i64, Weeks>> {
        if self.cached > MAX_CACHED {
            *self = Self::default();
        }
        let zone = warehouse.lake().zone();
        let earlier = |hour: i64| {
            (1..=WEEKS).map(move |weeks| {
                let same = weeks_before(hour * HOUR, weeks, zone).div_euclid(HOUR);
                [same - 1, same, same + 1]
            })
        };
        let hours = hour_of(minutes.start)..=hour_of(minutes.end - 1);
        let needed: BTreeSet<i64> = hours.clone().flat_map(earlier).flatten().collect();
        let unknown = needed
            .into_iter()
            .filter(|hour| !self.hours.contains_key(hour));
        for run in Vec::from_iter(unknown).chunk_by(|a, b| a + 1 == *b) {
            self.load(warehouse, events, run[0]..run[0] + run.len() as i64)?;
        }
        let weeks = |hour| {
            let all = earlier(hour).map(|around| around.map(|hour| self.hours[&hour].clone()));
            let has_traffic =
                |hours: &[Arc<Hour>; 3]| hours.iter().any(|hour| attempts(&hour.all) > 0);
            (hour, Weeks(all.filter(has_traffic).collect()))
        };
        Ok(hours.map(weeks).collect())
    }

    /// An hour of a damaged file is taken as empty, so that the present is still judged. A repair brings it back.
    fn load(&mut self, warehouse: &Warehouse, events: &Snapshot, hours: Range<i64>) -> Result<()> {
        let counted = match self.count(warehouse, events, hours.clone()) {
            Ok(counted) => counted,
            Err(error) if warehouse.events().damage_in(&error)?.is_none() => return Err(error),
            Err(_) if hours.end - hours.start > 1 => {
                let middle = hours.start.midpoint(hours.end);
                self.load(warehouse, events, hours.start..middle)?;
                return self.load(warehouse, events, middle..hours.end);
            }
            Err(error) => {
                tracing::warn!("the usual levels leave out an hour: {error:#}");
                BTreeMap::from([(hours.start, Hour::default())])
            }
        };
        for (number, hour) in counted {
            self.cached += hour.pairs.len() + hour.mvpds.len() + 1;
            self.hours.insert(number, Arc::new(hour));
        }
        Ok(())
    }

    fn count(
        &mut self,
        warehouse: &Warehouse,
        events: &Snapshot,
        hours: Range<i64>,
    ) -> Result<BTreeMap<i64, Hour>> {
        let mut counted: BTreeMap<_, _> = hours.clone().map(|at| (at, Hour::default())).collect();
        let minutes = hours.start * MINUTES_PER_HOUR..hours.end * MINUTES_PER_HOUR;
        minutes::visit_by(
            Grain::Hour,
            warehouse,
            events,
            minutes,
            &MEASURED[..4],
            &mut |row| {
                let Some(mvpd) = row.mvpd() else {
                    return Ok(());
                };
                let pair = Arc::new((row.requestor().to_owned(), mvpd.to_owned()));
                let pair = self.names.get(&pair).cloned().unwrap_or(pair);
                self.names.insert(pair.clone());
                let hour = counted.entry(hour_of(row.minute())).or_default();
                let of_mvpd = hour.mvpds.entry(mvpd.to_owned()).or_default();
                for counts in [hour.pairs.entry(pair).or_default(), of_mvpd, &mut hour.all] {
                    for (stage, counts) in counts.iter_mut().enumerate() {
                        counts.attempts += row.integer(2 * stage);
                        counts.successes += row.integer(2 * stage + 1);
                    }
                }
                Ok(())
            },
        )?;
        Ok(counted)
    }
}
