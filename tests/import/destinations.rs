//! Imports that go through a server or through Kafka, and CSV that is posted.

use serde_json::json;

use super::{Desk, assert_mentions, play};
use crate::support::kafka::Kafka;
use crate::support::{Generator, Query, Run, Server, eventually_eq, json_lines};

#[test]
fn a_file_sent_to_a_server_twice_is_counted_once_and_read_in_the_servers_zone() {
    let server = Server::with().args(["--timezone", "Asia/Tokyo"]).start();
    let desk = Desk::new();
    desk.write("file", "time,event,requestor_id\n2026-03-14 09:00,authng,NEWS\n2026-03-14 09:00,authng,NEWS\nsoon,authng,NEWS\n");
    for _ in 0..2 {
        let ran = desk.import(&["file", "--url", &server.url]).fails();
        assert_eq!(
            ran.stdout,
            "read 3, accepted 2, repeats not yet known, rejected 1\n"
        );
        assert_mentions(&ran.stderr, &["read in Asia/Tokyo", "file, line 4"]);
    }
    // The journal is read in order, so once this shows, both imports have been read.
    desk.import(&["-", "--url", &server.url])
        .input(play(0))
        .succeeds();
    eventually_eq(
        "the events",
        vec![
            json!({"t": 1_773_446_400, "n": 2}),
            json!({"t": 1_773_515_625, "n": 1}),
        ],
        || {
            server.sql(
                "SELECT to_unixtime(time) AS t, count(*) AS n FROM events GROUP BY 1 ORDER BY 1",
            )
        },
    );
    assert!(!desk.path("data").exists());
}

#[test]
fn a_file_sent_to_kafka_gives_the_recount_and_its_rejects() {
    let kafka = Kafka::shared();
    let topics = kafka.topics();
    let events = Generator::new(3).events(500);
    let desk = Desk::new();
    desk.write("file", json_lines(&events) + "oops\n")
        .write("esm.toml", topics.config());
    let ran = desk.import(&["file", "--kafka", &kafka.brokers()]).fails();
    assert_eq!(
        ran.stdout,
        "read 501, accepted 500, repeats not yet known, rejected 1\n"
    );
    assert_mentions(
        &kafka.consume(&topics.rejects)[0].1,
        &["\"position\":501", "oops"],
    );

    let server = Server::with()
        .config(&topics.config())
        .kafka(kafka.brokers())
        .start();
    server.await_recount(&Query::by(&["day", "requestor-id"]), &events);
}

#[test]
fn posted_csv_is_read_like_a_file_but_each_row_gets_a_fresh_id() {
    let server = Server::start();
    let body = "\u{feff}Time;Event;Requestor ID;userId\r\n2026-03-14 12:13:45;PLAY_REQUEST;NEWS;007\r\n1773515625;pause;NEWS;7";
    for _ in 0..2 {
        let receipt = server
            .post("/v1/events", "text/csv", body)
            .expect(202)
            .json();
        assert_eq!(
            [&receipt["accepted"], &receipt["rejected"][0]["line"]],
            [1, 3]
        );
    }
    eventually_eq(
        "the events",
        vec![json!({"t": 1_773_515_625, "user_id": "007"}); 2],
        || server.sql("SELECT to_unixtime(time) AS t, user_id FROM events"),
    );
    let refused = server
        .post("/v1/events", "text/csv", "ts,event\n1,authng\n")
        .expect(400)
        .json();
    assert_mentions(
        refused["rejected"][0]["reason"].as_str().unwrap(),
        &["no column for \"time\""],
    );
}
