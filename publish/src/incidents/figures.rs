//! What the rules measure, by minute. Recent minutes are cached until they gain events, so that each
//! poll recounts only the minutes that changed.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use anyhow::Result;
use esm_lake::Snapshot;
use esm_schemas::Metric;
use esm_warehouse::Warehouse;

use super::rules::{Ratio, Sums};
use crate::minutes::{self, Row};

/// A requestor and an MVPD.
pub(super) type Pair = Arc<(String, String)>;

pub(super) static MEASURED: LazyLock<[&Metric; 6]> = LazyLock::new(|| {
    [
        "authn-attempts",
        "authn-successful",
        "authz-attempts",
        "authz-successful",
        "authz-latency",
        "authz-latency-avg",
    ]
    .map(|name| Metric::named(name).expect("it is in the catalog"))
});

#[derive(Default)]
pub(super) struct Figures {
    minutes: BTreeMap<i64, Vec<(Pair, Sums)>>,
}

impl Figures {
    pub(super) fn forget(&mut self, minutes: impl Iterator<Item = i64>) {
        minutes.for_each(|minute| _ = self.minutes.remove(&minute));
    }

    pub(super) fn forget_before(&mut self, minute: i64) {
        self.minutes = self.minutes.split_off(&minute);
    }

    /// Each pair's minutes that have events. Events without an MVPD are left out.
    pub(super) fn by_pair(
        &mut self,
        warehouse: &Warehouse,
        events: &Snapshot,
        minutes: Range<i64>,
    ) -> Result<BTreeMap<Pair, Vec<(i64, Sums)>>> {
        let mut unknown = minutes
            .clone()
            .filter(|minute| !self.minutes.contains_key(minute));
        if let Some(first) = unknown.next() {
            let last = unknown.next_back().unwrap_or(first);
            self.minutes
                .extend(count(warehouse, events, first..last + 1)?);
        }
        let mut pairs = BTreeMap::<Pair, Vec<_>>::new();
        for (minute, rows) in self.minutes.range(minutes) {
            for (pair, sums) in rows {
                pairs
                    .entry(pair.clone())
                    .or_default()
                    .push((*minute, *sums));
            }
        }
        Ok(pairs)
    }
}

/// One measure by minute, summed so that any window takes one subtraction.
#[derive(Clone)]
pub(super) struct Series {
    start: i64,
    /// For each minute and the end, the total of the minutes before it.
    before: Vec<Ratio>,
}

impl Series {
    /// The figures lie within `minutes`, in any order.
    pub(super) fn new(figures: impl Iterator<Item = (i64, Ratio)>, minutes: Range<i64>) -> Self {
        let start = minutes.start;
        let mut before = vec![Ratio::default(); (minutes.end - start + 1) as usize];
        for (minute, ratio) in figures {
            let next = &mut before[(minute - start + 1) as usize];
            *next = *next + ratio;
        }
        for index in 1..before.len() {
            before[index] = before[index] + before[index - 1];
        }
        Self { start, before }
    }

    pub(super) fn over(&self, minutes: Range<i64>) -> Ratio {
        let before = |minute: i64| self.before[(minute - self.start) as usize];
        before(minutes.end) - before(minutes.start)
    }
}

fn count(
    warehouse: &Warehouse,
    events: &Snapshot,
    range: Range<i64>,
) -> Result<BTreeMap<i64, Vec<(Pair, Sums)>>> {
    let mut counted: BTreeMap<_, _> = range.clone().map(|minute| (minute, Vec::new())).collect();
    let mut known = HashMap::<(String, String), Pair>::new();
    minutes::visit(warehouse, events, range, &*MEASURED, &mut |row| {
        let sums = sums(&row);
        if let Some(mvpd) = row
            .mvpd()
            .filter(|_| sums.iter().any(|sum| sum.whole > 0 || sum.part > 0))
        {
            let names = (row.requestor().to_owned(), mvpd.to_owned());
            let pair = known
                .entry(names)
                .or_insert_with_key(|names| Arc::new(names.clone()));
            counted
                .entry(row.minute())
                .or_default()
                .push((pair.clone(), sums));
        }
        Ok(())
    })?;
    Ok(counted)
}

fn sums(row: &Row<'_>) -> Sums {
    let [authn, authn_granted, authz, authz_granted, latency] =
        [0, 1, 2, 3, 4].map(|metric| row.integer(metric));
    // No metric counts the events that have a latency, but the sum and the mean give their number.
    // If all took 0 ms that fails, and each attempt is assumed to have a latency.
    let timed = match row.fraction(5) {
        None => 0,
        Some(mean) if mean > 0.0 => (latency as f64 / mean).round() as i64,
        Some(_) => authz.max(1),
    };
    [
        Ratio {
            attempts: authn,
            part: authn_granted,
            whole: authn,
        },
        Ratio {
            attempts: authz,
            part: authz_granted,
            whole: authz,
        },
        Ratio {
            attempts: authz,
            part: latency,
            whole: timed,
        },
    ]
}
