//! Bad rows go to `rejects` and the rest go on; a fault of the whole file imports nothing.

use serde_json::json;

use super::{Desk, assert_counts, assert_mentions, assert_one_line, play};
use crate::support::{Run, free_port};

#[test]
fn a_bad_line_is_kept_with_its_bytes_its_place_and_the_reason() {
    let bad = [
        ("not json".to_owned(), "not a JSON object"),
        ("[1,2]".to_owned(), "not a JSON object"),
        (
            play(1).replace("play_request", "pause"),
            "\"pause\" is an unknown event",
        ),
        (play(2).replace("NEWS", ""), "\"requestor_id\" is missing"),
        (
            play(0).replace("1773515625000", "\"1999-12-31T23:59:59Z\""),
            "before 2000",
        ),
        (
            play(0).replace("1773515625000", "\"2999-01-01T00:00:00Z\""),
            "in the future",
        ),
        (
            play(0).replace("1773515625000", "\"soon\""),
            "is not a date and time",
        ),
        (
            play(3).replace("u3", &"x".repeat(65_536)),
            "the limit is 65536",
        ),
    ];
    let lines = bad
        .iter()
        .enumerate()
        .map(|(index, (line, _))| format!("{}{}\n", play(index), line.trim_end()));
    let desk = Desk::new();
    let ran = desk
        .write("march.jsonl", lines.collect::<String>())
        .import(&["march.jsonl"])
        .fails();
    assert_counts(&ran, [16, 8, 0, 8]);
    assert_eq!(desk.count("events"), 8);

    let rejects = desk.sql("SELECT source, position, reason, CAST(raw AS VARCHAR) AS raw FROM rejects ORDER BY position");
    assert_eq!(rejects.len(), bad.len());
    for (index, ((line, reason), reject)) in bad.iter().zip(&rejects).enumerate() {
        let number = 2 * index + 2;
        assert_eq!(
            [&reject["source"], &reject["position"], &reject["raw"]],
            [
                &json!("march.jsonl"),
                &json!(number),
                &json!(line.trim_end())
            ]
        );
        let stored = reject["reason"].as_str().unwrap();
        assert_mentions(stored, &[reason]);
        assert_mentions(
            &ran.stderr,
            &[&format!("march.jsonl, line {number}: {stored}\n")],
        );
    }
}

#[test]
fn only_the_first_few_rejects_are_shown() {
    let desk = Desk::new();
    let ran = desk
        .write("file", play(0) + &"oops\n".repeat(500))
        .import(&["file"])
        .fails();
    assert_counts(&ran, [501, 1, 0, 500]);
    assert_eq!(ran.stderr.lines().count(), 11);
    assert_mentions(&ran.stderr, &["line 2:", "line 11:", "and 490 more"]);
    assert_eq!(desk.count("rejects"), 500);
}

#[test]
fn an_id_that_a_spreadsheet_has_corrupted_is_refused_by_name() {
    let file = "time,event,requestor_id,User ID\n1773515625,authng,NEWS,1.23E+15\n1773515625,authng,NEWS,007\n";
    let ran = Desk::new()
        .write("march.csv", file)
        .import(&["march.csv"])
        .fails();
    assert_counts(&ran, [2, 1, 0, 1]);
    assert_mentions(
        &ran.stderr,
        &[
            "march.csv, line 2: column \"User ID\": \"1.23E+15\"",
            "as text",
        ],
    );
}

#[test]
fn a_fault_of_a_whole_file_is_one_line_and_no_file_is_imported() {
    let cases: [(&[u8], &[&str], &[&str]); 7] = [
        (
            b"time,event,requestor_id\n03/04/2026 10:00,authng,NEWS\n04/04/2026 10:00,authng,NEWS\n",
            &[],
            &["line 2", "may be 3 April or 4 March", "--date-order dmy or mdy"],
        ),
        (b"Report\nts;event;brand\n1773515625;authng;NEWS\n", &[], &["no column for \"time\", \"requestor_id\"", "\"ts\", \"event\", \"brand\"", "--map", "--set"]),
        (b"{\"time\":1773515625000,\"type\":\"authng\",\"requestor_id\":\"NEWS\"}\n", &[], &["no column for \"event\"", "\"type\""]),
        (b"time,event,requestor_id,viewer\n", &["--map", "veiwer=user_id"], &["\"veiwer\"", "\"viewer\""]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", &[], &["not text"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", &[], &["xls", "save it as xlsx"]),
        (b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xff\xff\xff\xff", &[], &["gzip data is damaged"]),
    ];
    for (file, flags, parts) in cases {
        let desk = Desk::new();
        let ran = desk
            .write("good", play(0))
            .write("bad", file)
            .import(&["good", "bad"])
            .args(flags)
            .fails();
        assert_one_line(&ran, &[&["esm: bad: "], parts].concat());
        assert!(!desk.path("data").exists());
    }
    assert_one_line(
        &Desk::new().import(&["absent.csv"]).fails(),
        &["absent.csv", "No such file"],
    );
}

#[test]
fn a_mistaken_flag_says_how_to_write_it() {
    let kafka = format!("--kafka=127.0.0.1:{}", free_port());
    for (flags, part) in [
        (["--map", "time=ts"], "write ts=time"),
        (["--map", "ts=when"], "not one of our columns"),
        (["--set", "id=1"], "of its own"),
        (["--set", "event=pause"], "unknown event"),
        (["--date-order", "ymd"], "dmy (day first)"),
        (["--assume-timezone", "Mars"], "unknown time zone"),
        ([&kafka, "--data=data"], "only one of"),
    ] {
        assert_mentions(
            &Desk::new().import(&["-"]).args(flags).fails().stderr,
            &[part],
        );
    }
}

#[test]
fn a_dry_run_shows_the_reading_and_the_refusals_and_writes_nothing() {
    let desk = Desk::new();
    desk.write(
        "march.csv",
        "When;Event;Plan\n14.03.2026 12:00;authng;gold\n15.03.2026 12:00;pause;\n",
    );
    let ran = desk
        .import(&[
            "march.csv",
            "--dry-run",
            "--map",
            "when=time",
            "--set",
            "requestor_id=NEWS",
        ])
        .fails();
    assert_mentions(
        &ran.stdout,
        &[
            "march.csv: CSV delimited by ';'",
            "\"When\" is read as time",
            "\"Plan\" is read as extra",
            r#"{"time":"2026-03-14T19:00:00Z","event":"authn_granted","requestor_id":"NEWS""#,
            "line 3: column \"Event\": \"pause\"",
            "dry run: read 2, would accept 1, would reject 1",
        ],
    );
    assert!(!desk.path("data").exists());
}
