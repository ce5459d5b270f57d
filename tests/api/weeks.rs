//! The dimension `week`, alone and beside the other time dimensions.

use super::{assert_refused, keys, serve};
use crate::support::generate::millis;
use crate::support::{Generator, Query};

#[test]
fn weeks_equal_a_recount_beside_any_time_dimension_and_in_any_zone() {
    let events = Generator::new(31).events(2500);
    let server = serve("", &events);
    let metrics = ["count", "unique-accounts", "authz-latency-avg"];
    let (first, last) = (
        millis("2025-12-31T20:00:00Z"),
        millis("2026-03-01T09:00:00Z"),
    );
    for path in [
        &["week"][..],
        &["mvpd", "week"],
        &["year", "week"],
        &["week", "month"],
        &["week", "day"],
        &["hour", "week"],
    ] {
        for zone in ["America/Los_Angeles", "Asia/Kathmandu"] {
            let query = Query::by(path).metrics(&metrics).zone(zone);
            for query in [
                query.clone().range(first, last),
                query.range(first, millis("2027-01-01T00:00:00Z")),
            ] {
                query
                    .recount(&events)
                    .assert_matches(&server.report(&query.path()));
            }
        }
    }
}

#[test]
fn a_week_is_its_monday_and_brings_no_other_time_dimension() {
    let events = Generator::new(32)
        .between("2026-03-02T08:00:00Z", "2026-03-16T07:00:00Z")
        .events(200);
    let server = serve("", &events);
    let reply = server
        .get("/esm/v3/week?start=2026-03-04&end=2026-03-10&metrics=count")
        .expect(200);
    assert_eq!(
        reply.header("esm-widened-to"),
        Some("2026-03-02T00:00:00/2026-03-15T23:59:59")
    );
    let body = reply.json();
    let rows = body["report"].as_array().unwrap();
    assert_eq!(keys(&rows[0]), ["week", "count"]);
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| &row["week"])),
        ["2026-03-02", "2026-03-09"]
    );

    let by_day = server.get("/esm/v3/day?start=2026-03-04&end=2026-03-10&metrics=count");
    assert_eq!(by_day.header("esm-widened-to"), None);
    assert_eq!(
        keys(&by_day.json()["report"][0]),
        ["year", "month", "day", "count"]
    );
    assert_refused(
        &server.get("/esm/v3?week=2026-03-02"),
        400,
        "takes no filter",
    );
}
