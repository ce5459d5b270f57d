//! Live incidents reach the topic and the webhook: in time, in order, and opened once.

use chrono::Utc;
use serde_json::{Value, json};

use super::incidents::{MINUTE, burst, listed, rfc3339, simulate};
use super::receiver::{Receiver, SECRET, once_each};
use super::{BRISK, assert_valid, await_judged, import, python_from_manual};
use crate::support::generate::millis;
use crate::support::kafka::Kafka;
use crate::support::recount::micros;
use crate::support::{Query, Run, Server, eventually, eventually_eq, python};

fn minutes_ago(minutes: i64) -> i64 {
    (Utc::now().timestamp_millis() / MINUTE - minutes) * MINUTE
}

fn kinds(alerts: &[Value]) -> Vec<String> {
    let kind = |alert: &Value| {
        format!(
            "{} {}",
            alert["incident"]["mvpd"].as_str().unwrap(),
            alert["type"].as_str().unwrap()
        )
    };
    alerts.iter().map(kind).collect()
}

/// The first moment at which the last five minutes had 100 login attempts and under 40% success.
fn crossing(events: &[Value]) -> i64 {
    let times = |kind: &str| -> Vec<i64> {
        let is_it = |event: &&Value| {
            event["event"] == kind
                && event["requestor_id"] == "NEWS"
                && event["mvpd"] == "Northlink"
        };
        events
            .iter()
            .filter(is_it)
            .map(|event| micros(event) / 1000)
            .collect()
    };
    let (attempts, logins) = (times("authn_attempt"), times("authn_granted"));
    let within = |times: &[i64], end: i64| {
        times
            .iter()
            .filter(|time| (end - 5 * MINUTE + 1..=end).contains(time))
            .count()
    };
    let is_past = |end: &i64| {
        within(&attempts, *end) >= 100 && within(&logins, *end) * 10 < within(&attempts, *end) * 4
    };
    attempts
        .iter()
        .copied()
        .filter(is_past)
        .min()
        .expect("the outage crosses the threshold")
}

#[test]
fn a_simulated_outage_opens_one_incident_within_a_minute_and_closes_it_after() {
    let receiver = Receiver::start(&[500, 302]);
    let server = Server::with()
        .config(&format!("{BRISK}{}", receiver.config()))
        .start();
    let start = minutes_ago(14);
    let outage = format!("logins,Northlink,{},4m", rfc3339(start));
    let events = simulate(&[
        "--users",
        "2000",
        "--days",
        "1",
        "--start",
        &rfc3339(start),
        "--outage",
        &outage,
    ]);
    let send_until = |end: i64| {
        let due: Vec<_> = events
            .iter()
            .filter(|event| micros(event) / 1000 < end)
            .cloned()
            .collect();
        server.post_events(&due);
        server.await_recount(&Query::by(&[]).metrics(&["count"]), &due);
        await_judged(server.data());
    };
    let crossed = crossing(&events);

    send_until(crossed);
    assert_eq!(listed(&server, ""), [] as [Value; 0]);

    send_until(crossed + MINUTE);
    let open = listed(&server, "?state=open");
    assert_eq!(open.len(), 1, "{open:#?}");
    assert!((millis(open[0]["opened"].as_str().unwrap()) - crossed).abs() < MINUTE);
    eventually_eq("the opening", vec![open[0].clone()], || {
        receiver
            .alerts()
            .iter()
            .map(|alert| alert["incident"].clone())
            .collect()
    });

    send_until(start + 14 * MINUTE);
    let all = listed(&server, "");
    assert_eq!((all.len(), &all[0]["id"]), (1, &open[0]["id"]));
    assert!(millis(all[0]["closed"].as_str().expect("it has closed")) >= start + 9 * MINUTE);
    eventually("the closing", || receiver.alerts().len() == 2);
    assert_eq!(receiver.alerts()[1]["incident"], all[0]);

    let deliveries = receiver.deliveries();
    let ids: Vec<_> = deliveries
        .iter()
        .map(|delivery| &delivery.headers["webhook-id"])
        .collect();
    let [opened, closed] =
        ["opened", "closed"].map(|what| format!("{}-{what}", all[0]["id"].as_str().unwrap()));
    assert_eq!(ids, [&opened, &opened, &opened, &closed]);
    let check = python_from_manual("incidents.md", "Webhook")
        + "import json, sys\n\
           for sent in json.load(sys.stdin):\n  \
           secret, body = sys.argv[1].encode(), sent['body'].encode()\n  \
           print(is_from_esm(secret, sent['headers'], body), is_from_esm(secret, sent['headers'], body + b' '))";
    let verdicts = python()
        .args(["-c", &check, SECRET])
        .input(json!(deliveries).to_string())
        .succeeds();
    assert_eq!(verdicts.stdout, "True False\n".repeat(4));
    assert!(!server.log().contains("hunter2") && !server.log().contains(SECRET));
}

#[test]
fn neither_a_restart_nor_a_second_aggregator_opens_anything_twice() {
    let (kafka, receiver) = (Kafka::shared(), Receiver::start(&[]));
    let topics = kafka.topics();
    let config = format!(
        "{}kafka.partitions = 2\n{BRISK}{}",
        topics.config(),
        receiver.config()
    );
    let serve = || Server::with().kafka(kafka.brokers()).config(&config);
    let on_topic = || {
        once_each(
            kafka
                .consume(&topics.alerts)
                .into_iter()
                .map(|(_, value)| value),
        )
    };
    let mut first = serve().start();
    let mut second = serve().data(first.data()).own_state().start();
    let start = minutes_ago(11);

    // Spread over the partitions: neither aggregator sees enough attempts by itself.
    first.post_events(&burst(start, "authn_attempt", ("NEWS", "A"), 0..110));
    eventually("the first opening", || !receiver.alerts().is_empty());
    first.kill();
    second.restart();
    first.restart();
    second.post_events(&burst(
        start + MINUTE,
        "authn_attempt",
        ("NEWS", "A"),
        0..110,
    ));
    second.post_events(&burst(
        start + 6 * MINUTE,
        "authn_attempt",
        ("NEWS", "B"),
        0..110,
    ));
    eventually("the second opening", || {
        listed(&first, "?mvpd=B").len() == 1
    });
    first.post_events(&burst(
        start + 11 * MINUTE,
        "play_request",
        ("NEWS", "C"),
        0..1,
    ));

    let expected = [
        "A incident.opened",
        "B incident.opened",
        "A incident.closed",
    ]
    .map(str::to_owned)
    .to_vec();
    eventually_eq("the webhook's alerts", expected.clone(), || {
        kinds(&receiver.alerts())
    });
    eventually_eq("the topic's alerts", expected, || kinds(&on_topic()));
    assert_eq!(listed(&second, "").len(), 2);
    assert_valid(
        "topics/esm.alerts.json",
        &Vec::from_iter(on_topic().iter().map(Value::to_string)),
    );
}

#[test]
fn an_alert_outlives_a_kill_and_one_that_is_refused_holds_up_no_other() {
    let mut answers = vec![503; 3];
    answers.push(422);
    let receiver = Receiver::start(&answers);
    let mut server = Server::with()
        .config(&format!("{BRISK}{}", receiver.config()))
        .start();
    let outages =
        ["A", "B"].map(|mvpd| burst(minutes_ago(1), "authn_attempt", ("NEWS", mvpd), 0..100));
    import(server.data(), &outages.concat());
    eventually("a first try", || !receiver.deliveries().is_empty());
    server.restart();

    eventually_eq(
        "the other alert",
        vec!["B incident.opened".to_owned()],
        || kinds(&receiver.alerts()),
    );
    assert_eq!(server.metric("esm_webhook_dropped_total"), Some(1.0));
}

#[test]
fn alerts_go_on_after_the_table_of_incidents_was_lost() {
    let receiver = Receiver::start(&[]);
    let config = format!("{BRISK}{}", receiver.config());
    let mut server = Server::with().config(&config).start();
    let outage = |mvpd| burst(minutes_ago(1), "authn_attempt", ("NEWS", mvpd), 0..100);
    import(
        server.data(),
        &[outage("A"), outage("B"), outage("C"), outage("D")].concat(),
    );
    eventually("four alerts", || receiver.alerts().len() == 4);
    await_judged(server.data());
    server.terminate();

    std::fs::remove_dir_all(server.data().join("incidents")).unwrap();
    server.restart();
    import(server.data(), &outage("E"));

    eventually("the next alert", || {
        kinds(&receiver.alerts()).contains(&"E incident.opened".to_owned())
    });
}
