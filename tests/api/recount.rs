//! Random reports, in every spelling, against the plain recount.

use std::cmp::Ordering;

use chrono::{DateTime, NaiveDateTime};
use chrono_tz::Tz;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use serde_json::Value;

use super::{encode, formats, import, keys, upkeep};
use crate::support::generate::VALUES;
use crate::support::recount::{Filter, KINDS, all_metrics, distinct, micros};
use crate::support::{Generator, Query, Server};

const TIMES: [&str; 5] = ["year", "month", "day", "hour", "minute"];
/// How `start` and `end` name a year, a month, a day, an hour, a minute and a second.
const SPELLINGS: [&str; 6] = [
    "%Y",
    "%Y-%m",
    "%Y-%m-%d",
    "%Y-%m-%dT%H",
    "%Y-%m-%dT%H:%M",
    "%Y-%m-%dT%H:%M:%S",
];
/// Half-hour and quarter-hour offsets, and a clock that changes by half an hour.
const ZONES: [&str; 6] = [
    "UTC",
    "Europe/Berlin",
    "Asia/Kolkata",
    "America/St_Johns",
    "Asia/Kathmandu",
    "Australia/Lord_Howe",
];
/// The usual dimensions, which a uniform choice would seldom ask.
const USUAL: [&str; 4] = ["requestor-id", "mvpd", "platform", "media-company"];

/// One report: its URL, and what the recount needs to know of it.
struct Case {
    url: String,
    query: Query,
    /// The events that are within its range.
    within: Vec<Value>,
    sort: Option<(String, bool)>,
}

fn random_dimension(rng: &mut StdRng, is_usual: bool) -> String {
    match rng.random_range(0..10) {
        _ if is_usual => (*USUAL.choose(rng).unwrap()).to_owned(),
        0 | 1 => "event".to_owned(),
        2 => "reason".to_owned(),
        _ => VALUES.choose(rng).unwrap().0.replace('_', "-"),
    }
}

fn random_values(rng: &mut StdRng, dimension: &str) -> Vec<String> {
    let mut pool: Vec<&str> = match VALUES
        .iter()
        .find(|(name, _)| name.replace('_', "-") == dimension)
    {
        Some((_, values)) => [*values, &["None", "Direct", "N/A", "nobody"]].concat(),
        None => KINDS
            .iter()
            .flat_map(|(name, _, code)| [*name, *code])
            .collect(),
    };
    pool.shuffle(rng);
    pool[..rng.random_range(1..=4)]
        .iter()
        .map(|value| (*value).to_owned())
        .collect()
}

fn wall(event: &Value, zone: Tz) -> NaiveDateTime {
    DateTime::from_timestamp_micros(micros(event))
        .unwrap()
        .with_timezone(&zone)
        .naive_local()
}

/// `start` and `end` at the times of two events, and the events that they take in.
fn random_range(
    rng: &mut StdRng,
    events: &[Value],
    zone: Tz,
    finest: Option<usize>,
) -> (String, Vec<Value>) {
    let mut ends = [(); 2].map(|()| events.choose(rng).unwrap());
    let keep = |is_within: &dyn Fn(&Value) -> bool| {
        events
            .iter()
            .filter(|event| is_within(event))
            .cloned()
            .collect()
    };
    if finest.is_none_or(|finest| finest < 4) && rng.random_bool(0.4) {
        ends.sort_by_key(|event| micros(event));
        let [start, end] = ends.map(|event| micros(event) / 1000);
        let bucket = |event: &Value| {
            finest.map(|finest| wall(event, zone).format(SPELLINGS[finest]).to_string())
        };
        let edges = ends.map(bucket);
        let within = keep(&|event| {
            (start..=end).contains(&(micros(event) / 1000))
                || finest.is_some() && edges.contains(&bucket(event))
        });
        let with_offset = DateTime::from_timestamp_millis(end)
            .unwrap()
            .with_timezone(&chrono_tz::Asia::Kolkata);
        return (
            format!(
                "start={start}&end={}",
                encode(&with_offset.format("%FT%T%.3f%:z").to_string())
            ),
            within,
        );
    }
    // On the wall clock, periods sort as their names do.
    ends.sort_by_key(|event| wall(event, zone));
    let finest_spelling = if finest.is_some() { 5 } else { 2 };
    let [(start, start_cut), (end, end_cut)] = ends.map(|event| {
        let spelling = rng.random_range(0..=finest_spelling);
        let name = |spelling: usize| wall(event, zone).format(SPELLINGS[spelling]).to_string();
        (name(spelling), name(spelling.min(finest.unwrap_or(5))))
    });
    let within = keep(&|event| {
        let name = wall(event, zone).format(SPELLINGS[5]).to_string();
        name[..start_cut.len()] >= *start_cut && name[..end_cut.len()] <= *end_cut
    });
    (format!("start={start}&end={end}"), within)
}

fn random_case(rng: &mut StdRng, events: &[Value]) -> Case {
    let is_usual = rng.random_bool(0.4);
    let finest = rng
        .random_bool(0.7)
        .then(|| rng.random_range(0..if is_usual { 3 } else { 5 }));
    let mut path: Vec<String> = (0..rng.random_range(0..4))
        .map(|_| random_dimension(rng, is_usual))
        .collect();
    path.sort();
    path.dedup();
    path.extend(finest.map(|finest| TIMES[finest].to_owned()));
    path.shuffle(rng);

    let (mut columns, mut filters, mut parameters) =
        (path.clone(), Vec::<Filter>::new(), Vec::new());
    for _ in 0..rng.random_range(0..4) {
        let dimension = random_dimension(rng, is_usual);
        let negated = rng.random_bool(0.5);
        if rng.random_bool(0.2)
            || filters
                .iter()
                .any(|f| f.dimension == dimension && f.negated == negated)
        {
            parameters.push(format!("{dimension}{}", ["", "="].choose(rng).unwrap()));
            columns.push(dimension);
            continue;
        }
        let prefix = *["", "where."].choose(rng).unwrap();
        let values = random_values(rng, &dimension);
        for value in &values {
            let operator = if negated {
                ["!=", "%21=", "%21%3D"].choose(rng).unwrap()
            } else {
                "="
            };
            parameters.push(format!("{prefix}{dimension}{operator}{}", encode(value)));
        }
        columns.extend(prefix.is_empty().then(|| dimension.clone()));
        filters.push(Filter {
            dimension,
            negated,
            values,
        });
    }

    let mut metrics = all_metrics();
    metrics.shuffle(rng);
    metrics.truncate(*[1, 2, 5, 99].choose(rng).unwrap());
    parameters.push(format!(
        "metrics={}",
        metrics.join([",", "&metrics="].choose(rng).unwrap())
    ));
    let mut query =
        Query::by(&columns.iter().map(String::as_str).collect::<Vec<_>>()).metrics(&metrics);
    query.filters = filters;
    if !is_usual && rng.random_bool(0.5) {
        let zone = ZONES.choose(rng).unwrap();
        parameters.push(format!("tz={zone}"));
        query = query.zone(zone);
    }

    // Fractions and percentiles are sorted before they are rounded, so equal text is not a tie.
    let is_whole = |name: &&String| !name.contains("conversion") && !name.contains("latency-");
    let sortable: Vec<_> = query
        .dimensions
        .iter()
        .chain(&query.metrics)
        .filter(is_whole)
        .collect();
    let sort = sortable
        .choose(rng)
        .filter(|_| rng.random_bool(0.4))
        .map(|name| ((*name).clone(), rng.random_bool(0.5)));
    parameters.extend(
        sort.iter()
            .map(|(name, descends)| format!("sort={}{name}", if *descends { "-" } else { "" })),
    );

    let (range, within) = match rng.random_range(0..4) {
        0 if finest.is_none() => (String::new(), events.to_vec()),
        0 => ("start=2020".to_owned(), events.to_vec()),
        _ => random_range(
            rng,
            events,
            query.zone.unwrap_or(chrono_tz::America::Los_Angeles),
            finest,
        ),
    };
    parameters.push(range);
    Case {
        url: format!("/esm/v3/{}?{}", path.join("/"), parameters.join("&")),
        query,
        within,
        sort,
    }
}

fn order(case: &Case, a: &Value, b: &Value) -> Ordering {
    let by = |name: &str| {
        let [a, b] = [a, b].map(|row| row[name].as_str().unwrap());
        let is_text = !TIMES.contains(&name)
            && case
                .query
                .dimensions
                .iter()
                .any(|dimension| dimension == name);
        if is_text {
            a.cmp(b)
        } else {
            a.parse::<u64>().unwrap().cmp(&b.parse().unwrap())
        }
    };
    let asked = case.sort.iter().map(|(name, descends)| {
        if *descends {
            by(name).reverse()
        } else {
            by(name)
        }
    });
    asked
        .chain(case.query.dimensions.iter().map(|name| by(name)))
        .fold(Ordering::Equal, Ordering::then)
}

/// Returns how many rows the report had.
fn check(server: &Server, rng: &mut StdRng, case: &Case) -> usize {
    let Case { url, query, .. } = case;
    let expected = query.recount(&case.within);
    let limit = (expected.rows.len() / rng.random_range(1..4) + rng.random_range(0..2)).max(1);
    let first = server
        .get(&format!("{url}&limit={limit}"))
        .expect(200)
        .json();

    let (mut page, mut rows) = (first.clone(), Vec::new());
    loop {
        rows.extend(page["report"].as_array().unwrap().clone());
        let Some(next) = page["_links"]["next"]["href"].as_str() else {
            break;
        };
        assert_eq!(page["report"].as_array().unwrap().len(), limit, "{url}");
        page = server.get(next).expect(200).json();
        assert!(
            page["report"][0].is_object(),
            "{url}: a next link leads to an empty page"
        );
    }
    expected
        .compare(&rows)
        .unwrap_or_else(|difference| panic!("{url}: {difference}"));
    let columns: Vec<_> = query.dimensions.iter().chain(&query.metrics).collect();
    assert!(rows.iter().all(|row| keys(row) == columns), "{url}");
    assert!(
        rows.is_sorted_by(|a, b| order(case, a, b).is_lt()),
        "{url} is out of order"
    );

    let own = first["_links"]["self"]["href"].as_str().unwrap();
    assert_eq!(server.get(own).expect(200).json(), first, "{url}");
    if rng.random_bool(0.25) {
        formats::assert_all_agree(server, own);
    }
    rows.len()
}

#[test]
fn random_reports_equal_a_recount_before_and_after_compact_and_rebuild() {
    for seed in [1, 2] {
        let mut generator = Generator::new(seed);
        let fresh = generator.events(900);
        let sent = generator.with_repeats(&fresh);
        // No role that would compact by itself, so that each stage is the one that is named.
        let server = Server::with().roles("query").start();
        let data = server.data();

        let mut check_over = |sent: &[Value]| {
            let events: Vec<Value> = distinct(sent).into_iter().cloned().collect();
            let rng = &mut generator.rng;
            let mut with_rows = 0;
            for _ in 0..20 {
                let case = random_case(rng, &events);
                with_rows += usize::from(check(&server, rng, &case) > 1);
            }
            assert!(
                with_rows >= 5,
                "seed {seed}: too few cases had several rows"
            );
        };
        import(data, &sent[..400]);
        import(data, &sent[350..700]);
        check_over(&sent[..700]);
        upkeep("compact", data);
        check_over(&sent[..700]);
        // Late for every day that has been rolled up.
        import(data, &sent[650..]);
        check_over(&sent);
        upkeep("compact", data);
        check_over(&sent);
        upkeep("rebuild", data);
        check_over(&sent);
    }
}
