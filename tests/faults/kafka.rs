//! Normal Kafka behaviour that a consumer can get wrong: transactions, rebalances, timestamps.

use chrono::Utc;
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use serde_json::json;

use crate::stream::rig::{
    Rig, await_exactly, await_rejects, generator, play, without_ids, wrapped,
};
use crate::support::kafka::Kafka;
use crate::support::{
    Generator, PATIENCE, Query, Run, Server, Signal, eventually, eventually_eq, json_lines,
};

#[test]
fn aborted_transactions_are_not_counted_and_leave_no_lag_or_gap() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    let topic = &rig.topics.events;
    let mut server = rig.serve("aggregate,query").start();
    let producer: BaseProducer = kafka
        .client_config()
        .set("transactional.id", topic)
        .create()
        .unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    let (mut generator, mut committed) = (generator(40), Vec::new());

    for commits in [true, false, true, false] {
        let events = generator.events(10);
        producer.begin_transaction().unwrap();
        for event in &events {
            producer
                .send(BaseRecord::<(), _>::to(topic).payload(&event.to_string()))
                .unwrap();
        }
        producer.flush(PATIENCE).unwrap();
        if commits {
            producer.commit_transaction(PATIENCE).unwrap();
            committed.extend(events);
        } else {
            producer.abort_transaction(PATIENCE).unwrap();
        }
    }

    await_exactly(&server, &committed);
    // Four transactions of ten messages and a marker.
    let end = || {
        producer
            .client()
            .fetch_watermarks(topic, 0, PATIENCE)
            .unwrap()
            .1
    };
    eventually_eq("the last marker", 44, end);
    server.restart();
    eventually_eq("the lag", Some(0.0), || server.metric("esm_lag_records"));
    await_exactly(&server, &committed);
    kafka.expire(topic, 0, 44);
    rig.esm(&["gap"]).succeeds();
}

#[test]
fn an_owner_that_wakes_after_its_partitions_were_taken_cannot_commit() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    let events = generator(41).events(90);
    rig.serve("aggregate").start().terminate();
    kafka.produce(&rig.topics.events, json_lines(&without_ids(&events[..30])));
    let mut sleeper = rig
        .serve("aggregate")
        .env("FAILPOINTS", "append-before-commit=1*sleep(8000)")
        .start_unready();
    eventually("its file", || {
        let files = std::fs::read_dir(rig.data().join("events")).unwrap();
        files
            .flatten()
            .any(|file| file.path().extension().is_some_and(|end| end == "parquet"))
    });
    sleeper.signal(Signal::Stop);

    let successor = rig.serve("aggregate,query").start();
    kafka.produce(
        &rig.topics.events,
        json_lines(&without_ids(&events[30..60])),
    );
    await_exactly(&successor, &events[..60]);
    sleeper.signal(Signal::Cont);

    eventually_eq("the fence", Some(1.0), || {
        sleeper.metric("esm_commits_fenced_total")
    });
    kafka.produce(&rig.topics.events, json_lines(&without_ids(&events[60..])));
    await_exactly(&successor, &events);
    // Had its commit landed, the position would have gone back and events been read twice.
    for server in [&sleeper, &successor] {
        assert_eq!(server.metric("esm_events_repeats_total"), Some(0.0));
    }
}

#[test]
fn a_lone_event_is_committed_though_silence_follows() {
    let rig = Rig::with_partitions(Kafka::shared(), 1);
    for server in [Server::start(), rig.serve("ingest,aggregate,query").start()] {
        // The second comes right after a commit, so only the timer can flush it.
        let events = [play("a"), play("b")];
        for sent in [1, 2] {
            server.post_events(&events[sent - 1..sent]);
            await_exactly(&server, &events[..sent]);
        }
        eventually_eq("their freshness", Some(2.0), || {
            server.metric("esm_freshness_seconds_count")
        });
    }
}

#[test]
fn a_time_is_judged_against_the_arrival_of_its_own_message() {
    const DAY: i64 = 86_400_000;
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    let now = Utc::now().timestamp_millis();
    let producer: BaseProducer = kafka.client_config().create().unwrap();
    let mut accepted = Vec::new();
    for (id, time, stamp, is_valid) in [
        ("in seconds", now / 1000, now, false),
        ("in microseconds", now * 1000, now, false),
        (
            "in the future when it arrived",
            now - 2 * DAY,
            now - 5 * DAY,
            false,
        ),
        ("late", now - 400 * DAY, now - 5 * DAY, true),
        ("stamped in seconds", now - DAY, now / 1000, true),
    ] {
        let mut event = play(id);
        event["time"] = json!(time);
        let payload = event.to_string();
        producer
            .send(
                BaseRecord::<(), _>::to(&rig.topics.events)
                    .payload(&payload)
                    .timestamp(stamp),
            )
            .unwrap();
        accepted.extend(is_valid.then_some(event));
    }
    producer.flush(PATIENCE).unwrap();

    let server = rig.serve("aggregate,query").start();
    await_rejects(&server, 3);
    await_exactly(&server, &accepted);
}

#[test]
fn a_backfill_over_years_in_random_order_needs_few_open_files() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    let events = Generator::new(42)
        .between("2019-01-01T00:00:00Z", "2026-01-01T00:00:00Z")
        .events(200);
    kafka.produce(&rig.topics.events, json_lines(&events));
    let serve = rig.serve("aggregate,query");

    let server = Server::spawn(&mut wrapped(&["prlimit", "--nofile=150"], &serve.command()));

    server.await_recount(
        &Query::by(&["year"]).metrics(&["count", "unique-accounts"]),
        &events,
    );
}

/// With librdkafka's own pause, these 600 fetches would take ten minutes.
#[test]
fn a_full_fetch_queue_does_not_cost_a_second() {
    let kafka = Kafka::shared();
    let mut rig = Rig::with_partitions(kafka, 1);
    rig.config = "kafka.properties.'queued.min.messages' = 1\nkafka.properties.'max.partition.fetch.bytes' = 1".into();
    let events: Vec<_> = (0..12_000).map(|id| play(&id.to_string())).collect();
    let mut kcat = kafka.kcat(&[
        "-P",
        "-t",
        &rig.topics.events,
        "-X",
        "batch.num.messages=20",
    ]);
    kcat.input(json_lines(&events)).succeeds();

    let server = rig.serve("aggregate").start();

    eventually_eq("the backlog", Some(12_000.0), || {
        server.metric("esm_events_accepted_total")
    });
}
