//! Explains a metric of the catalog from one snapshot of a warehouse.
//!
//! The search runs over both periods in memory, or over a sample of them if they are large. The figures of the answer
//! are always counted from all events.

use std::collections::HashMap;
use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, anyhow};
use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use esm_lake::Snapshot;
use esm_schemas::{Dimension, EventKind, Field, Kinds, Metric, Sum};
use esm_tasks::parallel;
use esm_warehouse::{AggregateError, Filter, Query, Warehouse};

use crate::answer::{Answer, Failures};
use crate::cube::{Breakdown, Condition, Cube, Figures, Tally};
use crate::explanation::{Explanation, Finding, Verdict};
use crate::measure::Measure;
use crate::steps::explain;

/// The most events that are searched. Of more, a sample of this size is.
const MOST_EVENTS: usize = 2_000_000;
/// What an event can take in memory, if no other has its values.
const BYTES_PER_EVENT: usize = 128;

const AUTHN: Kinds = Kinds::of(&[
    EventKind::AuthnAttempt,
    EventKind::AuthnPending,
    EventKind::AuthnGranted,
    EventKind::AuthnFailed,
]);
const AUTHZ: Kinds = Kinds::of(&[
    EventKind::AuthzAttempt,
    EventKind::AuthzGranted,
    EventKind::AuthzDenied,
    EventKind::AuthzRejected,
]);
const FAILURES: [EventKind; 3] = [
    EventKind::AuthnFailed,
    EventKind::AuthzDenied,
    EventKind::AuthzRejected,
];
const NOTHING: Sum = Sum::Events(Kinds::of(&[]));

/// Why a metric differs between two periods.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Question {
    /// One that [`Question::takes`].
    pub metric: &'static Metric,
    /// In microseconds. Counters are compared per unit of the time that has passed, so either may be unfinished.
    pub period: Range<i64>,
    pub baseline: Range<i64>,
    pub filters: Vec<Filter>,
    /// Those that a cause may name. Of two that mean the same events, it names the earlier.
    pub dimensions: Vec<Field>,
    /// The most memory that it may hold.
    pub max_bytes: usize,
    /// Set it to make it stop.
    pub cancel: Arc<AtomicBool>,
}

impl Question {
    /// Over all events, and every dimension but those that describe an outcome.
    pub fn new(metric: &'static Metric, period: Range<i64>, baseline: Range<i64>) -> Self {
        let dimensions =
            Field::all().filter(|field| field.is_dimension() && *field != Field::REASON);
        let mut dimensions: Vec<_> = dimensions.collect();
        // A company with one brand is better known by the brand.
        dimensions.sort_by_key(|field| *field == Field::MEDIA_COMPANY);
        Self {
            metric,
            period,
            baseline,
            filters: Vec::new(),
            dimensions,
            max_bytes: usize::MAX,
            cancel: Arc::default(),
        }
    }

    /// Whether the metric is a count of events, or a ratio of two sums.
    pub fn takes(metric: &Metric) -> bool {
        sums(metric).is_some()
    }

    pub fn answer(
        &self,
        warehouse: &Warehouse,
        snapshot: &Snapshot,
    ) -> Result<Answer, AggregateError> {
        let sums =
            sums(self.metric).ok_or_else(|| anyhow!("{} cannot be explained", self.metric.name))?;
        let events = Events {
            question: self,
            warehouse,
            snapshot,
        };
        let now = warehouse.clock().micros();
        let measure = self.measure(sums, now);
        let (total, _) = events.count(sums, &[])?;
        if self.period.start > now && total.current.count == 0 {
            let unbegun = Explanation::without_causes(Verdict::NothingToCompare, measure, total);
            return Ok(Answer::new(
                (self.metric, &self.dimensions),
                unbegun,
                total,
                Vec::new(),
            ));
        }
        let mut found = events.search(measure, sums, total)?;
        if sums[1] == NOTHING && (total.baseline.count == 0 || total.current.count == 0) {
            // One period has no spread to compare with, so look for where these events are a part of those around them.
            let as_rate = [Sum::Events(stage(sums[0])), sums[0]];
            let among_others =
                events.search(Measure::Conversion, as_rate, events.count(as_rate, &[])?.0)?;
            if among_others.verdict == Verdict::Causes || total.baseline.count == 0 {
                found = among_others;
            }
        }

        let (mut findings, mut failures) = (Vec::new(), Vec::new());
        for cause in found.causes {
            let (figures, reasons) = events.count(sums, &cause.conditions)?;
            findings.push(Finding {
                conditions: cause.conditions,
                figures,
                variant_of: cause.variant_of,
            });
            failures.push(reasons);
        }
        let exact = match found.verdict {
            Verdict::Causes => Explanation::of(&findings, measure, total, found.usual),
            verdict => Explanation::without_causes(verdict, measure, total),
        };
        Ok(Answer::new(
            (self.metric, &self.dimensions),
            exact,
            total,
            failures,
        ))
    }

    fn measure(&self, sums: [Sum; 2], now: i64) -> Measure {
        let length = |range: &Range<i64>| {
            let end = if range.contains(&now) {
                now + 1
            } else {
                range.end
            };
            Duration::from_micros(end.abs_diff(range.start))
        };
        match sums[1] {
            NOTHING => Measure::Counter {
                baseline: length(&self.baseline),
                current: length(&self.period),
            },
            Sum::Latency(_) => Measure::Mean,
            _ => Measure::Conversion,
        }
    }
}

/// What the count and the sum of a [`Tally`] hold.
fn sums(metric: &Metric) -> Option<[Sum; 2]> {
    match metric.measure {
        esm_schemas::Measure::Total(Sum::Latency(_)) => None,
        esm_schemas::Measure::Total(count) => Some([count, NOTHING]),
        esm_schemas::Measure::Ratio(sum, count) => Some([count, sum]),
        _ => None,
    }
}

/// The failures that the sum counts or, if it counts none, those of its stage.
fn failures_of(sum: Sum) -> Kinds {
    let among =
        |kinds: Kinds| Vec::from_iter(FAILURES.into_iter().filter(|kind| kinds.contains(*kind)));
    let own = among(sum.kinds());
    Kinds::of(&if own.is_empty() {
        among(stage(sum))
    } else {
        own
    })
}

/// Logins or authorizations, if the sum is of only those, and else all events.
fn stage(sum: Sum) -> Kinds {
    let kinds = sum.kinds();
    let has_all = |stage: &Kinds| kinds.bits() & !stage.bits() == 0;
    [AUTHN, AUTHZ]
        .into_iter()
        .find(has_all)
        .unwrap_or(Kinds::ALL)
}

struct Events<'a> {
    question: &'a Question,
    warehouse: &'a Warehouse,
    snapshot: &'a Snapshot,
}

impl Events<'_> {
    /// Of the baseline, and of the period.
    fn queries(&self) -> [Query; 2] {
        let question = self.question;
        [&question.baseline, &question.period].map(|range| Query {
            range: range.clone(),
            filters: question.filters.clone(),
            max_bytes: question.max_bytes,
            cancel: question.cancel.clone(),
            ..Query::new(chrono_tz::UTC, Vec::new())
        })
    }

    /// The figures of a slice, and its failures by reason.
    fn count(
        &self,
        sums: [Sum; 2],
        slice: &[Condition],
    ) -> Result<(Figures, Failures), AggregateError> {
        let measures = [
            ("count", sums[0]),
            ("sum", sums[1]),
            ("failed", Sum::Events(failures_of(sums[0]))),
        ];
        let measures =
            measures.map(|(name, sum)| (name.to_owned(), esm_schemas::Measure::Total(sum)));
        let (mut tallies, mut failures) = ([Tally::default(); 2], Failures::new());
        for (period, mut query) in self.queries().into_iter().enumerate() {
            query.group_by = vec![Dimension::Field(Field::REASON)];
            query.filters.extend(slice.iter().map(|condition| Filter {
                dimension: self.question.dimensions[condition.dimension].into(),
                negated: false,
                values: vec![condition.value.clone()],
            }));
            let rows = self
                .warehouse
                .aggregate_named(self.snapshot, &query, &measures)?;
            let reasons = rows
                .column(0)
                .as_string_opt::<i32>()
                .context("reasons are not text")?;
            for row in 0..rows.num_rows() {
                let [count, sum, failed] = [1, 2, 3].map(|column| {
                    rows.column(column)
                        .as_primitive::<Int64Type>()
                        .value(row)
                        .cast_unsigned()
                });
                tallies[period] = tallies[period] + Tally { count, sum };
                if failed > 0 && reasons.value(row) != Field::REASON.missing() {
                    failures.entry(reasons.value(row).to_owned()).or_default()[period] = failed;
                }
            }
        }
        let [baseline, current] = tallies;
        Ok((Figures { baseline, current }, failures))
    }

    fn search(
        &self,
        measure: Measure,
        sums: [Sum; 2],
        total: Figures,
    ) -> Result<Explanation, AggregateError> {
        let most = MOST_EVENTS.min(self.question.max_bytes / BYTES_PER_EVENT);
        let size = |tally: Tally| match measure {
            Measure::Conversion => tally.count.max(tally.sum),
            _ => tally.count,
        };
        let rate = (most as f64 / (size(total.baseline) + size(total.current)) as f64).min(1.0);
        let cube = |query: &Query| {
            self.warehouse
                .cube(self.snapshot, query, &self.question.dimensions, sums, rate)
        };
        let [of_baseline, mut of_period] = self.queries();
        let baseline = cube(&of_baseline)?;
        of_period.max_bytes = of_period.max_bytes.saturating_sub(baseline.size());
        let Ok(found) = explain(&Periods([baseline, cube(&of_period)?]), measure);
        Ok(found)
    }
}

/// The baseline, and the period.
struct Periods([esm_warehouse::Cube; 2]);

impl Cube for Periods {
    type Error = Infallible;

    fn breakdown(&self, slice: &[Condition]) -> Result<Breakdown, Infallible> {
        let conditions: Vec<_> = slice
            .iter()
            .map(|one| (one.dimension, one.value.as_str()))
            .collect();
        let mut both = <[esm_warehouse::Breakdown; 2]>::default();
        parallel::for_each(2, both.iter_mut().zip(&self.0), |(breakdown, cube)| {
            *breakdown = cube.breakdown(&conditions);
            Ok::<_, Infallible>(())
        })?;
        let [baseline, current] = both;
        let figures = |[before, now]: [[u64; 2]; 2]| {
            let tally = |[count, sum]: [u64; 2]| Tally { count, sum };
            Figures {
                baseline: tally(before),
                current: tally(now),
            }
        };
        let join = |(before, now): (Vec<_>, Vec<_>)| {
            let mut values = HashMap::<String, [[u64; 2]; 2]>::new();
            for (period, of_period) in [before, now].into_iter().enumerate() {
                for (value, sums) in of_period {
                    values.entry(value).or_default()[period] = sums;
                }
            }
            values
                .into_iter()
                .map(|(value, sums)| (value, figures(sums)))
                .collect()
        };
        Ok(Breakdown {
            total: figures([baseline.total, current.total]),
            dimensions: baseline
                .fields
                .into_iter()
                .zip(current.fields)
                .map(join)
                .collect(),
        })
    }
}
