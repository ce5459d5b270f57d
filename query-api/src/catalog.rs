//! What a caller can ask about, for tools that build their own requests, as the dashboard does.

use anyhow::Context;
use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{max, min};
use arrow::datatypes::TimestampSecondType;
use chrono::{DateTime, Days, NaiveDate, NaiveDateTime, SecondsFormat, Utc};
use chrono_tz::Tz;
use esm_access::Caller;
use esm_schemas::{Dimension, EventKind, Grain, METRICS, Metric};
use esm_time::Interval;
use esm_time::moment::first_at_or_after;
use esm_warehouse::BUCKET;
use serde::Serialize;
use utoipa::ToSchema;

use crate::error::QueryError;
use crate::tenant_view::{Grouping, TenantView};
use crate::visibility::{shows_dimension, shows_kind, shows_metric};

/// What anyone may know of a server.
#[derive(Serialize, ToSchema)]
pub(crate) struct ServerInfo {
    pub(crate) version: &'static str,
    pub(crate) token_required: bool,
    /// Whether it is a demo, whose events are simulated.
    pub(crate) simulated: bool,
}

/// The caller, and the names that it may use in reports.
#[derive(Serialize, ToSchema)]
pub(crate) struct Catalog {
    /// The client's id; null on an open server.
    client: Option<String>,
    scopes: Vec<String>,
    /// The requestors that the client is held to; null for all.
    requestors: Option<Vec<String>>,
    /// The MVPDs that the client is held to; null for all.
    mvpds: Option<Vec<String>>,
    mvpd_client: bool,
    /// The report zone.
    zone: &'static str,
    /// All but those of time.
    dimensions: Vec<DimensionInfo>,
    metrics: Vec<MetricInfo>,
    events: Vec<EventInfo>,
}

#[derive(Serialize, ToSchema)]
struct DimensionInfo {
    name: &'static str,
    description: &'static str,
    /// What a report shows for no value.
    missing: &'static str,
}

#[derive(Serialize, ToSchema)]
struct MetricInfo {
    name: &'static str,
    description: &'static str,
}

#[derive(Serialize, ToSchema)]
struct EventInfo {
    name: &'static str,
    /// The value of the `event` dimension.
    code: &'static str,
}

impl Catalog {
    pub(crate) fn new(caller: &Caller, zone: Tz) -> Self {
        let tenancy = caller.tenancy();
        let dimensions = Dimension::all().filter(|dimension| shows_dimension(tenancy, *dimension));
        let metrics = METRICS
            .iter()
            .filter(|metric| shows_metric(tenancy, metric));
        let events = EventKind::ALL
            .into_iter()
            .filter(|kind| shows_kind(tenancy, *kind));
        Self {
            client: caller.id().map(str::to_owned),
            scopes: caller
                .permissions()
                .iter()
                .map(ToString::to_string)
                .collect(),
            requestors: tenancy.requestors().map(<[_]>::to_vec),
            mvpds: tenancy.mvpds().map(<[_]>::to_vec),
            mvpd_client: tenancy.is_mvpd(),
            zone: zone.name(),
            dimensions: dimensions
                .map(|dimension| DimensionInfo {
                    name: dimension.api_name(),
                    description: dimension.doc(),
                    missing: dimension.missing(),
                })
                .collect(),
            metrics: metrics
                .map(|metric| MetricInfo {
                    name: metric.name,
                    description: metric.doc,
                })
                .collect(),
            events: events
                .map(|kind| EventInfo {
                    name: kind.name(),
                    code: kind.code(),
                })
                .collect(),
        }
    }
}

/// The minutes of the caller's first and newest events, in RFC 3339; null without events.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct Span {
    first: Option<String>,
    newest: Option<String>,
}

impl Span {
    pub(crate) fn find(view: &TenantView, zone: Tz) -> Result<Self, QueryError> {
        let Some(first) = Self::minute(view, zone, false)? else {
            return Ok(Self::default());
        };
        let spell = |minute: DateTime<Utc>| minute.to_rfc3339_opts(SecondsFormat::Secs, true);
        Ok(Self {
            first: Some(spell(first)),
            newest: Self::minute(view, zone, true)?.map(spell),
        })
    }

    /// The minute of the first or the newest event. It searches from that end of the table, in windows that grow, so it
    /// seldom reads the history between.
    pub(crate) fn minute(
        view: &TenantView,
        zone: Tz,
        is_newest: bool,
    ) -> Result<Option<DateTime<Utc>>, QueryError> {
        let ends = |zone, grain, range| {
            let groups = view.aggregate(Grouping {
                zone,
                interval: Some(Interval::Grain(grain)),
                range,
                dimensions: Vec::new(),
                filters: Vec::new(),
                metrics: Vec::from_iter(Metric::named("count")),
                approx: false,
            })?;
            Ok::<_, QueryError>(first_and_last_bucket(&groups)?)
        };
        let days = view.days();
        let times = |days: &[NaiveDate]| {
            let [from, to] = [days[0], days[days.len() - 1] + Days::new(1)]
                .map(|day| first_at_or_after(day.into(), zone).timestamp_micros());
            from..to
        };

        let (mut rest, mut count) = (&days[..], 1);
        let pick = |(first, last)| if is_newest { last } else { first };
        while !rest.is_empty() {
            let window = if is_newest {
                rest.split_off(rest.len().saturating_sub(count)..)
            } else {
                rest.split_off(..count.min(rest.len()))
            };
            if let Some(day) = ends(zone, Grain::Day, times(window.unwrap_or_default()))?.map(pick)
            {
                let minute: Option<NaiveDateTime> =
                    ends(Tz::UTC, Grain::Minute, times(&[day.date()]))?.map(pick);
                return Ok(minute.map(|minute| minute.and_utc()));
            }
            count *= 4;
        }
        Ok(None)
    }
}

fn first_and_last_bucket(
    groups: &RecordBatch,
) -> anyhow::Result<Option<(NaiveDateTime, NaiveDateTime)>> {
    let buckets = groups
        .column_by_name(BUCKET)
        .and_then(|column| column.as_primitive_opt());
    let buckets = buckets.context("an aggregate by time has no buckets")?;
    let wall = |seconds: Option<i64>| Some(DateTime::from_timestamp(seconds?, 0)?.naive_utc());
    Ok(wall(min::<TimestampSecondType>(buckets)).zip(wall(max(buckets))))
}
