//! `/v1/explain` and `esm explain`, on events with a fault in a known slice.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::{assert_refused, client, serve, sign_in};
use crate::support::generate::millis;
use crate::support::recount::{metric, micros};
use crate::support::{Run, Server, esm};

const HOUR: i64 = 3_600_000;
/// The clocks of the report zone go forward between these two.
const WEEK_BEFORE: &str = "2026-03-03T19:00:00-08:00";
const INCIDENT: &str = "2026-03-10T19:00:00-07:00";
const PERIOD: &str = "start=2026-03-10T19&end=2026-03-10T19";

fn is_broken(event: &Value) -> bool {
    event["platform"] == "roku" && event["application_version"] == "4.2"
}

/// 3,000 authorizations an hour. With `is_faulty`, those that are broken are slow, and mostly denied and not played.
fn traffic(start: i64, hours: i64, is_faulty: bool) -> Vec<Value> {
    let (mut random, mut events) = (StdRng::seed_from_u64(start.unsigned_abs()), Vec::new());
    for _ in 0..3000 * hours {
        let mut visit =
            json!({"time": start + random.random_range(0..hours * HOUR), "requestor_id": "NEWS"});
        for (name, values) in [
            (
                "mvpd",
                &["Northlink", "Northlink", "Brightwire", "Skyharbor"][..],
            ),
            ("platform", &["roku", "ios", "web"]),
            ("application_version", &["4.1", "4.2", "5"]),
            ("resource_id", &["live", "film", "match", "quiz"]),
        ] {
            visit[name] = json!(values.choose(&mut random));
        }
        let is_hit = is_faulty && is_broken(&visit);
        let latency = random.random_range(100..300) * if is_hit { 8 } else { 1 };
        let kinds = match random.random_bool(if is_hit { 0.2 } else { 0.9 }) {
            true => &["authz_attempt", "authz_granted", "play_request"][..],
            false => &["authz_attempt", "authz_denied"],
        };
        for kind in kinds {
            let mut event = visit.clone();
            event["event"] = json!(kind);
            if ["authz_granted", "authz_denied"].contains(kind) {
                event["latency_ms"] = json!(latency);
            }
            if *kind == "authz_denied" {
                event["reason"] = json!(if is_hit {
                    "bad signature"
                } else {
                    "not subscribed"
                });
            }
            events.push(event);
        }
    }
    events
}

fn explain(server: &Server, query: &str) -> Value {
    server
        .get(&format!("/v1/explain?{query}"))
        .expect(200)
        .json()
}

#[track_caller]
fn assert_close(found: &Value, expected: f64) {
    assert!(
        (found.as_f64().unwrap() - expected).abs() < 1e-9 * expected.abs(),
        "{found} is not {expected}"
    );
}

fn figure(name: &str, events: &[Value], keeps: impl Fn(&Value) -> bool) -> f64 {
    metric(
        name,
        &Vec::from_iter(events.iter().filter(|event| keeps(event))),
    )
    .unwrap()
}

#[test]
fn the_broken_slice_comes_first_with_the_figures_of_a_recount_even_from_a_sample() {
    let (before, now) = (
        traffic(millis(WEEK_BEFORE) - HOUR, 4, false),
        traffic(millis(INCIDENT), 1, true),
    );
    let whole = serve("", &[&before[..], &now].concat());
    // That leaves room for 16,384 events.
    let sampling = Server::with()
        .config("[query]\nreport_memory_mib = 2")
        .data(whole.data())
        .roles("query")
        .own_state()
        .start();
    let baseline = "baseline-start=2026-03-03T18&baseline-end=2026-03-03T21";
    for server in [&whole, &sampling] {
        for (name, scale, kind) in [
            ("authz-conversion", 1.0, "rate"),
            ("authz-latency-avg", 1.0, "rate"),
            ("authz-failed", 0.25, "volume"),
            ("media-tokens", 0.25, "volume"),
        ] {
            let answer = explain(
                server,
                &format!("metric={name}&{PERIOD}&{baseline}&where.requestor-id=NEWS"),
            );
            let cause = &answer["causes"][0];
            assert_eq!(
                cause["where"],
                json!({"platform": "roku", "application-version": "4.2"}),
                "{answer}"
            );
            assert_eq!(
                (&answer["verdict"], &cause["kind"]),
                (&json!("causes"), &json!(kind))
            );
            assert_close(&answer["value"], figure(name, &now, |_| true));
            assert_close(&answer["baseline"], scale * figure(name, &before, |_| true));
            assert_close(&cause["value"], figure(name, &now, is_broken));
            assert_close(&cause["baseline"], scale * figure(name, &before, is_broken));
            assert!(
                (0.75..1.25).contains(&cause["share"].as_f64().unwrap()),
                "{answer}"
            );
            let denied = figure("authz-failed", &now, is_broken) as u64;
            assert_eq!(
                cause["reasons"],
                json!([{"reason": "bad signature", "count": denied, "baseline": 0}])
            );
        }
    }

    let ran = esm()
        .args([
            "explain",
            "authz-conversion",
            "--start",
            "2026-03-10T19",
            "--end",
            "2026-03-10T19",
        ])
        .args([
            "--where",
            "platform=roku",
            "--where",
            "mvpd!=Skyharbor",
            "--data",
        ])
        .arg(whole.data())
        .succeeds();
    for part in [
        "Baseline: 2026-03-03T19:00:00 to 2026-03-03T19:59:59",
        "1. Where application-version is 4.2, authz-conversion fell",
        "bad signature: ",
    ] {
        assert!(ran.stdout.contains(part), "{}", ran.stdout);
    }
}

#[test]
fn the_baseline_is_a_week_before_or_else_just_before_and_quiet_periods_have_no_cause() {
    let events = [
        traffic(millis(WEEK_BEFORE), 1, false),
        traffic(millis(INCIDENT), 2, false),
    ]
    .concat();
    let server = serve("", &events);
    for (period, baseline) in [
        (PERIOD, ["2026-03-03T19:00:00", "2026-03-03T19:59:59"]),
        (
            "start=2026-03-10T20&end=2026-03-10T20",
            ["2026-03-10T19:00:00", "2026-03-10T19:59:59"],
        ),
    ] {
        for name in ["authz-conversion", "authz-latency-avg", "media-tokens"] {
            let answer = explain(&server, &format!("metric={name}&{period}"));
            assert_eq!(
                [&answer["baseline_start"], &answer["baseline_end"]],
                baseline
            );
            assert_eq!(
                (&answer["verdict"], &answer["causes"]),
                (&json!("noise"), &json!([])),
                "{answer}"
            );
        }
    }
    let long = explain(
        &server,
        "metric=count&start=2026-03-10&end=2026-03-19&tz=UTC",
    );
    // The ten days before, from the first event on.
    assert_eq!(
        [&long["baseline_start"], &long["baseline_end"]],
        ["2026-03-04T03:00:00", "2026-03-09T23:59:59"]
    );
    let unbegun = explain(
        &server,
        "metric=count&start=2999&baseline-start=2026&baseline-end=2026",
    );
    assert_eq!(unbegun["verdict"], "nothing-to-compare");
    assert_eq!(
        (&long["verdict"], &long["causes"]),
        (&json!("even"), &json!([])),
        "{long}"
    );
    assert_eq!(
        explain(&server, &format!("metric=authn-conversion&{PERIOD}"))["verdict"],
        "nothing-to-compare"
    );

    for (query, cause) in [
        ("", "metric is missing"),
        ("metric=unique-accounts", "Only a counter"),
        ("metric=count&baseline-start=2026", "go together"),
        (
            "metric=count&baseline-start=2026&baseline-end=2025",
            "Swap them",
        ),
        (
            "metric=count&baseline_start=2026",
            "nearest is \"baseline-start\"",
        ),
    ] {
        assert_refused(&server.get(&format!("/v1/explain?{query}")), 400, cause);
    }
}

#[test]
fn failures_that_only_one_period_has_are_traced_to_their_slice() {
    let mut events = [
        traffic(millis(WEEK_BEFORE), 1, false),
        traffic(millis(INCIDENT), 1, true),
    ]
    .concat();
    events.retain(|event| event["reason"] != "not subscribed");
    let server = serve("", &events);
    let answer = explain(&server, &format!("metric=authz-failed&{PERIOD}"));
    let denied = figure("authz-failed", &events, |event| {
        micros(event) >= millis(INCIDENT) * 1000
    });
    let cause = &answer["causes"][0];
    assert_eq!(
        cause["where"],
        json!({"platform": "roku", "application-version": "4.2"}),
        "{answer}"
    );
    assert_eq!(
        [&cause["baseline"], &cause["value"], &cause["share"]],
        [0.0, denied, 1.0]
    );

    let swapped = "start=2026-03-03T19&end=2026-03-03T19&baseline-start=2026-03-10T19&baseline-end=2026-03-10T19";
    let ended = explain(&server, &format!("metric=authz-failed&{swapped}"));
    assert_eq!(ended["causes"][0]["where"], cause["where"], "{ended}");
}

#[test]
fn an_mvpd_gets_causes_only_from_the_dimensions_and_events_that_it_sees() {
    let events = [
        traffic(millis(WEEK_BEFORE), 1, false),
        traffic(millis(INCIDENT), 1, true),
    ]
    .concat();
    let mut server = serve(
        &client("cable", &["reports"], "mvpds = [\"Northlink\"]"),
        &events,
    );
    sign_in(&mut server, "cable");
    let answer = explain(&server, &format!("metric=authz-conversion&{PERIOD}"));
    assert_eq!(answer["causes"][0]["where"], json!({"platform": "roku"}));
    assert!(!answer.to_string().contains("application"));

    let is_own = |event: &Value| {
        event["mvpd"] == "Northlink"
            && event["event"] != "play_request"
            && micros(event) >= millis(INCIDENT) * 1000
    };
    assert_close(
        &explain(&server, &format!("metric=count&{PERIOD}"))["value"],
        figure("count", &events, is_own),
    );
    assert_refused(
        &server.get("/v1/explain?metric=media-tokens"),
        400,
        "metric cannot be",
    );
    assert_refused(
        &server.get("/v1/explain?metric=count&where.mvpd=Skyharbor"),
        403,
        "not this client's",
    );
    assert_refused(
        &server.get("/v1/explain?metric=count&where.application-version=5"),
        403,
        "does not see",
    );
}

#[test]
fn an_outage_is_found_though_the_baseline_had_a_crowd_elsewhere() {
    let simulated = esm()
        .args([
            "simulate",
            "--users",
            "3000",
            "--days",
            "14",
            "--start",
            "2026-03-09",
        ])
        .args(["--outage", "authorizations,Brightwire,2026-03-10T17:00,35m"])
        .args(["--outage", "slow,Skyharbor,2026-03-21T17:00,35m"])
        .succeeds();
    let events: Vec<Value> = simulated
        .stdout
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    let answer = explain(
        &serve("", &events),
        "metric=authz-latency-avg&start=2026-03-16&end=2026-03-22",
    );
    assert_eq!(
        answer["causes"][0]["where"]["mvpd"], "Skyharbor",
        "{answer}"
    );
}
