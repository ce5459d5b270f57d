//! A store whose errors say nothing about whether a write landed, or that breaks its promises.

use std::time::Duration;

use serde_json::Value;
use tempfile::TempDir;

use super::one_day;
use crate::stream::rig::{await_exactly, await_unready};
use crate::support::{Fault, Run, S3, Server, esm, eventually, json_lines, on_each_s3};

fn is_commit(method: &str, path: &str, table: &str) -> bool {
    method == "PUT" && path.contains(&format!("/{table}/_delta_log/")) && path.ends_with(".json")
}

fn data_files(s3: &S3, table: &str) -> usize {
    s3.keys(table)
        .iter()
        .filter(|key| !key.contains("_delta_log"))
        .count()
}

fn esm_on(s3: &S3, folder: &TempDir, args: &[&str]) -> std::process::Command {
    let mut command = esm();
    command
        .current_dir(folder)
        .envs(s3.env())
        .env("ESM_DATA", s3.location())
        .args(args);
    command
}

on_each_s3!(a_commit_that_lands_after_its_retry_got_409_keeps_its_files);
fn a_commit_that_lands_after_its_retry_got_409_keeps_its_files(s3: S3) {
    let server = Server::with().s3(&s3).start();
    let events = one_day(20, 40);
    let mut tables = vec!["events", "rejects", "daily", "monthly"];
    // Long enough for the writer to give up on it.
    s3.proxy.inject(move |method, path| {
        let place = tables
            .iter()
            .position(|table| is_commit(method, path, table))?;
        tables.remove(place);
        Some(Fault::LandLate(Duration::from_secs(8)))
    });

    server.post_events(&events);
    server.post(
        "/v1/events",
        "application/x-ndjson",
        json_lines(&[events[0].clone(), Value::Null]),
    );

    await_exactly(&server, &events);
    for table in ["daily", "monthly"] {
        eventually(table, || {
            server.sql(&format!("SELECT sum(\"count\") AS n FROM {table}"))[0]["n"] == 40
        });
    }
    eventually("the reject", || {
        server.sql("SELECT count(raw) AS n FROM rejects")[0]["n"] == 1
    });
    assert_eq!(s3.proxy.faults(), 4);
    let folder = TempDir::new().unwrap();
    esm_on(&s3, &folder, &["repair", "--dry-run"]).succeeds();
    esm_on(&s3, &folder, &["verify"]).succeeds();
}

#[test]
fn a_file_whose_write_got_409_is_not_committed_until_it_is_written() {
    let s3 = S3::start();
    let server = Server::with().s3(&s3).start();
    let events = one_day(23, 40);
    let mut refusals = 0..8;
    s3.proxy.inject(move |method, path| {
        let is_data = method == "PUT" && path.contains("/events/") && !path.contains("_delta_log");
        (is_data && refusals.next().is_some()).then_some(Fault::Error(409))
    });

    server.post_events(&events);

    await_exactly(&server, &events);
    assert_eq!(s3.proxy.faults(), 8);
    esm_on(&s3, &TempDir::new().unwrap(), &["verify"]).succeeds();
}

#[test]
fn files_do_not_pile_up_while_commits_fail() {
    let s3 = S3::start();
    let server = Server::with().s3(&s3).start();
    let events = one_day(21, 40);
    s3.proxy
        .inject(|method, path| is_commit(method, path, "events").then_some(Fault::Error(403)));

    server.post_events(&events);
    await_unready(&server, "cannot commit events");
    eventually("many failures", || {
        server.metric("esm_commits_failed_total") >= Some(6.0)
    });
    assert_eq!(data_files(&s3, "events"), 1);

    s3.proxy.heal();
    await_exactly(&server, &events);
    assert_eq!(data_files(&s3, "events"), 1);
}

#[test]
fn every_writer_refuses_a_store_on_which_racing_writes_all_win() {
    let (s3, folder) = (S3::start(), TempDir::new().unwrap());
    esm_on(&s3, &folder, &["import", "-"])
        .input(json_lines(&one_day(22, 5)))
        .succeeds();
    s3.proxy
        .inject(|method, _| (method == "PUT").then_some(Fault::CheckThenWrite));

    let serve = ["serve", "--listen", "127.0.0.1:0", "--roles", "aggregate"];
    for args in [
        &["import", "-"][..],
        &["compact"],
        &["rebuild"],
        &["repair"],
        &serve,
    ] {
        let ran = esm_on(&s3, &folder, args)
            .input(json_lines(&one_day(23, 5)))
            .fails();
        assert!(
            ran.stderr
                .contains("ignores conditional writes (If-None-Match)"),
            "{args:?}: {ran:?}"
        );
    }
    let verified = esm_on(&s3, &folder, &["verify"]).succeeds();
    assert!(
        verified.stdout.contains("verified 5 events"),
        "{verified:?}"
    );
}
