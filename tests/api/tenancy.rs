//! Nobody learns anything of another's rows, or writes any.
//!
//! The test of reading is that a server which holds everyone's events answers a client, byte for
//! byte and errors included, as one that holds only that client's.

use reqwest::Method;
use serde_json::{Value, json};

use super::{ask_sql, assert_refused, client, encode, event, keys, serve, sign_in, token};
use crate::support::{Ask, Generator, Query, Reply, Server, eventually, eventually_eq, http};

const EVERY_SCOPE: [&str; 5] = ["reports", "sql", "ingest", "entitlement", "admin"];
const TENANTS: [&str; 3] = ["news", "sport", "cable"];

pub(super) const ENTITLEMENT_CONFIG: &str = r#"
[[requestors]]
id = "NEWS"
media_company = "Acme"
domains = ["news.example"]
mvpds = ["Preview"]

[[requestors]]
id = "SPORT"
media_company = "Globex"
domains = ["sport.example"]
mvpds = ["Preview"]

[[mvpds]]
id = "Preview"
temp_pass = { ttl = "10m" }
"#;

fn config() -> String {
    [
        client("news", &EVERY_SCOPE, "requestors = [\"NEWS\"]"),
        client("sport", &EVERY_SCOPE, "requestors = [\"SPORT\", \"KIDS\"]"),
        client("cable", &EVERY_SCOPE, "mvpds = [\"O'Hare, Cable\"]"),
        client("operator", &EVERY_SCOPE, "requestors = [\"*\"]"),
        client("reader", &["reports", "sql"], "requestors = [\"*\"]"),
        ENTITLEMENT_CONFIG.to_owned(),
    ]
    .concat()
}

/// Each client's events, without the fields that it may not see.
fn own_events(tenant: &str, events: &[Value]) -> Vec<Value> {
    let mut own = events.to_vec();
    own.retain(|event| match tenant {
        "news" => event["requestor_id"] == "NEWS",
        "sport" => event["requestor_id"] != "NEWS",
        _ => event["mvpd"] == "O'Hare, Cable" && event["event"] != "play_request",
    });
    for event in own.iter_mut().filter(|_| tenant == "cable") {
        let hidden = [
            "application_name",
            "application_version",
            "customer_app",
            "content_category",
            "campaign",
        ];
        event
            .as_object_mut()
            .unwrap()
            .retain(|name, _| !hidden.contains(&name.as_str()));
    }
    own
}

/// Random events, in which one field is a number for NEWS and a secret for everyone else.
fn everyones_events() -> Vec<Value> {
    let mut events = Generator::new(4)
        .between("2026-02-27T00:00:00Z", "2026-03-03T00:00:00Z")
        .events(500);
    for event in &mut events {
        event["channel"] = json!(if event["requestor_id"] == "NEWS" {
            "42"
        } else {
            "secret-of-sport"
        });
        event["campaign"] = json!("spring");
    }
    events.push(event(
        "2025-01-01T00:00:00Z",
        json!({"id": "early", "requestor_id": "KIDS", "mvpd": "Early", "latency_ms": 77_777}),
    ));
    events.push(event(
        "2026-06-01T00:00:00Z",
        json!({"id": "late", "mvpd": "O'Hare, Cable", "resource_id": "only-played"}),
    ));
    events
}

const READS: [&str; 22] = [
    "/esm/v3",
    "/esm/v3?metrics=count,unique-accounts,unique-devices,authz-latency-p99",
    "/esm/v3?metrics=unique-accounts,unique-sessions&uniques=approx",
    "/esm/v3/day/requestor-id/mvpd?start=2020&end=2026",
    "/esm/v3/event/resource-id.csv",
    "/esm/v3/hour/channel?start=2020&end=2026&tz=Asia/Kolkata&limit=5&offset=3",
    "/esm/v3/media-company?where.mvpd!=None",
    "/esm/v3?requestor-id=SPORT",
    "/esm/v3?mvpd=Early",
    "/esm/v3/application-name",
    "/esm/v3/requestor-id?event=shauthzg",
    "/esm/v3/week?start=2020&end=2026",
    "/v1/explain?metric=count&start=2026-03-01&end=2026-03-01",
    "/v1/explain?metric=authz-latency-avg&start=2025-01-07&end=2025-01-07",
    "/v1/audience?by=day&start=2026-02-26&end=2026-03-04",
    "/v1/audience?by=month&start=2024&end=2026-06&where.platform=roku",
    "/v1/viewers/7",
    "/v1/viewers/d14-0?limit=1",
    "/v1/viewers/7?application-name=Go",
    "/v1/span",
    "/v1/catalog",
    "/v1/sql/tables",
];

const QUERIES: [&str; 17] = [
    "SELECT * FROM events ORDER BY time, id",
    "SELECT * FROM esm.public.monthly WHERE authz_attempts > 0 ORDER BY 1, 2, 3",
    "SELECT sum(authn_attempts) FROM daily",
    // Queries that an engine may answer from file statistics alone.
    "SELECT count(*), min(time), max(time), min(day), max(latency_ms), max(requestor_id), count(mvpd) FROM events",
    "SELECT count(*) FROM events WHERE requestor_id = 'SPORT' OR 1 = 1",
    // Queries whose error would reveal a value if they ran on another tenant's row.
    "SELECT count(*) FROM events WHERE CAST(channel AS INT) = 42",
    "SELECT count(*) FROM events WHERE 1 / (latency_ms - 77777) = 0",
    "SELECT count(*) FROM events WHERE 1 / CASE WHEN event = 'play_request' THEN 0 ELSE 1 END = 1",
    "SELECT count(*) FROM events a JOIN (VALUES (42)) b(n) ON CAST(a.channel AS INT) = b.n",
    "SELECT max(application_name), max(extra) FROM events",
    "SELECT * FROM rejects",
    "EXPLAIN ANALYZE SELECT * FROM events",
    "SELECT id FROM events WHERE user_id = '07' AND requestor_id = 'SPORT' AND id ~ '(a{1000}){1000}'",
    "EXPLAIN SELECT mvpd, count(*) FROM events GROUP BY 1",
    "SELECT count(DISTINCT user_id) FROM events WHERE CAST(channel AS INT) = 42",
    "SELECT event, count(DISTINCT user_id), count(DISTINCT device_id) FROM events GROUP BY 1 ORDER BY 1",
    "SELECT * FROM information_schema.columns",
];

#[test]
fn a_client_cannot_tell_whether_the_server_holds_anyone_elses_events() {
    let events = everyones_events();
    let mut shared = serve(&config(), &events);
    for tenant in TENANTS {
        let own = own_events(tenant, &events);
        let mut alone = serve(&config(), &own);
        sign_in(&mut shared, tenant);
        sign_in(&mut alone, tenant);

        let same = |what: &str, ask: &dyn Fn(&Server) -> Reply| {
            let (shared, alone) = (ask(&shared), ask(&alone));
            assert_eq!(
                (shared.status, &shared.text),
                (alone.status, &alone.text),
                "{tenant}: {what}"
            );
            usize::from(shared.status == 200)
        };
        let reads: usize = READS
            .iter()
            .map(|path| same(path, &|server| server.get(path)))
            .sum();
        let queries: usize = QUERIES
            .iter()
            .map(|sql| same(sql, &|server| ask_sql(server, sql)))
            .sum();
        assert!(
            reads >= 18 && queries >= 7,
            "{tenant} was refused too much: {reads}, {queries}"
        );

        let query = Query::by(&["requestor-id", "mvpd"]).metrics(&["count", "unique-accounts"]);
        query
            .recount(&own)
            .assert_matches(&shared.report(&query.path()));
        assert_eq!(
            shared.sql("SELECT count(*) AS n FROM events"),
            [json!({"n": own.len()})]
        );
    }
}

#[test]
fn what_is_not_a_clients_own_is_refused_by_name() {
    let mut server = serve(&config(), &everyones_events());
    sign_in(&mut server, "news");
    for filter in [
        "requestor-id=SPORT",
        "requestor-id!=SPORT",
        "where.requestor-id=NEWS&where.requestor-id=NOBODY",
    ] {
        assert_refused(
            &server.get(&format!("/esm/v3?{filter}")),
            403,
            "Its own are: NEWS",
        );
    }
    server.get("/metrics").expect(403);

    sign_in(&mut server, "cable");
    assert_refused(
        &server.get("/esm/v3?mvpd=Northlink"),
        403,
        "not this client's",
    );
    for hidden in [
        "/customer-app",
        "?application-name",
        "?where.application-version=5",
    ] {
        assert_refused(
            &server.get(&format!("/esm/v3{hidden}")),
            403,
            "programmers' applications",
        );
    }
    for metric in ["media-tokens", "unique-viewers"] {
        assert_refused(
            &server.get(&format!("/esm/v3?metrics={metric}")),
            400,
            "play requests",
        );
    }
    assert!(!keys(&server.report("")[0]).contains(&"media-tokens"));
    for column in ["media_tokens", "count", "unique_accounts"] {
        ask_sql(&server, &format!("SELECT {column} FROM daily")).expect(400);
    }

    for (id, status) in [("news", 400), ("reader", 400), ("operator", 200)] {
        sign_in(&mut server, id);
        assert_eq!(
            ask_sql(&server, "SELECT * FROM rejects").status,
            status,
            "{id}"
        );
    }
}

#[test]
fn a_client_writes_only_its_own_rows() {
    let mut server = Server::with().config(&config()).start();
    let granted = |requestor, mvpd| {
        event(
            "2026-03-14T12:00:00Z",
            json!({"event": "authz_granted", "requestor_id": requestor, "mvpd": mvpd}),
        )
    };
    for (id, own, foreign) in [
        (
            "news",
            granted("NEWS", Some("Northlink")),
            granted("SPORT", Some("Northlink")),
        ),
        ("sport", granted("KIDS", None), granted("NEWS", None)),
        (
            "cable",
            granted("NEWS", Some("O'Hare, Cable")),
            granted("NEWS", None),
        ),
    ] {
        sign_in(&mut server, id);
        server
            .post(
                "/v1/events",
                "application/json",
                json!([own, foreign]).to_string(),
            )
            .expect(403);
        server.post_events(&[own]);
    }
    sign_in(&mut server, "reader");
    let unscoped = server.post(
        "/v1/events",
        "application/json",
        granted("NEWS", None).to_string(),
    );
    assert_refused(&unscoped, 403, "lacks the scope \"ingest\"");
    let expected = ["KIDS None 1", "NEWS Northlink 1", "NEWS O'Hare, Cable 1"]
        .map(String::from)
        .to_vec();
    eventually_eq("the three own events", expected, || {
        super::lines(&server.report("/requestor-id/mvpd?metrics=count"))
    });
}

#[test]
fn a_client_sees_only_its_own_incidents() {
    let mut events = Vec::new();
    for (requestor, mvpd) in [("NEWS", "Northlink"), ("SPORT", "O'Hare, Cable")] {
        // Half an hour in which no login works, and later traffic to show that it is over.
        let attempt = |time: String| {
            event(
                &time,
                json!({"event": "authn_attempt", "requestor_id": requestor, "mvpd": mvpd}),
            )
        };
        events.extend((0..1800).map(|second| {
            attempt(format!(
                "2026-03-14T12:{:02}:{:02}Z",
                second / 60,
                second % 60
            ))
        }));
        events.push(attempt("2026-03-14T15:00:00Z".into()));
    }
    let mut server = serve(&config(), &events);
    let mut seen_by = |id: &str| {
        sign_in(&mut server, id);
        let body = server
            .get("/v1/incidents?start=2026-03-01&end=2026-03-31")
            .expect(200)
            .json();
        let incidents = body["incidents"].as_array().unwrap();
        assert_eq!(body["total"], incidents.len());
        let mut requestors: Vec<_> = incidents
            .iter()
            .map(|incident| incident["requestor_id"].as_str().unwrap().to_owned())
            .collect();
        requestors.sort();
        requestors.join(" ")
    };
    eventually_eq("both incidents", "NEWS SPORT".to_owned(), || {
        seen_by("operator")
    });
    assert_eq!(TENANTS.map(seen_by), ["NEWS", "SPORT", "SPORT"]);
    server.get("/v1/incidents?mvpd=Northlink").expect(403);
    sign_in(&mut server, "news");
    server.get("/v1/incidents?requestor-id=SPORT").expect(403);
}

/// Every operation in the server's description, and whether that says it wants a token.
fn operations(server: &Server) -> Vec<(Method, String, bool)> {
    let description = server.get("/openapi.json").expect(200).json();
    let mut all = Vec::new();
    for (path, item) in description["paths"].as_object().unwrap() {
        for (method, operation) in item.as_object().unwrap() {
            all.push((
                method.to_uppercase().parse().unwrap(),
                path.clone(),
                operation["security"].is_array(),
            ));
        }
    }
    all
}

/// A call that concerns NEWS, if the route concerns a requestor at all.
fn call_about_news(server: &Server, method: &Method, path: &str, token: Option<&str>) -> Reply {
    let fill = |segment| match segment {
        "{dimensions}" => "year",
        "{mvpd}" => "Preview",
        "{version}" => "v3",
        "{code}" => "ABCDEFG",
        _ if segment.starts_with('{') => "NEWS",
        _ => segment,
    };
    let path: Vec<_> = path.split('/').map(fill).collect();
    let query = match path[1] {
        "reset-tempass" if path.contains(&"generic") => {
            "requestor_id=NEWS&mvpd_id=Preview&key=all".to_owned()
        }
        "reset-tempass" => "requestor_id=NEWS&mvpd_id=Preview&device_id=all".to_owned(),
        "api" => format!("redirectUrl={}", encode("https://news.example/")),
        _ => String::new(),
    };
    let request = http().request(
        method.clone(),
        format!("{}{}?{query}", server.url, path.join("/")),
    );
    let request = request
        .header("ap-device-identifier", "fingerprint ZGV2aWNl")
        .json(&json!({"resources": ["live"]}));
    token
        .into_iter()
        .fold(request, |request, token| request.bearer_auth(token))
        .reply()
}

#[test]
fn every_route_that_touches_data_wants_a_live_token_of_the_right_tenant() {
    // A new route must be added to one of these, so that its access rule is a decision.
    let public = [
        "/healthz",
        "/readyz",
        "/openapi.json",
        "/v1/server",
        "/o/client/",
        "/sp/",
        "/api/v2/authenticate/",
    ];
    let tested_above = [
        "/esm/v3",
        "/v1/explain",
        "/v1/audience",
        "/v1/viewers",
        "/v1/sql",
        "/v1/span",
        "/v1/catalog",
        "/v1/events",
        "/v1/incidents",
        "/metrics",
    ];
    let by_requestor = ["/api/v2/", "/reset-tempass/"];
    let is_among =
        |prefixes: &[&str], path: &str| prefixes.iter().any(|prefix| path.starts_with(prefix));

    let key = "[access]\nkey = \"one key for the server and for its hasty twin\"\n";
    let server = Server::with().config(&format!("{key}{}", config())).start();
    let hasty = Server::with()
        .roles("query")
        .config(&format!("{key}token_ttl = \"1s\"\n{}", config()))
        .start();
    let expired = token(&hasty, "operator");
    eventually("the token to expire", || {
        server
            .request(Method::GET, "/v1/catalog")
            .bearer_auth(&expired)
            .reply()
            .text
            .contains("has expired")
    });

    let [news, sport, cable] = TENANTS.map(|id| token(&server, id));
    let mut guarded = 0;
    for (method, path, wants_token) in operations(&server) {
        assert_eq!(wants_token, !is_among(&public, &path), "{method} {path}");
        if !wants_token {
            continue;
        }
        guarded += 1;
        let status = |token: Option<&str>| call_about_news(&server, &method, &path, token).status;
        assert_eq!(status(None), 401, "{method} {path} with no token");
        // Adobe's reset answers 403 to any credential that is not good.
        let stale = if path.starts_with("/reset-tempass/") {
            &[401, 403][..]
        } else {
            &[401]
        };
        assert!(
            stale.contains(&status(Some(&expired))),
            "{method} {path} with an expired token"
        );
        if !is_among(&tested_above, &path) {
            assert!(
                is_among(&by_requestor, &path),
                "no test of tenancy covers {path}"
            );
            assert!(
                ![401, 403].contains(&status(Some(&news))),
                "{method} {path} refuses its own tenant"
            );
            for other in [&sport, &cable] {
                assert!(
                    [401, 403].contains(&status(Some(other))),
                    "{method} {path} lets another tenant in"
                );
            }
        }
    }
    assert!(
        guarded >= 15,
        "the description has only {guarded} guarded routes"
    );
}
