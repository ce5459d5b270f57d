//! A report's URL, read into what it asks for. All that can be refused is refused here.

use std::borrow::Cow;

use chrono::Utc;
use chrono_tz::Tz;
use esm_access::{Caller, Tenancy};
use esm_aggregate::Filter;
use esm_schemas::{Dimension, EventKind, Field, Grain, METRICS, Metric};
use percent_encoding::percent_decode_str;

use super::moment::Moment;
use super::period::Period;
use super::render::{FORMATS, Format};
use super::tally::Grouping;
use crate::error::{QueryError, nearest, quoted};
use crate::negotiate::{Offer, Wanted};
use crate::visibility;

const DEFAULT_LIMIT: usize = 1000;
/// The parameters that are not dimensions.
const OPTIONS: [&str; 10] = [
    "start",
    "end",
    "metrics",
    "limit",
    "offset",
    "sort",
    "tz",
    "uniques",
    "format",
    "access_token",
];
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

/// What a report is grouped by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Column {
    Time(Grain),
    Dimension(Dimension),
}

impl Column {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Time(grain) => grain.name(),
            Self::Dimension(dimension) => dimension.api_name(),
        }
    }

    fn all() -> impl Iterator<Item = Self> {
        Grain::ALL
            .map(Self::Time)
            .into_iter()
            .chain(Dimension::all().map(Self::Dimension))
    }

    fn named(name: &str) -> Option<Self> {
        Self::all().find(|column| column.name() == name)
    }
}

pub(super) struct SortKey {
    pub(super) name: &'static str,
    pub(super) descending: bool,
}

pub(crate) struct Request {
    pub(super) path: Vec<Column>,
    /// The path's, the coarser times that they bring, and those that the query adds.
    pub(super) columns: Vec<Column>,
    pub(super) metrics: Vec<&'static Metric>,
    filters: Vec<Filter>,
    /// The parameters that named dimensions, to be repeated in links.
    pub(super) selections: Vec<(String, String)>,
    pub(super) period: Period,
    zone: Tz,
    /// The zone, if the caller named one.
    pub(super) tz: Option<Tz>,
    pub(super) approx: bool,
    pub(super) sort: Vec<SortKey>,
    pub(super) offset: usize,
    pub(super) limit: usize,
    pub(super) format: &'static Offer<Format>,
    pub(super) gzip: bool,
    pub(super) for_mvpd: bool,
}

impl Request {
    pub(crate) fn parse(
        target: &str,
        mut wanted: Wanted,
        caller: &Caller,
        report_zone: Tz,
        max_rows: usize,
    ) -> Result<Self, QueryError> {
        let tenancy = caller.tenancy();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = percent_decode_str(path).decode_utf8_lossy();
        let (path, extension) = split_extension(path.trim_end_matches('/'));
        let path = read_path(path, tenancy)?;

        let mut selection = Selection::default();
        path.iter().for_each(|column| selection.add(*column));
        let mut options = Options::default();
        for (key, value) in form_urlencoded::parse(query.as_bytes()) {
            match key.split_once("!=") {
                // Some clients percent-encode the whole of `mvpd!=A`.
                Some((name, value)) => selection.read(&format!("{name}!"), value, tenancy)?,
                None if OPTIONS.contains(&&*key) => options.0.push((key, value)),
                // What jQuery adds to get past caches.
                None if key == "_" => {}
                None => selection.read(&key, &value, tenancy)?,
            }
        }

        let named = extension.or(options.one("format")?);
        wanted.format = named.map(str::to_owned).or(wanted.format);
        let tz = options.one("tz")?.map(read_zone).transpose()?;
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
            period: Period::new(start, end, finest(&columns), zone, Utc::now())?,
            zone,
            tz,
            approx: match options.one("uniques")? {
                None | Some("exact") => false,
                Some("approx") => true,
                Some(other) => return Err(invalid("uniques", other, "Write exact or approx")),
            },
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
            Column::Time(_) => None,
        });
        Grouping {
            zone: self.zone,
            grain: finest(&self.columns),
            range: self.period.instants(),
            dimensions: dimensions.collect(),
            filters: self.filters.clone(),
            metrics: self.metrics.clone(),
            approx: self.approx,
        }
    }
}

fn finest(columns: &[Column]) -> Option<Grain> {
    Grain::ALL
        .into_iter()
        .rfind(|grain| columns.contains(&Column::Time(*grain)))
}

fn invalid(key: &str, value: &str, mend: &str) -> QueryError {
    QueryError::Invalid(format!("{key} cannot be {}. {mend}.", quoted(value)))
}

fn split_extension(path: &str) -> (&str, Option<&str>) {
    match path.rsplit_once('.') {
        Some((path, extension)) if !extension.contains('/') => (path, Some(extension)),
        _ => (path, None),
    }
}

fn read_path(path: &str, tenancy: &Tenancy) -> Result<Vec<Column>, QueryError> {
    let mut columns = Vec::new();
    for name in path.split('/').filter(|name| !name.is_empty()) {
        let column = Column::named(name).ok_or_else(|| {
            let (name, like) = (quoted(name), nearest(name, Column::all().map(Column::name)));
            QueryError::NotFound(format!(
                "There is no dimension {name}. The nearest is \"{like}\"."
            ))
        })?;
        check_shown(column, tenancy)?;
        if columns.contains(&column) {
            return Err(QueryError::Invalid(format!(
                "The path has \"{name}\" twice. Leave one out."
            )));
        }
        columns.push(column);
    }
    Ok(columns)
}

fn check_shown(column: Column, tenancy: &Tenancy) -> Result<(), QueryError> {
    match column {
        Column::Dimension(dimension) if !visibility::shows_dimension(tenancy, dimension) => {
            Err(QueryError::Forbidden(format!(
                "\"{}\" describes programmers' applications, which an MVPD's client does not see. Leave it out.",
                column.name()
            )))
        }
        _ => Ok(()),
    }
}

/// The columns and filters, as the path and then the query add to them.
#[derive(Default)]
struct Selection {
    columns: Vec<Column>,
    filters: Vec<Filter>,
    given: Vec<(String, String)>,
}

impl Selection {
    fn add(&mut self, column: Column) {
        let coarser = Grain::ALL
            .into_iter()
            .filter(|grain| matches!(column, Column::Time(own) if *grain < own));
        for column in coarser.map(Column::Time).chain([column]) {
            if !self.columns.contains(&column) {
                self.columns.push(column);
            }
        }
    }

    /// Reads `mvpd`, `mvpd=A`, `mvpd!=A`, `where.mvpd=A` or `where.mvpd!=A`.
    fn read(&mut self, key: &str, value: &str, tenancy: &Tenancy) -> Result<(), QueryError> {
        let (name, negated) = key
            .strip_suffix('!')
            .map_or((key, false), |name| (name, true));
        let (name, adds_column) = name
            .strip_prefix("where.")
            .map_or((name, true), |name| (name, false));
        let column = Column::named(name).ok_or_else(|| {
            let (name, like) = (
                quoted(name),
                nearest(name, Column::all().map(Column::name).chain(OPTIONS)),
            );
            QueryError::Invalid(format!(
                "There is no parameter or dimension {name}. The nearest is \"{like}\"."
            ))
        })?;
        check_shown(column, tenancy)?;
        match (column, value) {
            (_, "") if adds_column => {}
            (Column::Time(_), _) => {
                let text = format!(
                    "\"{name}\" is a time dimension, which takes no filter. Use start and end."
                );
                return Err(QueryError::Invalid(text));
            }
            (Column::Dimension(dimension), "") => {
                let mend = format!(
                    "For events that have no value, write {}",
                    dimension.missing()
                );
                return Err(invalid(key, value, &mend));
            }
            (Column::Dimension(dimension), _) => {
                self.filter(dimension, negated, read_value(dimension, value, tenancy)?)
            }
        }
        if adds_column {
            self.add(column);
        }
        self.given.push((key.to_owned(), value.to_owned()));
        Ok(())
    }

    fn filter(&mut self, dimension: Dimension, negated: bool, value: &str) {
        let same =
            |filter: &&mut Filter| filter.dimension == dimension && filter.negated == negated;
        match self.filters.iter_mut().find(same) {
            Some(filter) => filter.values.push(value.to_owned()),
            None => self.filters.push(Filter {
                dimension,
                negated,
                values: vec![value.to_owned()],
            }),
        }
    }
}

fn read_value<'a>(
    dimension: Dimension,
    value: &'a str,
    tenancy: &Tenancy,
) -> Result<&'a str, QueryError> {
    if dimension == Dimension::Event {
        return EventKind::parse(value).map(EventKind::code).ok_or_else(|| {
            let codes = EventKind::ALL.map(EventKind::code).join(", ");
            invalid(
                "event",
                value,
                &format!("Write one of {codes}, or a name such as authz_denied"),
            )
        });
    }
    match visibility::own_values(tenancy, dimension) {
        // The same words whether or not anyone has that name.
        Some(own) if !own.iter().any(|name| name == value) => Err(QueryError::Forbidden(format!(
            "The {} {} is not this client's. Its own are: {}.",
            dimension.api_name(),
            quoted(value),
            own.join(", ")
        ))),
        _ => Ok(value),
    }
}

fn read_zone(name: &str) -> Result<Tz, QueryError> {
    // A plus sign that was not percent-encoded arrives as a space.
    let zone = name.replace(' ', "+").parse();
    zone.map_err(|_| {
        invalid(
            "tz",
            name,
            "Write an IANA zone, such as Europe/Berlin or UTC",
        )
    })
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
            let mend = format!(
                "Name one of the report's own columns, with - to descend: {}",
                names.join(", ")
            );
            invalid("sort", key, &mend)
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

#[derive(Default)]
struct Options<'a>(Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl Options<'_> {
    /// An empty value is no value, as forms send it for a box that was left blank.
    fn all(&self, key: &'static str) -> impl Iterator<Item = &str> {
        let given = self
            .0
            .iter()
            .filter(move |(name, value)| name == key && !value.is_empty());
        given.map(|(_, value)| &**value)
    }

    fn one(&self, key: &'static str) -> Result<Option<&str>, QueryError> {
        let first = self.all(key).next();
        if self.all(key).any(|value| Some(value) != first) {
            return Err(QueryError::Invalid(format!(
                "{key} is given two values. Leave one out."
            )));
        }
        Ok(first)
    }

    fn list(&self, key: &'static str) -> impl Iterator<Item = &str> {
        let items = self.all(key).flat_map(|value| value.split(','));
        items.map(str::trim).filter(|item| !item.is_empty())
    }

    fn moment(&self, key: &'static str) -> Result<Option<Moment>, QueryError> {
        let read = |text| Moment::parse(text).map_err(|mend| invalid(key, text, mend));
        self.one(key)?.map(read).transpose()
    }

    fn number(
        &self,
        key: &'static str,
        least: usize,
        most: usize,
        hint: &str,
    ) -> Result<Option<usize>, QueryError> {
        let read = |text: &str| {
            let number = text
                .parse()
                .ok()
                .filter(|number| (least..=most).contains(number));
            number.ok_or_else(|| {
                invalid(
                    key,
                    text,
                    &format!("Write a number from {least} to {most}{hint}"),
                )
            })
        };
        self.one(key)?.map(read).transpose()
    }
}
