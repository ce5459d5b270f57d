//! What the stored directory holds, checked without the recorded answers.

use std::process::Command;

use serde_json::{Value, json};

use super::fixture::Fixture;
use crate::support::{Query, Run, Server};

const ZONE: &str = "America/New_York";
/// The entitlement service made this requestor's events, so they are not in `sent.jsonl`.
const PLAYER: &[&str] = &["PLAYER"];

/// The metrics of the release: the recount may gain others.
const METRICS: &str = "count authn-attempts authn-pending authn-successful authn-failed \
    authz-attempts authz-successful authz-failed authz-rejected media-tokens authz-latency \
    clientless-tokens clientless-failures authn-conversion authz-conversion unique-accounts \
    unique-sessions authn-unsuccessful unique-viewers unique-devices authn-device-conversion \
    authz-latency-avg authz-latency-p50 authz-latency-p95 authz-latency-p99";

/// The events of these files, as `make.py` sent them to the release.
fn sent(fixture: &Fixture, files: &[&str]) -> Vec<Value> {
    let read = |file: &&str| std::fs::read_to_string(fixture.path(file)).unwrap();
    let lines: String = files.iter().map(read).collect();
    lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn by(dimensions: &[&str]) -> Query {
    let metrics: Vec<_> = METRICS.split(' ').collect();
    Query::by(dimensions)
        .metrics(&metrics)
        .zone(ZONE)
        .without("requestor-id", PLAYER)
}

#[track_caller]
fn assert_recount(server: &Server, query: &Query, events: &[Value]) {
    let recount = query.recount(events);
    assert!(!recount.rows.is_empty());
    recount.assert_matches(&server.report(&query.path()));
}

#[test]
fn the_stored_events_equal_a_recount_of_what_was_sent() {
    let fixture = Fixture::unpack();
    let (server, events) = (fixture.serve("query"), sent(&fixture, &["sent.jsonl"]));
    for dimensions in [
        &[][..],
        &["month", "requestor-id"],
        &["day"],
        &["mvpd"],
        &["event", "reason"],
    ] {
        assert_recount(&server, &by(dimensions), &events);
    }
}

#[test]
fn waiting_records_count_once_even_if_the_journal_is_read_twice() {
    let fixture = Fixture::unpack();
    let events = sent(&fixture, &["sent.jsonl", "waiting.jsonl"]);
    let copy = |from: &str, to: &str| {
        Command::new("cp")
            .arg("-Rp")
            .args([fixture.path(from), fixture.path(to)])
            .succeeds();
    };
    copy("data/state", "untrimmed");
    for _ in 0..2 {
        // A server that is told to stop first commits all that waits.
        assert!(fixture.serve("aggregate").terminate().success());
        let server = fixture.serve("query");
        assert_recount(&server, &by(&["day", "requestor-id"]), &events);
        let rejects = server.sql("SELECT count(*) AS n FROM rejects WHERE source LIKE 'http%'");
        assert_eq!(rejects, [json!({"n": 1})]);
        drop(server);

        // As after a crash between the commit and the trim.
        std::fs::remove_dir_all(fixture.path("data/state")).unwrap();
        copy("untrimmed", "data/state");
    }
}

/// Rollups are derived. A release that replaces their definition on purpose removes this one test.
#[test]
fn the_stored_rollups_answer_without_the_files_of_events() {
    /// From 2025-12-01 to the end of 2026-03-31 in the report zone. April has a file without rollups.
    const WHOLE_MONTHS: (i64, i64) = (1_764_565_200_000, 1_775_015_999_999);
    let fixture = Fixture::unpack();
    for entry in std::fs::read_dir(fixture.path("data/events")).unwrap() {
        let path = entry.unwrap().path();
        if path.is_file() {
            std::fs::write(path, "emptied").unwrap();
        }
    }
    let (server, events) = (fixture.serve("query"), sent(&fixture, &["sent.jsonl"]));
    let query = |dimensions, metrics: &[&str]| {
        by(dimensions)
            .metrics(metrics)
            .range(WHOLE_MONTHS.0, WHOLE_MONTHS.1)
    };

    let sums = [
        "count",
        "media-tokens",
        "authz-latency",
        "authz-latency-avg",
        "clientless-tokens",
    ];
    let sets = ["unique-accounts", "unique-viewers", "authz-latency-p95"];
    for from_rollups in [
        query(&["month", "mvpd", "platform"], &[&sums[..], &sets].concat()),
        query(&["month", "event", "reason"], &sums),
        query(&["month", "channel", "resource-id"], &sums),
    ] {
        assert_recount(&server, &from_rollups, &events);
    }
    // No rollup has `dc`, so this shows that the files of events are out of reach.
    let from_events = query(&["month", "dc"], &sums).path();
    assert_ne!(server.get(&format!("/esm/v3{from_events}")).status, 200);
}
