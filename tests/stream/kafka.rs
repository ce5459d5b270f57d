//! Kafka as the log, while nothing goes wrong.

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use serde_json::{Value, json};

use super::rig::{Rig, await_exactly, await_rejects, generator, play, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{PATIENCE, Query, Run, Server, esm, eventually, eventually_eq, json_lines};

#[test]
fn kcat_http_and_a_file_give_the_same_reports() {
    let mut generator = generator(10);
    let distinct = generator.events(1500);
    let events = generator.with_repeats(&distinct);

    let kafka = Kafka::shared();
    let rig = Rig::new(kafka);
    let by_kafka = rig.serve("aggregate,query").start();
    kafka.produce(&rig.topics.events, json_lines(&events));
    let by_http = Server::start();
    by_http.post_events(&events);
    let by_file = Server::start();
    esm()
        .args(["import", "-", "--data"])
        .arg(by_file.data())
        .input(json_lines(&events))
        .succeeds();

    for query in [
        Query::by(&["day", "requestor-id", "mvpd"]),
        Query::by(&["hour", "platform"]),
    ] {
        let [first, second, third] = [&by_kafka, &by_http, &by_file].map(|server| {
            server.await_recount(&query, &events);
            server.report(&query.path())
        });
        assert!(first == second && second == third);
    }
}

#[test]
fn http_goes_through_topics_that_are_created_for_it_keyed_by_device() {
    let kafka = Kafka::shared();
    let rig = Rig::new(kafka);
    let mut with_device = play("a");
    with_device["device_id"] = json!("tv");
    let events = [with_device, play("b")];
    let ingest = rig.serve("ingest").start();

    ingest
        .post(
            "/v1/events",
            "application/x-ndjson",
            json_lines(&events) + "oops",
        )
        .expect(202);

    // Acknowledged, so it is there already; and the events topic holds nothing but events.
    let parse =
        |(key, value): (String, String)| (key, serde_json::from_str::<Value>(&value).unwrap());
    let mut messages: Vec<_> = kafka
        .consume(&rig.topics.events)
        .into_iter()
        .map(parse)
        .collect();
    messages.sort_by(|a, b| b.0.cmp(&a.0));
    assert_eq!(
        messages,
        [
            ("tv".to_owned(), events[0].clone()),
            ("b".to_owned(), events[1].clone())
        ]
    );
    assert!(
        kafka
            .kcat(&["-L", "-t", &rig.topics.events])
            .succeeds()
            .stdout
            .contains("with 12 partitions")
    );
    let server = rig.serve("aggregate,query").start();
    await_exactly(&server, &events);
    await_rejects(&server, 1);
}

#[test]
fn every_compression_codec_is_read() {
    let (kafka, mut generator) = (Kafka::shared(), generator(11));
    let rig = Rig::with_partitions(kafka, 1);
    let mut all = Vec::new();
    for codec in ["gzip", "snappy", "lz4", "zstd"] {
        let events = generator.events(50);
        kafka
            .kcat(&["-P", "-t", &rig.topics.events, "-z", codec])
            .input(json_lines(&events))
            .succeeds();
        all.extend(events);
    }
    await_exactly(&rig.serve("aggregate,query").start(), &all);
}

#[test]
fn a_bad_message_reaches_the_table_and_the_topic_and_blocks_nothing() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    let server = rig.serve("aggregate,query").start();
    let huge = "\u{1}".repeat(900_000);
    let lines = [
        b"oops\n\xff\n",
        huge.as_bytes(),
        b"\n",
        json_lines(&[play("a"), play("a")]).as_bytes(),
    ]
    .concat();
    kafka.produce(&rig.topics.events, lines);
    kafka
        .kcat(&["-P", "-t", &rig.topics.events, "-K:", "-Z"])
        .input("tombstone:\n")
        .succeeds();

    await_exactly(&server, &[play("a")]);
    await_rejects(&server, 4);
    eventually("the rejects on their topic", || {
        kafka.consume(&rig.topics.rejects).len() >= 4
    });
    let published: Vec<Value> = kafka
        .consume(&rig.topics.rejects)
        .iter()
        .map(|(_, value)| serde_json::from_str(value).unwrap())
        .collect();
    let at = |offset: i64| {
        published
            .iter()
            .find(|reject| reject["position"] == offset)
            .unwrap()
    };
    assert_eq!(at(0)["raw"], "oops");
    assert_eq!(at(0)["source"], format!("kafka:{}:0", rig.topics.events));
    assert_eq!(at(1)["raw_base64"], "/w==");
    assert!(at(2)["reason"].as_str().unwrap().contains("900000 bytes"));
    assert_eq!(at(5)["raw"], "");

    // Reading its own rejects back from their topic must not count them again.
    eventually_eq("the lag", Some(0.0), || server.metric("esm_lag_records"));
    let counts = ["read", "accepted", "repeats", "rejected"]
        .map(|what| server.metric(&format!("esm_events_{what}_total")));
    assert_eq!(counts, [6.0, 1.0, 1.0, 4.0].map(Some));
}

#[test]
fn aggregators_share_the_partitions_and_take_over_from_the_dead() {
    let (kafka, mut generator) = (Kafka::shared(), generator(12));
    let mut rig = Rig::with_partitions(kafka, 6);
    rig.config = format!("kafka.group = {:?}", rig.topics.events);
    let (survivor, mut victim) = (
        rig.serve("aggregate,query").start(),
        rig.serve("aggregate").start(),
    );
    let mut all = generator.events(300);
    kafka.produce(&rig.topics.events, json_lines(&without_ids(&all)));
    await_exactly(&survivor, &all);
    for server in [&survivor, &victim] {
        eventually("a share of the work", || {
            server.metric("esm_events_accepted_total") > Some(0.0)
        });
    }

    victim.kill();
    all.extend(generator.events(300));
    kafka.produce(&rig.topics.events, json_lines(&without_ids(&all[300..])));
    await_exactly(&survivor, &all);

    // The group's own offsets follow, for lag tools.
    let tool: BaseConsumer = kafka
        .client_config()
        .set("group.id", &rig.topics.events)
        .create()
        .unwrap();
    eventually_eq("the group's offsets", 600, || {
        let mut partitions = TopicPartitionList::new();
        partitions.add_partition_range(&rig.topics.events, 0, 5);
        let offsets = tool
            .committed_offsets(partitions, PATIENCE)
            .unwrap()
            .to_topic_map();
        offsets
            .values()
            .map(|offset| {
                if let Offset::Offset(offset) = offset {
                    *offset
                } else {
                    0
                }
            })
            .sum()
    });
}

#[test]
fn two_deployments_on_one_topic_each_count_all_of_it() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 4);
    let other = tempfile::tempdir().unwrap();
    let servers = [
        rig.serve("aggregate,query").start(),
        rig.serve("aggregate,query").data(other.path()).start(),
    ];
    let events = generator(13).events(200);
    kafka.produce(&rig.topics.events, json_lines(&events));
    servers
        .iter()
        .for_each(|server| await_exactly(server, &events));
}

#[test]
fn what_a_journal_still_holds_is_forwarded_when_kafka_is_turned_on() {
    let (rig, state) = (Rig::new(Kafka::shared()), tempfile::tempdir().unwrap());
    let serve = |roles: &str| {
        Server::with()
            .data(rig.data())
            .env("ESM_STATE", state.path())
            .roles(roles)
    };
    let events = generator(14).events(100);
    serve("ingest").start().post_events(&events);

    let forwarder = || serve("ingest").config(&rig.toml());
    let mut crashing = forwarder()
        .env("FAILPOINTS", "forward-before-trim=panic")
        .start_unready();
    assert!(!crashing.wait().success());
    let forwarder = forwarder().start();

    eventually_eq("both sendings", 200, || {
        Kafka::shared().consume(&rig.topics.events).len()
    });
    eventually_eq("the journal's end", Some(0.0), || {
        forwarder.metric("esm_forwarder_lag_records")
    });
    await_exactly(&rig.serve("aggregate,query").start(), &events);
}

#[test]
fn a_property_that_librdkafka_does_not_know_stops_the_start() {
    let serve = Server::with()
        .config("[kafka]\nbrokers = '127.0.0.1:1'\nproperties.sasl.pasword = 'hunter2'");
    let said = serve.command().fails().stderr;
    assert!(
        said.contains("sasl.pasword") && !said.contains("hunter2"),
        "{said}"
    );
}
