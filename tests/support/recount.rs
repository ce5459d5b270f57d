//! The plain recount that reports are held to: every metric, straight from its definition, over
//! the JSON that a test sent. It shares no code with the product, and is slow on purpose.
//!
//! ```ignore
//! let query = Query::by(&["day", "mvpd"]).only("requestor-id", &["NEWS"]);
//! query.recount(&events).assert_matches(&server.report(&query.path()));
//! ```

use std::collections::{BTreeMap, BTreeSet, HashSet};

use chrono::{DateTime, Datelike, NaiveDate, Timelike, Weekday};
use chrono_tz::Tz;
use serde_json::Value;

/// Each kind of event, with its counter and its short code.
pub const KINDS: [(&str, &str, &str); 9] = [
    ("authn_attempt", "authn-attempts", "authnr"),
    ("authn_pending", "authn-pending", "authnp"),
    ("authn_granted", "authn-successful", "authng"),
    ("authn_failed", "authn-failed", "authnf"),
    ("authz_attempt", "authz-attempts", "authzr"),
    ("authz_granted", "authz-successful", "authzg"),
    ("authz_denied", "authz-failed", "authzf"),
    ("authz_rejected", "authz-rejected", "authzrej"),
    ("play_request", "media-tokens", "shauthzg"),
];

/// The metrics that are not the counter of one kind.
const FURTHER_METRICS: [&str; 16] = [
    "count",
    "authz-latency",
    "clientless-tokens",
    "clientless-failures",
    "unique-accounts",
    "unique-sessions",
    "authn-conversion",
    "authz-conversion",
    "authn-unsuccessful",
    "unique-viewers",
    "unique-devices",
    "authn-device-conversion",
    "authz-latency-avg",
    "authz-latency-p50",
    "authz-latency-p95",
    "authz-latency-p99",
];

const TIME_DIMENSIONS: [&str; 5] = ["year", "month", "day", "hour", "minute"];

pub fn all_metrics() -> Vec<&'static str> {
    KINDS
        .iter()
        .map(|(_, counter, _)| *counter)
        .chain(FURTHER_METRICS)
        .collect()
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub dimension: String,
    pub negated: bool,
    pub values: Vec<String>,
}

/// A report to recount. All names are the API's.
#[derive(Clone, Debug)]
pub struct Query {
    pub dimensions: Vec<String>,
    pub filters: Vec<Filter>,
    pub metrics: Vec<String>,
    /// `None` is the default report zone, Los Angeles.
    pub zone: Option<Tz>,
    /// The first and the last millisecond, before they widen to whole buckets. `None` is all time.
    pub range: Option<(i64, i64)>,
}

impl Query {
    /// Every metric, over all time. A time dimension brings the coarser ones along.
    pub fn by(dimensions: &[&str]) -> Self {
        let mut all: Vec<String> = Vec::new();
        for dimension in dimensions {
            let coarser = TIME_DIMENSIONS
                .iter()
                .position(|name| name == dimension)
                .unwrap_or(0);
            for name in TIME_DIMENSIONS[..coarser].iter().chain([dimension]) {
                if !all.iter().any(|known| known == name) {
                    all.push((*name).into());
                }
            }
        }
        let metrics = strings(&all_metrics());
        Self {
            dimensions: all,
            filters: Vec::new(),
            metrics,
            zone: None,
            range: None,
        }
    }

    pub fn metrics(self, metrics: &[&str]) -> Self {
        Self {
            metrics: strings(metrics),
            ..self
        }
    }

    pub fn zone(self, zone: &str) -> Self {
        Self {
            zone: Some(zone.parse().unwrap()),
            ..self
        }
    }

    /// From the `first` to the `last` epoch millisecond, both included.
    pub fn range(self, first: i64, last: i64) -> Self {
        Self {
            range: Some((first, last)),
            ..self
        }
    }

    /// IN. It adds no column.
    pub fn only(self, dimension: &str, values: &[&str]) -> Self {
        self.filter(dimension, false, values)
    }

    /// NOT IN. It adds no column.
    pub fn without(self, dimension: &str, values: &[&str]) -> Self {
        self.filter(dimension, true, values)
    }

    fn filter(mut self, dimension: &str, negated: bool, values: &[&str]) -> Self {
        self.filters.push(Filter {
            dimension: dimension.into(),
            negated,
            values: strings(values),
        });
        self
    }

    /// One way to ask for this report: what follows `/esm/v3`, or what `esm report` takes.
    pub fn path(&self) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query
            .append_pair("metrics", &self.metrics.join(","))
            .append_pair("limit", "100000");
        match self.range {
            Some((first, last)) => query
                .append_pair("start", &first.to_string())
                .append_pair("end", &last.to_string()),
            None => query.append_pair("start", "2000"),
        };
        if let Some(zone) = self.zone {
            query.append_pair("tz", zone.name());
        }
        for Filter {
            dimension,
            negated,
            values,
        } in &self.filters
        {
            let name = format!("where.{dimension}{}", if *negated { "!" } else { "" });
            query.extend_pairs(values.iter().map(|value| (&name, value)));
        }
        format!("/{}?{}", self.dimensions.join("/"), query.finish())
    }

    /// What the report must say after these events were sent, repeats and all.
    pub fn recount(&self, events: &[Value]) -> Recount {
        let mut groups: BTreeMap<Vec<String>, Vec<&Value>> = BTreeMap::new();
        if self.dimensions.is_empty() {
            groups.insert(Vec::new(), Vec::new());
        }
        for event in distinct(events) {
            if self.covers(event) && self.filters.iter().all(|filter| filter.keeps(event)) {
                let key = self
                    .dimensions
                    .iter()
                    .map(|name| self.cell(event, name))
                    .collect();
                groups.entry(key).or_default().push(event);
            }
        }
        let figures = |events: &[&Value]| {
            self.metrics
                .iter()
                .map(|name| (name.clone(), metric(name, events)))
                .collect()
        };
        let rows = groups
            .into_iter()
            .map(|(key, events)| (key, figures(&events)))
            .collect();
        Recount {
            dimensions: self.dimensions.clone(),
            rows,
        }
    }

    /// Year, month, day, hour and minute on the wall clock.
    fn wall_clock(&self, micros: i64) -> [u32; 5] {
        let zone = self.zone.unwrap_or(chrono_tz::America::Los_Angeles);
        let time = DateTime::from_timestamp_micros(micros)
            .unwrap()
            .with_timezone(&zone);
        [
            time.year().unsigned_abs(),
            time.month(),
            time.day(),
            time.hour(),
            time.minute(),
        ]
    }

    fn covers(&self, event: &Value) -> bool {
        let Some((first, last)) = self.range else {
            return true;
        };
        let time = micros(event);
        let grouped = |name: &&str| self.dimensions.iter().any(|dimension| dimension == name);
        let is_by_time = TIME_DIMENSIONS.iter().chain(&["week"]).any(grouped);
        let bucket = |micros| {
            let cells = self
                .dimensions
                .iter()
                .map(|name| self.time_cell(micros, name));
            cells.collect::<Vec<_>>()
        };
        let shares_bucket = |edge: i64| is_by_time && bucket(time) == bucket(edge * 1000);
        (first..=last).contains(&time.div_euclid(1000))
            || shares_bucket(first)
            || shares_bucket(last)
    }

    fn cell(&self, event: &Value, name: &str) -> String {
        self.time_cell(micros(event), name)
            .unwrap_or_else(|| dimension(event, name).to_owned())
    }

    fn time_cell(&self, micros: i64, name: &str) -> Option<String> {
        let wall = self.wall_clock(micros);
        if name == "week" {
            let week = NaiveDate::from_ymd_opt(wall[0].cast_signed(), wall[1], wall[2])?.iso_week();
            return Some(
                NaiveDate::from_isoywd_opt(week.year(), week.week(), Weekday::Mon)?.to_string(),
            );
        }
        let part = TIME_DIMENSIONS.iter().position(|known| *known == name)?;
        Some(wall[part].to_string())
    }
}

impl Filter {
    pub fn keeps(&self, event: &Value) -> bool {
        let named = |value: &String| {
            value == dimension(event, &self.dimension)
                || (self.dimension == "event" && value == kind(event).0)
        };
        self.values.iter().any(named) != self.negated
    }
}

/// The rows that a report must have.
#[derive(Clone, Debug, PartialEq)]
pub struct Recount {
    pub dimensions: Vec<String>,
    /// By the cells of `dimensions`, each metric's figure.
    pub rows: BTreeMap<Vec<String>, BTreeMap<String, Option<f64>>>,
}

impl Recount {
    #[track_caller]
    pub fn assert_matches(&self, report: &[Value]) {
        if let Err(difference) = self.compare(report) {
            panic!("the report is not the recount: {difference}");
        }
    }

    /// Finds the first difference from a report's rows, in whatever order they are.
    pub fn compare(&self, report: &[Value]) -> Result<(), String> {
        let mut unseen = self.rows.iter().collect::<BTreeMap<_, _>>();
        for row in report {
            let cell = |name: &String| {
                row[name]
                    .as_str()
                    .ok_or_else(|| format!("no text {name} in {row}"))
            };
            let key = self
                .dimensions
                .iter()
                .map(|name| cell(name).map(str::to_owned));
            let key = key.collect::<Result<Vec<_>, _>>()?;
            let figures = unseen
                .remove(&key)
                .ok_or_else(|| format!("a row too many: {row}"))?;
            for (name, expected) in figures {
                if !agrees(name, *expected, cell(name)?) {
                    return Err(format!("{name} should be {expected:?} in {row}"));
                }
            }
        }
        match unseen.first_key_value() {
            Some((key, _)) => Err(format!(
                "{} rows are missing, the first {key:?}",
                unseen.len()
            )),
            None => Ok(()),
        }
    }
}

fn agrees(metric: &str, expected: Option<f64>, cell: &str) -> bool {
    let (Some(expected), Ok(found)) = (expected, cell.parse::<f64>()) else {
        return expected.is_none() && cell.is_empty();
    };
    let decimals = cell
        .split_once('.')
        .map_or(0, |(_, decimals)| decimals.len());
    let rounding = 0.500_001 / 10_f64.powi(decimals as i32);
    let error = (found - expected).abs();
    if metric.ends_with("-conversion") {
        decimals == 4 && error <= rounding
    } else if metric == "authz-latency-avg" {
        error <= rounding
    } else if metric.starts_with("authz-latency-p") {
        error <= expected * 0.02 + rounding
    } else {
        cell == expected.to_string()
    }
}

/// The events without repeats: the same `requestor_id`, `id` and `time` count once.
pub fn distinct(events: &[Value]) -> Vec<&Value> {
    let mut seen = HashSet::new();
    let is_new = |event: &&Value| {
        text(event, "id").is_none_or(|id| {
            seen.insert((
                event["requestor_id"].to_string(),
                id.to_owned(),
                micros(event),
            ))
        })
    };
    events.iter().filter(is_new).collect()
}

/// An event's time in microseconds since the epoch.
pub fn micros(event: &Value) -> i64 {
    match &event["time"] {
        Value::String(time) => DateTime::parse_from_rfc3339(time)
            .unwrap()
            .timestamp_micros(),
        millis => millis.as_i64().unwrap() * 1000,
    }
}

fn text<'a>(event: &'a Value, field: &str) -> Option<&'a str> {
    event[field].as_str().filter(|text| !text.is_empty())
}

fn kind(event: &Value) -> (&'static str, &'static str, &'static str) {
    let spelled = event["event"].as_str().unwrap();
    KINDS
        .into_iter()
        .find(|(name, _, code)| spelled == *name || spelled == *code)
        .unwrap()
}

fn dimension<'a>(event: &'a Value, name: &str) -> &'a str {
    match name {
        "event" => kind(event).2,
        "proxy" => text(event, name).unwrap_or("Direct"),
        "eap" | "cdt" => text(event, name).unwrap_or("N/A"),
        _ => text(event, &name.replace('-', "_")).unwrap_or("None"),
    }
}

/// One metric over the events of one row; `None` where it has no value.
pub fn metric(name: &str, events: &[&Value]) -> Option<f64> {
    let of = |wanted: &dyn Fn(&str) -> bool| -> Vec<&Value> {
        events
            .iter()
            .copied()
            .filter(|event| wanted(kind(event).0))
            .collect()
    };
    let just = |wanted: &str| of(&|kind| kind == wanted);
    let count = |kind: &str| just(kind).len() as f64;
    let clientless = |kind: &str| {
        just(kind)
            .iter()
            .filter(|e| text(e, "cdt").is_some())
            .count() as f64
    };
    let ids = |field: &str, events: &[&Value]| -> BTreeSet<String> {
        events
            .iter()
            .filter_map(|event| text(event, field))
            .map(str::to_owned)
            .collect()
    };
    let share = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
    let latencies = || {
        let authz = of(&|kind| kind.starts_with("authz_"));
        let mut all: Vec<f64> = authz
            .iter()
            .filter_map(|event| event["latency_ms"].as_f64())
            .collect();
        all.sort_by(f64::total_cmp);
        all
    };
    let total = |values: &[f64]| values.iter().fold(0.0, |sum, value| sum + value);
    // By nearest rank: the least value that this share of the values does not exceed.
    let percentile = |percent: usize| {
        let all = latencies();
        (all.len() * percent)
            .div_ceil(100)
            .checked_sub(1)
            .map(|rank| all[rank])
    };
    if let Some((kind, ..)) = KINDS.iter().find(|(_, counter, _)| *counter == name) {
        return Some(count(kind));
    }
    match name {
        "count" => Some(events.len() as f64),
        "authz-latency" => Some(total(&latencies())),
        "clientless-tokens" => Some(clientless("authn_granted")),
        "clientless-failures" => Some(clientless("authn_failed")),
        "unique-accounts" => {
            Some(ids("user_id", &of(&|kind| kind != "authn_attempt")).len() as f64)
        }
        "unique-sessions" => Some(ids("session_id", events).len() as f64),
        "unique-viewers" => Some(ids("user_id", &just("play_request")).len() as f64),
        "unique-devices" => Some(ids("device_id", events).len() as f64),
        "authn-conversion" => share(count("authn_granted"), count("authn_attempt")),
        "authz-conversion" => share(count("authz_granted"), count("authz_attempt")),
        "authn-unsuccessful" => Some((count("authn_attempt") - count("authn_granted")).max(0.0)),
        "authn-device-conversion" => {
            let tried = ids("device_id", &just("authn_attempt"));
            let granted = ids("device_id", &just("authn_granted"));
            share(
                tried.intersection(&granted).count() as f64,
                tried.len() as f64,
            )
        }
        "authz-latency-avg" => share(total(&latencies()), latencies().len() as f64),
        "authz-latency-p50" => percentile(50),
        "authz-latency-p95" => percentile(95),
        "authz-latency-p99" => percentile(99),
        _ => panic!("the recount has no metric {name}"),
    }
}

fn strings(words: &[&str]) -> Vec<String> {
    words.iter().map(|word| (*word).to_owned()).collect()
}

#[test]
fn the_recount_notices_a_wrong_a_missing_and_an_extra_row() {
    use serde_json::json;

    let play = json!({"id": "a", "time": 1_773_515_625_000_i64, "event": "play_request", "requestor_id": "NEWS"});
    let recount = Query::by(&["mvpd"])
        .metrics(&["media-tokens"])
        .recount(&[play.clone(), play]);
    let row = |plays: &str| json!({"mvpd": "None", "media-tokens": plays});
    assert_eq!(recount.compare(&[row("1")]), Ok(()));
    for wrong in [
        vec![row("2")],
        vec![row("")],
        vec![],
        vec![row("1"), row("1")],
    ] {
        assert!(recount.compare(&wrong).is_err(), "{wrong:?}");
    }
}
