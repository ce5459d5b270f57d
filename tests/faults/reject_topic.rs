//! The rejects topic gets every reject, and holds up no event.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::stream::rig::{Rig, await_exactly, await_rejects, play};
use crate::support::kafka::Kafka;
use crate::support::{Run, eventually, eventually_eq, eventually_ok, json_lines};

fn rig_with_limit(kafka: &Kafka, bytes: &str) -> Rig {
    let rig = Rig::with_partitions(kafka, 1);
    kafka.create_topic(&rig.topics.rejects, 1);
    kafka.configure_topic(&rig.topics.rejects, "max.message.bytes", bytes);
    rig
}

/// Text that does not compress, since the limit is on compressed bytes.
fn noise(bytes: usize) -> String {
    hex::encode((0..bytes / 2).map(|_| rand::random()).collect::<Vec<u8>>())
}

/// The rejects on the topic by their position, once there are this many.
#[track_caller]
fn await_published(kafka: &Kafka, rig: &Rig, count: usize) -> BTreeMap<i64, Value> {
    eventually_ok("the rejects on their topic", || {
        let parse = |(_, value): (String, String)| {
            let reject: Value = serde_json::from_str(&value).unwrap();
            (reject["position"].as_i64().unwrap(), reject)
        };
        let found: BTreeMap<_, _> = kafka
            .consume(&rig.topics.rejects)
            .into_iter()
            .map(parse)
            .collect();
        if found.len() == count {
            Ok(found)
        } else {
            Err(found.len())
        }
    })
}

#[test]
fn rejects_that_the_topic_refuses_wait_in_the_table_across_a_restart() {
    let kafka = Kafka::shared();
    // No message fits.
    let rig = rig_with_limit(kafka, "80");
    let mut server = rig.serve("aggregate,query").start();
    let events = [play("a"), play("b")];
    for (round, event) in events.chunks(1).enumerate() {
        kafka.produce(&rig.topics.events, "oops\n".to_owned() + &json_lines(event));
        await_exactly(&server, &events[..=round]);
    }
    eventually_eq("the backlog", Some(2.0), || {
        server.metric("esm_rejects_unpublished")
    });
    server.get("/readyz").expect(200);
    server.kill();

    rig.esm(&["compact"]).succeeds();
    kafka.configure_topic(&rig.topics.rejects, "max.message.bytes", "1000000");
    let server = rig.serve("aggregate,query").start();

    assert!(await_published(kafka, &rig, 2).into_keys().eq([0, 2]));
    eventually_eq("the backlog", Some(0.0), || {
        server.metric("esm_rejects_unpublished")
    });
}

#[test]
fn a_reject_over_the_topics_limit_is_truncated_there_and_whole_in_the_table() {
    let kafka = Kafka::shared();
    let rig = rig_with_limit(kafka, "2000");
    let mut lines: Vec<_> = (0..30).map(|_| noise(200)).collect();
    lines[7] = noise(20_000);
    kafka.produce(
        &rig.topics.events,
        lines.join("\n") + "\n" + &json_lines(&[play("a")]),
    );

    let server = rig.serve("aggregate,query").start();

    await_exactly(&server, &[play("a")]);
    for (position, reject) in await_published(kafka, &rig, 30) {
        let (raw, reason) = (
            reject["raw"].as_str().unwrap(),
            reject["reason"].as_str().unwrap(),
        );
        if position == 7 {
            assert!(raw.len() > 500 && lines[7].starts_with(raw));
            assert!(reason.ends_with("; truncated from 20000 bytes"), "{reason}");
        } else {
            assert_eq!(raw, lines[position as usize]);
            assert!(!reason.contains("truncated"), "{reason}");
        }
    }
    assert!(
        rig.esm(&["rejects", "export"])
            .succeeds()
            .stdout
            .contains(&lines[7])
    );
}

#[test]
fn a_request_with_a_reject_over_the_topics_limit_is_still_acknowledged() {
    let rig = rig_with_limit(Kafka::shared(), "2000");
    let server = rig.serve("ingest,aggregate,query").start();

    let body = json_lines(&[play("a")]) + &noise(20_000);
    server
        .post("/v1/events", "application/x-ndjson", body)
        .expect(202);

    await_exactly(&server, &[play("a")]);
    await_rejects(&server, 1);
}

#[test]
fn a_request_is_acknowledged_though_the_topic_takes_none_of_its_rejects() {
    let rig = rig_with_limit(Kafka::shared(), "80");
    let server = rig.serve("ingest,aggregate,query").start();

    server
        .post(
            "/v1/events",
            "application/x-ndjson",
            json_lines(&[play("a")]) + "oops",
        )
        .expect(202);

    await_exactly(&server, &[play("a")]);
    assert_eq!(server.metric("esm_rejects_unconfirmed_total"), Some(1.0));
}

#[test]
fn a_flood_of_rejects_under_a_quota_keeps_no_event_out() {
    let kafka = Kafka::shared();
    let mut rig = Rig::with_partitions(kafka, 1);
    rig.config = "kafka.properties.'client.id' = 'throttled'".to_owned();
    kafka.limit_producer("throttled", 10_000);
    let server = rig.serve("ingest,aggregate,query").start();
    kafka.produce(
        &rig.topics.events,
        String::from_iter((0..10_000).map(|_| noise(200) + "\n")),
    );
    let waiting = || server.metric("esm_rejects_unpublished").unwrap_or(0.0);
    eventually("the backlog", || waiting() > 5000.0);

    let mut events = Vec::new();
    // Well past the burst that a quota allows at first.
    while events.len() < 10 || kafka.consume(&rig.topics.rejects).len() < 600 {
        events.push(play(&events.len().to_string()));
        server.post_events(&events[events.len() - 1..]);
    }

    await_exactly(&server, &events);
    assert!(waiting() > 0.0, "the quota did not bite");
}
