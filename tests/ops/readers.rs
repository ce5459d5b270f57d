//! Readers that we did not write get the same figures from the Delta tables.

use std::process::Command;

use serde_json::Value;

use super::{SUMMARY_METRICS, as_report_row, import, python_from_manual};
use crate::support::{Generator, Query, Run, esm, python};

/// Holds `events`, `daily` and `monthly`, as deltalake and DuckDB read them, to the recount.
#[track_caller]
pub(super) fn assert_outside_readers_agree(mut python: Command, location: &str, events: &[Value]) {
    let tables = python
        .args(["tests/ops/read_tables.py", location])
        .succeeds()
        .json();
    let plays = Query::by(&[])
        .metrics(&["count"])
        .only("requestor-id", &["NEWS"])
        .only("event", &["play_request"]);
    plays
        .recount(events)
        .assert_matches(&[as_report_row(&tables["events/filtered"][0])]);
    let by = |grain| Query::by(&[grain, "requestor-id", "mvpd"]);
    for (table, query) in [
        ("events", by("day").metrics(&["count", "unique-accounts"])),
        ("daily", by("day").metrics(&SUMMARY_METRICS)),
        ("monthly", by("month").metrics(&SUMMARY_METRICS)),
    ] {
        let rows = tables[table].as_array().unwrap();
        assert!(
            rows.iter().any(|row| row["mvpd"].is_null()),
            "a missing MVPD is NULL in {table}"
        );
        query
            .recount(events)
            .assert_matches(&rows.iter().map(as_report_row).collect::<Vec<_>>());
    }
}

#[test]
fn deltalake_and_duckdb_read_the_tables_after_repeats_and_compaction() {
    let data = tempfile::tempdir().unwrap();
    let mut generator = Generator::new(601);
    let events = generator.events(3_000);
    for part in generator.with_repeats(&events).chunks(1_200) {
        import(data.path(), part);
        esm()
            .args(["compact", "--data"])
            .arg(data.path())
            .succeeds();
    }

    assert_outside_readers_agree(python(), data.path().to_str().unwrap(), &events);
    let ours = esm()
        .args([
            "sql",
            "SELECT count(*) AS n FROM events",
            "--format",
            "json",
            "--data",
        ])
        .arg(data.path())
        .succeeds();
    assert_eq!(ours.json()[0]["n"], events.len());
}

#[test]
fn the_recipes_in_the_analysts_manual_give_the_recount() {
    let folder = tempfile::tempdir().unwrap();
    let data = folder.path().join("data");
    let events = Generator::new(602).events(2_000);
    import(&data, &events);
    esm().args(["compact", "--data"]).arg(&data).succeeds();

    let billed = ["media-tokens", "unique-accounts"];
    let logins = ["authn-attempts", "authn-successful", "authn-conversion"];
    for (heading, query) in [
        (
            "DuckDB",
            Query::by(&["month", "requestor-id"]).metrics(&billed),
        ),
        ("Polars", Query::by(&["mvpd"]).metrics(&logins)),
        (
            "pandas",
            Query::by(&["month", "mvpd"])
                .metrics(&billed)
                .only("requestor-id", &["NEWS"]),
        ),
    ] {
        let recipe = python_from_manual("analysts.md", heading);
        let printed = python()
            .current_dir(&folder)
            .args(["-c", &recipe])
            .succeeds()
            .stdout;
        let mut csv = csv::Reader::from_reader(printed.as_bytes());
        let header = csv.headers().unwrap().clone();
        let row = |cells: csv::StringRecord| as_report_row(&header.iter().zip(&cells).collect());
        let rows: Vec<_> = csv.records().map(|cells| row(cells.unwrap())).collect();
        query.recount(&events).assert_matches(&rows);
    }
}
