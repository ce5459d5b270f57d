//! `GET /v1/explain`: reads the question, chooses a baseline if none is given, and asks why the metric moved.

use std::ops::Range;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use esm_access::Tenancy;
use esm_explain::Question;
use esm_schemas::{Grain, METRICS, Metric};
use esm_time::micros::MINUTE;
use esm_time::moment::{Moment, wall_at, weeks_before};
use esm_warehouse::Filter;
use serde::Serialize;
use utoipa::ToSchema;

use crate::catalog::Span;
use crate::error::QueryError;
use crate::parameters::{self, Options, Period, invalid};
use crate::tenant_view::{Grouping, TenantView};
use crate::visibility;

const OPTIONS: [&str; 6] = [
    "metric",
    "start",
    "end",
    "baseline-start",
    "baseline-end",
    "tz",
];

/// Why a metric differs from its baseline. Times are spelled as `start` and `end` take them.
#[derive(Serialize, ToSchema)]
pub(crate) struct Explanation {
    metric: &'static str,
    start: Option<String>,
    end: Option<String>,
    baseline_start: Option<String>,
    baseline_end: Option<String>,
    #[serde(flatten)]
    answer: esm_explain::Answer,
}

pub(crate) struct Request {
    metric: &'static Metric,
    filters: Vec<Filter>,
    zone: Tz,
    report_zone: Tz,
    period: Period,
    baseline: Option<Period>,
}

impl Request {
    pub(crate) fn parse(
        query: &str,
        tenancy: &Tenancy,
        report_zone: Tz,
        now: DateTime<Utc>,
    ) -> Result<Self, QueryError> {
        let (options, filters) = parameters::read_filters(query, &OPTIONS, tenancy)?;
        let zone = options.zone()?.unwrap_or(report_zone);
        let end = options.moment("end")?;
        let start = options.moment("start")?.unwrap_or_else(|| {
            let last = end.map_or(now, |end| end.last_instant(zone));
            let first = Grain::Day.floor(wall_at(last, zone));
            Moment {
                first,
                last: first,
                offset: None,
            }
        });
        let baseline = match (
            options.moment("baseline-start")?,
            options.moment("baseline-end")?,
        ) {
            (None, None) => None,
            (start @ Some(_), end @ Some(_)) => {
                Some(Period::new(start, end, None, zone, now).map_err(|_| {
                    QueryError::Invalid("baseline-start is after baseline-end. Swap them.".into())
                })?)
            }
            _ => {
                return Err(QueryError::Invalid(
                    "baseline-start and baseline-end go together. Give both, or neither.".into(),
                ));
            }
        };
        Ok(Self {
            metric: read_metric(&options, tenancy)?,
            period: Period::new(Some(start), end, None, zone, now)?,
            filters,
            zone,
            report_zone,
            baseline,
        })
    }

    pub(crate) fn answer(self, view: &TenantView) -> Result<Explanation, QueryError> {
        let usual = || {
            self.usual_baseline(view)
                .map(|range| self.period.of_instants(&range))
        };
        let baseline = self.baseline.clone().map_or_else(usual, Ok)?;
        let mut question = Question::new(self.metric, self.period.instants(), baseline.instants());
        question.filters = self.filters;
        let ([start, end], [baseline_start, baseline_end]) =
            (self.period.spelled(), baseline.spelled());
        Ok(Explanation {
            metric: self.metric.name,
            answer: view.explain(question)?,
            start,
            end,
            baseline_start,
            baseline_end,
        })
    }

    /// The part of the period that has passed, a week before on the wall clock. If that overlaps the period or has
    /// no events, as long a time just before.
    fn usual_baseline(&self, view: &TenantView) -> Result<Range<i64>, QueryError> {
        let Range { start, mut end } = self.period.instants();
        let now = self.period.now().timestamp_micros();
        if (start..end).contains(&now) {
            // The index knows whole minutes.
            end = (now - now.rem_euclid(MINUTE) + MINUTE).max(start + 1);
        }
        let earlier = weeks_before(start, 1, self.zone)..weeks_before(end, 1, self.zone);
        let is_usable =
            !earlier.is_empty() && earlier.end <= start && self.has_events(view, &earlier)?;
        let mut baseline = if is_usable {
            earlier
        } else {
            start - (end - start).max(1)..start
        };

        // Time before the first event would count as time without traffic. A little of it may be just that.
        let first = Span::minute(view, self.report_zone, false)?
            .map_or(i64::MIN, |first| first.timestamp_micros());
        if (baseline.start + (baseline.end - baseline.start) / 10..baseline.end).contains(&first) {
            baseline.start = first;
        }
        Ok(baseline)
    }

    fn has_events(&self, view: &TenantView, range: &Range<i64>) -> Result<bool, QueryError> {
        let totals = view.aggregate(Grouping {
            zone: self.zone,
            interval: None,
            range: range.clone(),
            dimensions: Vec::new(),
            filters: self.filters.clone(),
            metrics: Vec::from_iter(Metric::named("count")),
            approx: false,
        })?;
        Ok(totals.column(0).as_primitive::<Int64Type>().value(0) > 0)
    }
}

fn read_metric(options: &Options, tenancy: &Tenancy) -> Result<&'static Metric, QueryError> {
    let offered = || {
        METRICS
            .iter()
            .filter(|metric| Question::takes(metric) && visibility::shows_metric(tenancy, metric))
    };
    let name = options.one("metric")?;
    offered()
        .find(|metric| Some(metric.name) == name)
        .ok_or_else(|| {
            let names: Vec<_> = offered().map(|metric| metric.name).collect();
            let hint = format!(
                "Only a counter, a conversion or the mean latency can be split into parts. This client may ask for: {}",
                names.join(", ")
            );
            match name {
                Some(name) => invalid("metric", name, &hint),
                None => QueryError::Invalid(format!("metric is missing. {hint}.")),
            }
        })
}
