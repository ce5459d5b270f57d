//! Which incidents are found, and who may list them.

use std::ops::Range;

use aws_lc_rs::digest::{SHA256, digest};
use chrono::{DateTime, SecondsFormat};
use serde_json::{Value, json};

use super::receiver::Receiver;
use super::{BRISK, await_judged, import, parse};
use crate::support::generate::millis;
use crate::support::{Run, Server, esm};

pub(super) const MINUTE: i64 = 60_000;

pub(super) fn rfc3339(millis: i64) -> String {
    DateTime::from_timestamp_millis(millis)
        .unwrap()
        .to_rfc3339_opts(SecondsFormat::Secs, true)
}

pub(super) fn listed(server: &Server, query: &str) -> Vec<Value> {
    let body = server
        .get(&format!("/v1/incidents{query}"))
        .expect(200)
        .json();
    body["incidents"].as_array().unwrap().clone()
}

pub(super) fn simulate(args: &[&str]) -> Vec<Value> {
    esm()
        .arg("simulate")
        .args(args)
        .succeeds()
        .stdout
        .lines()
        .map(parse)
        .collect()
}

/// Events of one kind, requestor and MVPD, all at one moment.
pub(crate) fn burst(
    time: i64,
    kind: &str,
    (requestor, mvpd): (&str, &str),
    ids: Range<u32>,
) -> Vec<Value> {
    let event = |n| json!({"id": format!("{kind}/{mvpd}/{n}"), "time": time, "event": kind, "requestor_id": requestor, "mvpd": mvpd});
    ids.map(event).collect()
}

fn names(incidents: &[Value], field: &str) -> Vec<String> {
    let mut names: Vec<_> = incidents
        .iter()
        .map(|found| found[field].as_str().unwrap().to_owned())
        .collect();
    names.sort();
    names
}

#[test]
fn each_rule_opens_just_past_its_threshold_and_an_mvpd_can_have_its_own() {
    let own = "[incidents.mvpds.small]\nmin_attempts = 10\n[incidents.mvpds.ignored]\nenabled = false\n\
               [incidents.mvpds.strict]\nauthn_conversion = 0.9\n";
    let server = Server::with().config(&format!("{BRISK}{own}")).start();
    let noon = millis("2026-03-14T12:00:30Z");
    let mut events = burst(noon + 60 * MINUTE, "play_request", ("NEWS", "later"), 0..1);
    for (mvpd, step, attempts, granted, latency) in [
        ("too few", "authn", 99, 0, 0),
        ("at 40%", "authn", 100, 40, 0),
        ("below 40%", "authn", 100, 39, 0),
        ("at 10%", "authz", 100, 10, 0),
        ("below 10%", "authz", 100, 9, 0),
        ("at 10 s", "authz", 100, 90, 10_000),
        ("over 10 s", "authz", 100, 90, 10_001),
        ("small", "authn", 10, 0, 0),
        ("ignored", "authn", 100, 0, 0),
        ("strict", "authn", 100, 89, 0),
        ("", "authn", 100, 0, 0),
    ] {
        events.extend(burst(
            noon,
            &format!("{step}_attempt"),
            ("NEWS", mvpd),
            0..attempts,
        ));
        for mut grant in burst(noon, &format!("{step}_granted"), ("NEWS", mvpd), 0..granted) {
            grant["latency_ms"] = latency.into();
            events.push(grant);
        }
    }
    for (mvpd, apart) in [("within the window", 4), ("beyond the window", 5)] {
        events.extend(burst(
            noon - apart * MINUTE,
            "authn_attempt",
            ("NEWS", mvpd),
            0..50,
        ));
        events.extend(burst(noon, "authn_attempt", ("NEWS", mvpd), 0..50));
    }
    import(server.data(), &events);
    await_judged(server.data());

    let found = listed(&server, "");
    assert_eq!(
        names(&found, "mvpd"),
        [
            "below 10%",
            "below 40%",
            "over 10 s",
            "small",
            "strict",
            "within the window"
        ]
    );
    for (mvpd, rule, value, threshold) in [
        ("below 40%", "authn-conversion", 0.39, 0.4),
        ("below 10%", "authz-conversion", 0.09, 0.1),
        ("over 10 s", "authz-latency", 10_001.0, 10_000.0),
    ] {
        let incident = found
            .iter()
            .find(|incident| incident["mvpd"] == mvpd)
            .unwrap();
        // In the window until 12:04, then five good windows.
        let expected = json!({
            "id": incident["id"], "requestor_id": "NEWS", "mvpd": mvpd, "rule": rule,
            "opened": "2026-03-14T12:00:00Z", "closed": "2026-03-14T12:09:00Z",
            "affected": {"start": "2026-03-14T11:55:00Z", "end": "2026-03-14T12:02:00Z"},
            "attempts": 100, "value": value, "threshold": threshold, "alerted": false,
            "metric": rule.replace("latency", "latency-avg"), "usual": null, "cause": null,
        });
        assert_eq!(*incident, expected);
    }

    // Late logins show that there was no such outage.
    import(
        server.data(),
        &burst(noon, "authn_granted", ("NEWS", "below 40%"), 39..80),
    );
    await_judged(server.data());
    assert_eq!(listed(&server, "").len(), found.len() - 1);
    assert_eq!(listed(&server, "?mvpd=below+40%25"), [] as [Value; 0]);
}

#[test]
fn a_simulated_month_opens_only_its_outages_and_its_import_pages_nobody() {
    let receiver = Receiver::start(&[]);
    let server = Server::with()
        .config(&format!("{BRISK}{}", receiver.config()))
        .start();
    let month = |start| {
        vec![
            "--users",
            "1000",
            "--days",
            "30",
            "--shuffle",
            "--start",
            start,
        ]
    };
    import(server.data(), &simulate(&month("2026-04-01")));
    await_judged(server.data());
    assert_eq!(listed(&server, ""), [] as [Value; 0]);

    // Newest first, as listed. The second crosses midnight in the report zone, and so two files.
    let outages = [
        ("slow", "authz-latency", "2026-03-25T03:00:00Z"),
        ("authorizations", "authz-conversion", "2026-03-12T06:50:00Z"),
        ("logins", "authn-conversion", "2026-03-02T20:00:00Z"),
    ];
    let flags = outages.map(|(fault, _, start)| format!("--outage={fault},Northlink,{start},20m"));
    let mut args = month("2026-03-01");
    args.extend(flags.iter().map(String::as_str));
    let events = simulate(&args);
    for part in events.chunks(events.len() / 2 + 1) {
        import(server.data(), part);
        await_judged(server.data());
    }

    let found = listed(&server, "");
    assert_eq!(found.len(), outages.len(), "{found:#?}");
    for (incident, (_, rule, start)) in found.iter().zip(outages) {
        let minutes_in =
            |field: &str| (millis(incident[field].as_str().unwrap()) - millis(start)) / MINUTE;
        assert_eq!(
            [&incident["mvpd"], &incident["rule"], &incident["alerted"]],
            [&json!("Northlink"), &json!(rule), &json!(false)]
        );
        assert!(
            (0..10).contains(&minutes_in("opened")) && (20..35).contains(&minutes_in("closed")),
            "{incident}"
        );
    }
    assert!(receiver.deliveries().is_empty());
}

#[test]
fn each_client_lists_only_its_own_incidents() {
    let secret = |id: &str| format!("the-long-secret-of-the-client-{id}");
    let client = |id: &str, scope: &str, own: &str| {
        let hash = hex::encode(digest(&SHA256, secret(id).as_bytes()));
        format!("[[clients]]\nid = {id:?}\nsecret_sha256 = {hash:?}\nscopes = [{scope:?}]\n{own}\n")
    };
    let clients = [
        client("all", "reports", r#"requestors = ["*"]"#),
        client("news", "reports", r#"requestors = ["NEWS"]"#),
        client("cable", "reports", r#"mvpds = ["AT&T"]"#),
        client("writer", "ingest", r#"requestors = ["*"]"#),
    ];
    let mut server = Server::with()
        .config(&format!("{BRISK}{}", clients.concat()))
        .start();
    let pairs = [("NEWS", "Northlink"), ("NEWS", "AT&T"), ("SPORT", "AT&T")];
    let days = [
        "2026-03-01T20:00:00Z",
        "2026-03-03T07:30:00Z",
        "2026-03-04T20:00:00Z",
    ];
    let outages = pairs
        .iter()
        .zip(days)
        .map(|(pair, day)| burst(millis(day), "authn_attempt", *pair, 0..100));
    import(server.data(), &outages.flatten().collect::<Vec<_>>());
    await_judged(server.data());
    let sign_in = |server: &mut Server, id: &str| {
        server.token = None;
        let form = format!(
            "grant_type=client_credentials&client_id={id}&client_secret={}",
            secret(id)
        );
        let granted = server
            .post("/o/client/token", "application/x-www-form-urlencoded", form)
            .expect(201)
            .json();
        server.token = granted["access_token"].as_str().map(str::to_owned);
    };

    server.get("/v1/incidents").expect(401);
    sign_in(&mut server, "writer");
    server.get("/v1/incidents").expect(403);
    sign_in(&mut server, "news");
    assert_eq!(
        names(&listed(&server, ""), "requestor_id"),
        ["NEWS", "NEWS"]
    );
    assert_eq!(
        server.get("/v1/incidents?limit=0").json(),
        json!({"incidents": [], "total": 2})
    );
    server.get("/v1/incidents?requestor-id=SPORT").expect(403);
    sign_in(&mut server, "cable");
    assert_eq!(names(&listed(&server, ""), "mvpd"), ["AT&T", "AT&T"]);
    server.get("/v1/incidents?mvpd=Northlink").expect(403);

    sign_in(&mut server, "all");
    let [first, second, third] = days;
    for (query, expected) in [
        ("", vec![first, second, third]),
        ("?state=open", vec![third]),
        ("?state=closed&mvpd=AT%26T", vec![second]),
        ("?start=2026-03-02&end=2026-03-02", vec![second]),
        (
            "?start=2026-03-01T21:08:00+01:00&end=2026-03-03T07:29:59Z",
            vec![first],
        ),
        (
            "?start=2026-03-01T20:09:00Z&requestor-id=NEWS",
            vec![second],
        ),
        ("?limit=1&offset=2", vec![first]),
    ] {
        assert_eq!(
            names(&listed(&server, query), "opened"),
            expected,
            "{query}"
        );
    }
    for (query, cause) in [
        ("start=2026", "start="),
        ("end=%2B262142-12-31", "end="),
        ("start=2026-03-02&end=2026-03-01", "start is after end"),
        ("limit=10001", "10000"),
        ("state=opened", "open or closed"),
        ("mvdp=x", "mvdp"),
    ] {
        let refusal = server
            .get(&format!("/v1/incidents?{query}"))
            .expect(400)
            .text;
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_rule_that_makes_no_sense_stops_start_up_and_is_named() {
    for (config, cause) in [
        ("incidents.authn_conversion = 40", "write 40% as 0.4"),
        ("incidents.window = \"90s\"", "incidents.window"),
        ("incidents.mvpds.Northlink.min_attempts = 0", "Northlink"),
        (
            "incidents.webhook = { url = \"pager\", secret = \"sixteen letters.\" }",
            "incidents.webhook.url",
        ),
        (
            "incidents.authz_conversion_drop = 25",
            "authz_conversion_drop is 25",
        ),
        (
            "incidents.dashboard_url = \"esm.example\"",
            "incidents.dashboard_url",
        ),
        (
            "incidents.webhook.url = \"http://127.0.0.1:1\"",
            "incidents.webhook.secret is missing",
        ),
        (
            "incidents.webhook = { url = \"http://127.0.0.1:1\", format = \"teams\" }",
            "slack",
        ),
        ("publish.lease = \"1s\"", "publish.lease"),
    ] {
        let said = Server::with().config(config).command().fails().stderr;
        assert!(said.contains(cause), "{said}");
    }
}
