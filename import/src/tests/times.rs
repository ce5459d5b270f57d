use chrono::DateTime;

use super::{failure, options, read, try_read};
use crate::DateOrder::{DayFirst, MonthFirst};
use crate::times::{Timestamp, parse_time};

fn micros(time: &str) -> i64 {
    DateTime::parse_from_rfc3339(time)
        .unwrap()
        .timestamp_micros()
}

#[test]
fn every_spelling_of_an_instant_is_that_instant() {
    let spellings: [(&str, &[&str]); 3] = [
        (
            "2026-03-14T19:13:45Z",
            &[
                "2026-03-14T19:13:45Z",
                "2026-03-14t19:13:45z",
                "2026-03-14 19:13:45+00",
                "2026-03-14 19:13:45+0000",
                "2026-03-14 19:13:45 UTC",
                "2026-03-14 12:13:45-07",
                "2026-03-15T00:43:45+05:30",
                "2026-03-14 19:13:45 +0000 UTC",
                "2026/03/14 19:13:45 GMT",
                "2026-03-14T20:13:45+01:00[Europe/Paris]",
                "2026-03-14 15:13:45 America/New_York",
                "20260314T191345Z",
                "Sat, 14 Mar 2026 19:13:45 GMT",
                "14/Mar/2026:19:13:45 +0000",
                "Sat Mar 14 12:13:45 PDT 2026",
                "Sat Mar 14 2026 20:13:45 GMT+0100 (Central European Time)",
                "March 14th, 2026 at 7:13:45 PM UTC",
                "3/14/2026 7:13:45 PM +00:00",
                "1773515625",
                "1773515625000",
                "1773515625000000",
                "1773515625000000000",
                "1,773,515,625",
                "1.773515625E+12",
                "1773515625000.0",
                "/Date(1773515625000-0700)/",
                " 1773515625 ",
            ],
        ),
        (
            "2026-03-14T19:13:45.123456Z",
            &[
                "2026-03-14T19:13:45.123456789Z",
                "2026-03-14 19:13:45,123456 UTC",
                "1773515625.123456",
                "1773515625123.456",
                "1773515625123456",
                "1773515625123456789",
            ],
        ),
        ("2016-12-31T23:59:59.999999Z", &["2016-12-31T23:59:60Z"]),
    ];
    for (meant, spellings) in spellings {
        for spelling in spellings {
            assert_eq!(
                parse_time(spelling, None),
                Ok(Timestamp::Instant(micros(meant))),
                "{spelling}"
            );
        }
    }
}

#[test]
fn a_time_with_no_zone_is_a_clock_reading() {
    let spellings: [(&str, &[&str]); 4] = [
        (
            "2026-03-14T19:13:00",
            &[
                "2026-03-14T19:13:00",
                "2026-03-14 19:13",
                "14.03.2026 19:13",
                "3/14/26 7:13 PM",
                "14 March 2026 19:13",
                "14-MAR-26 07.13.00.000000 PM",
                "Mar 14, 2026, 7:13\u{202f}p.m.",
                "Saturday, March 14, 2026 7:13:00 PM",
                "46095.800694444442",
                "46095,8006944444",
                "20260314191300",
                "202603141913",
            ],
        ),
        (
            "2026-03-14T00:00:00",
            &["2026-03-14", "20260314", "46095", "14 Mar 2026 12:00 AM"],
        ),
        ("2026-03-14T12:30:00", &["2026-03-14 12:30 pm"]),
        (
            "2026-09-09T09:00:00",
            &["9/9/2026 9:00", "Sept. 9, 2026 9am"],
        ),
    ];
    for (meant, spellings) in spellings {
        for spelling in spellings {
            assert_eq!(
                parse_time(spelling, None),
                Ok(Timestamp::Wall(meant.parse().unwrap())),
                "{spelling}"
            );
        }
    }
}

#[test]
fn the_fast_path_agrees_with_the_general_parser() {
    for clock in [
        "00:00:00",
        "23:59:59.999999",
        "19:13:45.12",
        "23:59:60",
        "24:00:00",
        "19:13:45.",
    ] {
        for zone in ["", "Z", "+00", " UTC", "+0030"] {
            // Padding bypasses the fast path.
            let time = format!("2024-02-29 {clock}{zone}");
            assert_eq!(
                parse_time(&time, None),
                parse_time(&format!(" {time}"), None),
                "{time}"
            );
        }
    }
}

#[test]
fn a_doubtful_time_is_refused_with_the_reason() {
    for (spelling, order, reason) in [
        (
            "03/04/2026 10:00",
            None,
            "may be 3 April or 4 March; pass --date-order",
        ),
        ("03/14/2026 10:00", Some(DayFirst), "has its month first"),
        ("14/03/2026 10:00", Some(MonthFirst), "has its day first"),
        ("26-03-14 10:00", None, "year first or last"),
        ("1.77352E+12", None, "has lost digits"),
        ("2026-02-30 10:00", None, "not in the calendar"),
        ("2026-03-14 10:00 IST", None, "may mean several"),
        ("2026-03-08 02:30 America/New_York", None, "never happened"),
        ("2026-03-14 25:00", None, "is not a date and time"),
        ("2026-03-14T19", None, "is not a date and time"),
        ("2026-03-14 13:00 AM", None, "is not a date and time"),
        ("2026-03-14+05:00", None, "is not a date and time"),
        ("19:13:45", None, "is not a date and time"),
        ("13:45.1", None, "is not a date and time"),
        ("Mar 14 19:13:45", None, "is not a date and time"),
        (
            "99999999999999999999999999999999999999999",
            None,
            "is not a date and time",
        ),
        ("0", None, "is not a date and time"),
    ] {
        let fault = parse_time(spelling, order).expect_err(spelling);
        assert!(fault.contains(reason), "{spelling}: {fault}");
    }
}

fn file(times: impl IntoIterator<Item = &'static str>) -> String {
    let rows = times
        .into_iter()
        .map(|time| format!("{time},play_request,NEWS\n"));
    "time,event,requestor_id\n".to_owned() + &rows.collect::<String>()
}

#[test]
fn the_last_row_of_a_long_file_settles_the_date_order() {
    let doubtful = std::iter::repeat_n("03/04/2026 10:00", 70_000);
    let read = read(file(doubtful.chain(["13/04/2026 10:00"])));
    assert_eq!(read.events.len(), 70_001);
    assert_eq!(read.events[0].time, micros("2026-04-03T10:00:00-07:00"));
    assert!(
        read.remarks
            .contains("day first, as \"13/04/2026 10:00\" in line 70002 shows")
    );
}

#[test]
fn a_file_with_both_orders_settles_nothing() {
    let message = failure(file(["03/04/2026", "13/04/2026", "04/13/2026"]));
    assert!(
        message.contains("line 3 has \"13/04/2026\" and line 4 has \"04/13/2026\""),
        "{message}"
    );
}

#[test]
fn clock_changes_are_never_passed_over_in_silence() {
    let read = try_read(file(["2026-03-08 02:30", "2025-11-02 01:30"]), options()).unwrap();
    assert!(
        read.rejects[0]
            .reason
            .contains("never happened in America/Los_Angeles")
    );
    assert_eq!(read.events[0].time, micros("2025-11-02T01:30:00-07:00"));
    assert!(read.remarks.contains("the hour that comes twice"));
}
