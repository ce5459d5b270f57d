//! A crash at any step loses nothing that was acknowledged, and counts nothing twice.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use rand::RngExt;
use reqwest::Method;
use serde_json::Value;

use crate::stream::rig::{Rig, await_exactly, await_rejects, generator, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{Ask, Process, Run, Serve, Server, esm, eventually_eq, http, json_lines};

/// Each step of a commit, and whether the table has the events once the step is reached.
const STEPS: [(&str, bool); 3] = [
    ("append-before-file", false),
    ("append-before-commit", false),
    ("append-after-commit", true),
];

/// Runs an aggregator until it dies at the failpoint.
#[track_caller]
fn crash(serve: Serve, failpoint: &str) {
    let mut process = Process::spawn(
        serve
            .command()
            .env("FAILPOINTS", format!("{failpoint}=panic")),
    );
    assert!(!process.wait().success());
    assert!(
        process.log().contains(&format!("failpoint {failpoint}")),
        "{}",
        process.log()
    );
}

/// Crashes at each step in turn. `send` puts events and one bad line in the log.
fn crash_at_each(
    steps: &[(&str, bool)],
    rereads: bool,
    reader: &Server,
    serve: impl Fn() -> Serve,
    send: impl Fn(&[Value]),
) {
    let (mut generator, mut all) = (generator(20), Vec::new());
    for (round, &(failpoint, is_committed)) in steps.iter().enumerate() {
        let (before, events) = (all.len(), generator.events(40));
        send(&events);
        all.extend(events);

        crash(serve(), failpoint);
        // A consumer of Kafka may commit before it has been handed all of a batch.
        let stored = || {
            reader.sql("SELECT count(*) AS n FROM events")[0]["n"]
                .as_u64()
                .unwrap() as usize
        };
        eventually_eq("the commit", is_committed, || stored() > before);
        let is_whole = is_committed && rereads;
        await_exactly(reader, if is_whole { &all } else { &all[..stored()] });

        let mut aggregator = serve().start();
        await_exactly(reader, &all);
        await_rejects(reader, round + 1);
        eventually_eq("the lag", Some(0.0), || {
            aggregator.metric("esm_lag_records")
        });
        // The position was right too: nothing had to be recognised as a repeat. Only a journal is read again
        // if it was not trimmed, since a copy of it may have written the position.
        let repeats = if is_committed && rereads { 40.0 } else { 0.0 };
        assert_eq!(aggregator.metric("esm_events_repeats_total"), Some(repeats));
        assert!(aggregator.terminate().success());
    }
}

fn post_with_a_bad_line(server: &Server, events: &[Value]) {
    server
        .post(
            "/v1/events",
            "application/json",
            json_lines(events) + "oops",
        )
        .expect(202);
}

#[test]
fn a_crash_at_each_step_from_the_journal_leaves_the_recount() {
    let server = Server::with().roles("ingest,query").start();
    let steps = [&STEPS[..], &[("journal-before-trim", true)]].concat();
    let aggregator = || Server::with().data(server.data()).roles("aggregate");
    crash_at_each(&steps, true, &server, aggregator, |events| {
        post_with_a_bad_line(&server, events)
    });
}

#[test]
fn a_crash_at_each_step_from_kafka_leaves_the_recount() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    rig.serve("aggregate").start().terminate();
    let send = |events: &[Value]| {
        let mut kcat = kafka.kcat(&[
            "-P",
            "-t",
            &rig.topics.events,
            "-z",
            "lz4",
            "-X",
            "linger.ms=300",
        ]);
        kcat.input(json_lines(&without_ids(events)) + "oops")
            .succeeds();
    };
    crash_at_each(
        &STEPS,
        false,
        &rig.serve("query").start(),
        || rig.serve("aggregate"),
        send,
    );
}

#[test]
fn commits_whose_replies_are_lost_are_not_made_again() {
    let rig = Rig::with_partitions(Kafka::shared(), 2);
    for serve in [Server::with(), rig.serve("ingest,aggregate,query")] {
        let mut server = serve
            .env("FAILPOINTS", "commit-reply-lost=return")
            .start_unready();
        // The first commit on Kafka only notes the topic, and its reply is lost as well.
        server.wait_ready();
        let events = generator(21).events(90);
        for sent in [30, 60, 90] {
            post_with_a_bad_line(&server, &events[sent - 30..sent]);
            await_exactly(&server, &events[..sent]);
        }
        assert!(server.metric("esm_commits_failed_total") >= Some(3.0));
        assert_eq!(server.metric("esm_events_repeats_total"), Some(0.0));

        server.restart();
        await_exactly(&server, &events);
        await_rejects(&server, 3);
    }
}

#[test]
fn a_crash_inside_compaction_or_indexing_leaves_the_recount() {
    let server = Server::with().roles("query").start();
    let command = |args: &[&str]| {
        let mut command = esm();
        command.args(args).env("ESM_DATA", server.data());
        command
    };
    let (mut generator, mut all) = (generator(22), Vec::new());
    for (upkeep, failpoint) in [
        ("compact", "compact-before-commit"),
        ("compact", "index-before-put"),
        ("rebuild", "summary-before-commit"),
    ] {
        for _ in 0..2 {
            let events = generator.events(100);
            command(&["import", "-"])
                .input(json_lines(&events))
                .succeeds();
            all.extend(events);
        }

        let ran = command(&[upkeep])
            .env("FAILPOINTS", format!("{failpoint}=panic"))
            .run();
        assert!(
            ran.code.is_none() && ran.stderr.contains(failpoint),
            "{ran:?}"
        );
        await_exactly(&server, &all);

        command(&["compact"]).succeeds();
        await_exactly(&server, &all);
        command(&["verify"]).succeeds();
    }
}

#[test]
fn kill_9_under_load_loses_nothing_acknowledged_and_counts_nothing_twice() {
    let mut server = Server::with()
        .config("stream.commit_interval = '50ms'")
        .start();
    let (url, done) = (Mutex::new(server.url.clone()), AtomicBool::new(false));
    // Sends a batch again only if it got no 202, so one that was acknowledged and lost stays lost.
    let produce = |seed| {
        let (mut generator, mut acknowledged) = (generator(seed), Vec::new());
        while !done.load(Ordering::Relaxed) && acknowledged.len() < 5000 {
            let events = generator.events(5);
            eventually_eq("a 202", Some(202), || {
                let request = http().request(Method::POST, format!("{}/v1/events", url.lock()));
                request
                    .body(json_lines(&events))
                    .try_reply()
                    .ok()
                    .map(|reply| reply.status)
            });
            acknowledged.extend(events);
            std::thread::sleep(Duration::from_millis(10));
        }
        acknowledged
    };

    let all = std::thread::scope(|scope| {
        let producers = [23, 24, 25].map(|seed| scope.spawn(move || produce(seed)));
        let mut random = generator(26).rng;
        for _ in 0..6 {
            // Varies the point in the commit cycle at which the kill hits.
            std::thread::sleep(Duration::from_millis(random.random_range(300..900)));
            server.restart();
            url.lock().clone_from(&server.url);
        }
        done.store(true, Ordering::Relaxed);
        producers.map(|producer| producer.join().unwrap()).concat()
    });

    assert!(!all.is_empty());
    await_exactly(&server, &all);
}

#[test]
fn sigterm_commits_what_was_acknowledged() {
    let mut server = Server::with()
        .config("stream.commit_interval = '1h'")
        .start();
    let events = generator(27).events(20);
    server.post_events(&events[..10]);
    await_exactly(&server, &events[..10]);
    server.post_events(&events[10..]);

    assert!(server.terminate().success());

    await_exactly(
        &Server::with().data(server.data()).roles("query").start(),
        &events,
    );
}
