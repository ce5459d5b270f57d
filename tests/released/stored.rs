//! What the stored directory holds, checked without the recorded answers.

use std::process::Command;

use serde_json::{Value, json};

use super::fixture::Fixture;
use crate::support::{Query, Run, Server, eventually};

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

/// The index has replaced the release's rollups, so this stands in place of the test that read those.
#[test]
fn the_stored_directory_gains_the_index_by_itself_and_loses_its_rollups() {
    let fixture = Fixture::unpack();
    let count = |folder: &str| std::fs::read_dir(fixture.path(folder)).map_or(0, Iterator::count);
    assert!(count("data/rollups") > 0);
    // On the real clock, by which every file is old.
    let server = Server::with()
        .data(fixture.path("data"))
        .own_state()
        .roles("aggregate,query")
        .start();

    eventually("the index", || {
        count("data/index") > 3 && count("data/rollups") == 0
    });

    assert_recount(
        &server,
        &by(&["day", "mvpd"]),
        &sent(&fixture, &["sent.jsonl"]),
    );
}
