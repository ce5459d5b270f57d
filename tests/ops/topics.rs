//! What `kcat` finds on the topics for ops.

use std::collections::BTreeMap;

use chrono::{DateTime, Datelike, Timelike};
use serde_json::{Value, json};

use super::{BRISK, SUMMARY_METRICS, as_report_row, assert_valid, import, parse};
use crate::support::kafka::{Kafka, Topics};
use crate::support::{
    Generator, Query, Serve, Server, Signal, eventually, eventually_ok, json_lines,
};

fn on_kafka(topics: &Topics) -> Serve {
    let config = format!("{}kafka.partitions = 3\n{BRISK}", topics.config());
    Server::with()
        .kafka(Kafka::shared().brokers())
        .config(&config)
}

fn minute_report() -> Query {
    let uniques = ["unique-sessions", "unique-viewers", "unique-devices"];
    Query::by(&["minute", "requestor-id", "mvpd"])
        .zone("UTC")
        .metrics(&[&SUMMARY_METRICS[..], &uniques].concat())
}

/// What a consumer has that keeps the last value of each key. No key's count may ever fall.
fn last_values(topic: &str) -> Vec<Value> {
    let mut last = BTreeMap::<String, Value>::new();
    for (key, value) in Kafka::shared().consume(topic) {
        let value = parse(&value);
        let named = json!({"minute": value["minute"], "requestor_id": value["requestor_id"], "mvpd": value["mvpd"]});
        assert_eq!(parse(&key), named);
        if let Some(earlier) = last.insert(key, value.clone()) {
            assert!(
                earlier["count"].as_i64() <= value["count"].as_i64(),
                "{value} came after {earlier}"
            );
        }
    }
    let as_row = |mut value: Value| {
        let time = DateTime::parse_from_rfc3339(value["minute"].as_str().unwrap()).unwrap();
        value["year"] = time.year().into();
        for (name, part) in [
            ("month", time.month()),
            ("day", time.day()),
            ("hour", time.hour()),
            ("minute", time.minute()),
        ] {
            value[name] = part.into();
        }
        as_report_row(&value)
    };
    last.into_values().map(as_row).collect()
}

#[track_caller]
fn await_minute_report(topic: &str, events: &[Value]) {
    let expected = minute_report().recount(events);
    eventually_ok("the topic to hold the minute report", || {
        expected.compare(&last_values(topic))
    });
}

#[test]
fn the_last_value_of_each_key_is_the_minute_report_through_late_events_and_a_kill() {
    let kafka = Kafka::shared();
    let topics = kafka.topics();
    let mut first = on_kafka(&topics).start();
    let second = on_kafka(&topics).data(first.data()).own_state().start();
    // Across the hour that Los Angeles has twice.
    let mut generator = Generator::new(611).between("2026-11-01T08:40:00Z", "2026-11-01T09:50:00Z");
    let mut events = generator.events(1_500);
    kafka.produce(&topics.events, json_lines(&events));
    await_minute_report(&topics.metrics, &events);

    let late = generator.events(1_000);
    second.post_events(&generator.with_repeats(&late));
    let imported = Generator::new(612).events(300);
    import(first.data(), &imported);
    first.restart();
    events.extend([late, imported].concat());

    await_minute_report(&topics.metrics, &events);
    second.await_recount(&minute_report(), &events);
    let messages = kafka.consume(&topics.metrics);
    assert_valid(
        "topics/esm.metrics.json",
        &Vec::from_iter(messages.iter().map(|(_, value)| value)),
    );
}

#[test]
fn a_paused_publisher_cannot_put_an_old_value_over_its_successors() {
    let topics = Kafka::shared().topics();
    let plays: Vec<_> = (0..3)
        .map(|n| json!({"id": format!("p{n}"), "time": "2026-03-14T19:13:45Z", "event": "play_request", "requestor_id": "NEWS"}))
        .collect();
    let mut sleeper = on_kafka(&topics)
        .env("ESM_LOG", "warn,esm_publish=debug")
        .env("FAILPOINTS", "publish-before-send=1*off->sleep(6000)")
        .start();
    import(sleeper.data(), &plays[..1]);
    await_minute_report(&topics.metrics, &plays[..1]);
    import(sleeper.data(), &plays[..2]);
    eventually("it to be about to send a count of 2", || {
        sleeper.log().matches("publishing").count() >= 2
    });
    sleeper.signal(Signal::Stop);

    import(sleeper.data(), &plays);
    let _successor = on_kafka(&topics)
        .data(sleeper.data())
        .own_state()
        .start_unready();
    await_minute_report(&topics.metrics, &plays);
    sleeper.signal(Signal::Cont);

    eventually("its send to end", || {
        sleeper.log().contains("a step outlasted its term")
    });
    minute_report()
        .recount(&plays)
        .assert_matches(&last_values(&topics.metrics));
}

#[test]
fn events_and_rejects_on_their_topics_fit_their_schemas() {
    let kafka = Kafka::shared();
    let topics = kafka.topics();
    let server = on_kafka(&topics).start();
    server.post_events(&Generator::new(613).events(50));
    let events = kafka.consume(&topics.events);
    assert_valid(
        "event.schema.json",
        &Vec::from_iter(events.iter().map(|(_, value)| value)),
    );

    kafka.produce(&topics.events, b"not JSON\n\xff\xfe\n");
    server
        .post("/v1/events", "application/x-ndjson", "{\"event\":\"paly\"}")
        .expect(400);
    let rejects = eventually_ok("three rejects", || {
        let by_key = BTreeMap::from_iter(kafka.consume(&topics.rejects));
        if by_key.len() == 3 {
            Ok(by_key)
        } else {
            Err(format!("{by_key:?}"))
        }
    });
    assert!(
        rejects
            .iter()
            .all(|(key, value)| parse(value)["id"] == *key)
    );
    assert_valid("topics/esm.rejects.json", &Vec::from_iter(rejects.values()));
}
