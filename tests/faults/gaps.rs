//! When Kafka has lost records, nothing is skipped silently.

use std::time::Duration;

use serde_json::Value;

use crate::stream::rig::{Rig, await_exactly, await_unready, generator, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{Run, Server, Signal, eventually_eq, json_lines};

fn produce_to(kafka: &Kafka, rig: &Rig, partition: &str, events: &[Value]) {
    let mut kcat = kafka.kcat(&["-P", "-t", &rig.topics.events, "-p", partition]);
    kcat.input(json_lines(&without_ids(events))).succeeds();
}

/// Pauses the server, and waits until the broker has answered its pending fetch, which would
/// otherwise carry the next records to it.
fn freeze(server: &mut Server, kafka: &Kafka, rig: &Rig) {
    server.signal(Signal::Stop);
    // The broker times out idle fetches in order of deadline. This one starts later and waits
    // longer than the server's, so it ends last, however slow the broker is.
    kafka
        .kcat(&["-C", "-t", &rig.topics.events, "-o", "end", "-e"])
        .args(["-X", "fetch.wait.max.ms=1000"])
        .succeeds();
}

#[test]
fn expired_offsets_stop_their_partition_until_the_gap_is_accepted() {
    let kafka = Kafka::shared();
    let mut rig = Rig::with_partitions(kafka, 2);
    rig.session = Duration::from_secs(60);
    let events = generator(30).events(100);
    let (read, lost, kept, beside) = (
        &events[..20],
        &events[20..50],
        &events[50..80],
        &events[80..],
    );
    let mut server = rig.serve("aggregate,query").start();
    produce_to(kafka, &rig, "0", read);
    await_exactly(&server, read);

    freeze(&mut server, kafka, &rig);
    produce_to(kafka, &rig, "0", &[lost, kept].concat());
    kafka.expire(&rig.topics.events, 0, 50);
    produce_to(kafka, &rig, "1", beside);
    server.signal(Signal::Cont);

    await_unready(&server, "offsets 20 to 49 expired");
    await_exactly(&server, &[read, beside].concat());
    assert_eq!(server.metric("esm_stopped_partitions"), Some(1.0));
    assert!(
        rig.esm(&["gap"])
            .fails()
            .stdout
            .starts_with("open: partition 0 of")
    );

    rig.esm(&["gap", "accept"]).succeeds();
    await_exactly(&server, &[read, kept, beside].concat());
    server.wait_ready();
    let record = rig.esm(&["gap"]).succeeds().stdout;
    assert!(
        record.starts_with("accepted on") && record.contains("offsets 20 to 49"),
        "{record}"
    );
}

#[test]
fn a_partition_that_was_still_empty_can_have_a_gap_too() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 2);
    let events = generator(31).events(30);
    // What expired before the very first start is no gap.
    produce_to(kafka, &rig, "0", &events[..20]);
    kafka.expire(&rig.topics.events, 0, 10);
    let mut server = rig.serve("aggregate,query").start();
    await_exactly(&server, &events[10..20]);
    server.terminate();

    produce_to(kafka, &rig, "1", &events[20..]);
    kafka.expire(&rig.topics.events, 1, 4);

    await_unready(
        &rig.serve("aggregate").start_unready(),
        "offsets 0 to 3 expired",
    );
}

#[test]
fn a_recreated_topic_that_is_filled_past_our_offset_is_noticed() {
    let kafka = Kafka::shared();
    let mut rig = Rig::with_partitions(kafka, 1);
    rig.session = Duration::from_secs(60);
    let events = generator(32).events(70);
    let mut server = rig.serve("aggregate,query").start();
    produce_to(kafka, &rig, "0", &events[..20]);
    await_exactly(&server, &events[..20]);

    freeze(&mut server, kafka, &rig);
    kafka.delete_topic(&rig.topics.events);
    kafka.create_topic(&rig.topics.events, 1);
    produce_to(kafka, &rig, "0", &events[20..]);
    server.signal(Signal::Cont);

    await_unready(&server, "was re-created");
    await_exactly(&server, &events[..20]);
    rig.esm(&["gap", "accept"]).succeeds();
    await_exactly(&server, &events);
    server.wait_ready();
}

#[test]
fn a_move_to_another_cluster_is_noticed_and_mirrored_events_count_once() {
    let (old, new) = (Kafka::shared(), Kafka::start());
    let mut rig = Rig::with_partitions(old, 1);
    let mut events = generator(33).events(60);
    old.produce(&rig.topics.events, json_lines(&events[..20]));
    await_exactly(&rig.serve("aggregate,query").start(), &events[..20]);

    events.reverse();
    new.create_topic(&rig.topics.events, 1);
    new.produce(&rig.topics.events, json_lines(&events));
    rig.brokers = new.brokers();
    let server = rig.serve("aggregate,query").start_unready();

    await_unready(&server, "is on another cluster");
    await_exactly(&server, &events[40..]);
    rig.esm(&["gap", "accept"]).succeeds();
    await_exactly(&server, &events);
}

#[test]
fn a_partition_that_loses_its_end_is_read_again() {
    let mut kafka = Kafka::start();
    let rig = Rig::with_partitions(&kafka, 1);
    let events = generator(34).events(60);
    let server = rig.serve("aggregate,query").start();
    let segment = kafka
        .partition_folder(&rig.topics.events, 0)
        .join("00000000000000000000.log");
    produce_to(&kafka, &rig, "0", &events[..20]);
    let synced = segment.metadata().unwrap().len();
    produce_to(&kafka, &rig, "0", &events[20..50]);
    await_exactly(&server, &events[..50]);

    // As a power cut would, to a broker without replicas.
    kafka.kill();
    std::fs::File::options()
        .write(true)
        .open(segment)
        .unwrap()
        .set_len(synced)
        .unwrap();
    kafka.restart();
    produce_to(&kafka, &rig, "0", &events[50..]);

    await_exactly(&server, &events);
    eventually_eq("what was read again", Some(20.0), || {
        server.metric("esm_events_repeats_total")
    });
    assert!(rig.esm(&["gap"]).succeeds().stdout.contains("lost its end"));
}
