//! The index, the fallback and a plain recount agree. Thresholds are small in tests, so that a few thousand
//! events reach the paths that are meant for millions.

mod caches;
mod cubes;
mod merges;
mod timelines;

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use arrow::util::display::array_value_to_string;
use chrono::{DateTime, NaiveDateTime};
use chrono_tz::Tz;
use esm_lake::{Lake, Snapshot};
use esm_schemas::{
    Dimension, Event, EventKind, Field, Grain, Kinds, METRICS, Measure, Set, Sink, Sum,
};
use esm_time::micros::{DAY, HOUR, MINUTE};
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use super::{Filter, Method, Query};
use crate::index::{Section, is_detail};
use crate::{Options, Warehouse};

/// 2026-11-01T09:00:00Z: Los Angeles sets its clocks back, hours after the end of a month.
const MIDDLE: i64 = 1_793_523_600_000_000;
const ZONES: [Tz; 4] = [
    chrono_tz::America::Los_Angeles,
    chrono_tz::UTC,
    chrono_tz::Asia::Kathmandu,
    chrono_tz::Australia::Lord_Howe,
];
/// Each with how many values it has. The last two are floods.
const DIMENSIONS: [(Field, u32); 8] = [
    (Field::REQUESTOR_ID, 3),
    (Field::MVPD, 12),
    (Field::CDT, 2),
    (Field::RESOURCE_ID, 30),
    (Field::REASON, 3),
    (Field::PROXY, 1),
    (Field::DC, 900),
    (Field::CHANNEL, 900),
];

fn open(dir: &TempDir, options: Options) -> Warehouse {
    Warehouse::open(
        Lake::open(dir.path().to_str().unwrap(), None).unwrap(),
        options,
    )
    .unwrap()
}

fn random_time(random: &mut StdRng) -> i64 {
    let reach = *[3 * MINUTE, 2 * HOUR, 2 * DAY].choose(random).unwrap();
    MIDDLE + random.random_range(-reach..reach)
}

fn random_value(random: &mut StdRng, values: u32) -> String {
    match random.random_range(0..=values) {
        // The same as no value, in a report.
        0 => "None".to_owned(),
        value => value.to_string(),
    }
}

fn random_events(random: &mut StdRng, count: usize) -> Vec<Event<'static>> {
    let event = |_| {
        let mut event = Event::new(
            random_time(random),
            *EventKind::ALL.choose(random).unwrap(),
            "1",
        )
        .with(Field::ID, random.random::<u64>().to_string());
        let user = random.random_range(0..400);
        let ids = [Field::USER_ID, Field::DEVICE_ID, Field::SESSION_ID]
            .into_iter()
            .zip([1, 2, 5]);
        let ids = ids
            .map(|(field, each)| {
                (
                    field,
                    format!("{user:038}-{}", random.random_range(0..each)),
                )
            })
            .collect::<Vec<_>>();
        for (field, value) in DIMENSIONS
            .map(|(field, values)| (field, random_value(random, values)))
            .into_iter()
            .chain(ids)
        {
            if random.random_bool(0.85) {
                event.set(field, value);
            }
        }
        // Latencies under 128 ms have bins of their own, so percentiles are exact.
        event.latency_ms = random.random_bool(0.6).then(|| random.random_range(0..128));
        event
    };
    (0..count).map(event).collect()
}

fn append(warehouse: &Warehouse, events: &[Event<'_>]) {
    let mut batch = warehouse.batch();
    events.iter().for_each(|event| batch.event(event));
    warehouse.append(batch, &[]).unwrap();
}

fn random_query(random: &mut StdRng) -> Query {
    let dimensions = || {
        DIMENSIONS
            .map(|(field, values)| (Dimension::Field(field), values))
            .into_iter()
            .chain([(Dimension::Event, 0)])
    };
    let [metrics, grouped, filtered] = [1..8, 0..4, 0..3].map(|range| random.random_range(range));
    let mut query = Query::new(
        *ZONES.choose(random).unwrap(),
        METRICS.iter().sample(random, metrics),
    );
    query.grain = Grain::ALL
        .choose(random)
        .copied()
        .filter(|_| random.random_bool(0.7));
    query.group_by = dimensions()
        .map(|(dimension, _)| dimension)
        .sample(random, grouped);
    for (dimension, values) in dimensions().sample(random, filtered) {
        let (count, negated) = (random.random_range(1..12), random.random());
        let value = |_| match dimension {
            Dimension::Event => EventKind::ALL.choose(random).unwrap().code().to_owned(),
            Dimension::Field(_) => random_value(random, values),
        };
        query.filters.push(Filter {
            dimension,
            negated,
            values: (0..count).map(value).collect(),
        });
    }
    if random.random_bool(0.6) {
        let unit = *[1, MINUTE, HOUR].choose(random).unwrap();
        let [a, b] = [(); 2].map(|()| random_time(random) / unit * unit);
        query.range = a.min(b)..a.max(b);
    }
    query
}

fn value_of(event: &Event<'_>, dimension: Dimension) -> String {
    match dimension {
        Dimension::Event => event.kind.code(),
        Dimension::Field(field) => event.get(field).unwrap_or(field.missing()),
    }
    .to_owned()
}

fn figure(events: &[&Event<'_>], measure: Measure) -> Option<f64> {
    let of = |kinds: Kinds| {
        events
            .iter()
            .filter(move |event| kinds.contains(event.kind))
    };
    let latencies = |kinds| of(kinds).filter_map(|event| event.latency_ms);
    let sum = |sum| match sum {
        Sum::Events(kinds) => of(kinds).count() as f64,
        Sum::EventsWith(kinds, field) => {
            of(kinds).filter_map(|event| event.get(field)).count() as f64
        }
        Sum::Timed(kinds) => latencies(kinds).count() as f64,
        Sum::Latency(kinds) => latencies(kinds).sum::<i64>() as f64,
    };
    let set =
        |set: Set| BTreeSet::from_iter(of(set.kinds).filter_map(|event| event.get(set.field)));
    let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| part / whole);
    match measure {
        Measure::Total(total) => Some(sum(total)),
        Measure::Shortfall(a, b) => Some((sum(a) - sum(b)).max(0.0)),
        Measure::Ratio(a, b) => ratio(sum(a), sum(b)),
        Measure::Distinct(of) => Some(set(of).len() as f64),
        Measure::Overlap(a, b) => ratio(
            set(a).intersection(&set(b)).count() as f64,
            set(a).len() as f64,
        ),
        Measure::Percentile(kinds, percent) => {
            let mut sorted: Vec<_> = latencies(kinds).collect();
            sorted.sort_unstable();
            Some(
                sorted[(sorted.len() * usize::from(percent))
                    .div_ceil(100)
                    .checked_sub(1)?] as f64,
            )
        }
    }
}

type Table = BTreeMap<Vec<String>, Vec<Option<f64>>>;

fn recount(events: &[Event<'_>], query: &Query) -> Table {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    if query.grain.is_none() && query.group_by.is_empty() {
        groups.insert(Vec::new(), Vec::new());
    }
    for event in events
        .iter()
        .filter(|event| query.range.contains(&event.time))
    {
        if query.filters.iter().all(|filter| {
            filter.values.contains(&value_of(event, filter.dimension)) != filter.negated
        }) {
            let wall: NaiveDateTime = DateTime::from_timestamp_micros(event.time)
                .unwrap()
                .with_timezone(&query.zone)
                .naive_local();
            let bucket = query.grain.map(|grain| format!("{:?}", grain.floor(wall)));
            let values = query
                .group_by
                .iter()
                .map(|dimension| value_of(event, *dimension));
            groups
                .entry(bucket.into_iter().chain(values).collect())
                .or_default()
                .push(event);
        }
    }
    let figures = |events: Vec<_>| {
        query
            .metrics
            .iter()
            .map(|metric| figure(&events, metric.measure))
            .collect()
    };
    groups
        .into_iter()
        .map(|(key, events)| (key, figures(events)))
        .collect()
}

fn table(batch: &RecordBatch, query: &Query) -> Table {
    let row = |row| {
        let mut cells: Vec<_> = batch
            .columns()
            .iter()
            .map(|column| array_value_to_string(column, row).unwrap())
            .collect();
        let figures = cells.split_off(cells.len() - query.metrics.len());
        (
            cells,
            figures.iter().map(|figure| figure.parse().ok()).collect(),
        )
    };
    let table: Table = (0..batch.num_rows()).map(row).collect();
    assert_eq!(table.len(), batch.num_rows(), "a row stands twice");
    table
}

#[track_caller]
fn assert_agree(warehouse: &Warehouse, snapshot: &Snapshot, events: &[Event<'_>], query: &Query) {
    let expected = recount(events, query);
    for is_recount in [false, true] {
        let method = Method {
            is_recount,
            ..Method::default()
        };
        let actual = table(
            &warehouse.aggregate_by(snapshot, query, method).unwrap(),
            query,
        );
        let odd = expected
            .iter()
            .find(|(key, figures)| actual.get(*key) != Some(figures));
        assert!(
            actual == expected,
            "{odd:?} is {:?} (recount: {is_recount}) in {query:?}",
            odd.map(|(key, _)| actual.get(key))
        );
    }
}

fn damage_a_segment(dir: &TempDir, random: &mut StdRng) {
    let entries = std::fs::read_dir(dir.path().join("index"))
        .into_iter()
        .flatten();
    let paths = entries
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "segment"));
    let Some((mut bytes, path)) = paths
        .choose(random)
        .and_then(|path| Some((std::fs::read(&path).ok()?, path)))
    else {
        return;
    };
    match random.random_range(0..6) {
        0 => bytes.truncate(bytes.len() / 2),
        _ => bytes
            .iter_mut()
            .skip(random.random_range(0..2000))
            .step_by(97)
            .for_each(|byte| *byte ^= 1),
    }
    std::fs::write(path, bytes).unwrap();
}

#[test]
fn the_index_the_fallback_and_a_recount_agree_with_late_events_compaction_and_damage() {
    // With no memory, every page is read from a disk, and each shard is counted in many passes.
    for (seed, cache_mib, users_mib, queries) in [(1, 64, 64, 14), (2, 0, 64, 8), (3, 64, 0, 2)] {
        let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(seed));
        let options = || Options {
            cache_mib,
            users_mib,
            ..Options::default()
        };
        let (writer, mut events) = (open(&dir, Options::default()), Vec::new());
        for count in [1200, 5, 300, 40] {
            let late = random_events(&mut random, count);
            append(&writer, &late);
            events.extend(late);

            std::thread::scope(|scope| {
                let compaction = scope.spawn(|| writer.compact().unwrap());
                let mut asked_after = 0;
                while asked_after < queries {
                    asked_after += usize::from(compaction.is_finished());
                    if random.random_bool(0.3) {
                        damage_a_segment(&dir, &mut random);
                    }
                    let reader = open(&dir, options());
                    assert_agree(
                        &reader,
                        &reader.events().snapshot().unwrap(),
                        &events,
                        &random_query(&mut random),
                    );
                }
            });
        }
    }
}

#[test]
fn summaries_that_grow_event_by_event_or_are_counted_in_shares_equal_a_recount() {
    let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(4));
    let (warehouse, mut events) = (open(&dir, Options::default()), Vec::new());
    for (count, mvpds) in [
        (900, 12),
        (1, 12),
        (200, 12),
        (3, 12),
        (2500, 1_000_000),
        (10, 12),
    ] {
        let mut late = random_events(&mut random, count);
        late.iter_mut()
            .for_each(|event| event.set(Field::MVPD, random.random_range(0..mvpds).to_string()));
        append(&warehouse, &late);
        events.extend(late);
        warehouse.compact().unwrap();

        for (summary, grain) in [
            (warehouse.daily(), Grain::Day),
            (warehouse.monthly(), Grain::Month),
        ] {
            let query = Query {
                grain: Some(grain),
                group_by: vec![Field::REQUESTOR_ID.into(), Field::MVPD.into()],
                ..Query::new(ZONES[0], esm_schemas::tables::summary_metrics())
            };
            let snapshot = summary.snapshot().unwrap();
            let batches = snapshot
                .files()
                .flat_map(|file| summary.read(file, None).unwrap());
            let mut stored: Vec<_> = batches.flat_map(|batch| table(&batch, &query)).collect();
            stored.iter_mut().for_each(|(key, _)| key[0] += "T00:00:00");
            stored.sort_by(|a, b| a.0.cmp(&b.0));
            assert!(
                stored == Vec::from_iter(recount(&events, &query)),
                "{grain:?} after {count} more"
            );
            assert_eq!(snapshot.files().len() > 2, events.len() > 2000);
        }
    }
    assert_eq!(warehouse.verify().unwrap(), [""; 0]);
}

#[test]
fn a_new_event_is_added_to_the_stored_figures_and_its_month_is_not_counted_again() {
    let (dir, mut random) = (TempDir::new().unwrap(), StdRng::seed_from_u64(5));
    let warehouse = open(&dir, Options::default());
    let mut events = random_events(&mut random, 500);
    events
        .iter_mut()
        .for_each(|event| event.time = MIDDLE + (event.time - MIDDLE).abs());
    append(&warehouse, &events);
    warehouse.compact().unwrap();
    let total = |warehouse: &Warehouse| {
        let snapshot = warehouse.monthly().snapshot().unwrap();
        let rows = warehouse
            .monthly()
            .read(snapshot.files().next().unwrap(), Some(&["count"]))
            .unwrap();
        rows[0]
            .column(0)
            .as_primitive::<Int64Type>()
            .values()
            .iter()
            .sum::<i64>()
    };
    // To count the month would now fail: only the ids of its segments can still be read.
    for file in warehouse.events().snapshot().unwrap().files() {
        std::fs::remove_file(dir.path().join("events").join(file.name())).unwrap();
        warehouse.index().damage(file, Section::ProfileTotals);
    }
    let new = Event::new(MIDDLE + 9 * DAY, EventKind::PlayRequest, "1").with(Field::ID, "new");
    append(&warehouse, &[new.with(Field::USER_ID, "new")]);

    let fresh = open(&dir, Options::default());
    fresh.summarize().unwrap();

    assert_eq!(total(&fresh), 501);
    assert!(
        fresh
            .aggregate(
                &fresh.events().snapshot().unwrap(),
                &Query::new(ZONES[0], Vec::new())
            )
            .is_err()
    );
}

#[test]
fn the_titles_of_other_tenants_cost_a_report_no_memory_and_their_ids_are_not_located() {
    let dir = TempDir::new().unwrap();
    let warehouse = open(&dir, Options::default());
    let play = |requestor, title: String| {
        Event::new(MIDDLE, EventKind::PlayRequest, requestor)
            .with(Field::ID, title.clone())
            .with(Field::RESOURCE_ID, title)
            .with(Field::USER_ID, requestor)
    };
    let long = (0..10).map(|title| play("BIG", format!("{title:040000}")));
    append(
        &warehouse,
        &Vec::from_iter(long.chain([play("TINY", "short".to_owned())])),
    );
    warehouse.compact().unwrap();
    let snapshot = warehouse.events().snapshot().unwrap();
    let own = vec![Filter {
        dimension: Field::REQUESTOR_ID.into(),
        negated: false,
        values: vec!["TINY".to_owned()],
    }];

    let query = Query {
        group_by: vec![Field::RESOURCE_ID.into()],
        filters: own.clone(),
        max_bytes: 100_000,
        ..Query::new(ZONES[0], Vec::new())
    };
    assert_eq!(
        warehouse.aggregate(&snapshot, &query).unwrap().num_rows(),
        1
    );

    let files = Vec::from_iter(snapshot.files().map(|file| &**file));
    let rows = |user: &str| {
        warehouse
            .locate(&files, Field::USER_ID, &[user.to_owned()], own.clone())
            .unwrap()
            .remove(0)
            .unwrap()
    };
    assert_eq!((rows("TINY").pop(), rows("BIG").pop()), (Some(0..11), None));
}

#[test]
fn records_that_need_fewer_bytes_than_their_layout_allows_are_read_as_they_were_written() {
    let dir = TempDir::new().unwrap();
    let warehouse = open(&dir, Options::default());
    // Only the first minute has latencies, so their records lack the bits of a minute.
    let event = |number: i64| {
        let minute = (number - 2).max(0);
        let mut event = Event::new(
            MIDDLE + HOUR + minute * MINUTE,
            EventKind::AuthzGranted,
            "NEWS",
        )
        .with(Field::ID, number.to_string());
        event.latency_ms = (minute == 0).then_some(number);
        event
    };
    let events = Vec::from_iter((0..100).map(event));
    append(&warehouse, &events);
    let query = Query {
        grain: Some(Grain::Minute),
        ..Query::new(ZONES[0], METRICS.iter().collect())
    };
    assert_agree(
        &warehouse,
        &warehouse.events().snapshot().unwrap(),
        &events,
        &query,
    );
}
