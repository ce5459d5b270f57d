//! Figures that follow from the definitions by hand, and a month that Adobe published.

use serde_json::{Value, json};

use super::{event, import, lines};
use crate::support::{Run, esm};

const LOGIN: [&str; 3] = ["authn_attempt", "authn_pending", "authn_granted"];
const WATCH: [&str; 3] = ["authz_attempt", "authz_granted", "play_request"];

/// What one viewer does on one device, on this day of January.
fn visit(viewer: &str, day: u32, kinds: &[&str]) -> Vec<Value> {
    let time = format!("2026-01-{day:02}T20:00:00-08:00");
    let fields =
        |kind| json!({"event": kind, "mvpd": "Northlink", "user_id": viewer, "device_id": viewer});
    kinds
        .iter()
        .map(|kind| event(&time, fields(kind)))
        .collect()
}

/// The lines of each report over these events, by `esm report` with no server.
fn reports<const N: usize>(events: &[Value], paths: [&str; N]) -> [Vec<String>; N] {
    let data = tempfile::tempdir().unwrap();
    import(data.path(), events);
    paths.map(|path| {
        let ran = esm()
            .args(["report", path, "--format", "json", "--data"])
            .arg(data.path())
            .succeeds();
        lines(ran.json()["report"].as_array().unwrap())
    })
}

#[test]
fn a_month_counts_a_returning_viewer_once() {
    let first_day = |day| {
        [
            visit("ann", day, &LOGIN),
            visit("ann", day, &WATCH),
            visit("ann", day, &["play_request"]),
        ]
        .concat()
    };
    let events = [first_day(1), visit("ann", 3, &WATCH), first_day(31)].concat();
    let query = "start=2026-01&end=2026-01&metrics=authn-attempts,authn-pending,authn-successful,\
                 authz-attempts,authz-successful,media-tokens,unique-accounts";
    let [days, month] = reports(
        &events,
        [&format!("/day?{query}"), &format!("/month?{query}")],
    );
    assert_eq!(
        days,
        [
            "2026 1 1 1 1 1 1 1 2 1",
            "2026 1 3 0 0 0 1 1 1 1",
            "2026 1 31 1 1 1 1 1 2 1"
        ]
    );
    assert_eq!(month, ["2026 1 2 2 2 3 3 5 1"]);
}

#[test]
fn a_denied_viewer_is_an_account_and_no_viewer() {
    let events = [
        visit("ann", 1, &LOGIN),
        visit("ann", 1, &["authz_attempt", "authz_denied"]),
    ]
    .concat();
    assert_eq!(
        reports(&events, ["/?metrics=unique-accounts,unique-viewers"]),
        [["1 0"]]
    );
}

#[test]
fn eight_failed_logins_lower_the_conversion_of_attempts_and_not_of_devices() {
    let failures = ["authn_attempt", "authn_failed"].repeat(8);
    let events = [visit("ann", 1, &failures), visit("ann", 1, &LOGIN)].concat();
    let path = "/?metrics=authn-conversion,authn-device-conversion,authn-unsuccessful";
    assert_eq!(reports(&events, [path]), [["0.1111 1.0000 8"]]);
}

#[test]
fn single_sign_on_lets_accounts_exceed_logins() {
    let events = [
        visit("ann", 1, &LOGIN),
        visit("ann", 1, &WATCH),
        visit("bob", 1, &WATCH),
    ]
    .concat();
    assert_eq!(
        reports(&events, ["/?metrics=authn-successful,unique-accounts"]),
        [["1 2"]]
    );
}

#[test]
fn a_stream_built_to_adobes_published_month_reports_its_figures() {
    let kinds = [
        "authn_attempt",
        "authn_granted",
        "authz_attempt",
        "authz_granted",
        "play_request",
    ];
    let published = [
        ("1", [2147, 1125, 2889, 2527, 4201], 1375),
        ("2", [3887, 2892, 6139, 5603, 10518], 2400),
        ("n", [3108, 2203, 6039, 5904, 10737], 2890),
    ];
    let mut events = Vec::new();
    for (mvpd, counts, accounts) in published {
        for (kind, count) in kinds.into_iter().zip(counts) {
            events.extend((0..count).map(|n| {
                // A user who only has login attempts is not a unique account.
                let user = if kind == "authn_attempt" {
                    accounts + n
                } else {
                    n % accounts
                };
                let time = format!("2026-01-{:02}T12:00:00-08:00", 1 + n % 3 * 15);
                event(
                    &time,
                    json!({"event": kind, "mvpd": mvpd, "user_id": format!("{mvpd}-{user}")}),
                )
            }));
        }
    }
    let path = "/month/mvpd?start=2026-01&end=2026-01&metrics=authn-attempts,authn-successful,\
                authz-attempts,authz-successful,media-tokens,unique-accounts";
    let expected = [
        "2026 1 1 2147 1125 2889 2527 4201 1375",
        "2026 1 2 3887 2892 6139 5603 10518 2400",
        "2026 1 n 3108 2203 6039 5904 10737 2890",
    ];
    assert_eq!(reports(&events, [path]), [expected]);
}
