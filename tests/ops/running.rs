//! Operating `esm`: several processes on one store, metrics, readiness, logs, signals, and backups.

use std::path::Path;
use std::process::Command;

use super::readers::assert_outside_readers_agree;
use super::{BRISK, await_judged, import, parse};
use crate::support::kafka::Kafka;
use crate::support::{
    Fault, Generator, Query, Run, S3, Server, esm, eventually, eventually_eq, json_lines,
    on_each_s3, python, repository,
};

fn by_day() -> Query {
    Query::by(&["day", "requestor-id", "mvpd"])
}

/// Events of three days, which make few files.
fn generator(seed: u64) -> Generator {
    Generator::new(seed).between("2026-02-27T12:00:00Z", "2026-03-01T20:00:00Z")
}

on_each_s3!(each_role_can_be_many_processes_on_one_s3_location);
fn each_role_can_be_many_processes_on_one_s3_location(s3: S3) {
    let kafka = Kafka::shared();
    let topics = kafka.topics();
    let config = format!("{}kafka.partitions = 4\n", topics.config());
    let roles = ["ingest", "aggregate", "aggregate", "query", "ingest,query"];
    // All at once, so that they race to create the tables.
    let [ingest, _aggregator, mut leaver, query, both] = std::thread::scope(|scope| {
        let start = |roles| {
            Server::with()
                .s3(&s3)
                .kafka(kafka.brokers())
                .config(&config)
                .roles(roles)
                .start()
        };
        roles
            .map(|roles| scope.spawn(move || start(roles)))
            .map(|started| started.join().unwrap())
    });
    let mut generator = generator(621);
    let events = generator.events(1_500);
    let sent = generator.with_repeats(&events);
    let command = |args: &[&str]| {
        let mut command = esm();
        command
            .args(args)
            .args(["--data", &s3.location()])
            .envs(s3.env());
        command
    };

    ingest.post_events(&sent[..600]);
    command(&["import", "-"])
        .input(json_lines(&sent[400..1_000]))
        .succeeds();
    assert!(leaver.terminate().success());
    both.post_events(&sent[900..]);

    query.await_recount(&by_day(), &events);
    std::thread::scope(|scope| {
        scope.spawn(|| command(&["compact"]).succeeds());
        command(&["compact"]).succeeds();
    });
    both.await_recount(&by_day(), &events);
    command(&["verify"]).succeeds();
    let mut reader = python();
    reader.envs(s3.env());
    assert_outside_readers_agree(reader, &s3.location(), &events);
}

on_each_s3!(readiness_follows_the_store_while_liveness_holds);
fn readiness_follows_the_store_while_liveness_holds(s3: S3) {
    let mut server = Server::with().s3(&s3).roles("query").start();

    s3.proxy.inject(|_, _| Some(Fault::Error(503)));
    eventually_eq("it to be unready", 503, || server.get("/readyz").status);
    server.get("/healthz").expect(200);

    s3.proxy.heal();
    server.wait_ready();
}

#[test]
fn metrics_account_for_every_record_and_are_all_in_the_manual() {
    let server = Server::with().config(BRISK).start();
    let events = generator(622).events(200);
    server.post_events(&events);
    server.post_events(&events[..30]);
    server
        .post("/v1/events", "application/x-ndjson", "{}\nnonsense\n")
        .expect(400);
    server.await_recount(&Query::by(&["mvpd"]), &events);
    await_judged(server.data());

    for (series, expected) in [
        ("esm_events_read_total", 232.0),
        ("esm_events_accepted_total", 200.0),
        ("esm_events_repeats_total", 30.0),
        ("esm_events_rejected_total", 2.0),
        ("esm_lag_records", 0.0),
        ("esm_publisher_behind", 0.0),
        ("esm_publisher_active", 1.0),
    ] {
        eventually_eq(series, Some(expected), || server.metric(series));
    }
    for histogram in [
        "esm_commit_seconds",
        "esm_freshness_seconds",
        "esm_query_seconds",
    ] {
        assert!(
            server.metric(&format!("{histogram}_sum")) > Some(0.0),
            "{histogram}"
        );
    }
    let manual = std::fs::read_to_string(repository().join("docs/operations.md")).unwrap();
    for line in server
        .get("/metrics")
        .text
        .lines()
        .filter(|line| line.starts_with("# TYPE "))
    {
        let name = line.split(' ').nth(2).unwrap();
        assert!(
            manual.contains(&format!("`{name}`")),
            "docs/operations.md does not explain {name}"
        );
    }
}

#[test]
fn sigterm_drains_what_was_acknowledged_and_every_log_line_is_json() {
    let mut server = Server::with().args(["--log-format", "json"]).start();
    let events = generator(623).events(500);
    server.post_events(&events);

    assert!(server.terminate().success());

    // No server runs now: what is counted was committed before the exit.
    let report = esm()
        .args(["report", &by_day().path(), "--format", "json", "--data"])
        .arg(server.data())
        .succeeds();
    by_day()
        .recount(&events)
        .assert_matches(report.json()["report"].as_array().unwrap());
    let lines: Vec<_> = server.log().lines().map(parse).collect();
    assert!(
        lines.iter().any(|line| line["message"] == "stopping"),
        "{lines:?}"
    );
    assert!(
        lines
            .iter()
            .all(|line| line["timestamp"].is_string() && line["level"] == "INFO"),
        "{lines:#?}"
    );
}

on_each_s3!(sigterm_ends_a_server_whose_store_has_stopped_answering);
fn sigterm_ends_a_server_whose_store_has_stopped_answering(s3: S3) {
    let mut server = Server::with().s3(&s3).start();
    s3.proxy
        .inject(|_, _| Some(Fault::Delay(2 * crate::support::PATIENCE)));
    server.post_events(&generator(624).events(10));
    eventually("a request to hang", || s3.proxy.faults() > 0);

    assert!(server.terminate().success());
}

#[test]
fn a_backup_taken_as_the_manual_says_catches_up_from_kafka() {
    let kafka = Kafka::shared();
    let topics = kafka.topics();
    let config = format!("{}kafka.partitions = 2\n", topics.config());
    let serve = || Server::with().kafka(kafka.brokers()).config(&config);
    let events = generator(625).events(900);
    let mut server = serve().start();
    import(server.data(), &events[..300]);
    server.post_events(&events[300..600]);
    server.await_recount(&by_day(), &events[..600]);

    let folder = tempfile::tempdir().unwrap();
    let backup = folder.path().join("backup");
    back_up(server.data(), &backup);
    server.post_events(&events[600..]);
    server.await_recount(&by_day(), &events);
    server.terminate();

    let restored = serve().data(&backup).start();
    restored.await_recount(&by_day(), &events);
    for command in ["rebuild", "verify"] {
        esm().args([command, "--data"]).arg(&backup).succeeds();
    }
}

/// Runs the manual's own script.
fn back_up(data: &Path, backup: &Path) {
    let manual = std::fs::read_to_string(repository().join("docs/operations.md")).unwrap();
    let (_, section) = manual.split_once("## Backup and restore").unwrap();
    let script = section
        .split_once("```sh\n")
        .unwrap()
        .1
        .split_once("```")
        .unwrap()
        .0;
    Command::new("sh")
        .args(["-ec", script])
        .env("DATA", data)
        .env("BACKUP", backup)
        .succeeds();
}
