//! Rows that could be silently misread.

use esm_schemas::Field;

use super::{failure, options, read, try_read};

const HEADER: &str = "time,event,requestor_id,user_id,mvpd";
const START: &str = "2026-03-14T19:13:45Z,play_request,NEWS";
const MEMBERS: &str =
    r#""time":"2026-03-14T19:13:45Z","event":"play_request","requestor_id":"NEWS""#;

/// A CSV file with these cells for `user_id` and `mvpd`.
fn csv(rows: &[&str]) -> String {
    rows.iter().fold(format!("{HEADER}\n"), |file, row| {
        format!("{file}{START},{row}\n")
    })
}

#[test]
fn a_known_field_in_another_spelling_is_not_left_in_extra() {
    let read = read(format!(
        "{{{MEMBERS},\"userId\":\"a\",\"plan\":[1]}}\n{{{MEMBERS},\"userId\":\"b\",\"user_id\":\"c\"}}\n"
    ));
    assert_eq!(read.column(Field::USER_ID), ["a", "c"]);
    assert_eq!(read.events[0].extra.as_deref(), Some(r#"{"plan":[1]}"#));
    assert_eq!(read.events[1].extra.as_deref(), Some(r#"{"userId":"b"}"#));
}

#[test]
fn a_stray_quote_spoils_one_row_only() {
    let read = read(csv(&[
        "\"a,X",
        "b,Y",
        "c,\"Z\"",
        "5\" disk,\"two\nlines\"",
        "d,\"W\" x",
        "e,V",
    ]));
    assert_eq!(read.column(Field::USER_ID), ["b", "c", "e"]);
    assert_eq!(read.refused_lines(), [2, 5, 6, 7]);
}

#[test]
fn cells_that_do_not_line_up_are_refused_and_never_shifted() {
    let read = read(csv(&["a,X", "Doe, Jane,", "b", "c,Y", "d,Z"]));
    assert_eq!(read.column(Field::USER_ID), ["a", "c", "d"]);
    assert_eq!(read.refused_lines(), [3, 4]);
    assert!(
        read.rejects[0]
            .reason
            .contains("the header has 5 cells and this row has 6")
    );
}

#[test]
fn a_delimiter_at_the_end_of_every_row_or_of_the_header_alone_is_harmless() {
    assert_eq!(read(csv(&["a,X,", "b,Y,"])).column(Field::MVPD), ["X", "Y"]);
    assert_eq!(
        read(format!("{HEADER},\n{START},a,X\n")).column(Field::MVPD),
        ["X"]
    );
}

#[test]
fn joined_files_are_each_read_by_their_own_header() {
    let swapped = format!("\u{feff}time,event,requestor_id,mvpd,user_id\n{START},Z,c\n");
    let read = read(csv(&["a,X"]) + &csv(&["b,Y"]) + &swapped);
    assert_eq!(read.column(Field::USER_ID), ["a", "b", "c"]);
    assert_eq!(read.rejects, []);
}

#[test]
fn events_above_the_header_are_not_taken_for_a_title() {
    let message = failure(format!("{START},a,X\n{HEADER}\n"));
    assert!(
        message.contains("line 1 looks like an event, but the header is in line 2"),
        "{message}"
    );
}

#[test]
fn two_columns_for_one_of_ours_are_refused_until_one_is_chosen() {
    let file = format!("time,event,requestor_id,User ID,userId\n{START},a,b\n");
    assert!(failure(&file).contains("both \"User ID\" and \"userId\" would be read as user_id"));
    let mut options = options();
    options.renames.push("userId=user_id".parse().unwrap());
    assert_eq!(
        try_read(&file, options).unwrap().column(Field::USER_ID),
        ["b"]
    );
}

#[test]
fn a_column_that_map_displaces_is_kept_under_another_name() {
    let mut options = options();
    options.renames.push("mvpd=user_id".parse().unwrap());
    let read = try_read(csv(&["a,X"]), options).unwrap();
    assert_eq!(read.column(Field::USER_ID), ["X"]);
    assert_eq!(
        read.events[0].extra.as_deref(),
        Some(r#"{"original_user_id":"a"}"#)
    );
}

#[test]
fn ids_stay_text_and_spoiled_ones_are_refused() {
    let good = ["007", "7", "12e45", "1e15", "1.10", "#1"];
    let spoiled = [
        "1.23E+15",
        "\"1,23E+15\"",
        "1E+15",
        "1.2345678901e+18",
        "#REF!",
    ];
    let rows: Vec<_> = good
        .iter()
        .chain(&spoiled)
        .map(|id| format!("{id},X"))
        .collect();
    let read = read(csv(&rows.iter().map(String::as_str).collect::<Vec<_>>()));
    assert_eq!(read.column(Field::USER_ID), good);
    assert_eq!(read.rejects.len(), spoiled.len());
}

#[test]
fn a_warehouses_null_is_no_user_unless_it_is_quoted() {
    let read = read(csv(&["NULL,X", "\\N,X", "\"NULL\",X", "=\"007\",X"]));
    assert_eq!(read.column(Field::USER_ID), ["", "", "NULL", "007"]);
    assert!(read.remarks.contains("were read as empty"));
}

#[test]
fn a_latency_that_may_hold_a_thousands_separator_is_refused() {
    let rows = [
        "182",
        "182.0",
        "\"182,6\"",
        "1 234",
        "NaN",
        "\"1,234\"",
        "1.234",
        "-5",
        "fast",
    ];
    let read = read(rows.iter().fold(
        "time,event,requestor_id,latency_ms\n".to_owned(),
        |file, row| format!("{file}{START},{row}\n"),
    ));
    let latencies: Vec<_> = read.events.iter().map(|event| event.latency_ms).collect();
    assert_eq!(
        latencies,
        [Some(182), Some(182), Some(183), Some(1234), None, Some(1)]
    );
    assert_eq!(read.refused_lines(), [7, 9, 10]);
    let european =
        format!("time,event,requestor_id,latency_ms\n{START},12.345\n").replace(',', ";");
    assert!(
        super::read(european).rejects[0]
            .reason
            .contains("may be 12345 or about 12")
    );
}

#[test]
fn pythons_nan_is_no_value_except_in_text() {
    let read = read(format!(
        r#"{{{MEMBERS},"reason":"\"NaN\\","user_id": NaN,"mvpd":"NaN"}}"#
    ));
    let fields =
        [Field::REASON, Field::USER_ID, Field::MVPD].map(|field| read.events[0].get(field));
    assert_eq!(fields, [Some("\"NaN\\"), None, Some("NaN")]);
}

#[test]
fn ids_that_were_floats_stay_text_and_are_remarked_on() {
    let read = read(csv(&["7.0,X"]));
    assert_eq!(read.column(Field::USER_ID), ["7.0"]);
    assert!(read.remarks.contains("7.0 is not 7"));
}

#[test]
fn only_western_text_is_taken_for_windows_1252() {
    let saved_as = |encoding: &'static encoding_rs::Encoding, mvpd| {
        encoding
            .encode(&csv(&[&format!("a,{mvpd}")]))
            .0
            .into_owned()
    };
    let western = read(saved_as(encoding_rs::WINDOWS_1252, "Vidéo € “Señal”"));
    assert_eq!(western.column(Field::MVPD), ["Vidéo € “Señal”"]);
    assert!(western.remarks.contains("Windows-1252"));

    let cyrillic = saved_as(encoding_rs::WINDOWS_1251, "Кабель");
    assert!(read(&cyrillic).rejects[0].reason.contains("--encoding"));
    let mut options = options();
    options.encoding = Some(encoding_rs::WINDOWS_1251);
    assert_eq!(
        try_read(&cyrillic, options).unwrap().column(Field::MVPD),
        ["Кабель"]
    );

    let damaged = [
        csv(&["a,Vidéo"]).as_bytes(),
        START.as_bytes(),
        b",b,Vid\xc3o\n",
    ]
    .concat();
    assert_eq!(read(damaged).refused_lines(), [3]);
}

#[test]
fn a_bad_first_line_does_not_hide_that_the_rest_are_json_lines() {
    for first in [
        "not json",
        "[1,2]",
        "{\"time\":",
        "{",
        "time,event",
        "null",
        "\0\0\0",
        "[]",
    ] {
        let read = read(format!("{first}\n{{{MEMBERS}}}\n{{{MEMBERS}}}\n"));
        assert_eq!(
            (read.events.len(), read.refused_lines()),
            (2, vec![1]),
            "{first}"
        );
    }
}

#[test]
fn the_rows_around_one_that_is_too_long_go_on() {
    let (long, good) = ("x".repeat(3 << 20), format!("{{{MEMBERS}}}"));
    for (file, line) in [
        (format!("{good}\n{{\"a\":\"{long}\"}}\n{good}\n"), 2),
        (format!("[{good},\n{{\"a\":\"{long}\"}},\n{good}]"), 2),
        (csv(&["a,X", &format!("b,{long}"), "c,Y"]), 3),
    ] {
        let read = read(file);
        assert_eq!((read.events.len(), read.refused_lines()), (2, vec![line]));
    }
}

#[test]
fn a_file_with_no_rows_is_no_fault() {
    for file in ["", "\n\n", "\u{feff}", "[]", "[\n]\n", HEADER] {
        let read = read(file);
        assert_eq!((read.events.len(), read.rejects.len()), (0, 0), "{file:?}");
    }
}
