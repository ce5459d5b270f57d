//! Messages in Schema Registry's framing.

use serde_json::{Value, json};

use super::registry::{
    ANY_EVENT, JSON, NOON_MILLIS, PASSWORD, PLAY, PROTOBUF, RICH, Registry, avro_play, framed,
    long, string,
};
use crate::stream::rig::{Rig, await_exactly, await_rejects, await_unready, play};
use crate::support::kafka::Kafka;
use crate::support::{Run, Server, eventually_eq};

fn rig_with(registry: &Registry, partitions: i32) -> Rig {
    let mut rig = Rig::with_partitions(Kafka::shared(), partitions);
    rig.config = registry.config();
    rig
}

fn produce(rig: &Rig, partition: i32, messages: &[Vec<u8>]) {
    Kafka::shared().produce_bytes(&rig.topics.events, partition, messages);
}

/// Waits for one reject for each of `expected`, in order, whose reason holds that text.
#[track_caller]
fn await_reasons(server: &Server, expected: &[&str]) {
    await_rejects(server, expected.len());
    let rows = server.sql("SELECT reason FROM rejects ORDER BY position");
    for (row, expected) in rows.iter().zip(expected) {
        assert!(
            row["reason"].as_str().unwrap().contains(expected),
            "{row} lacks {expected}"
        );
    }
}

#[test]
fn framed_json_needs_no_registry_and_avro_without_one_is_a_reject_that_says_so() {
    let rig = Rig::with_partitions(Kafka::shared(), 1);
    let messages = [
        framed(100_001, play("a").to_string()),
        framed(PLAY, avro_play(Some("b"))),
        framed(JSON, "{\"event\":"),
        vec![0, 0, 1],
    ];
    produce(&rig, 0, &messages);

    let server = rig.serve("aggregate,query").start();

    await_exactly(&server, &[play("a")]);
    await_reasons(
        &server,
        &[
            "set schema_registry.url",
            "not a JSON object",
            "not a JSON object",
        ],
    );
}

#[test]
fn avro_gives_the_row_that_the_same_json_would() {
    let registry = Registry::start();
    let rig = rig_with(&registry, 1);
    let id = "0A1B2C3D-0000-4000-8000-00000000000F";
    let rich = [
        string(id),
        [long(1), long(NOON_MILLIS * 1000 + 123_456)].concat(),
        string("play_request"),
        string("NEWS"),
        [long(0), string("Northlink")].concat(),
        [long(1), long(77)].concat(),
        (0..16).collect(),
        12.0_f64.to_le_bytes().into(),
        long(1920),
        [long(2), long(0), long(1), long(640), long(0)].concat(),
        [long(1), string("live"), vec![1], long(0)].concat(),
        [long(2), vec![0x03, 0xe7]].concat(),
        long(0),
    ];
    produce(&rig, 0, &[framed(RICH, rich.concat())]);

    let server = rig.serve("aggregate,query").start();

    eventually_eq("the message", Some(1.0), || {
        server.metric("esm_events_read_total")
    });
    assert_eq!(server.sql("SELECT reason FROM rejects"), [Value::Null; 0]);
    let row = server.sql(
        "SELECT id, mvpd, user_id, device_id, latency_ms, extra FROM events \
         WHERE time = '2026-03-08T12:00:00.123456Z'",
    );
    let expected = json!({
        "id": id,
        "mvpd": "Northlink",
        "user_id": "77",
        "device_id": "00010203-0405-0607-0809-0a0b0c0d0e0f",
        "latency_ms": 12,
        "extra": r#"{"screen":{"width":1920},"others":[null,{"width":640}],"tags":{"live":true},"price":"9.99"}"#,
    });
    assert_eq!(row, [expected]);
}

#[test]
fn what_the_registry_cannot_explain_is_a_reject_and_spoils_no_neighbour() {
    let registry = Registry::start();
    let rig = rig_with(&registry, 1);
    let body = avro_play(Some("x"));
    let no_such_symbol = [long(0), long(NOON_MILLIS), long(9), string("NEWS")].concat();
    let messages = [
        framed(PLAY, avro_play(Some("a"))),
        framed(PROTOBUF, [0, 10, 1, b'x']),
        framed(404, &body),
        framed(u32::MAX, &body),
        framed(PLAY, &body[..body.len() - 2]),
        framed(PLAY, avro_play(Some("b"))),
        framed(PLAY, [&body[..], &[7]].concat()),
        framed(PLAY, no_such_symbol),
        framed(PLAY, []),
        framed(JSON, "{\"event\":"),
        framed(ANY_EVENT, [long(1), avro_play(Some("c"))].concat()),
        framed(PLAY, avro_play(Some("d"))),
        // A repeat, in another format.
        play("d").to_string().into(),
    ];
    produce(&rig, 0, &messages);

    let server = rig.serve("aggregate,query").start();

    let undecodable = "does not decode as Avro of schema id 1";
    let reasons = [
        "schema id 4 is Protobuf",
        "has no schema id 404",
        "has no schema id 4294967295",
        undecodable,
        "1 bytes are left over",
        undecodable,
        undecodable,
        "not a JSON object",
    ];
    await_reasons(&server, &reasons);
    await_exactly(&server, &["a", "b", "c", "d"].map(play));
    assert_eq!(
        server.metric("esm_schema_registry_failures_total"),
        Some(0.0)
    );
}

#[test]
fn a_registry_that_does_not_answer_delays_only_the_partitions_that_need_it() {
    let registry = Registry::start();
    let rig = rig_with(&registry, 2);
    let json = |id| framed(JSON, play(id).to_string());
    let mut server = rig.serve("aggregate,query").start();
    *registry.failure.lock() = Some(503);

    produce(
        &rig,
        0,
        &[
            json("before"),
            framed(PLAY, avro_play(Some("avro"))),
            json("after"),
        ],
    );
    let mut counted = vec![play("before")];
    // None of these is the registry's word on the schema.
    for (status, id) in [(503, "a"), (401, "b"), (404, "c")] {
        *registry.failure.lock() = Some(status);
        await_unready(&server, &format!("schema id 1: it answers {status}"));
        produce(&rig, 1, &[json(id)]);
        counted.push(play(id));
        await_exactly(&server, &counted);
    }
    await_unready(
        &server,
        &format!("partition 0 of {} waits", rig.topics.events),
    );
    eventually_eq("the lag", Some(2.0), || server.metric("esm_lag_records"));
    assert!(server.metric("esm_schema_registry_failures_total") >= Some(3.0));

    *registry.failure.lock() = None;
    counted.extend([play("avro"), play("after")]);
    await_exactly(&server, &counted);
    server.wait_ready();
    await_rejects(&server, 0);
    assert!(!server.log().contains(PASSWORD));
}

#[test]
fn a_registry_address_that_cannot_work_is_refused_at_start_without_its_password() {
    let config = "schema_registry.url = 'ftp://esm:hunter2@127.0.0.1'";
    let serve = Server::with().config(config);
    let said = serve.command().fails().stderr;
    assert!(
        said.contains("schema_registry.url") && !said.contains("hunter2"),
        "{said}"
    );
}
