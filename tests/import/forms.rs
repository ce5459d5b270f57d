//! Three events, saved in every way that we read, must all land as the same three rows.

use serde_json::{Value, json};

use super::{Desk, assert_counts, assert_mentions, gzip};
use crate::support::{Generator, Query, Run, json_lines, python};

const HEADER: &str = "time,event,requestor_id,mvpd,user_id,latency_ms";
const TIMES: [&str; 3] = [
    "2026-03-04T19:13:45Z",
    "2026-03-14T07:00:00Z",
    "2026-04-01T06:59:59Z",
];
const CELLS: [&str; 3] = [
    "authz_granted,NEWS,Vidéotel,007,182",
    "play_request,NEWS,Northlink,7,",
    "authn_failed,KIDS,,,",
];

fn csv_with(times: [&str; 3]) -> String {
    let rows = times
        .iter()
        .zip(CELLS)
        .map(|(time, cells)| format!("{time},{cells}\n"));
    format!("{HEADER}\n{}", rows.collect::<String>())
}

fn csv() -> String {
    csv_with(TIMES)
}

fn objects() -> Vec<Value> {
    vec![
        json!({"time": TIMES[0], "event": "authz_granted", "requestor_id": "NEWS", "mvpd": "Vidéotel", "user_id": "007", "latency_ms": 182}),
        json!({"time": TIMES[1], "event": "play_request", "requestor_id": "NEWS", "mvpd": "Northlink", "user_id": "7"}),
        json!({"time": TIMES[2], "event": "authn_failed", "requestor_id": "KIDS"}),
    ]
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(bytes)
        .collect()
}

#[track_caller]
fn assert_holds_the_three(desk: &Desk, data: &str) {
    let sql = "SELECT concat_ws('|', to_unixtime(time), day, event, requestor_id, mvpd, user_id, latency_ms) AS row \
               FROM events ORDER BY time";
    let rows = desk
        .esm(&["sql", sql, "--data", data, "--format", "json"])
        .succeeds()
        .json();
    let expected = json!([
        {"row": "1772651625|2026-03-04|authz_granted|NEWS|Vidéotel|007|182"},
        {"row": "1773471600|2026-03-14|play_request|NEWS|Northlink|7"},
        {"row": "1775026799|2026-03-31|authn_failed|KIDS"},
    ]);
    assert_eq!(rows, expected, "{data}");
}

/// Imports a file of the working folder into tables of its own, and returns the notes on standard error.
#[track_caller]
fn import_the_three(desk: &Desk, name: &str, flags: &[&str]) -> String {
    let data = format!("data-{name}");
    let ran = desk.import(&[name, "--data", &data]).args(flags).succeeds();
    assert_counts(&ran, [3, 3, 0, 0]);
    assert_holds_the_three(desk, &data);
    ran.stderr
}

/// Files have no extension, since the format is told by content.
#[track_caller]
fn check(name: &str, bytes: impl AsRef<[u8]>, flags: &[&str]) -> String {
    import_the_three(Desk::new().write(name, bytes), name, flags)
}

#[test]
fn json_in_every_layout() {
    let array = Value::from(objects());
    assert_eq!(check("lines", json_lines(&objects()), &[]), "");
    check("array", array.to_string(), &[]);
    check("pretty-array", format!("{array:#}"), &[]);
    check(
        "as-jq-prints",
        objects()
            .iter()
            .map(|object| format!("{object:#}\n"))
            .collect::<String>(),
        &[],
    );
    check(
        "camel-case",
        json_lines(&objects())
            .replace("user_id", "userId")
            .replace("play_request", "PlayRequest"),
        &[],
    );
}

#[test]
fn every_delimiter_and_line_end() {
    assert_eq!(check("commas", csv(), &[]), "");
    check(
        "semicolons",
        csv().replace(',', ";").replace('\n', "\r\n"),
        &[],
    );
    check("tabs", csv().replace(',', "\t").replace('\n', "\r"), &[]);
    check("no-last-line-end", csv().trim_end(), &[]);
}

#[test]
fn gzip_and_zstd_in_several_members() {
    let text = csv();
    let halves = [&text.as_bytes()[..70], &text.as_bytes()[70..]];
    check("gzip", halves.map(gzip).concat(), &[]);
    check(
        "zstd",
        halves
            .map(|half| zstd::encode_all(half, 3).unwrap())
            .concat(),
        &[],
    );
}

#[test]
fn every_encoding() {
    check("marked", format!("\u{feff}{}", json_lines(&objects())), &[]);
    check(
        "utf-16le",
        utf16(&csv().replace(',', "\t"), u16::to_le_bytes),
        &[],
    );
    check(
        "utf-16be",
        utf16(&json_lines(&objects()), u16::to_be_bytes),
        &[],
    );
    let notes = check("western", encoding_rs::WINDOWS_1252.encode(&csv()).0, &[]);
    assert_mentions(&notes, &["read as Windows-1252"]);
    check(
        "mac",
        encoding_rs::MACINTOSH.encode(&csv()).0,
        &["--encoding", "macintosh"],
    );
}

#[test]
fn what_spreadsheets_and_shells_put_around_the_rows() {
    check(
        "excel",
        format!("sep=;\r\n{}", csv().replace(',', ";")),
        &[],
    );
    let quoted: String = csv()
        .lines()
        .map(|line| format!("\"{}\"\r\n", line.replace(',', "\",\"")))
        .collect();
    check(
        "powershell",
        format!("#TYPE System.Management.Automation.PSCustomObject\r\n{quoted}"),
        &[],
    );
    let notes = check("title", format!("Events, March 2026,,,,\n\n{}", csv()), &[]);
    assert_mentions(&notes, &["the header is in line 3"]);
    check("empty-rows", csv().replace('\n', "\n,,,,,\n\n"), &[]);
    check("padded", csv().replace(',', " \u{a0}, "), &[]);
}

#[test]
fn headers_and_event_names_in_any_case() {
    let file = csv().replace(HEADER, "TIME,Event,Requestor ID,MVPD,userId,latency-ms");
    check(
        "names",
        file.replace("authz_granted", "AUTHZ_GRANTED")
            .replace("authn_failed", "AuthNF"),
        &[],
    );
}

#[test]
fn times_that_name_their_zone_or_count_from_the_epoch() {
    for (name, times) in [
        (
            "offsets",
            [
                "2026-03-04 19:13:45+00",
                "2026-03-14 00:00:00-0700",
                "2026-04-01 06:59:59 UTC",
            ],
        ),
        (
            "epochs",
            ["1772651625", "1773471600000", "1775026799000000"],
        ),
        (
            "others",
            [
                "1772651625000000000",
                "\"Sat, 14 Mar 2026 07:00:00 GMT\"",
                "2026-04-01T08:59:59+02:00",
            ],
        ),
    ] {
        assert_eq!(check(name, csv_with(times), &[]), "");
    }
}

#[test]
fn times_with_no_zone_are_read_in_the_report_zone_and_the_summary_says_so() {
    let local = [
        "\"March 4, 2026 11:13:45 AM\"",
        "46095",
        "2026-03-31 23:59:59",
    ];
    assert_mentions(
        &check("local", csv_with(local), &[]),
        &["read in America/Los_Angeles", "--assume-timezone"],
    );
    let utc = csv().replace('Z', "");
    assert_mentions(
        &check("utc", &utc, &["--assume-timezone", "UTC"]),
        &["read in UTC"],
    );

    let desk = Desk::new();
    desk.write("empty", "").write("file", utc);
    desk.import(&["empty", "--timezone", "Asia/Tokyo"])
        .succeeds();
    assert_mentions(
        &desk.import(&["file"]).succeeds().stderr,
        &["read in Asia/Tokyo"],
    );
    assert_eq!(
        desk.sql("SELECT min(to_unixtime(time)) AS first FROM events")[0]["first"],
        1_772_651_625 - 9 * 3600
    );
}

#[test]
fn another_row_settles_the_order_of_day_and_month() {
    let notes = check(
        "us",
        csv_with(["3/4/2026 11:13:45", "3/14/2026 0:00", "3/31/26 11:59:59 PM"]),
        &[],
    );
    assert_mentions(
        &notes,
        &["month first, as \"3/14/2026 0:00\" in line 3 shows"],
    );
    check(
        "european",
        csv_with(["04.03.2026 11:13:45", "14.03.2026", "31.03.2026 23:59:59"]),
        &[],
    );
    check(
        "told",
        csv_with(["04/03/2026 11:13:45", TIMES[1], TIMES[2]]),
        &["--date-order", "dmy"],
    );
}

#[test]
fn map_renames_and_set_fills_gaps() {
    let flags = [
        "--map",
        "ts=time",
        "--map",
        "Subscriber=user_id",
        "--set",
        "requestor_id=NEWS",
    ];
    let theirs = |text: String| {
        text.replace("time", "ts")
            .replace("user_id", "subscriber")
            .replace("NEWS", "")
    };
    assert_mentions(
        &check("csv", theirs(csv()), &flags),
        &["--set only fills gaps"],
    );
    check("json", theirs(json_lines(&objects())), &flags);
}

#[test]
fn a_folder_and_standard_input() {
    let desk = Desk::new();
    desk.write("logs/a.jsonl", json_lines(&objects()[..2]))
        .write(
            "logs/deeper/b.gz",
            gzip(format!("{HEADER}\n{},{}\n", TIMES[2], CELLS[2])),
        )
        .write("logs/.DS_Store", "\0\0\0\x01Bud1")
        .write("logs/_SUCCESS", "done");
    import_the_three(&desk, "logs", &[]);
    assert_counts(
        &desk.import(&["-"]).input(gzip(csv())).succeeds(),
        [3, 3, 0, 0],
    );
    assert_holds_the_three(&desk, "data");
}

#[test]
fn what_other_tools_write() {
    let desk = Desk::new();
    desk.write("clean.csv", csv());
    python()
        .arg("tests/import/save_as.py")
        .arg(desk.path(""))
        .succeeds();
    for name in [
        "pandas.parquet",
        "wall-clock.parquet",
        "spark.parquet",
        "polars.parquet",
        "hive",
        "pandas.csv",
        "pandas.json",
        "duckdb.csv",
        "dates-1904.xlsx",
        "merged.xlsx",
    ] {
        import_the_three(&desk, name, &[]);
    }
    let notes = import_the_three(&desk, "dates.xlsx", &[]);
    assert_mentions(
        &notes,
        &[
            "passed over sheet \"Sheet\"",
            "sheet \"Hidden\": it is hidden",
        ],
    );

    for name in ["pandas.parquet", "dates.xlsx"] {
        let bytes = std::fs::read(desk.path(name)).unwrap();
        let data = format!("piped-{name}");
        desk.import(&["-", "--data", &data])
            .input(gzip(&bytes))
            .succeeds();
        assert_holds_the_three(&desk, &data);
        let cut = desk
            .write("cut", &bytes[..bytes.len() / 2])
            .import(&["cut"])
            .fails();
        assert_mentions(&cut.stderr, &["cut: ", "truncated"]);
    }
    let refused = desk.import(&["ambiguous.xlsx"]).fails();
    assert_counts(&refused, [3, 1, 0, 2]);
    assert_mentions(
        &refused.stderr,
        &[
            "sheet \"Sheet\", row 2: column \"user_id\"",
            "lost digits",
            "row 3: column \"latency_ms\": \"1.250\" may be 1250",
        ],
    );
}

#[test]
fn an_export_of_our_own_table_imports_back_unchanged() {
    let mut events = Generator::new(8).events(300);
    events[0]["plan"] = json!({"tier": "gold, \"plus\"", "seats": [1, 2.50]});
    events[1]["user_id"] = json!(" padded ");
    events[2]["user_id"] = json!("NULL");
    events[3]["reason"] = json!("two\r\nlines");
    events[4]["user_id"] = json!("=1+1");
    events[5]["user_id"] = json!("-5a");
    let all = "SELECT * FROM events ORDER BY time, requestor_id, id";
    let desk = Desk::new();
    desk.write("events.jsonl", json_lines(&events))
        .import(&["events.jsonl"])
        .succeeds();
    let original = desk.sql(all);
    assert_eq!(original.len(), 300);

    for format in ["csv", "json"] {
        desk.write(
            format,
            desk.esm(&["sql", all, "--format", format])
                .succeeds()
                .stdout,
        );
    }
    let query = Query::by(&["day", "mvpd"]);
    for export in ["csv", "json", "data/events"] {
        let copy = Desk::new();
        copy.import(&[]).arg(desk.path(export)).succeeds();
        for (copied, original) in copy.sql(all).iter().zip(&original) {
            assert_eq!(copied, original, "{export}");
        }
        let report = copy
            .esm(&["report", &query.path(), "--format", "json"])
            .succeeds()
            .json();
        query
            .recount(&events)
            .assert_matches(report["report"].as_array().unwrap());
    }
}
