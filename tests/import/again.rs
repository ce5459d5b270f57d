//! Importing again adds only what is new.

use super::{Desk, assert_counts, assert_mentions, gzip, play};
use crate::support::{Generator, Query, Run, json_lines};

#[test]
fn importing_a_file_twice_changes_nothing() {
    let mut events = Generator::new(2).events(400);
    let without_ids = [play(1), play(1), play(2)].concat();
    let desk = Desk::new();
    desk.write(
        "file",
        json_lines(&events) + &json_lines(&events[..50]) + "oops\noops\n" + &without_ids,
    );
    let tables = || {
        [
            "events ORDER BY id, time",
            "rejects ORDER BY id",
            "daily ORDER BY 1, 2, 3",
        ]
        .map(|table| desk.sql(&format!("SELECT * FROM {table}")))
    };

    assert_counts(&desk.import(&["file"]).fails(), [455, 403, 50, 2]);
    let first = tables();
    assert_eq!([first[0].len(), first[1].len()], [403, 2]);
    assert_counts(&desk.import(&["file"]).fails(), [455, 0, 453, 2]);
    assert_eq!(tables(), first);

    for (id, line) in without_ids.lines().enumerate() {
        events.push(
            serde_json::from_str(&line.replace('{', &format!("{{\"id\":\"{id}\","))).unwrap(),
        );
    }
    let query = Query::by(&["month", "requestor-id"]);
    let report = desk
        .esm(&["report", &query.path(), "--format", "json"])
        .succeeds()
        .json();
    query
        .recount(&events)
        .assert_matches(report["report"].as_array().unwrap());
}

#[test]
fn a_file_that_has_grown_or_was_saved_with_other_line_ends_adds_only_its_new_rows() {
    let lines = |count| (0..count).map(|user| play(user / 2)).collect::<String>();
    let desk = Desk::new();
    assert_counts(
        &desk.import(&["-"]).input(lines(5).trim_end()).succeeds(),
        [5, 5, 0, 0],
    );
    assert_counts(
        &desk
            .import(&["-"])
            .input(lines(8).replace('\n', "\r\n"))
            .succeeds(),
        [8, 3, 5, 0],
    );
}

#[test]
fn importing_the_current_folder_again_passes_over_the_tables_in_it() {
    let desk = Desk::new();
    assert_counts(
        &desk.write("file", play(0)).import(&["."]).succeeds(),
        [1, 1, 0, 0],
    );
    assert_counts(&desk.import(&["."]).succeeds(), [1, 0, 1, 0]);
    assert_mentions(
        &desk.import(&["data"]).fails().stderr,
        &["is a data directory"],
    );
}

#[test]
fn a_truncated_file_says_so_and_the_whole_one_then_counts_each_event_once() {
    let lines: String = (0..2_000).map(play).collect();
    let array = format!("[{}]", lines.trim_end().replace('\n', ",\n"));
    let rows: String = (0..2_000)
        .map(|user| format!("u{user},{},play_request,NEWS\n", 1_773_515_625 + user))
        .collect();
    let csv = format!("user_id,time,event,requestor_id\n{rows}");
    let zstd = zstd::encode_all(lines.as_bytes(), 3).unwrap();
    // The second cut of the CSV leaves a row that parses, with the requestor "NE".
    for (whole, lost) in [
        (lines.as_bytes(), 100),
        (array.as_bytes(), 100),
        (csv.as_bytes(), 12),
        (csv.as_bytes(), 3),
        (&gzip(&csv), 500),
        (&zstd, 20),
    ] {
        let desk = Desk::new();
        let cut = desk
            .write("file", &whole[..whole.len() - lost])
            .import(&["file"])
            .fails();
        assert_mentions(&cut.stderr, &["file, line ", "truncated"]);
        desk.write("file", whole).import(&["file"]).succeeds();
        let counts =
            desk.sql("SELECT count(*) AS events, count(DISTINCT user_id) AS users FROM events");
        assert_eq!([&counts[0]["events"], &counts[0]["users"]], [2_000, 2_000]);
    }
}
