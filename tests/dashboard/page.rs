//! Loads known events, recounts them, and has `scenarios.py` hold the page to those figures.
//!
//! A scenario that needs a particular story makes and recounts its own events, with `events.py`.

use std::time::Duration;

use chrono::{Days, NaiveDate, TimeDelta, Utc};
use chrono_tz::America::Los_Angeles;
use reqwest::Method;
use serde_json::{Map, Value, json};

use crate::support::{Ask, Generator, Query, Run, Server, esm, eventually, python, repository};

const HOSTILE: &str = "<img src=x onerror=document.title='owned'>";

pub(super) fn browse(scenario: &str, server: &Server, known: &Value) {
    let ran = python()
        .args(["-m", "tests.dashboard.scenarios", scenario, &server.url])
        .input(known.to_string())
        .run_within(Duration::from_secs(900));
    assert_eq!(ran.code, Some(0), "{}\n{}", ran.stdout, ran.stderr);
}

/// The recount's rows, as objects.
fn figures(query: Query, events: &[Value]) -> Value {
    let recount = query.recount(events);
    let rows = recount.rows.iter().map(|(cells, metrics)| {
        let cells = recount
            .dimensions
            .iter()
            .zip(cells)
            .map(|(name, cell)| (name.clone(), json!(cell)));
        let metrics = metrics
            .iter()
            .map(|(name, figure)| (name.clone(), json!(figure)));
        Value::Object(cells.chain(metrics).collect::<Map<_, _>>())
    });
    rows.collect()
}

/// All that the overview shows, for the events that `narrow` leaves.
fn overview(events: &[Value], narrow: impl Fn(Query) -> Query) -> Value {
    let mut all = json!({ "totals": figures(narrow(Query::by(&[])), events)[0] });
    for by in [
        "day",
        "month",
        "mvpd",
        "requestor-id",
        "platform",
        "channel",
        "resource-id",
        "sso-type",
        "reason",
    ] {
        all[by] = figures(narrow(Query::by(&[by])), events);
    }
    all
}

fn load(server: &Server, events: &[Value]) {
    server.post_events(events);
    server.await_recount(&Query::by(&[]).metrics(&["count"]), events);
}

/// Events from so many days ago to so many. The tests leave gaps around the edges of the page's
/// periods, so that it makes no difference if midnight passes while they run.
fn days_ago(seed: u64, from: u64, to: u64, count: usize) -> Vec<Value> {
    let ago = |days| (Utc::now() - Days::new(days)).to_rfc3339();
    Generator::new(seed)
        .users(300)
        .between(&ago(from), &ago(to))
        .events(count)
}

#[test]
fn the_page_shows_the_recount_through_filters_months_back_csv_and_sql() {
    let (recent, before) = (days_ago(1, 12, 3, 1_500), days_ago(2, 42, 35, 900));
    let all = [recent.clone(), before.clone(), days_ago(3, 66, 65, 100)].concat();
    let server = Server::start();
    load(&server, &all);
    let known = json!({
        "recent": overview(&recent, |query| query),
        "before": figures(Query::by(&[]), &before)[0],
        "one_mvpd": overview(&recent, |query| query.only("mvpd", &["AT&T"])),
        "two_filters": overview(&recent, |query| query.only("mvpd", &["AT&T"]).without("os-type", &["mobile", "None"])),
        "all": overview(&all, |query| query),
    });
    browse("explore", &server, &known);
}

#[test]
fn the_chart_follows_the_report_zone_over_a_clock_change() {
    let events = Generator::new(4)
        .between("2026-03-07T00:00:00Z", "2026-03-10T00:00:00Z")
        .events(900);
    let server = Server::start();
    load(&server, &events);
    let midnight = |day| {
        let date = NaiveDate::from_ymd_opt(2026, 3, day).unwrap();
        date.and_hms_opt(0, 0, 0)
            .unwrap()
            .and_local_timezone(Los_Angeles)
            .unwrap()
            .timestamp_millis()
    };
    let short_day = |query: Query| query.range(midnight(8), midnight(9) - 1);
    let known = json!({ "day": overview(&events, short_day), "hour": figures(short_day(Query::by(&["hour"])), &events) });
    browse("clock_change", &server, &known);
}

#[test]
fn a_client_signs_in_and_sees_only_its_own() {
    let client = |id: &str, scopes: &str, tenancy: &str| {
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, secret(id).as_bytes());
        format!(
            "[[clients]]\nid = {id:?}\nsecret_sha256 = {:?}\nscopes = {scopes}\n{tenancy}\n",
            hex::encode(digest)
        )
    };
    fn secret(id: &str) -> String {
        format!("the-secret-of-{id}-0123456789abcdef")
    }
    let clients = [
        client(
            "loader",
            r#"["ingest", "reports"]"#,
            r#"requestors = ["*"]"#,
        ),
        client("support", r#"["viewers"]"#, r#"requestors = ["*"]"#),
        client("news", r#"["reports"]"#, r#"requestors = ["NEWS"]"#),
        client(
            "northlink",
            r#"["reports", "sql"]"#,
            r#"mvpds = ["Northlink"]"#,
        ),
    ];
    let mut server = Server::with().config(&clients.concat()).start();
    let form = [
        ("grant_type", "client_credentials"),
        ("client_id", "loader"),
        ("client_secret", &secret("loader")),
    ];
    let grant = server
        .request(Method::POST, "/o/client/token")
        .form(&form)
        .reply()
        .expect(201)
        .json();
    server.token = grant["access_token"].as_str().map(String::from);
    let mut events = days_ago(5, 6, 3, 900);
    events[0]["device_id"] = json!("d7-0");
    load(&server, &events);
    let known = json!({
        "secrets": { "news": secret("news"), "northlink": secret("northlink"), "support": secret("support") },
        "device_events": events.iter().filter(|event| event["device_id"] == "d7-0").count(),
        "news": overview(&events, |query| query.only("requestor-id", &["NEWS"])),
        "northlink": figures(Query::by(&[]).only("mvpd", &["Northlink"]), &events)[0],
    });
    browse("sign_in", &server, &known);
}

#[test]
fn markup_in_a_name_stays_text_everywhere() {
    // Failing logins, so that the name also reaches an incident and with it the chart's tooltip.
    let start = Utc::now() - Days::new(3);
    let mut events = days_ago(6, 5, 4, 300);
    events.extend((0..600).map(|n| {
        json!({ "id": n.to_string(), "time": (start + TimeDelta::seconds(n)).to_rfc3339(), "event": "authn_attempt" })
    }));
    for event in &mut events {
        for field in [
            "mvpd",
            "requestor_id",
            "platform",
            "channel",
            "resource_id",
            "sso_type",
            "reason",
        ] {
            event[field] = json!(HOSTILE);
        }
    }
    let server = Server::start();
    load(&server, &events);
    eventually("an incident", || {
        server.get("/v1/incidents").json()["total"] != 0
    });
    browse("hostile_name", &server, &json!({ "name": HOSTILE }));
}

#[test]
fn an_empty_server_shows_how_to_start_and_then_goes_live() {
    browse("first_event", &Server::start(), &json!({}));
}

#[test]
fn any_metric_is_charted_split_by_week_against_weekdays_and_in_any_zone() {
    browse("any_chart", &Server::start(), &json!({}));
}

#[test]
fn a_change_agrees_with_the_figures_beside_it() {
    browse("rounded_change", &Server::start(), &json!({}));
}

#[test]
fn why_names_a_planted_cause_from_a_headline_and_a_point() {
    browse(
        "planted_cause",
        &Server::start(),
        &json!({ "name": HOSTILE }),
    );
}

#[test]
fn an_alerts_link_opens_the_hours_around_its_incident() {
    browse("alert_link", &Server::start(), &json!({}));
}

#[test]
fn the_audience_and_its_retention_equal_a_recount() {
    browse("audience", &Server::start(), &json!({}));
}

#[test]
fn a_viewers_timeline_shows_where_it_failed() {
    browse("viewer", &Server::start(), &json!({ "name": HOSTILE }));
}

#[test]
fn a_phone_fits_200_mvpds_in_light_and_dark() {
    let server = Server::start();
    esm()
        .args([
            "simulate",
            "--users",
            "40000",
            "--days",
            "2",
            "--url",
            &server.url,
        ])
        .succeeds();
    let time = (Utc::now() - Days::new(1)).to_rfc3339();
    let event = |n| json!({ "time": time, "event": "play_request", "requestor_id": "LAST", "mvpd": format!("{n} {}", "W".repeat(80)) });
    server.post_events(&(0..200).map(event).collect::<Vec<_>>());
    eventually("the last events", || {
        !server.report("/mvpd?requestor-id=LAST").is_empty()
    });
    browse("phone", &server, &json!({}));
}

#[test]
fn the_page_comes_whole_from_the_binary_under_a_strict_policy() {
    let server = Server::start();
    let page = server.get("/").expect(200);
    let policy = page.header("content-security-policy").unwrap();
    assert!(
        policy.starts_with("default-src 'none'; script-src 'self';"),
        "{policy}"
    );
    assert!(
        !policy.contains("unsafe") && !policy.contains('*'),
        "{policy}"
    );
    let again = server
        .request(Method::GET, "/")
        .header("if-none-match", page.header("etag").unwrap());
    again.reply().expect(304);

    let folder = repository().join("query-api/dashboard");
    for entry in walkdir::WalkDir::new(&folder) {
        let path = entry.unwrap().into_path();
        if path.is_file() && !path.ends_with("index.html") {
            let route = format!("/assets/{}", path.strip_prefix(&folder).unwrap().display());
            assert_eq!(
                server.get(&route).expect(200).bytes,
                std::fs::read(&path).unwrap(),
                "{route}"
            );
        }
    }
}

#[test]
fn the_vendored_chart_library_is_the_release_that_package_json_pins() {
    for file in ["LICENSE", "dist/uPlot.iife.min.js", "dist/uPlot.min.css"] {
        let read = |path: String| std::fs::read(repository().join(path)).expect("run scripts/test");
        let vendored = read(format!(
            "query-api/dashboard/vendor/uplot/{}",
            file.trim_start_matches("dist/")
        ));
        assert!(
            vendored == read(format!("node_modules/uplot/{file}")),
            "{file} differs"
        );
    }
}
