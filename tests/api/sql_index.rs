//! SQL that the index answers, or helps with, gives what reading every event gives.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::Value;

use super::{import, serve};
use crate::support::{Generator, Server};

/// No condition or aggregate can be moved beneath a limit.
const EVERY_EVENT: &str = "(SELECT * FROM events LIMIT 1000000000) AS events";

const KEYS: &[&str] = &[
    "mvpd",
    "requestor_id",
    "event",
    "resource_id",
    "proxy",
    "day",
    "CAST(time AS DATE)",
    "date_trunc('hour', time)",
    "date_trunc('month', day)",
    "date_trunc('week', time)",
    "extract(hour FROM time)",
    "lower(platform)",
    "coalesce(dc, 'none')",
    "'all'",
];
const CONDITIONS: &[&str] = &[
    "mvpd = 'AT&T'",
    "mvpd <> 'Northlink'",
    "mvpd NOT IN ('007', '')",
    "mvpd IN ('007', NULL)",
    "mvpd = ''",
    "proxy = 'Direct'",
    "proxy IS NULL",
    "dc IS NOT NULL",
    "NOT (dc = 'east')",
    "resource_id LIKE '%m%'",
    "resource_id NOT LIKE '%m%'",
    "mvpd LIKE 'N_rth%k'",
    "mvpd ILIKE '%LINK'",
    "upper(platform) <> 'WEB' OR platform IS NULL",
    "dc = 'west' OR channel = 'one'",
    "event = 'play_request'",
    "event LIKE 'authz%'",
    "event = 'shauthzg'",
    "day = '2026-03-08'",
    "day BETWEEN '2026-01-01' AND '2026-03-07'",
    "day IN ('2026-02-28', '2026-11-01')",
    "day > current_date - 30000",
    "time >= '2026-03-01T08:00:00.001Z'",
    "time < '2026-11-01 09:00:30'",
    "time <= now()",
    "time > TIMESTAMP '2026-03-08 10:00:00.000000500'",
    "latency_ms > 50",
    "user_id = '07'",
    "device_id IN ('d3-0', 'd4-1', 'nobody')",
];
const AGGREGATES: &[&str] = &[
    "count(*)",
    "count(id)",
    "count(dc)",
    "count(user_id)",
    "count(*) FILTER (WHERE event = 'authz_denied')",
    "count(*) FILTER (WHERE dc = 'east')",
    "count(DISTINCT user_id)",
    "count(DISTINCT device_id)",
    "count(DISTINCT session_id) FILTER (WHERE event <> 'authn_attempt')",
    "count(DISTINCT user_id) FILTER (WHERE dc = 'east')",
    "count(DISTINCT mvpd)",
    "min(day)",
    "max(resource_id)",
    "max(time)",
    "sum(latency_ms)",
    "avg(latency_ms)",
    "count(latency_ms)",
    "sum(CASE WHEN event = 'play_request' THEN 1 ELSE 0 END)",
];

fn random_query(rng: &mut StdRng) -> String {
    let mut pick = |pool: &[&'static str], counts| {
        let count = rng.random_range(counts);
        pool.sample(rng, count).copied().collect::<Vec<_>>()
    };
    let (keys, conditions, aggregates) = (
        pick(KEYS, 0..3),
        pick(CONDITIONS, 0..3),
        pick(AGGREGATES, 1..3),
    );
    let columns = keys
        .iter()
        .chain(&aggregates)
        .enumerate()
        .map(|(place, column)| format!("{column} AS c{place}"));
    let mut sql = format!(
        "SELECT {} FROM {{events}} WHERE true",
        Vec::from_iter(columns).join(", ")
    );
    sql.extend(
        conditions
            .iter()
            .map(|condition| format!(" AND ({condition})")),
    );
    if !keys.is_empty() {
        sql += &format!(" GROUP BY {}", keys.join(", "));
    }
    sql
}

fn sorted_rows(server: &Server, sql: &str, events: &str) -> Vec<String> {
    let mut rows: Vec<_> = server
        .sql(&sql.replace("{events}", events))
        .iter()
        .map(Value::to_string)
        .collect();
    rows.sort_unstable();
    rows
}

fn uses_index(server: &Server, sql: &str, events: &str) -> bool {
    sorted_rows(server, &format!("EXPLAIN {sql}"), events)
        .concat()
        .contains("TableScan: esm_index")
}

fn server(generator: &mut Generator) -> Server {
    let server = serve("", &generator.events(1500));
    // These are not in the stored index.
    import(server.data(), &generator.events(100));
    server
}

/// `ESM_SQL_CASES=2000` runs more of them.
#[test]
fn random_aggregates_equal_those_over_every_event() {
    let mut generator = Generator::new(130);
    let (server, mut rewritten) = (server(&mut generator), 0);
    let cases = std::env::var("ESM_SQL_CASES").map_or(40, |cases| cases.parse().unwrap());
    for _ in 0..cases {
        let sql = random_query(&mut generator.rng);
        assert_eq!(
            sorted_rows(&server, &sql, "events"),
            sorted_rows(&server, &sql, EVERY_EVENT),
            "{sql}"
        );
        rewritten += usize::from(rewritten < 10 && uses_index(&server, &sql, "events"));
    }
    assert_eq!(rewritten, 10, "too few used the index");
}

#[test]
fn the_usual_aggregates_use_the_index_however_they_are_wrapped() {
    let server = server(&mut Generator::new(131));
    for sql in [
        "SELECT mvpd, count(DISTINCT user_id), count(*) FROM {events} WHERE day >= '2026-03-01' AND coalesce(resource_id, 'f') LIKE 'f%' GROUP BY 1",
        "SELECT day, requestor_id, count(*) FROM {events} GROUP BY 1, 2 HAVING count(*) > 3",
        "SELECT resource_id, count(*) AS n FROM {events} WHERE resource_id LIKE '%i%' GROUP BY 1 ORDER BY n DESC, 1 LIMIT 2",
        "SELECT date_trunc('day', time), count(DISTINCT device_id) FROM {events} WHERE time >= '2026-03-01' GROUP BY 1",
        "WITH plays AS (SELECT mvpd AS m, user_id AS u FROM {events} WHERE event = 'play_request') SELECT p.m, count(DISTINCT p.u) FROM plays p GROUP BY 1",
        "SELECT (SELECT count(*) FROM {events}) - (SELECT count(*) FROM {events} WHERE mvpd IS NULL) AS n",
    ] {
        assert!(
            uses_index(&server, sql, "events") && !uses_index(&server, sql, EVERY_EVENT),
            "{sql}"
        );
        assert_eq!(
            sorted_rows(&server, sql, "events"),
            sorted_rows(&server, sql, EVERY_EVENT),
            "{sql}"
        );
    }
}

#[test]
fn a_pattern_that_narrows_the_index_keeps_its_meaning() {
    // The second starts with the Kelvin sign, which folds to `k`.
    let titles = [
        "Kelp",
        "\u{212a}elp",
        "kelp",
        "50% off",
        "50 off",
        "a_b",
        "axb",
        "a\\b",
        "ÉTÉ",
    ];
    let play = |title| {
        super::event(
            "2026-03-03T20:00:00Z",
            serde_json::json!({"resource_id": title, "user_id": title}),
        )
    };
    let server = serve("", &titles.map(play));
    for (condition, expected) in [
        ("LIKE 'kel%'", 1),
        ("ILIKE 'kel%'", 3),
        ("NOT LIKE '%elp'", 6),
        ("LIKE '50\\% o%'", 1),
        ("LIKE 'a_b'", 3),
        ("LIKE '%a\\_b'", 1),
        ("LIKE '%a\\\\b'", 1),
        ("ILIKE '%été%'", 1),
    ] {
        let sql = format!(
            "SELECT count(*) AS n, count(DISTINCT user_id) AS users FROM events WHERE resource_id {condition}"
        );
        assert!(uses_index(&server, &sql, "events"), "{sql}");
        assert_eq!(
            server.sql(&sql),
            [serde_json::json!({"n": expected, "users": expected})],
            "{sql}"
        );
    }
}

#[test]
fn a_condition_on_the_day_or_on_an_id_opens_no_other_file() {
    let mut events = Generator::new(132)
        .between("2026-03-01T08:00:00Z", "2026-03-05T08:00:00Z")
        .events(400);
    events.push(super::event(
        "2026-03-03T20:00:00Z",
        serde_json::json!({"id": "x", "user_id": "rare", "device_id": "rare"}),
    ));
    let server = serve("", &events);
    let queries = [
        "day = '2026-03-03'",
        "time BETWEEN '2026-03-03 12:00:00' AND '2026-03-03 23:00:00'",
        "user_id = 'rare'",
        "device_id IN ('rare', 'none')",
    ]
    .map(|condition| format!("SELECT * FROM {{events}} WHERE {condition}"));
    let expected = queries
        .each_ref()
        .map(|sql| sorted_rows(&server, sql, EVERY_EVENT));

    for path in std::fs::read_dir(server.data().join("events"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_file() && !path.to_str().unwrap().contains("2026-03-03") {
            std::fs::remove_file(path).unwrap();
        }
    }

    assert!(expected.iter().all(|rows| !rows.is_empty()));
    assert_eq!(
        queries
            .each_ref()
            .map(|sql| sorted_rows(&server, sql, "events")),
        expected
    );
}

#[test]
fn a_key_that_stands_twice_shifts_no_column() {
    let play = |id, user| {
        super::event(
            "2026-03-03T20:00:00Z",
            serde_json::json!({"id": id, "user_id": user, "dc": "east"}),
        )
    };
    let server = serve("", &[play("1", "a"), play("2", "a"), play("3", "b")]);
    let sql =
        "SELECT dc, count(*) AS n, count(DISTINCT user_id) AS users FROM {events} GROUP BY 1, dc";
    for events in ["events", EVERY_EVENT] {
        let rows = server.sql(&sql.replace("{events}", events));
        assert_eq!(
            rows,
            [serde_json::json!({"dc": "east", "n": 3, "users": 2})]
        );
    }
}
