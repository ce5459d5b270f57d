//! `esm simulate`, to each of its destinations.

use chrono::{DateTime, Utc};
use serde_json::Value;

use crate::support::kafka::Kafka;
use crate::support::{Process, Query, Run, Server, esm, eventually};

const MARCH: [&str; 7] = [
    "simulate",
    "--users",
    "500",
    "--days",
    "31",
    "--start",
    "2026-03-01",
];

fn parse(lines: &str) -> Vec<Value> {
    lines
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn march(more: &[&str]) -> String {
    esm().args(MARCH).args(more).succeeds().stdout
}

#[test]
fn a_seed_and_a_start_give_the_same_month_every_time() {
    let lines = march(&[]);
    assert!(lines == march(&[]) && lines != march(&["--seed", "2"]));
    let months = Query::by(&["month"])
        .metrics(&["count"])
        .recount(&parse(&lines));
    assert_eq!(months.rows.keys().collect::<Vec<_>>(), [&["2026", "3"]]);
}

#[test]
fn without_versions_the_events_lack_those_fields_and_no_others() {
    let mut events = parse(&march(&[]));
    let software = [
        "device",
        "os_family",
        "browser_family",
        "nsdk",
        "application_name",
        "customer_app",
    ];
    for event in &mut events {
        assert!(event["application_version"].is_string(), "{event}");
        let fields = event.as_object_mut().unwrap();
        fields.retain(|name, _| !name.ends_with("_version") && !software.contains(&name.as_str()));
    }
    assert!(events == parse(&march(&["--no-versions"])));
}

#[test]
fn a_sample_is_that_share_of_the_same_events() {
    let (all, sample) = (march(&[]), march(&["--sample", "0.25"]));
    let all: std::collections::HashSet<_> = all.lines().collect();
    assert!(sample.lines().all(|line| all.contains(line)));
    let share = sample.lines().count() as f64 / all.len() as f64;
    assert!((0.2..0.3).contains(&share), "{share}");
}

#[test]
fn a_server_counts_a_shuffled_and_repeated_month_as_the_plain_one() {
    let server = Server::start();
    march(&["--shuffle", "--repeats", "0.2", "--url", &server.url]);
    server.await_recount(&Query::by(&["mvpd"]), &parse(&march(&[])));
}

#[test]
fn kafka_gets_the_same_events() {
    let kafka = Kafka::shared();
    let topics = kafka.topics();
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&config, topics.config()).unwrap();
    march(&[
        "--kafka",
        &kafka.brokers(),
        "--config",
        config.path().to_str().unwrap(),
    ]);
    let ids = |events: Vec<Value>| {
        let mut ids: Vec<String> = events.iter().map(|event| event["id"].to_string()).collect();
        ids.sort();
        ids
    };
    let received: Vec<String> = kafka
        .consume(&topics.events)
        .into_iter()
        .map(|(_, value)| value)
        .collect();
    assert_eq!(ids(parse(&received.join("\n"))), ids(parse(&march(&[]))));
}

#[test]
fn the_environment_never_sends_simulated_events_to_a_server() {
    let server = Server::start();
    let ran = esm()
        .args(MARCH)
        .env("ESM_URL", &server.url)
        .env("ESM_KAFKA", "127.0.0.1:1")
        .succeeds();
    assert!(ran.stdout == march(&[]));
}

#[test]
fn live_events_come_as_they_happen() {
    let started = Utc::now();
    let live =
        Process::spawn(esm().args(["simulate", "--live", "--outage", "slow,Northlink,+0s,10m"]));
    eventually("a few events", || live.stdout().lines().count() > 2);
    let lines = live.stdout();
    for event in parse(lines.rsplit_once('\n').unwrap().0) {
        let time = DateTime::parse_from_rfc3339(event["time"].as_str().unwrap()).unwrap();
        assert!(started <= time && time <= Utc::now(), "{event}");
    }
}

#[test]
fn a_bad_flag_is_refused_with_its_cause() {
    for (flag, value, cause) in [
        ("--start", "March", "write 2026-03-01"),
        ("--start", "1999-01-01", "before 2000"),
        ("--repeats", "NaN", "from 0 to 1"),
        ("--users", "0", "not in 1..="),
        ("--outage", "logins", "FAULT,MVPD,WHEN,LENGTH"),
        (
            "--outage",
            "fire,Northlink,+1m,5m",
            "choose logins, authorizations or slow",
        ),
        (
            "--outage",
            "slow,Nowhere,+1m,5m",
            "the largest are Northlink",
        ),
        (
            "--outage",
            "slow,Northlink,+1m,99999years",
            "no length of time",
        ),
        ("--outage", "slow,Northlink,+1m,5m,roku", "DIMENSION=VALUE"),
        (
            "--outage",
            "slow,Northlink,+1m,5m,colour=red",
            "choose from platform,",
        ),
        (
            "--outage",
            "slow,Northlink,+1m,5m,platform=vhs",
            "choose from android,",
        ),
        (
            "--outage",
            "slow,Northlink,+1m,5m,platform=ios,platform=web",
            "two conditions",
        ),
        (
            "--outage",
            "slow,Northlink,+1m,5m,platform=roku,browser-family=Edge",
            "meets all",
        ),
    ] {
        let ran = esm().args(["simulate", flag, value]).fails();
        assert!(ran.stderr.contains(cause), "{flag} {value}: {}", ran.stderr);
    }
}
