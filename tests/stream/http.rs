//! `POST /v1/events`.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use reqwest::Method;
use serde_json::{Value, json};

use super::rig::{await_exactly, await_rejects, generator, play, without_ids};
use crate::support::{Ask, Reply, Server, eventually_eq, json_lines};

fn post(server: &Server, body: impl Into<Vec<u8>>) -> Reply {
    server.post("/v1/events", "application/json", body)
}

fn gzip(text: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(text.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn refused_lines(receipt: &Value) -> Vec<i64> {
    let rejected = receipt["rejected"].as_array().unwrap();
    rejected
        .iter()
        .map(|one| one["line"].as_i64().unwrap())
        .collect()
}

#[test]
fn every_form_of_json_is_taken() {
    fn pretty(events: &[Value]) -> String {
        events.iter().map(|event| format!("{event:#}\n")).collect()
    }
    type Form = fn(&[Value]) -> Vec<u8>;
    let forms: [(usize, Form); 9] = [
        (20, |events| json_lines(events).into()),
        (20, |events| {
            format!("\u{feff}\r\n{}", json_lines(events).replace('\n', "\r\n")).into()
        }),
        (20, |events| json!(events).to_string().into()),
        (20, |events| format!("{:#}", json!(events)).into()),
        (1, |events| events[0].to_string().into()),
        (1, |events| pretty(events).into()),
        (20, |events| pretty(events).into()),
        (20, |events| {
            [
                gzip(json_lines(&events[..7])),
                gzip(json_lines(&events[7..])),
            ]
            .concat()
        }),
        (3000, |events| gzip(json!(events).to_string())),
    ];
    let (server, mut generator, mut all) = (Server::start(), generator(1), Vec::new());
    for (count, form) in forms {
        let events = generator.events(count);
        let receipt = post(&server, form(&events)).expect(202).json();
        assert_eq!(receipt, json!({"accepted": count, "rejected": []}));
        all.extend(events);
    }
    await_exactly(&server, &all);
}

#[test]
fn a_resend_counts_once_only_if_it_has_ids() {
    let (server, mut generator) = (Server::start(), generator(2));
    let (named, nameless) = (generator.events(30), generator.events(20));
    for _ in 0..2 {
        server.post_events(&named);
        server.post_events(&without_ids(&nameless));
    }

    let mut again = nameless.clone();
    again
        .iter_mut()
        .for_each(|event| event["id"] = json!(format!("again {}", event["id"])));
    await_exactly(&server, &[named, nameless, again].concat());
    let counts = || {
        ["read", "accepted", "repeats"]
            .map(|what| server.metric(&format!("esm_events_{what}_total")))
    };
    eventually_eq("the counts", [100.0, 70.0, 30.0].map(Some), counts);
}

#[test]
fn csv_is_taken_with_its_times_in_the_report_zone() {
    let server = Server::with().args(["--timezone", "Europe/Berlin"]).start();
    let csv = "Time;Event;Requestor ID;User ID\r\n\
               2026-03-14 00:30:00;play_request;NEWS;007\r\n\
               2026-03-14 00:31:00;jump;NEWS;7\r\n";
    // The rows have no ids, so each request brings new events.
    for _ in 0..2 {
        let receipt = server
            .post("/v1/events", "text/csv; charset=utf-8", csv)
            .expect(202)
            .json();
        assert_eq!(
            (&receipt["accepted"], refused_lines(&receipt)),
            (&json!(1), vec![3])
        );
    }

    let query = "SELECT user_id FROM events WHERE time = '2026-03-13T23:30:00Z'";
    eventually_eq("the rows", vec![json!({"user_id": "007"}); 2], || {
        server.sql(query)
    });
    let reply = server.post(
        "/v1/events",
        "text/csv",
        "time,event\n2026-03-14,play_request\n",
    );
    assert!(reply.expect(400).text.contains("requestor_id"));
}

#[test]
fn bad_lines_are_named_and_kept_and_the_rest_go_on() {
    let server = Server::start();
    let mut in_seconds = play("seconds");
    in_seconds["time"] = json!(1_773_000_000);
    let nested = "[".repeat(50_000);
    let body = format!(
        "oops\n{}\n\n{in_seconds}\n{{\"a\":{nested}\n{}\n",
        play("a"),
        play("b")
    );

    let receipt = post(&server, [body.as_bytes(), b"\xff\xfe"].concat())
        .expect(202)
        .json();

    assert_eq!(
        (&receipt["accepted"], refused_lines(&receipt)),
        (&json!(2), vec![1, 4, 5, 7])
    );
    assert!(
        receipt["rejected"][1]["reason"]
            .as_str()
            .unwrap()
            .contains("milliseconds")
    );
    await_exactly(&server, &[play("a"), play("b")]);
    await_rejects(&server, 4);
    let kept =
        server.sql("SELECT source, CAST(raw AS VARCHAR) AS raw FROM rejects WHERE position = 4");
    assert_eq!(
        kept,
        [json!({"source": "http", "raw": in_seconds.to_string()})]
    );
}

#[test]
fn a_request_without_one_good_event_is_a_400_with_a_receipt() {
    let server = Server::start();
    let whole = json!([play("a"), play("b")]).to_string();
    let cases: [(Vec<u8>, &str); 5] = [
        ("".into(), "no events"),
        ("[]".into(), "no events"),
        (r#"{"event": "play_request"}"#.into(), "is missing"),
        (whole[..whole.len() - 9].into(), "not a JSON array"),
        (gzip(&whole)[..40].into(), "cut short"),
    ];
    for (body, cause) in cases {
        let receipt = post(&server, body).expect(400).json();
        assert_eq!(receipt["accepted"], 0);
        assert!(
            receipt["rejected"][0]["reason"]
                .as_str()
                .unwrap()
                .contains(cause),
            "{receipt}"
        );
    }
    let request = server
        .request(Method::POST, "/v1/events")
        .header("content-encoding", "br");
    request.body(whole).reply().expect(415);
}

#[test]
fn an_event_is_acknowledged_only_if_it_fits_with_its_new_id() {
    let server = Server::start();
    let of_size = |event: &Value, bytes: usize| {
        let mut event = event.clone();
        event["channel"] = json!("");
        event["channel"] = json!("x".repeat(bytes - event.to_string().len()));
        event
    };
    let largest = of_size(&play("a"), 64 << 10);
    let nameless = of_size(&without_ids(&[play("b")])[0], 64 << 10);
    let lines = json_lines(&[
        largest.clone(),
        of_size(&play("c"), (64 << 10) + 1),
        nameless,
    ]);

    assert_eq!(
        refused_lines(&post(&server, lines).expect(202).json()),
        [2, 3]
    );
    await_exactly(&server, &[largest]);
    await_rejects(&server, 2);
}

#[test]
fn a_request_over_a_limit_is_a_413_and_stores_nothing() {
    let server = Server::start();
    let padded = |id: &str, bytes: usize| {
        let mut body = json_lines(&[play(id)]).into_bytes();
        body.resize(bytes, b' ');
        body
    };
    post(&server, padded("over", (16 << 20) + 1)).expect(413);
    let bomb = post(&server, gzip(padded("bomb", (16 << 20) + 1))).expect(413);
    assert!(bomb.text.contains("after decompression"));
    let litter = post(
        &server,
        json_lines(&[play("litter")]) + &"x\n".repeat(100_001),
    )
    .expect(413);
    assert!(litter.text.contains("line 2"));

    post(&server, padded("fits", 16 << 20)).expect(202);
    await_exactly(&server, &[play("fits")]);
    await_rejects(&server, 0);
}

#[test]
fn a_client_writes_only_its_own_rows() {
    let digest = hex::encode(aws_lc_rs::digest::digest(
        &aws_lc_rs::digest::SHA256,
        b"secret",
    ));
    let client = |id: &str, rights: &str| {
        format!("[[clients]]\nid = {id:?}\nsecret_sha256 = {digest:?}\n{rights}\n")
    };
    let clients = [
        client("news", "scopes = ['ingest']\nrequestors = ['NEWS']"),
        client("north", "scopes = ['ingest']\nmvpds = ['Northlink']"),
        client("reader", "scopes = ['reports']\nrequestors = ['*']"),
    ];
    let mut server = Server::with().config(&clients.concat()).start();
    let event = |id: &str, requestor: &str, mvpd: &str| json!({"id": id, "time": "2026-03-08T12:00:00Z", "event": "authn_granted", "requestor_id": requestor, "mvpd": mvpd});
    let (own, north) = (
        event("1", "NEWS", "Other"),
        event("2", "SPORT", "Northlink"),
    );
    post(&server, own.to_string()).expect(401);

    for (client, events, status) in [
        (
            "news",
            vec![event("3", "NEWS", "Other"), north.clone()],
            403,
        ),
        ("north", vec![event("4", "NEWS", "Other")], 403),
        ("north", vec![event("5", "NEWS", "")], 403),
        ("news", vec![own.clone()], 202),
        ("north", vec![north.clone()], 202),
        ("reader", vec![event("6", "NEWS", "Other")], 403),
    ] {
        server.token = None;
        let form = format!("grant_type=client_credentials&client_id={client}&client_secret=secret");
        let grant = server.post("/o/client/token", "application/x-www-form-urlencoded", form);
        server.token = grant.expect(201).json()["access_token"]
            .as_str()
            .map(str::to_owned);
        post(&server, json_lines(&events)).expect(status);
    }
    await_exactly(&server, &[own, north]);
}
