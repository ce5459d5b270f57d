//! The data directory: verifying and repairing it, its upkeep under a running server, and its zone.

mod damage;
mod repair;
mod unknown_outcomes;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{
    Generator, Query, Ran, Run, Server, esm, eventually, flip_bit, python, write_events,
};

const ONE_DAY: [&str; 2] = ["2026-03-14T10:00:00Z", "2026-03-14T20:00:00Z"];

fn one_day(seed: u64, count: usize) -> Vec<Value> {
    Generator::new(seed)
        .between(ONE_DAY[0], ONE_DAY[1])
        .events(count)
}

fn run(dir: &TempDir, args: &[&str]) -> Ran {
    esm().current_dir(dir).args(args).run()
}

fn compacted(events: &[Value]) -> TempDir {
    let dir = TempDir::new().unwrap();
    write_events(dir.path().join("events.jsonl"), events);
    esm()
        .current_dir(&dir)
        .args(["import", "events.jsonl"])
        .succeeds();
    esm().current_dir(&dir).arg("compact").succeeds();
    dir
}

fn files(folder: &Path, part: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder)
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path());
    paths
        .filter(|path| path.file_name().unwrap().to_str().unwrap().contains(part))
        .collect()
}

/// The one file of this folder of the data directory whose name has `part`.
#[track_caller]
fn file(dir: &TempDir, folder: &str, part: &str) -> PathBuf {
    let mut found = files(&dir.path().join("data").join(folder), part);
    assert_eq!(found.len(), 1, "{found:?}");
    found.remove(0)
}

fn name_of(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

fn flip_bit_in(path: &Path, choice: usize) {
    let mut bytes = fs::read(path).unwrap();
    flip_bit(&mut bytes, choice);
    fs::write(path, bytes).unwrap();
}

fn copy_folder(from: &Path, to: &Path) {
    Command::new("cp").arg("-a").args([from, to]).succeeds();
}

fn assert_report_is_right(dir: &TempDir, events: &[Value]) {
    assert_matches_recount(dir, &Query::by(&["day", "mvpd"]), events);
}

fn assert_matches_recount(dir: &TempDir, query: &Query, events: &[Value]) {
    let body = esm()
        .current_dir(dir)
        .args(["report", &query.path(), "--format", "json"])
        .succeeds()
        .json();
    query
        .recount(events)
        .assert_matches(body["report"].as_array().unwrap());
}

#[test]
fn verify_fails_on_each_derived_file_that_was_tampered_with_and_rebuild_fixes_it() {
    let events = one_day(1, 300);
    let (dir, other) = (compacted(&events), compacted(&one_day(2, 300)));
    for (folder, part) in [("index", "2026"), ("daily", "2026"), ("monthly", "2026")] {
        esm().current_dir(&dir).arg("verify").succeeds();
        // A valid file of the same shape, with other figures.
        let forged = files(&other.path().join("data").join(folder), part).remove(0);
        for path in files(&dir.path().join("data").join(folder), part) {
            fs::copy(&forged, path).unwrap();
        }
        let verified = run(&dir, &["verify"]);
        assert!(
            verified.code != Some(0)
                && verified.stdout.contains(folder)
                && verified.stdout.contains(part),
            "{verified:?}"
        );
        esm().current_dir(&dir).arg("rebuild").succeeds();
    }
    esm().current_dir(&dir).arg("verify").succeeds();
    assert_report_is_right(&dir, &events);
}

#[test]
fn reports_are_right_without_the_index_and_with_an_unreadable_one() {
    let events = one_day(3, 300);
    let dir = compacted(&events);
    let index = dir.path().join("data/index");
    let query = Query::by(&["day", "mvpd"]).metrics(&["media-tokens", "unique-accounts"]);
    let check = || assert_matches_recount(&dir, &query, &events);
    files(&index, "segment")
        .iter()
        .for_each(|path| fs::write(path, "torn").unwrap());
    check();
    fs::remove_dir_all(&index).unwrap();
    check();
}

#[test]
fn a_server_keeps_its_files_few_and_its_summaries_current_by_itself() {
    let server = Server::with()
        .config("stream.commit_interval = '10ms'\nstorage.grace = '2s'")
        .start();
    let events = one_day(4, 120);
    let total = Query::by(&["month"]).metrics(&["authn-attempts", "unique-accounts"]);
    for sent in 1..=60 {
        server.post_events(&events[2 * sent - 2..2 * sent]);
        server.await_recount(&total, &events[..2 * sent]);
    }
    let table = server.data().join("events");
    eventually("few files", || files(&table, ".parquet").len() <= 8);
    eventually("a checkpoint", || {
        !files(&table.join("_delta_log"), ".checkpoint.parquet").is_empty()
    });
    eventually("a current summary", || {
        server.sql("SELECT sum(\"count\") AS n FROM monthly")[0]["n"] == 120
    });
    esm()
        .arg("verify")
        .arg("--data")
        .arg(server.data())
        .succeeds();
}

#[test]
fn an_import_beside_a_running_server_counts_what_they_share_once() {
    let server = Server::with()
        .config("stream.commit_interval = '10ms'")
        .start();
    let events = one_day(5, 900);
    let dir = TempDir::new().unwrap();
    write_events(dir.path().join("events.jsonl"), &events[300..]);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            esm()
                .current_dir(&dir)
                .args(["import", "events.jsonl", "--data"])
                .arg(server.data())
                .succeeds()
        });
        events[..600]
            .chunks(20)
            .for_each(|events| server.post_events(events));
    });
    server.await_recount(&Query::by(&["hour", "requestor-id"]), &events);
}

#[test]
fn another_zone_or_a_directory_without_data_is_one_clear_line() {
    let dir = compacted(&one_day(6, 5));
    for (args, cause) in [
        (
            ["compact", "--timezone", "Europe/Berlin"],
            "reports in America/Los_Angeles, not Europe/Berlin",
        ),
        (["verify", "--data", "elsewhere"], "there is no data in"),
    ] {
        let ran = esm().current_dir(&dir).args(args).fails();
        assert!(
            ran.stderr.contains(cause) && ran.stderr.lines().count() == 1,
            "{ran:?}"
        );
    }
    assert!(!dir.path().join("elsewhere").exists());
}

#[test]
fn an_empty_variable_counts_as_not_set() {
    let dir = compacted(&one_day(7, 5));
    let empty = ["ESM_DATA", "ESM_TIMEZONE", "ESM_CONFIG", "ESM_KEY"].map(|name| (name, ""));
    let ran = esm().current_dir(&dir).envs(empty).arg("verify").succeeds();
    assert!(ran.stdout.contains("verified 5 events"), "{ran:?}");
}

#[test]
fn each_table_declares_how_long_superseded_files_and_entries_stay() {
    let dir = compacted(&one_day(8, 5));
    let declared = |table: &str| {
        let script = "import deltalake, json, sys; print(json.dumps(deltalake.DeltaTable(sys.argv[1]).metadata().configuration))";
        let path = dir.path().join("data").join(table);
        let properties = python().args(["-c", script]).arg(path).succeeds().json();
        [
            "delta.deletedFileRetentionDuration",
            "delta.logRetentionDuration",
        ]
        .map(|key| properties[key].clone())
    };
    assert_eq!(declared("events"), ["interval 900 seconds"; 2]);

    fs::write(dir.path().join("esm.toml"), "storage.grace = '2d'").unwrap();
    esm().current_dir(&dir).arg("compact").succeeds();

    for table in ["events", "rejects", "daily", "monthly"] {
        assert_eq!(
            declared(table),
            ["interval 172800 seconds", "interval 3600 seconds"]
        );
    }
}

#[test]
fn an_event_that_contradicts_a_stored_one_is_a_reject_once_and_changes_no_figure() {
    let server = Server::start();
    let events = one_day(9, 30);
    server.post_events(&events);
    server.await_recount(&Query::by(&["day", "mvpd"]), &events);
    let changed = |index: usize, field: &str, value: &str| {
        let mut event = events[index].clone();
        event[field] = value.into();
        event
    };
    let other_kind = if events[0]["event"] == "play_request" {
        "authn_attempt"
    } else {
        "play_request"
    };
    let conflicts = [
        changed(0, "event", other_kind),
        changed(1, "mvpd", "Other"),
        changed(2, "user_id", "other"),
    ];
    let repeat = changed(3, "platform", "other");

    for round in 1..=2 {
        server.post_events(&[&conflicts[..], std::slice::from_ref(&repeat)].concat());
        eventually("them to be read", || {
            server.metric("esm_events_read_total") == Some(f64::from(30 + 4 * round))
        });
    }

    let rejects = server.sql("SELECT source, reason FROM rejects");
    assert_eq!(rejects.len(), 3, "{rejects:?}");
    for reject in rejects {
        assert_eq!(reject["source"], "conflict");
        assert!(
            reject["reason"]
                .as_str()
                .unwrap()
                .contains("another event, mvpd or user_id")
        );
    }
    server.await_recount(&Query::by(&["day", "mvpd"]), &events);
}

#[test]
fn two_copies_of_one_state_directory_have_all_their_events_counted() {
    let dir = TempDir::new().unwrap();
    let serve = |state: &str, roles: &str| {
        let serve = Server::with().data(dir.path().join("data")).roles(roles);
        serve
            .args([Path::new("--state"), &dir.path().join(state)])
            .start()
    };
    let query = Query::by(&["day", "mvpd"]);
    let events = one_day(10, 250);
    let mut original = serve("original", "ingest,aggregate,query");
    original.post_events(&events[..20]);
    original.await_recount(&query, &events[..20]);
    original.terminate();
    // These wait in both copies.
    let mut intake = serve("original", "ingest");
    intake.post_events(&events[20..50]);
    intake.terminate();
    copy_folder(&dir.path().join("original"), &dir.path().join("copy"));

    let original = serve("original", "ingest,aggregate,query");
    events[50..150]
        .chunks(10)
        .for_each(|events| original.post_events(events));
    original.await_recount(&query, &events[..150]);
    let copy = serve("copy", "ingest,aggregate");
    events[150..]
        .chunks(10)
        .for_each(|events| copy.post_events(events));

    original.await_recount(&query, &events);
    assert_eq!(copy.metric("esm_journal_copies_total"), Some(1.0));
    assert!(
        copy.log().contains("is a copy of another"),
        "{}",
        copy.log()
    );
}
