//! Uses the crates as another program would: produce, import, count and report.

use std::path::Path;

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use chrono_tz::Tz;
use esm_access::Caller;
use esm_aggregate::stream::{self, Health, Log, StreamConfig};
use esm_aggregate::{Counts, Options, Question, Warehouse};
use esm_ingest::files::{self, Input};
use esm_ingest::{Event, EventKind, Field, Journal, JournalConfig, Producer};
use esm_lake::Lake;
use esm_query_api::{Engine, QueryConfig, Wanted};
use esm_schemas::{Chunk, Metric};
use esm_simulator::Audience;
use tokio::runtime::Runtime;
use tokio_util::sync::CancellationToken;

use crate::support::eventually_eq;

/// 2026-03-01T17:00:00Z, in microseconds.
const MARCH_FIRST: i64 = 1_772_384_400_000_000;
const DAY: i64 = 86_400_000_000;

const CSV: &str = "\
id,when,event,user_id
c,2026-03-02 10:00,play_request,ada
d,2026-03-02 11:00,play_request,cy
e,2026-03-02 12:00,no_such_event,cy
";

fn open(folder: &Path) -> Warehouse {
    let lake = Lake::open(folder.join("data").to_str().unwrap(), Some(Tz::UTC)).unwrap();
    Warehouse::open(lake, Options::default()).unwrap()
}

fn total(warehouse: &Warehouse, metric: &str) -> i64 {
    let question = Question::new(Tz::UTC, vec![Metric::named(metric).unwrap()]);
    let snapshot = warehouse.events().snapshot().unwrap();
    let figures = warehouse.tally(&snapshot, &question).unwrap();
    figures.column(0).as_primitive::<Int64Type>().value(0)
}

/// Two plays, one of them sent twice.
fn produce(runtime: &Runtime, warehouse: &Warehouse, state: &Path) {
    let journal = Journal::open(state, &JournalConfig::default()).unwrap();
    let plays = [("a", "ada"), ("b", "bo"), ("a", "ada")].map(|(id, user)| {
        Event::new(MARCH_FIRST, EventKind::PlayRequest, "NEWS")
            .with(Field::ID, id)
            .with(Field::USER_ID, user)
    });
    let producer = Producer::journal(journal.clone());
    runtime.block_on(producer.send(&plays)).unwrap();
    assert_eq!(journal.waiting().unwrap(), 3);

    let stop = CancellationToken::new();
    let consumer = runtime.spawn(stream::consume(
        Log::Journal(journal.clone()),
        warehouse.clone(),
        StreamConfig::default(),
        Health::default(),
        stop.clone(),
    ));
    eventually_eq("an empty journal", 0, || journal.waiting().unwrap());
    stop.cancel();
    runtime.block_on(consumer).unwrap().unwrap();
}

fn import(warehouse: &Warehouse, file: &Path) -> Counts {
    std::fs::write(file, CSV).unwrap();
    let mut options = files::Options::new(Tz::UTC);
    options.renames.push("when=time".parse().unwrap());
    options
        .constants
        .push("requestor_id=SPORT".parse().unwrap());
    let inputs = Input::survey(file, &options).unwrap();
    warehouse.import(inputs[0].chunks(|_| {})).unwrap()
}

#[test]
fn produced_and_imported_events_are_counted_and_reported() {
    let (folder, runtime) = (tempfile::tempdir().unwrap(), Runtime::new().unwrap());
    let warehouse = open(folder.path());
    produce(&runtime, &warehouse, &folder.path().join("state"));
    let counts = import(&warehouse, &folder.path().join("plays.csv"));
    assert_eq!(
        counts,
        Counts {
            read: 3,
            accepted: 2,
            repeats: 0,
            rejected: 1
        }
    );

    warehouse.compact().unwrap();
    assert_eq!(warehouse.verify().unwrap(), Vec::<String>::new());
    assert_eq!(total(&warehouse, "media-tokens"), 4);
    assert_eq!(total(&warehouse, "unique-viewers"), 3);

    let engine = Engine::new(warehouse, QueryConfig::default()).unwrap();
    let (caller, path) = (Caller::unrestricted(), "/requestor-id?metrics=media-tokens");
    let answer = runtime.block_on(engine.report(&caller, path, Wanted::format("csv")));
    let csv = std::io::read_to_string(answer.unwrap().into_reader()).unwrap();
    assert_eq!(
        csv.lines().collect::<Vec<_>>(),
        ["requestor-id,media-tokens", "NEWS,2", "SPORT,2"]
    );
}

#[test]
fn every_simulated_event_is_imported() {
    let folder = tempfile::tempdir().unwrap();
    let warehouse = open(folder.path());
    let (audience, day) = (Audience::new(200, 1), MARCH_FIRST..MARCH_FIRST + DAY);
    let mut simulated = 0;
    for scene in audience.between(day.clone()) {
        scene.for_each(|_| simulated += 1);
    }
    let scenes = audience
        .between(day)
        .map(|scene| Ok(Box::new(scene) as Box<dyn Chunk>));
    warehouse.import(scenes).unwrap();
    assert!(simulated > 0);
    assert_eq!(total(&warehouse, "count"), simulated);
}
