//! What is hard to bring about through the binary: races, spills and tight memory.

use std::collections::{BTreeMap, BTreeSet};

use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{Float64Type, Int64Type, TimestampSecondType};
use esm_lake::Lake;
use esm_schemas::{Chunk, Event, EventKind, Field, Grain, Metric, Reject, Sink};
use esm_time::micros::DAY;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tempfile::TempDir;

use crate::load::Bounds;
use crate::{Advance, AggregateError, AppendError, Counts, Options, Query, Warehouse};

/// 2026-03-01T00:00:00Z.
const MARCH: i64 = 1_772_323_200_000_000;

/// Each call stands for another process.
fn open(dir: &TempDir) -> Warehouse {
    Warehouse::open(
        Lake::open(dir.path().to_str().unwrap(), Some(chrono_tz::UTC)).unwrap(),
        Options::default(),
    )
    .unwrap()
}

struct Events(Vec<Event<'static>>);

impl Chunk for Events {
    fn decode(&self, sink: &mut dyn Sink) {
        self.0.iter().for_each(|event| sink.event(event));
    }
}

fn chunks(
    events: &[Event<'static>],
) -> impl Iterator<Item = anyhow::Result<Box<dyn Chunk>>> + Send {
    events
        .chunks(50)
        .map(|events| Ok(Box::new(Events(events.to_vec())) as Box<dyn Chunk>))
}

/// Distinct events of 300 users, in random order. Many share a time, and some ids are long.
fn events(seed: u64, count: usize, days: i64) -> Vec<Event<'static>> {
    let mut random = StdRng::seed_from_u64(seed);
    let event = |id: usize| {
        let time = MARCH + random.random_range(0..days * 24) * (DAY / 24);
        let mut event = Event::new(time, EventKind::AuthzGranted, "NEWS")
            .with(Field::ID, format!("{id:0width$}", width = id % 300))
            .with(Field::USER_ID, random.random_range(0..300).to_string());
        event.latency_ms = Some(random.random_range(0..100));
        event
    };
    (0..count).map(event).collect()
}

fn query(metrics: &[&str]) -> Query {
    Query::new(
        chrono_tz::UTC,
        metrics
            .iter()
            .map(|name| Metric::named(name).unwrap())
            .collect(),
    )
}

fn aggregate(warehouse: &Warehouse, query: &Query) -> Result<RecordBatch, AggregateError> {
    warehouse.aggregate(&warehouse.events().snapshot().unwrap(), query)
}

fn integers(batch: &RecordBatch, column: usize) -> &[i64] {
    batch.column(column).as_primitive::<Int64Type>().values()
}

fn assert_days_are_right(warehouse: &Warehouse, events: &[Event<'_>]) {
    let mut days = BTreeMap::<i64, Vec<&str>>::new();
    events.iter().for_each(|event| {
        days.entry(event.time / DAY * esm_time::seconds::DAY)
            .or_default()
            .push(event.get(Field::USER_ID).unwrap())
    });
    let expected: Vec<_> = days
        .iter()
        .map(|(day, users)| {
            (
                *day,
                users.len() as i64,
                users.iter().collect::<BTreeSet<_>>().len() as i64,
            )
        })
        .collect();

    let batch = aggregate(
        warehouse,
        &Query {
            grain: Some(Grain::Day),
            ..query(&["count", "unique-accounts"])
        },
    )
    .unwrap();
    let buckets = batch.column(0).as_primitive::<TimestampSecondType>();
    let mut rows: Vec<_> = (0..batch.num_rows())
        .map(|row| {
            (
                buckets.value(row),
                integers(&batch, 1)[row],
                integers(&batch, 2)[row],
            )
        })
        .collect();
    rows.sort_unstable();
    assert_eq!(rows, expected);
    assert_eq!(warehouse.verify().unwrap(), [""; 0]);
}

#[test]
fn an_import_that_spills_counts_each_event_once() {
    for (seed, is_sorted) in [(1, false), (2, true)] {
        let dir = TempDir::new().unwrap();
        let distinct = events(seed, 3000, 6);
        let mut input = [&distinct[..], &distinct[..500]].concat();
        input.shuffle(&mut StdRng::seed_from_u64(seed));
        if is_sorted {
            input.sort_by_key(|event| event.time);
        }
        let counts = open(&dir)
            .import_within(
                chunks(&input),
                Bounds {
                    pool: 100_000,
                    file: 60_000,
                    quiet_day: 5_000,
                },
            )
            .unwrap();
        assert_eq!(
            counts,
            Counts {
                read: 3500,
                accepted: 3000,
                repeats: 500,
                rejected: 0
            }
        );
        let warehouse = open(&dir);
        assert_days_are_right(&warehouse, &distinct);
        // However the events came, no file has to be checked against another.
        let mut times: Vec<_> = warehouse
            .events()
            .snapshot()
            .unwrap()
            .files()
            .map(|file| file.times().into_inner())
            .collect();
        times.sort_unstable();
        assert!(
            times.len() > 6 && (is_sorted || times.windows(2).all(|pair| pair[0].1 < pair[1].0)),
            "{times:?}"
        );
    }
}

#[test]
fn an_import_in_order_of_requestor_and_then_time_makes_two_files_a_day_at_most() {
    let dir = TempDir::new().unwrap();
    let (requestors, days, each) = (["A", "B", "C", "D", "E"], 10, 400);
    let mut input = Vec::new();
    for requestor in requestors {
        input.extend((0..days * each).map(|number| {
            let time = MARCH + number / each * DAY + DAY / 2 + number % each;
            Event::new(time, EventKind::PlayRequest, requestor).with(Field::ID, number.to_string())
        }));
    }
    // One requestor's day is about 10 kB, and so passes for a small day that is complete.
    let bounds = Bounds {
        pool: 1 << 20,
        file: 1 << 20,
        quiet_day: 60_000,
    };

    let warehouse = open(&dir);
    assert_eq!(
        warehouse
            .import_within(chunks(&input), bounds)
            .unwrap()
            .accepted,
        20_000
    );

    assert!(warehouse.events().snapshot().unwrap().files().len() <= 2 * days as usize);
}

#[test]
fn imports_and_compactions_that_race_count_each_event_once() {
    let dir = TempDir::new().unwrap();
    let all = events(3, 1200, 2);
    let accepted: u64 = std::thread::scope(|scope| {
        let writers = [&all[..800], &all[400..], &all[..]].map(|events| {
            scope.spawn(|| {
                let warehouse = open(&dir);
                let accepted = events.chunks(100).map(|events| {
                    let counts = warehouse.import(chunks(events)).unwrap();
                    warehouse.compact().unwrap();
                    counts.accepted
                });
                accepted.sum::<u64>()
            })
        });
        writers
            .into_iter()
            .map(|writer| writer.join().unwrap())
            .sum()
    });
    assert_eq!(accepted, 1200);
    let warehouse = open(&dir);
    warehouse.compact().unwrap();
    assert_eq!(warehouse.events().snapshot().unwrap().files().len(), 2);
    assert_days_are_right(&warehouse, &all);
}

#[test]
fn a_writer_whose_position_is_stale_commits_nothing() {
    let dir = TempDir::new().unwrap();
    let all = events(4, 20, 1);
    let append = |events: &[Event<'static>], from, to| {
        let warehouse = open(&dir);
        let mut batch = warehouse.batch();
        Events(events.to_vec()).decode(&mut batch);
        batch.reject(Reject {
            id: "log/0".into(),
            arrived: MARCH,
            source: "log".into(),
            position: 0,
            reason: "bad".into(),
            raw: vec![0xff],
        });
        warehouse.append(
            batch,
            &[Advance {
                log: "log".into(),
                from,
                to,
            }],
        )
    };
    append(&all[..10], None, 10).unwrap();
    assert!(matches!(
        append(&all[10..], None, 5),
        Err(AppendError::Fenced)
    ));

    let warehouse = open(&dir);
    assert_eq!(
        warehouse.events().snapshot().unwrap().position("log"),
        Some(10)
    );
    assert_eq!(
        warehouse
            .rejects()
            .snapshot()
            .unwrap()
            .files()
            .map(|file| file.rows())
            .sum::<u64>(),
        1
    );
    assert_days_are_right(&warehouse, &all[..10]);
}

#[test]
fn a_long_range_is_counted_in_less_memory_than_its_sets_take() {
    let dir = TempDir::new().unwrap();
    let (warehouse, all) = (open(&dir), events(5, 20_000, 60));
    warehouse.import(chunks(&all)).unwrap();
    assert_days_are_right(&warehouse, &all);

    // Sixty sets of some 200 users, and as many histograms, would take about 95,000 bytes.
    let total = Query {
        max_bytes: 20_000,
        ..query(&["unique-accounts", "authz-latency-p95"])
    };
    let batch = aggregate(&warehouse, &total).unwrap();
    let mut latencies: Vec<_> = all.iter().map(|event| event.latency_ms.unwrap()).collect();
    latencies.sort_unstable();
    assert_eq!(
        (
            integers(&batch, 0)[0],
            batch.column(1).as_primitive::<Float64Type>().value(0)
        ),
        (300, latencies[18_999] as f64)
    );
    assert!(matches!(
        aggregate(
            &warehouse,
            &Query {
                grain: Some(Grain::Hour),
                ..total
            }
        ),
        Err(AggregateError::TooWide)
    ));
}

#[test]
fn a_file_of_several_row_groups_counts_right_whole_and_within_a_minute() {
    let dir = TempDir::new().unwrap();
    let play = |id: i64| {
        Event::new(MARCH + id, EventKind::PlayRequest, "NEWS")
            .with(Field::ID, id.to_string())
            .with(Field::USER_ID, (id % 70_001).to_string())
    };
    let all: Vec<_> = (0..140_000).map(play).collect();
    let warehouse = open(&dir);
    warehouse.import(chunks(&all)).unwrap();
    assert_eq!(warehouse.index().list().unwrap().len(), 1);
    assert_eq!(
        warehouse
            .import(chunks(&all[131_000..131_100]))
            .unwrap()
            .repeats,
        100
    );

    let figures = |range| {
        let batch = aggregate(
            &warehouse,
            &Query {
                range,
                ..query(&["count", "unique-viewers"])
            },
        )
        .unwrap();
        (integers(&batch, 0)[0], integers(&batch, 1)[0])
    };
    assert_eq!(figures(MARCH..MARCH + DAY), (140_000, 70_001));
    assert_eq!(figures(MARCH + 131_000..MARCH + 131_100), (100, 100));
    assert_eq!(warehouse.verify().unwrap(), [""; 0]);
}

#[test]
fn more_users_than_fit_in_memory_are_counted_all_the_same() {
    let dir = TempDir::new().unwrap();
    let play = |id: i64| {
        Event::new(MARCH + id / 20_000 * DAY, EventKind::PlayRequest, "NEWS")
            .with(Field::ID, id.to_string())
            .with(Field::USER_ID, id.to_string())
    };
    open(&dir)
        .import(chunks(&(0..40_000).map(play).collect::<Vec<_>>()))
        .unwrap();

    let warehouse = Warehouse::open(
        open(&dir).lake().clone(),
        Options {
            users_mib: 1,
            cache_mib: 0,
            ..Options::default()
        },
    )
    .unwrap();
    for start in [MARCH, MARCH + DAY] {
        let day = Query {
            range: start..start + DAY,
            ..query(&["unique-accounts"])
        };
        assert_eq!(integers(&aggregate(&warehouse, &day).unwrap(), 0), [20_000]);
    }
    for approx in [false, true] {
        let both = Query {
            approx,
            ..query(&["unique-accounts"])
        };
        assert_eq!(
            integers(&aggregate(&warehouse, &both).unwrap(), 0),
            [40_000]
        );
    }
}
