//! While the log cannot take events, producers are told to come back. All recovers by itself.

use std::process::Command;
use std::time::Instant;

use serde_json::Value;

use crate::stream::rig::{Rig, await_exactly, await_unready, generator, wrapped};
use crate::support::kafka::Kafka;
use crate::support::{Run, Server, eventually_eq, json_lines};

#[track_caller]
fn is_told_to_come_back(server: &Server, events: &[Value], cause: &str) {
    let reply = server
        .post("/v1/events", "application/json", json_lines(events))
        .expect(503);
    assert!(reply.header("retry-after").unwrap().parse::<u32>().unwrap() > 0);
    assert!(reply.text.contains(cause), "{}", reply.text);
    await_unready(server, cause);
    server.get("/healthz").expect(200);
}

#[test]
fn with_the_brokers_down_ingest_answers_503_and_reports_go_on() {
    let mut kafka = Kafka::stopped();
    let rig = Rig::new(&kafka);
    let events = generator(50).events(40);
    let mut server = rig.serve("ingest,aggregate,query").start_unready();

    // Down from the start, then down in mid-run.
    for sent in [0, 20] {
        kafka.kill();
        is_told_to_come_back(&server, &events[sent..sent + 20], &rig.brokers);
        await_unready(&server, "Connection refused");
        await_exactly(&server, &events[..sent]);

        kafka.restart();
        server.wait_ready();
        server.post_events(&events[sent..sent + 20]);
        await_exactly(&server, &events[..sent + 20]);
    }
    kafka.kill();
    assert!(server.terminate().success());
}

#[test]
fn a_consumer_whose_close_hangs_does_not_keep_the_process() {
    let rig = Rig::with_partitions(Kafka::shared(), 1);
    let serve = rig
        .serve("aggregate")
        .env("FAILPOINTS", "consumer-close=sleep(600000)");
    let mut server = serve.start();

    let signalled = Instant::now();
    assert!(server.terminate().success());

    // It did wait for the close, and then gave up.
    assert!((5..30).contains(&signalled.elapsed().as_secs()));
}

/// The limit on the size of files stands in for a full disk: every write fails, the log's too.
#[test]
fn with_the_disk_full_ingest_answers_503_and_reports_go_on() {
    let data = tempfile::tempdir().unwrap();
    let serve = Server::with().data(data.path());
    let mut server = Server::spawn(&mut wrapped(
        &["sh", "-c", "trap '' XFSZ; exec \"$@\"", "sh"],
        &serve.command(),
    ));
    let pid = server.pid().to_string();
    let leave_room = |bytes: &str| {
        Command::new("prlimit")
            .args(["--pid", &pid, &format!("--fsize={bytes}:")])
            .succeeds()
    };
    let events = generator(52).events(60);
    server.post_events(&events[..20]);
    await_exactly(&server, &events[..20]);

    leave_room("0");
    // As if these had been acknowledged just before the disk filled up.
    Server::with()
        .data(data.path())
        .roles("ingest")
        .start()
        .post_events(&events[20..40]);
    await_unready(&server, "cannot commit events");
    is_told_to_come_back(&server, &events[40..], "cannot write the journal");
    await_exactly(&server, &events[..20]);

    leave_room("unlimited");
    server.wait_ready();
    await_exactly(&server, &events[..40]);
    server.post_events(&events[40..]);
    await_exactly(&server, &events);
}

#[test]
fn a_flood_that_outruns_the_aggregator_is_held_back() {
    let mut server = Server::with()
        .roles("ingest,query")
        .config("journal.max_bytes = 10000")
        .start();
    let events = generator(53).events(200);
    server.post_events(&events[..100]);

    is_told_to_come_back(&server, &events[100..], "journal.max_bytes");

    let aggregator = Server::with()
        .roles("aggregate")
        .data(server.data())
        .start();
    server.wait_ready();
    server.post_events(&events[100..]);
    await_exactly(&server, &events);
    eventually_eq("the journal's end", Some(0.0), || {
        aggregator.metric("esm_lag_records")
    });
}
