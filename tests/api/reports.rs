//! The shape of a report: its links, default columns, time rules and refusals.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use super::{assert_refused, client, event, keys, lines, serve, sign_in};
use crate::support::{Ask, Server};

fn just_now() -> String {
    (chrono::Utc::now() - chrono::TimeDelta::minutes(1)).to_rfc3339()
}

/// Every path that `drill-down` links lead to from the root, having checked each one's report.
fn crawl(server: &Server) -> BTreeSet<String> {
    let (mut seen, mut queue) = (BTreeSet::new(), vec![(json!("/esm/v3"), Value::Null)]);
    while let Some((href, parent)) = queue.pop() {
        let path = href.as_str().unwrap();
        assert!(
            seen.insert(path.to_owned()) && seen.len() < 1000,
            "{path} is linked twice"
        );
        let body = server.get(path).expect(200).json();
        assert_eq!(body["_links"]["roll-up"]["href"], parent);

        let (dimensions, columns): (Vec<_>, _) =
            (path.split('/').skip(3).collect(), keys(&body["report"][0]));
        assert!(columns.starts_with(&dimensions), "{path}");
        assert_eq!(
            columns.contains(&"count"),
            dimensions.contains(&"event"),
            "{path}"
        );
        let children = match &body["_links"]["drill-down"] {
            Value::Null => Vec::new(),
            Value::Array(several) if several.len() > 1 => several.clone(),
            one => vec![one.clone()],
        };
        for child in children {
            assert_eq!(
                child["href"],
                format!("{path}/{}", child["name"].as_str().unwrap())
            );
            queue.push((child["href"].clone(), href.clone()));
        }
    }
    seen
}

#[test]
fn a_crawl_of_the_advertised_tree_ends_within_the_rate_limit() {
    let config = client("news", &["reports"], "requestors = [\"NEWS\"]")
        + &client("cable", &["reports"], "mvpds = [\"Cable\"]");
    let mut server = serve(
        &config,
        &[event(
            &just_now(),
            json!({"event": "authz_granted", "mvpd": "Cable"}),
        )],
    );

    sign_in(&mut server, "news");
    let paths = crawl(&server);
    // ESM's 237, the root, and `media-company` alone.
    assert_eq!(paths.len(), 239);
    assert!(paths.contains(
        "/esm/v3/media-company/year/month/day/hour/minute/event/requestor-id/proxy/mvpd/reason/dc"
    ));

    sign_in(&mut server, "cable");
    let paths = crawl(&server);
    // The root, `mvpd` and five time dimensions; under day, hour and minute, branches of five and six.
    assert_eq!(paths.len(), 7 + 3 * 11);
    assert!(paths.contains(
        "/esm/v3/mvpd/year/month/day/hour/requestor-id/eap/platform/nsdk/nsdk-version/dc"
    ));
}

#[test]
fn the_body_is_hal_with_every_value_a_string() {
    let server = serve(
        "",
        &[event(
            "2026-03-14T12:00:00Z",
            json!({"media_company": "Acme"}),
        )],
    );
    let body = server.get(
        "/esm/v3/media-company/year/month?start=2026-03&end=2026-03&metrics=media-tokens&_=17",
    );
    let expected = json!({
        "_links": {
            "self": {"href": "/esm/v3/media-company/year/month?start=2026-03-01T00:00:00&end=2026-03-31T23:59:59&limit=1000&metrics=media-tokens"},
            "roll-up": {"href": "/esm/v3/media-company/year", "name": "year"},
            "drill-down": {"href": "/esm/v3/media-company/year/month/day", "name": "day"},
        },
        "report": [{"media-company": "Acme", "year": "2026", "month": "3", "media-tokens": "1"}],
    });
    assert_eq!(body.expect(200).json(), expected);

    let missing = server.report("/mvpd/proxy/eap/cdt?metrics=authn-conversion");
    assert_eq!(
        missing,
        [
            json!({"mvpd": "None", "proxy": "Direct", "eap": "N/A", "cdt": "N/A", "authn-conversion": ""})
        ]
    );

    let defaults = [
        "authn-attempts",
        "authn-pending",
        "authn-successful",
        "authn-failed",
        "authz-attempts",
        "authz-successful",
        "authz-failed",
        "authz-rejected",
        "media-tokens",
        "authz-latency",
        "clientless-tokens",
        "clientless-failures",
        "authn-conversion",
        "authz-conversion",
        "unique-accounts",
    ];
    assert_eq!(keys(&server.report("")[0]), defaults);
    assert_eq!(
        keys(&server.report("/dc")[0]),
        [&["dc"][..], &defaults, &["unique-sessions"]].concat()
    );
    assert_eq!(
        server.report("/dc?event=play_request"),
        [json!({"dc": "None", "event": "shauthzg", "count": "1"})]
    );
    assert_eq!(
        lines(&server.report("?start=2001&end=2001&metrics=count")),
        ["0"]
    );
    assert_eq!(
        lines(&server.report("?metrics=count,unique-accounts&uniques=approx")),
        ["1 0"]
    );
}

#[test]
fn the_hour_that_repeats_is_one_row_and_so_is_each_of_its_minutes() {
    let times = [
        "00:59-07:00",
        "01:05-07:00",
        "01:15-07:00",
        "01:45-07:00",
        "01:05-08:00",
        "01:15-08:00",
        "01:45-08:00",
        "02:00-08:00",
    ];
    let events = times.map(|time| {
        event(
            &format!("2026-11-01T{}:00{}", &time[..5], &time[5..]),
            json!({}),
        )
    });
    let server = serve("", &events);
    for (path, start, end, expected) in [
        (
            "/hour",
            "00",
            "02",
            &["2026 11 1 0 1", "2026 11 1 1 6", "2026 11 1 2 1"][..],
        ),
        ("/hour", "00", "00", &["2026 11 1 0 1"]),
        ("/hour", "01:40-08:00", "01:50-08:00", &["2026 11 1 1 6"]),
        ("/minute", "01:10", "01:19", &["2026 11 1 1 15 2"]),
        (
            "/minute",
            "01:40-07:00",
            "01:10-08:00",
            &["2026 11 1 1 5 2", "2026 11 1 1 15 2", "2026 11 1 1 45 2"],
        ),
        ("", "01", "01", &["6"]),
        ("", "01:40-07:00", "01:10-08:00", &["2"]),
        ("", "08Z", "08Z", &["3"]),
        // A plus sign that the caller did not encode.
        ("", "10:00+01:00", "10:10+01:00", &["1"]),
    ] {
        let path = format!("{path}?metrics=count&start=2026-11-01T{start}&end=2026-11-01T{end}");
        assert_eq!(lines(&server.report(&path)), expected, "{path}");
    }
}

#[test]
fn without_a_range_a_time_dimension_looks_back_and_no_other_does() {
    let ago = |hours| {
        event(
            &(chrono::Utc::now() - chrono::TimeDelta::hours(hours)).to_rfc3339(),
            json!({}),
        )
    };
    let server = serve(
        "",
        &[
            event(&just_now(), json!({})),
            ago(3),
            ago(24 * 5),
            ago(24 * 100),
            ago(24 * 900),
        ],
    );
    for (path, expected) in [
        ("/minute", 1),
        ("/hour", 2),
        ("/day", 3),
        ("/month", 4),
        ("/year", 4),
        ("/mvpd", 5),
    ] {
        let rows = server.report(&format!("{path}?metrics=count"));
        let total: u32 = rows
            .iter()
            .map(|row| row["count"].as_str().unwrap().parse::<u32>().unwrap())
            .sum();
        assert_eq!(total, expected, "{path}");
    }
}

#[test]
fn the_span_is_the_minutes_of_the_first_and_the_newest_event() {
    assert_eq!(
        Server::start().get("/v1/span").json(),
        json!({"first": null, "newest": null})
    );
    let times = [
        "2026-03-14T12:00:30Z",
        "2026-03-14T13:00:00Z",
        "2026-11-01T08:50:00Z",
        "2026-11-01T09:10:59Z",
    ];
    let server = serve("", &times.map(|time| event(time, json!({}))));
    assert_eq!(
        server.get("/v1/span").json(),
        json!({"first": "2026-03-14T12:00:00Z", "newest": "2026-11-01T09:10:00Z"})
    );
}

#[test]
fn a_bad_request_is_told_its_cause_and_its_fix() {
    let server = Server::start();
    for (path, status, cause) in [
        ("/year/mpvd", 404, "\"mpvd\". The nearest is \"mvpd\""),
        ("/requestor_id", 404, "The nearest is \"requestor-id\""),
        ("/user-id", 404, "no dimension"),
        ("/mvpd/mvpd", 400, "twice"),
        ("?metric=count", 400, "The nearest is \"metrics\""),
        (
            "?metrics=media-token",
            400,
            "The nearest is \"media-tokens\"",
        ),
        ("/month?month=3", 400, "Use start and end"),
        ("?where.day!=3", 400, "Use start and end"),
        ("?where.mvpd=", 400, "write None"),
        ("?event=login", 400, "authnf"),
        ("?start=yesterday", 400, "start cannot be \"yesterday\""),
        ("?end=2026-02-30", 400, "end cannot be"),
        ("?end=2026-03-14T24", 400, "end cannot be"),
        ("?start=1773515625", 400, "not seconds"),
        ("?start=99999999999999999999999", 400, "start cannot be"),
        ("?start=2026-04&end=2026-03", 400, "after its end"),
        ("?start=2026&start=2025", 400, "two values"),
        ("?limit=0", 400, "from 1 to 100000"),
        ("?limit=100001", 400, "query.report_rows"),
        ("?offset=-1", 400, "offset cannot be"),
        ("/mvpd?metrics=count&sort=-media-tokens", 400, "mvpd, count"),
        ("?tz=Pacific", 400, "Europe/Berlin"),
        ("?uniques=roughly", 400, "exact or approx"),
    ] {
        assert_refused(&server.get(&format!("/esm/v3{path}")), status, cause);
    }
    let unknown = server.get("/esm/v3?metrics=plays").text;
    assert!(
        unknown.starts_with("The requested metrics are not available for the selected dimensions")
    );
    let posted = server.request(Method::POST, "/esm/v3/year").reply();
    assert_refused(&posted, 405, "POST");
    assert_eq!(posted.header("allow"), Some("GET,HEAD"));
    for extreme in [
        "/minute?start=1000&end=9999",
        "/year?end=1000",
        "/day?start=9999",
        "?start=0&end=253402300799999",
    ] {
        server.get(&format!("/esm/v3{extreme}")).expect(200);
    }
}

#[test]
fn a_report_past_its_memory_is_too_wide_and_the_next_is_answered() {
    let fields = |n| json!({"resource_id": format!("title-{n}"), "user_id": format!("user-{n}")});
    let plays: Vec<_> = (0..20_000)
        .map(|n| event("2026-03-14T12:00:00Z", fields(n)))
        .collect();
    let server = serve(
        "[query]\nreport_memory_mib = 1\nreports_at_once = 1",
        &plays,
    );
    let refused = server.get("/esm/v3/resource-id/dc");
    assert_refused(&refused, 400, "1 MiB (query.report_memory_mib)");
    assert!(
        refused
            .text
            .starts_with("The requested selection is too wide to be processed")
    );

    std::thread::scope(|threads| {
        for _ in 0..32 {
            threads.spawn(|| assert_eq!(lines(&server.report("?metrics=count")), ["20000"]));
        }
    });
}

#[test]
fn the_code_of_a_refused_media_token_is_a_filter_that_matches_no_event() {
    let server = serve("", &[event("2026-03-14T12:00:00Z", json!({}))]);
    assert_eq!(lines(&server.report("?event=shauthzf")), [""; 0]);
    assert_eq!(
        lines(&server.report("?event=shauthzf&event=shauthzg")),
        ["shauthzg 1"]
    );
    assert_eq!(lines(&server.report("?event!=shauthzf")), ["shauthzg 1"]);
}
