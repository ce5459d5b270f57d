//! A report's URL, read into what it asks for. All that can be refused is refused here.

use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use esm_access::{Caller, Tenancy};
use esm_schemas::{Dimension, Field, METRICS, Metric};
use esm_time::Interval;
use esm_warehouse::Filter;
use percent_encoding::percent_decode_str;

use super::format::{FORMATS, Format};

use crate::error::{QueryError, nearest, quoted};
use crate::negotiate::{Offer, Wanted};
use crate::parameters::{self, Column, Options, Period, Selection, invalid, read_path};
use crate::tenant_view::Grouping;
use crate::visibility;

const OPTIONS: [&str; 11] = [
    "start",
    "end",
    "metrics",
    "limit",
    "offset",
    "sort",
    "tz",
    "uniques",
    "format",
    "bom",
    "access_token",
];
const DEFAULT_LIMIT: usize = 1000;
/// Adobe's columns, and after them ours.
const DEFAULT_METRICS: [&str; 15] = [
    "authn-attempts",
    "authn-pending",
    "authn-successful",
    "authn-failed",
    "authz-attempts",
    "authz-successful",
    "authz-failed",
    "authz-rejected",
    "media-tokens",
    "authz-latency",
    "clientless-tokens",
    "clientless-failures",
    "authn-conversion",
    "authz-conversion",
    "unique-accounts",
];

pub(super) struct SortKey {
    pub(super) name: &'static str,
    pub(super) descending: bool,
}

pub(crate) struct Request {
    pub(super) path: Vec<Column>,
    /// The path's columns, the coarser time columns that they imply, and those that the query adds.
    pub(super) columns: Vec<Column>,
    pub(super) metrics: Vec<&'static Metric>,
    filters: Vec<Filter>,
    /// The parameters that named dimensions, to be repeated in links.
    pub(super) selections: Vec<(String, String)>,
    pub(super) period: Period,
    interval: Option<Interval>,
    zone: Tz,
    /// The zone, if the caller named one.
    pub(super) tz: Option<Tz>,
    pub(super) approx: bool,
    pub(super) sort: Vec<SortKey>,
    pub(super) offset: usize,
    pub(super) limit: usize,
    pub(super) format: &'static Offer<Format>,
    pub(super) gzip: bool,
    /// Whether CSV starts with a byte-order mark.
    pub(super) has_bom: bool,
    pub(super) for_mvpd: bool,
}

impl Request {
    pub(crate) fn parse(
        target: &str,
        mut wanted: Wanted,
        caller: &Caller,
        report_zone: Tz,
        max_rows: usize,
        now: DateTime<Utc>,
    ) -> Result<Self, QueryError> {
        let tenancy = caller.tenancy();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = percent_decode_str(path).decode_utf8_lossy();
        let (path, extension) = split_extension(path.trim_end_matches('/'));
        let path = read_path(path, tenancy)?;

        let mut selection = Selection::default();
        path.iter().for_each(|column| selection.add(*column));
        let options = parameters::read(query, &OPTIONS, &mut selection, tenancy)?;

        let named = extension.or(options.one("format")?);
        wanted.format = named.map(str::to_owned).or(wanted.format);
        let tz = options.zone()?;
        let interval = selection.interval();
        let zone = tz.unwrap_or(report_zone);
        let Selection {
            columns,
            filters,
            given,
        } = selection;
        let (start, end) = (options.moment("start")?, options.moment("end")?);
        let metrics = read_metrics(&options, &columns, tenancy)?;
        Ok(Self {
            path,
            period: Period::new(start, end, interval, zone, now)?,
            interval,
            has_bom: options.has_bom()?,
            zone,
            tz,
            approx: options.choice("uniques", &[("exact", false), ("approx", true)])? == Some(true),
            sort: read_sort(&options, &columns, &metrics)?,
            offset: options
                .number("offset", 0, u32::MAX as usize, "")?
                .unwrap_or(0),
            limit: options
                .number(
                    "limit",
                    1,
                    max_rows,
                    " (query.report_rows), and follow the next link for more",
                )?
                .unwrap_or(DEFAULT_LIMIT.min(max_rows)),
            format: wanted.choose(FORMATS)?,
            gzip: wanted.gzip,
            for_mvpd: tenancy.is_mvpd(),
            columns,
            metrics,
            filters,
            selections: given,
        })
    }

    pub(super) fn grouping(&self) -> Grouping {
        let dimensions = self.columns.iter().filter_map(|column| match column {
            Column::Dimension(dimension) => Some(*dimension),
            Column::Time(_) | Column::Week => None,
        });
        Grouping {
            zone: self.zone,
            interval: self.interval,
            range: self.period.instants(),
            dimensions: dimensions.collect(),
            filters: self.filters.clone(),
            metrics: self.metrics.clone(),
            approx: self.approx,
        }
    }
}

fn split_extension(path: &str) -> (&str, Option<&str>) {
    match path.rsplit_once('.') {
        Some((path, extension)) if !extension.contains('/') => (path, Some(extension)),
        _ => (path, None),
    }
}

fn read_metrics(
    options: &Options,
    columns: &[Column],
    tenancy: &Tenancy,
) -> Result<Vec<&'static Metric>, QueryError> {
    let shown = |metric: &&Metric| visibility::shows_metric(tenancy, metric);
    let mut metrics = Vec::new();
    for name in options.list("metrics") {
        let metric = Metric::named(name).ok_or_else(|| {
            let like = nearest(name, METRICS.iter().filter(shown).map(|metric| metric.name));
            QueryError::no_such_metric(format!(
                "there is no metric {}. The nearest is \"{like}\".",
                quoted(name)
            ))
        })?;
        if !shown(&metric) {
            let cause = format!(
                "\"{name}\" counts play requests, which an MVPD's client does not see. Leave it out."
            );
            return Err(QueryError::no_such_metric(cause));
        }
        if !metrics.contains(&metric) {
            metrics.push(metric);
        }
    }
    if !metrics.is_empty() {
        return Ok(metrics);
    }
    // Clients tell the two kinds of report apart by `count`.
    let has = |dimension| columns.contains(&Column::Dimension(dimension));
    let names = if has(Dimension::Event) {
        vec!["count"]
    } else {
        let sessions = has(Field::DC.into()).then_some("unique-sessions");
        DEFAULT_METRICS.into_iter().chain(sessions).collect()
    };
    Ok(names
        .into_iter()
        .filter_map(Metric::named)
        .filter(shown)
        .collect())
}

fn read_sort(
    options: &Options,
    columns: &[Column],
    metrics: &[&'static Metric],
) -> Result<Vec<SortKey>, QueryError> {
    let names = columns.iter().map(|column| column.name());
    let names: Vec<_> = names
        .chain(metrics.iter().map(|metric| metric.name))
        .collect();
    let mut keys = Vec::<SortKey>::new();
    for key in options.list("sort") {
        let name = names
            .iter()
            .find(|name| **name == key.strip_prefix(['-', '+']).unwrap_or(key));
        let name = name.ok_or_else(|| {
            let hint = format!(
                "Name one of the report's own columns, with - to descend: {}",
                names.join(", ")
            );
            invalid("sort", key, &hint)
        })?;
        if keys.iter().all(|key| key.name != *name) {
            keys.push(SortKey {
                name,
                descending: key.starts_with('-'),
            });
        }
    }
    Ok(keys)
}
