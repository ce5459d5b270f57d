//! What SQL answers, and in which forms.

use arrow::array::RecordBatch;
use arrow::ipc::reader::StreamReader;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use reqwest::Method;
use serde_json::{Value, json};

use super::{ask_sql, assert_refused, event, keys, serve};
use crate::support::{Ask, Generator, Query};

#[test]
fn analysts_queries_agree_with_a_recount() {
    let events = Generator::new(3).events(600);
    let server = serve("", &events);
    let as_report = |sql: &str| -> Vec<Value> {
        let text = |(name, cell): (&String, &Value)| {
            (
                name.replace('_', "-"),
                cell.as_str().map_or(cell.to_string(), str::to_owned),
            )
        };
        server
            .sql(sql)
            .iter()
            .map(|row| row.as_object().unwrap().iter().map(text).collect())
            .collect()
    };
    let by_day = Query::by(&["day", "mvpd"])
        .metrics(&["media-tokens", "unique-accounts"])
        .only("requestor-id", &["NEWS"]);
    for sql in [
        "SELECT date_part('year', day) AS year, extract(month FROM day) AS month, date_part('day', day) AS day,
                coalesce(mvpd, 'None') AS mvpd, count(*) FILTER (WHERE event = 'play_request') AS media_tokens,
                count(DISTINCT CASE WHEN event <> 'authn_attempt' THEN user_id END) AS unique_accounts
         FROM events WHERE requestor_id = 'NEWS' AND day BETWEEN '2025-01-01' AND DATE '2027-01-01' GROUP BY events.day, events.mvpd",
        "WITH news AS (SELECT * FROM daily WHERE requestor_id IN (SELECT 'NE' || upper('ws')))
         SELECT date_part('year', day) AS year, date_part('month', day) AS month, date_part('day', day) AS day,
                coalesce(mvpd, 'None') AS mvpd, media_tokens, unique_accounts FROM news;",
    ] {
        by_day.recount(&events).assert_matches(&as_report(sql));
    }

    let march = Query::by(&["requestor-id"])
        .metrics(&["count"])
        .range(1_772_352_000_000, 1_775_026_799_999);
    for sql in [
        "SELECT requestor_id, count(*) AS count FROM events
         WHERE time >= '2026-03-01T08:00:00Z' AND time < '2026-04-01T00:00:00-07:00' GROUP BY 1",
        "SELECT requestor_id, count(*) AS count FROM events
         WHERE to_char(time AT TIME ZONE 'America/Los_Angeles', '%Y-%m') = '2026-03' GROUP BY 1",
        "SELECT DISTINCT requestor_id, sum(count) OVER (PARTITION BY requestor_id) AS count FROM monthly WHERE month = '2026-03-01'",
        "SELECT e.requestor_id, count(*) AS count FROM events e
         JOIN (SELECT DISTINCT day FROM daily WHERE date_trunc('month', day) = '2026-03-01') d ON e.day = d.day GROUP BY 1",
    ] {
        march.recount(&events).assert_matches(&as_report(sql));
    }
    assert_eq!(
        server.sql("SELECT count(*) AS n FROM events"),
        [json!({"n": 600})]
    );
}

#[test]
fn distinct_counts_beside_other_aggregates_are_what_the_engine_gives_unaided() {
    let server = serve(
        "",
        &Generator::new(5)
            .between("2026-03-01T00:00:00Z", "2026-03-03T00:00:00Z")
            .events(500),
    );
    let users = "count(DISTINCT user_id) AS users";
    for (select, rest) in [
        (format!("mvpd, {users}, count(DISTINCT device_id) AS devices"), "FROM events GROUP BY mvpd"),
        (
            format!("upper(e.dc) AS dc, day, count(*) AS n, {users}, avg(latency_ms) AS mean, min(time) AS first, sum(latency_ms * 2) FILTER (WHERE cdt = 'Roku') AS roku"),
            "FROM events e GROUP BY 1, e.day HAVING count(DISTINCT session_id) > 3",
        ),
        (
            "mvpd, count(DISTINCT mvpd) AS own, count(DISTINCT user_id) FILTER (WHERE event = 'play_request') AS viewers, max(reason) AS last".to_owned(),
            "FROM events GROUP BY ALL",
        ),
        (format!("dc, {users}, count(1) AS one, count(*) AS n, rank() OVER (ORDER BY count(DISTINCT id)) AS place"), "FROM events WHERE user_id = '7' GROUP BY dc"),
        (format!("dc, {users}, count(*) AS n"), "FROM events WHERE mvpd = 'nobody' GROUP BY dc"),
        ("users AS seen, count(DISTINCT n) AS sizes, sum(n) AS total".to_owned(), "FROM (SELECT dc, mvpd, count(DISTINCT user_id) AS users, count(*) AS n FROM events GROUP BY 1, 2) GROUP BY 1"),
    ] {
        // The server leaves alone any group-by that has an aggregate such as this one.
        let unaided = format!("SELECT {select}, bool_and(true) AS unaided {}", rest.replace("AS n FROM", "AS n, bool_or(true) FROM"));
        let mut expected = server.sql(&format!("{unaided} ORDER BY 1, 2"));
        expected.iter_mut().for_each(|row| drop(row.as_object_mut().unwrap().remove("unaided")));
        assert_eq!(expected.is_empty(), rest.contains("nobody"));
        assert_eq!(server.sql(&format!("SELECT {select} {rest} ORDER BY 1, 2")), expected, "{select}");
    }
}

#[test]
fn every_format_holds_the_same_rows() {
    let server = serve(
        "",
        &[event(
            "2026-03-14T12:00:00.120Z",
            json!({"mvpd": "Télé, Nord", "latency_ms": 7}),
        )],
    );
    let sql = "SELECT a.time, a.day, a.mvpd, b.mvpd, a.latency_ms, a.dc, 0.5 AS half FROM events a JOIN events b ON a.id = b.id";
    let ask = |sql: &str, accept: &str| {
        server
            .request(Method::POST, "/v1/sql")
            .header("accept", accept)
            .json(&json!({"sql": sql}))
            .reply()
    };
    let expected = json!([{"time": "2026-03-14T12:00:00.120Z", "day": "2026-03-14", "mvpd": "Télé, Nord", "mvpd_2": "Télé, Nord", "latency_ms": 7, "dc": null, "half": 0.5}]);
    assert_eq!(ask(sql, "*/*").expect(200).json(), expected);
    assert_eq!(
        ask(sql, "text/csv").text,
        "time,day,mvpd,mvpd_2,latency_ms,dc,half\n2026-03-14T12:00:00.120Z,2026-03-14,\"Télé, Nord\",\"Télé, Nord\",7,,0.5\n"
    );

    let as_json =
        |batches: &mut dyn Iterator<Item = Result<RecordBatch, arrow::error::ArrowError>>| {
            let mut writer = arrow::json::WriterBuilder::new()
                .with_explicit_nulls(true)
                .build::<_, arrow::json::writer::JsonArray>(Vec::new());
            batches.for_each(|batch| writer.write(&batch.unwrap()).unwrap());
            writer.finish().unwrap();
            serde_json::from_slice::<Value>(&writer.into_inner()).unwrap()
        };
    let none = format!("{sql} WHERE a.mvpd = 'nobody'");
    for (sql, expected) in [(sql, expected), (&none, json!([]))] {
        let arrow = ask(sql, "application/vnd.apache.arrow.stream").bytes;
        assert_eq!(
            as_json(&mut StreamReader::try_new(&arrow[..], None).unwrap()),
            expected
        );
        let parquet = bytes::Bytes::from(ask(sql, "application/vnd.apache.parquet").bytes);
        assert_eq!(
            as_json(
                &mut ParquetRecordBatchReaderBuilder::try_new(parquet)
                    .unwrap()
                    .build()
                    .unwrap()
            ),
            expected
        );
    }
    assert_eq!(ask(&none, "application/json").json(), json!([]));
    assert_eq!(
        ask(&none, "text/csv").text,
        "time,day,mvpd,mvpd_2,latency_ms,dc,half\n"
    );
    assert_refused(&ask(sql, "text/html"), 406, "text/csv");
}

#[test]
fn the_listing_describes_each_column_that_a_query_returns() {
    let server = serve("", &[event("2026-03-14T12:00:00Z", json!({}))]);
    let listing = server.get("/v1/sql/tables").expect(200).json();
    let tables = listing["tables"].as_array().unwrap();
    assert_eq!(
        tables
            .iter()
            .map(|table| &table["name"])
            .collect::<Vec<_>>(),
        ["events", "daily", "monthly", "incidents", "rejects"]
    );
    for table in tables {
        let (name, columns) = (
            table["name"].as_str().unwrap(),
            table["columns"].as_array().unwrap(),
        );
        assert!(
            columns.iter().all(|column| column["description"] != ""),
            "{name}"
        );
        let row = &server.sql(&format!(
            "SELECT t.* FROM (SELECT 1) one LEFT JOIN {name} t ON true"
        ))[0];
        assert_eq!(
            columns
                .iter()
                .map(|column| column["name"].as_str().unwrap())
                .collect::<Vec<_>>(),
            keys(row)
        );
        let in_sql = format!(
            "SELECT column_name AS name, data_type AS type, description FROM information_schema.columns WHERE table_name = '{name}'"
        );
        assert_eq!(&server.sql(&in_sql), columns);
    }
}

#[test]
fn a_mistake_is_a_400_with_its_cause_and_lost_data_is_not() {
    let server = serve(
        "",
        &[event("2026-03-14T12:00:00Z", json!({"mvpd": "Northlink"}))],
    );
    for (sql, cause) in [
        ("", "Only one query"),
        ("SELECT * FORM events", "Line: 1, Column: 10"),
        ("SELECT mpvd FROM events", "mpvd"),
        (
            "SELECT * FROM plays",
            "The tables are events, daily, monthly, incidents, rejects",
        ),
        ("SELECT 1 / 0", "division by zero"),
        ("SELECT CAST(mvpd AS INT) FROM events", "Northlink"),
    ] {
        assert_refused(&ask_sql(&server, sql), 400, cause);
    }
    assert_refused(
        &server.post("/v1/sql", "text/plain", "SELECT 1"),
        400,
        "{\"sql\": \"SELECT 1\"}",
    );

    for file in walkdir::WalkDir::new(server.data().join("events")).max_depth(1) {
        let path = file.unwrap().into_path();
        if path
            .extension()
            .is_some_and(|extension| extension == "parquet")
        {
            std::fs::remove_file(path).unwrap();
        }
    }
    let lost = ask_sql(&server, "SELECT mvpd FROM events");
    assert_refused(&lost, 503, ".parquet is missing or damaged");
    let folder = server.data().to_str().unwrap();
    assert!(!lost.text.contains(folder) && server.log().contains(&format!("{folder}/events/")));
}
