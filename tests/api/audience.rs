//! New, returning and lapsed accounts and their retention, against sets of ids.

use std::collections::{BTreeMap, BTreeSet};

use chrono::{DateTime, Datelike, Days, Months, NaiveDate, Weekday};
use chrono_tz::Tz;
use serde_json::{Value, json};

use super::{assert_refused, event, import, serve};
use crate::support::recount::micros;
use crate::support::{Generator, Query, Run, esm};

fn period_of(day: NaiveDate, by: &str) -> NaiveDate {
    match by {
        "day" => day,
        "week" => day.week(Weekday::Mon).first_day(),
        _ => day.with_day(1).unwrap(),
    }
}

fn recount(events: &[&Value], by: &str, zone: Tz, [first, last]: [NaiveDate; 2]) -> Vec<Value> {
    let mut active = BTreeMap::<NaiveDate, BTreeSet<&str>>::new();
    for event in events
        .iter()
        .filter(|event| event["event"] != "authn_attempt")
    {
        let day = DateTime::from_timestamp_micros(micros(event))
            .unwrap()
            .with_timezone(&zone)
            .date_naive();
        let user = event["user_id"].as_str().filter(|user| !user.is_empty());
        active.entry(period_of(day, by)).or_default().extend(user);
    }
    let next = |start: &NaiveDate| {
        Some(match by {
            "day" => *start + Days::new(1),
            "week" => *start + Days::new(7),
            _ => *start + Months::new(1),
        })
    };
    let periods = std::iter::successors(Some(period_of(first, by)), next);
    let periods: Vec<_> = periods.take_while(|start| *start <= last).collect();
    let of = |start: NaiveDate| active.get(&start).cloned().unwrap_or_default();
    let row = |(at, &start): (usize, &NaiveDate)| {
        let earlier: BTreeSet<_> = active
            .range(..start)
            .flat_map(|(_, users)| users.clone())
            .collect();
        let new = &of(start) - &earlier;
        let mut row = json!({
            "period": start.to_string(),
            "active": of(start).len(),
            "new": new.len(),
            "returning": (&of(start) & &earlier).len(),
            "lapsed": (&of(period_of(start - Days::new(1), by)) - &of(start)).len(),
        });
        if by != "day" {
            row["retained"] = periods[at..]
                .iter()
                .map(|later| (&new & &of(*later)).len())
                .collect();
        }
        row
    };
    periods.iter().enumerate().map(row).collect()
}

#[test]
fn audiences_equal_a_recount_under_any_filter_and_zone() {
    let mut generator = Generator::new(33)
        .users(900)
        .between("2025-12-20T00:00:00Z", "2026-04-10T00:00:00Z");
    let mut events = generator.events(5000);
    let server = serve("", &events);
    // These stay out of the index.
    let late = generator.events(60);
    import(server.data(), &late);
    events.extend(late);

    let selections = [
        Query::by(&[]),
        Query::by(&[])
            .only("requestor-id", &["NEWS", "KIDS"])
            .without("platform", &["roku"]),
        Query::by(&[]).only("resource-id", &["film", "live"]),
        Query::by(&[]).only("event", &["shauthzg"]),
        Query::by(&[]).only("event", &["authnr"]),
    ];
    for (turn, selection) in selections.iter().enumerate() {
        let kept = events
            .iter()
            .filter(|event| selection.filters.iter().all(|filter| filter.keeps(event)));
        let kept: Vec<_> = kept.collect();
        let filters = selection.filters.iter().flat_map(|filter| {
            let operator = if filter.negated { "!=" } else { "=" };
            filter
                .values
                .iter()
                .map(move |value| format!("&where.{}{operator}{value}", filter.dimension))
        });
        let filters: String = filters.collect();
        for (by, days) in [
            ("day", ["2026-01-10", "2026-03-31"]),
            ("week", ["2025-12-01", "2026-04-30"]),
            ("week", ["2026-02-04", "2026-03-11"]),
            ("month", ["2026-01-15", "2026-03-02"]),
        ] {
            let zone = [chrono_tz::America::Los_Angeles, chrono_tz::Asia::Kathmandu][turn % 2];
            let path = format!(
                "/v1/audience?by={by}&start={}&end={}&tz={zone}{filters}",
                days[0], days[1]
            );
            let expected = recount(&kept, by, zone, days.map(|day| day.parse().unwrap()));
            assert_eq!(
                server.get(&path).expect(200).json()["periods"],
                json!(expected),
                "{path}"
            );
        }
    }
}

#[test]
fn the_command_prints_cohorts_and_says_where_the_events_begin() {
    let play =
        |day: &str, user: &str| event(&format!("2026-{day}T20:00:00Z"), json!({"user_id": user}));
    let events = [
        play("01-31", "a"),
        play("01-05", "b"),
        play("02-01", "a"),
        play("02-09", "c"),
        play("03-09", "b"),
    ];
    let server = serve("", &events);
    let ran = esm()
        .args([
            "audience",
            "--by",
            "month",
            "--start",
            "2026",
            "--end",
            "2026-03-10",
            "--format",
            "csv",
            "--data",
        ])
        .arg(server.data())
        .succeeds();
    assert_eq!(
        ran.stdout,
        "period,active,new,returning,lapsed,after-1,after-2\n2026-01-01,2,2,0,0,1,1\n2026-02-01,2,1,1,1,0,\n2026-03-01,1,0,1,2,,\n"
    );
    assert!(
        ran.stderr.contains("to 2026-03-31T23:59:59")
            && ran.stderr.contains("begin in the month of 2026-01-01"),
        "{}",
        ran.stderr
    );

    assert_eq!(
        server.get("/v1/audience?start=2999").expect(200).json()["periods"],
        json!([])
    );
    assert_refused(
        &server.get("/v1/audience?by=hour"),
        400,
        "day or week or month",
    );
    assert_refused(
        &server.get("/v1/audience?by=day&start=2020"),
        400,
        "over 800 days",
    );
    assert_refused(
        &server.get("/v1/audience?mvpd"),
        400,
        "groups by no dimension",
    );
}
