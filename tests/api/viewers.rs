//! One viewer's events, page by page.

use reqwest::Method;
use serde_json::{Value, json};

use super::{assert_refused, client, encode, event, import, serve, sign_in};
use crate::support::recount::micros;
use crate::support::{Ask, Generator, Server};

type Keeps<'a> = &'a dyn Fn(&Value) -> bool;

/// The ids and times of the events on every page.
fn all_pages(server: &Server, first: &str) -> Vec<(i64, String)> {
    let (mut next, mut events) = (Some(first.to_owned()), Vec::new());
    while let Some(path) = next {
        let page = server.get(&path).expect(200).json();
        events.extend(page["events"].as_array().unwrap().iter().map(key));
        next = page["next"].as_str().map(str::to_owned);
    }
    events
}

fn key(event: &Value) -> (i64, String) {
    (micros(event), event["id"].as_str().unwrap().to_owned())
}

#[test]
fn pages_have_each_event_of_a_user_or_device_once_and_newest_first() {
    let mut generator = Generator::new(34).users(20);
    let mut events = generator.events(2000);
    // One id is both a user and a device, and many events share an instant.
    for n in 0..25 {
        let field = ["user_id", "device_id"][n % 2];
        events.push(event(
            "2026-03-01T08:00:00Z",
            json!({"id": format!("tie-{n}"), field: "7"}),
        ));
    }
    let server = serve("", &events);
    let late = generator.events(100);
    import(server.data(), &late);
    events.extend(late);

    let has =
        |event: &Value, fields: &[&str], id: &str| fields.iter().any(|field| event[field] == id);
    let cases: [(&str, Keeps); 6] = [
        ("/7?limit=7", &|event| {
            has(event, &["user_id", "device_id"], "7")
        }),
        ("/7?kind=user&limit=1000", &|event| {
            has(event, &["user_id"], "7")
        }),
        ("/7?kind=device&limit=1", &|event| {
            has(event, &["device_id"], "7")
        }),
        ("?id=07", &|event| has(event, &["user_id"], "07")),
        ("/d3-1?limit=5&resource-id!=film&event!=authzr", &|event| {
            has(event, &["device_id"], "d3-1")
                && event["resource_id"] != "film"
                && event["event"] != "authz_attempt"
        }),
        (
            "/7?limit=9&start=2026-03-01T08:00Z&end=2026-03-08T10:00:00.000Z",
            &|event| {
                has(event, &["user_id", "device_id"], "7")
                    && (1_772_352_000_000_000..=1_772_964_000_000_000).contains(&micros(event))
            },
        ),
    ];
    for (path, is_wanted) in cases {
        let mut found = all_pages(&server, &format!("/v1/viewers{path}"));
        assert!(found.is_sorted_by(|a, b| a.0 >= b.0), "{path}");
        let mut expected: Vec<_> = events
            .iter()
            .filter(|event| is_wanted(event))
            .map(key)
            .collect();
        assert!(expected.len() > 10, "{path}");
        found.sort();
        expected.sort();
        assert_eq!(found, expected, "{path}");
    }
}

#[test]
fn a_viewer_needs_its_scope_and_shows_only_the_clients_own_rows_and_columns() {
    let id = "a/b é?#%+";
    let fields = |more: Value| {
        let mut fields = json!({"user_id": id, "mvpd": "Northlink", "application_name": "Watch", "campaign": "spring"});
        fields
            .as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        fields
    };
    let events = [
        event(
            "2026-03-14T12:00:00.250Z",
            fields(
                json!({"id": "1", "event": "authz_denied", "reason": "expired", "latency_ms": 40}),
            ),
        ),
        event("2026-03-14T12:00:01Z", fields(json!({"id": "2"}))),
        event(
            "2026-03-14T12:00:02Z",
            fields(json!({"id": "3", "requestor_id": "SPORT", "mvpd": "Other"})),
        ),
    ];
    let config = [
        client("support", &["viewers"], "requestors = [\"NEWS\"]"),
        client("cable", &["sql"], "mvpds = [\"Northlink\"]"),
        client(
            "others",
            &["reports", "ingest", "entitlement", "admin"],
            "requestors = [\"*\"]",
        ),
    ];
    let mut server = serve(&config.concat(), &events);
    let path = format!("/v1/viewers/{}", encode(id).replace('+', "%20"));
    assert_eq!(server.request(Method::GET, &path).reply().status, 401);

    sign_in(&mut server, "others");
    assert_refused(&server.get(&path), 403, "scope \"viewers\"");

    sign_in(&mut server, "support");
    let shown = server.get(&path).expect(200).json();
    assert_eq!(
        Vec::from_iter(
            shown["events"]
                .as_array()
                .unwrap()
                .iter()
                .map(|event| &event["id"])
        ),
        ["2", "1"]
    );
    assert_eq!(shown["events"][0]["extra"], r#"{"campaign":"spring"}"#);
    assert_eq!(
        server.get("/v1/catalog").json()["scopes"],
        json!(["viewers"])
    );
    assert_refused(&server.get("/esm/v3"), 403, "scope");
    assert_eq!(
        server.get("/v1/viewers/nobody").json(),
        json!({"id": "nobody", "events": [], "next": null})
    );
    assert_refused(&server.get("/v1/viewers"), 400, "Name one user or device");
    assert_refused(&server.get("/v1/viewers/x?cursor=1"), 400, "next link");
    assert_refused(&server.get("/v1/viewers/%FF"), 400, "UTF-8");

    sign_in(&mut server, "cable");
    assert_eq!(
        server.get(&path).expect(200).json()["events"],
        json!([{
            "time": "2026-03-14T12:00:00.250Z", "day": "2026-03-14", "event": "authz_denied", "latency_ms": 40, "id": "1",
            "user_id": id, "requestor_id": "NEWS", "mvpd": "Northlink", "reason": "expired",
        }])
    );
}
