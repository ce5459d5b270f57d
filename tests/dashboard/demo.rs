//! `esm demo`: what it loads, and what it refuses to touch.

use std::path::Path;
use std::process::Command;

use chrono::{Days, Utc};
use chrono_tz::America::Los_Angeles;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::page::browse;
use crate::support::{Run, Server, esm, eventually, eventually_eq, http};

fn demo(data: &Path, users: &str) -> Command {
    let mut command = esm();
    command
        .args([
            "demo",
            "--listen",
            "127.0.0.1:0",
            "--users",
            users,
            "--data",
        ])
        .arg(data);
    command
}

fn loaded(data: &Path) -> Server {
    let server = Server::spawn(&mut demo(data, "300"));
    eventually("all of the history", || {
        server.log().contains("All 90 days are loaded")
    });
    server
}

#[test]
fn the_demo_has_90_days_with_outages_and_a_second_run_counts_nothing_twice() {
    let data = TempDir::new().unwrap();
    let today = Utc::now().with_timezone(&Los_Angeles).date_naive();
    let mut server = loaded(data.path());
    let past = format!(
        "/day?metrics=count&start={}&end={}",
        today - Days::new(88),
        today - Days::new(1)
    );
    let days = server.report(&past);
    assert_eq!(days.len(), 88);

    let log = server.log();
    let suggested = log
        .split('\'')
        .find(|word| word.starts_with(&server.url))
        .unwrap();
    assert!(
        http()
            .get(suggested)
            .send()
            .unwrap()
            .text()
            .unwrap()
            .contains(",NEWS,")
    );
    eventually("an incident for each outage", || {
        server.get("/v1/incidents").json()["total"]
            .as_u64()
            .unwrap()
            >= 8
    });
    let newest = &server.get("/v1/incidents").json()["incidents"][0];
    assert_eq!(
        [&newest["requestor_id"], &newest["mvpd"]],
        ["NEWS", "Fiberline"]
    );
    eventually_eq(
        "its cause",
        json!({"platform": "firetv", "application-version": "4.2.0"}),
        || server.get("/v1/incidents").json()["incidents"][0]["cause"]["where"].clone(),
    );
    assert!(server.terminate().success());

    // As if it had been killed before it could note which days it had loaded.
    let path = data.path().join("demo.json");
    let mut marker: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    marker["loaded"] = json!([]);
    std::fs::write(path, marker.to_string()).unwrap();
    assert_eq!(loaded(data.path()).report(&past), days);

    let refusal = demo(data.path(), "301").fails().stderr;
    assert!(refusal.contains("holds a demo of 300 users"), "{refusal}");
}

#[test]
fn the_demos_outage_leads_to_its_cause_in_two_clicks() {
    let data = TempDir::new().unwrap();
    browse("demo_outage", &loaded(data.path()), &json!({}));
}

#[test]
fn the_demo_keeps_live_traffic_going() {
    let data = TempDir::new().unwrap();
    let server = Server::spawn(&mut demo(data.path(), "200000"));
    let since = format!("?metrics=count&start={}", Utc::now().timestamp_millis());
    eventually("an event from after the start", || {
        server.report(&since)[0]["count"] != "0"
    });
}

#[test]
fn the_demo_leaves_a_directory_of_real_data_alone() {
    let data = TempDir::new().unwrap();
    let event = r#"{"time":"2026-03-14T19:13:45Z","event":"play_request","requestor_id":"REAL"}"#;
    esm()
        .args(["import", "-", "--data"])
        .arg(data.path())
        .input(event)
        .succeeds();
    let files = || walkdir::WalkDir::new(data.path()).into_iter().count();
    let before = files();
    let refusal = demo(data.path(), "300").fails().stderr;
    assert!(refusal.contains("must not mix with real ones"), "{refusal}");
    assert_eq!(files(), before);
}
