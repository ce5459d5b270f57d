//! Alerts of the rules against usual levels: their cause and link, who sees what, and Slack's format.

use aws_lc_rs::digest::{SHA256, digest};
use chrono::{DateTime, Days, Utc};
use chrono_tz::America::Los_Angeles;
use serde_json::{Value, json};

use super::incidents::{MINUTE, burst, listed};
use super::receiver::Receiver;
use super::{BRISK, assert_valid, await_judged, code_from_manual, import, parse};
use crate::support::generate::millis;
use crate::support::{Server, eventually, fake_time};

const MARKUP: &str = "<!channel> & <https://else.example|*here*>";

/// 500 authorizations in a minute, of which nine in ten are granted unless `version` fails on roku.
fn authorizations(time: i64, version: &str, is_failing: bool) -> Vec<Value> {
    let mut events = Vec::new();
    for (platform, version, has_fault) in [
        ("roku", version, is_failing),
        ("roku", "1.0", false),
        ("ios", version, false),
        ("ios", "1.0", false),
    ] {
        let attempts = if (platform, version == "1.0") == ("roku", false) {
            200
        } else {
            100
        };
        let granted = if has_fault { 0 } else { attempts * 9 / 10 };
        for (kind, count) in [("authz_attempt", attempts), ("authz_granted", granted)] {
            for mut event in burst(time, kind, ("NEWS", "Northlink"), 0..count) {
                event["id"] = format!("{platform}/{version}/{}", event["id"]).into();
                event["platform"] = platform.into();
                event["application_version"] = version.into();
                events.push(event);
            }
        }
    }
    events
}

/// Three healthy weeks, and an outage three minutes ago.
pub(crate) fn import_outage(server: &Server, version: &str) {
    let now = Utc::now().timestamp_millis() / MINUTE * MINUTE;
    let start = DateTime::from_timestamp_millis(now - 3 * MINUTE).unwrap();
    let mut events = authorizations(start.timestamp_millis(), version, true);
    events.extend(burst(
        now - MINUTE,
        "play_request",
        ("NEWS", "Northlink"),
        0..1,
    ));
    for days in [7, 14, 21] {
        let before = start
            .with_timezone(&Los_Angeles)
            .checked_sub_days(Days::new(days));
        let before = before.map_or((start - Days::new(days)).timestamp_millis(), |time| {
            time.timestamp_millis()
        });
        events.extend(authorizations(before, version, false));
    }
    import(server.data(), &events);
}

const SECRET: &str = "the-long-secret-of-all-of-the-clients";

fn client(id: &str, own: &str) -> String {
    let hash = hex::encode(digest(&SHA256, SECRET.as_bytes()));
    format!("[[clients]]\nid = {id:?}\nsecret_sha256 = {hash:?}\nscopes = [\"reports\"]\n{own}\n")
}

fn seen_by(server: &mut Server, id: &str) -> Vec<Value> {
    server.token = None;
    let form = format!("grant_type=client_credentials&client_id={id}&client_secret={SECRET}");
    let granted = server.post("/o/client/token", "application/x-www-form-urlencoded", form);
    server.token = granted.expect(201).json()["access_token"]
        .as_str()
        .map(str::to_owned);
    listed(server, "")
}

#[test]
fn an_alert_has_its_cause_and_link_and_an_mvpd_sees_no_application_in_the_cause() {
    let receiver = Receiver::start(&[]);
    let config = [
        BRISK.to_owned(),
        code_from_manual("incidents.md", "Usual levels", "toml"),
        "dashboard_url = \"https://esm.example/tv/\"\n".to_owned(),
        receiver.config().replacen("incidents.", "", 1),
        client("news", r#"requestors = ["NEWS"]"#),
        client("cable", r#"mvpds = ["Northlink"]"#),
    ];
    let mut server = Server::with().config(&config.concat()).start();
    import_outage(&server, "4.2.0-secret");
    eventually("the alert", || !receiver.alerts().is_empty());
    await_judged(server.data());

    let alert = &receiver.alerts()[0];
    assert_valid("topics/esm.alerts.json", &[alert.to_string()]);
    let incident = &alert["incident"];
    let expected = json!({"rule": "authz-conversion-drop", "metric": "authz-conversion", "attempts": 500, "value": 0.54, "usual": 0.9});
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(incident[key], *value, "{key}");
    }
    let cause = &incident["cause"];
    assert_eq!(
        cause["where"],
        json!({"platform": "roku", "application-version": "4.2.0-secret"})
    );
    assert_eq!([&cause["baseline"], &cause["value"]], [0.9, 0.0]);
    let opened = DateTime::from_timestamp_millis(millis(incident["opened"].as_str().unwrap()));
    let day = opened.unwrap().with_timezone(&Los_Angeles).date_naive();
    let id = incident["id"].as_str().unwrap();
    assert_eq!(
        alert["link"],
        format!("https://esm.example/tv/?incident={id}&from={day}")
    );

    server.restart();
    assert_eq!(seen_by(&mut server, "news"), std::slice::from_ref(incident));
    let seen = &seen_by(&mut server, "cable")[0];
    assert_eq!(seen["cause"]["where"], json!({"platform": "roku"}));
    assert_eq!(seen["cause"]["value"], 0.3);
    assert!(!seen.to_string().contains("secret"), "{seen}");
}

#[test]
fn slack_gets_a_message_in_which_the_text_of_events_is_no_markup() {
    let receiver = Receiver::start(&[]);
    let config = format!(
        "{BRISK}incidents.authz_conversion_drop = 0.25\nincidents.webhook = {{ url = {:?}, format = \"slack\" }}\n",
        receiver.url
    );
    let server = Server::with().config(&config).start();
    import_outage(&server, MARKUP);
    eventually("the message", || !receiver.deliveries().is_empty());

    assert_eq!(server.metric("esm_incident_history_weeks"), Some(3.0));
    let message = parse(&receiver.deliveries()[0].body);
    let [headline, cause, link] = [0, 1, 2].map(|block| &message["blocks"][block]["text"]);
    let text = |object: &Value| object["text"].as_str().unwrap().to_owned();
    assert_eq!(
        [&headline["type"], &cause["type"], &link["type"]],
        ["plain_text", "plain_text", "mrkdwn"]
    );
    assert_eq!(text(&message), text(headline));
    let figures = "NEWS through Northlink. 54.0% of 500 attempts succeeded, where 90.0% is usual.";
    assert!(text(headline).ends_with(figures), "{message}");
    let escaped = "&lt;!channel&gt; &amp; &lt;https://else.example|*here*&gt;";
    assert!(text(cause).contains(escaped), "{message}");
    assert!(
        text(link).starts_with(&format!("<{}/?incident=", server.url)),
        "{message}"
    );
}

#[test]
fn a_restarted_server_that_gets_nothing_reports_one_stop_and_lists_it_for_no_tenant() {
    let receiver = Receiver::start(&[]);
    let config = [
        format!(
            "{BRISK}incidents.traffic_stop = true\n{}",
            receiver.config()
        ),
        client("all", r#"requestors = ["*"]"#),
        client("news", r#"requestors = ["NEWS"]"#),
        client("cable", r#"mvpds = ["A"]"#),
    ];
    let serve = |time: &str| {
        let serve = Server::with().config(&config.concat());
        (fake_time(time).into_iter()).fold(serve, |serve, (name, value)| serve.env(name, value))
    };
    let stop = millis("2026-05-26T19:30:00Z");
    let earlier =
        (1..=3).flat_map(|weeks| (-90..90).map(move |minute| minute - weeks * 7 * 24 * 60));
    let events = earlier.chain(-90..0).flat_map(|minute| {
        ["A", "B"].map(|mvpd| {
            burst(
                stop + minute * MINUTE,
                "authz_attempt",
                ("NEWS", mvpd),
                0..6,
            )
        })
    });
    let mut first = serve("2026-05-26 19:30:00").start();
    import(first.data(), &events.flatten().collect::<Vec<_>>());
    await_judged(first.data());
    assert!(first.terminate().success() && receiver.deliveries().is_empty());

    let mut second = serve("@2026-05-26 19:50:00 x20").data(first.data()).start();
    eventually("the alert", || !receiver.alerts().is_empty());
    let alert = &receiver.alerts()[0];
    assert_valid("topics/esm.alerts.json", &[alert.to_string()]);
    let expected = json!({
        "id": alert["incident"]["id"], "requestor_id": "*", "mvpd": "*", "rule": "traffic-stop", "metric": "authz-attempts",
        "opened": "2026-05-26T19:35:00Z", "closed": null,
        "affected": {"start": "2026-05-26T19:30:00Z", "end": null},
        "alerted": true, "cause": null,
        "attempts": 0, "value": 0.0, "usual": 60.0, "threshold": 3.0,
    });
    assert_eq!(alert["incident"], expected);
    assert_eq!(seen_by(&mut second, "all"), [expected]);
    for tenant in ["news", "cable"] {
        assert_eq!(seen_by(&mut second, tenant), [] as [Value; 0]);
    }
}
