//! The metrics that alerts watch keep moving while the store is down.

use crate::stream::rig::{Rig, await_exactly, generator};
use crate::support::kafka::Kafka;
use crate::support::{Fault, S3, Server, eventually, eventually_eq, json_lines};

/// Produces twice, and sees the lag follow each time.
#[track_caller]
fn lag_grows(rig: &Rig, server: &Server, events: &[serde_json::Value]) {
    for (round, half) in events.chunks(events.len() / 2).enumerate() {
        Kafka::shared().produce(&rig.topics.events, json_lines(half));
        let waiting = ((round + 1) * half.len()) as f64;
        eventually_eq("the lag", Some(waiting), || {
            server.metric("esm_lag_records")
        });
    }
}

#[track_caller]
fn failures_rise(server: &Server) {
    let failures = || server.metric("esm_commits_failed_total").unwrap();
    let before = failures();
    eventually("more failures", || failures() >= before + 2.0);
}

#[test]
fn lag_grows_and_failures_are_counted_while_the_store_refuses() {
    let (s3, rig) = (S3::start(), Rig::with_partitions(Kafka::shared(), 2));
    let events = generator(60).events(50);
    let server = rig.serve_on(&s3, "aggregate,query").start();
    Kafka::shared().produce(&rig.topics.events, json_lines(&events[..10]));
    await_exactly(&server, &events[..10]);
    eventually_eq("the lag", Some(0.0), || server.metric("esm_lag_records"));

    s3.proxy.inject(|_, _| Some(Fault::Error(403)));
    lag_grows(&rig, &server, &events[10..]);
    failures_rise(&server);

    s3.proxy.heal();
    await_exactly(&server, &events);
    eventually_eq("the lag", Some(0.0), || server.metric("esm_lag_records"));
}

#[test]
fn lag_shows_though_the_store_fails_before_the_first_position_is_read() {
    // With the brokers down, the server opens its tables and does not begin to read.
    let (s3, mut kafka) = (S3::start(), Kafka::stopped());
    let mut rig = Rig::new(&kafka);
    rig.config = "kafka.partitions = 1".to_owned();
    let server = rig.serve_on(&s3, "aggregate").start_unready();
    s3.proxy.inject(|_, _| Some(Fault::Error(403)));
    kafka.restart();

    failures_rise(&server);
    kafka.produce(&rig.topics.events, json_lines(&generator(61).events(20)));

    eventually_eq("the lag", Some(20.0), || server.metric("esm_lag_records"));
}

#[test]
fn lag_grows_and_a_failure_is_counted_while_a_commit_hangs() {
    let rig = Rig::with_partitions(Kafka::shared(), 1);
    let serve = rig
        .serve("aggregate")
        .env("FAILPOINTS", "append-before-file=1*off->sleep(600000)");
    let server = serve.start();

    lag_grows(&rig, &server, &generator(62).events(40));

    eventually("a failure", || {
        server.metric("esm_commits_failed_total") >= Some(1.0)
    });
}
