//! Getting a token, and when one stops working.

use reqwest::Method;
use serde_json::json;

use super::{assert_refused, client, secret, sign_in, token};
use crate::support::{Ask, Run, Server, esm, eventually};

const ALL: &str = "requestors = [\"*\"]";

#[test]
fn a_new_client_registers_and_gets_tokens_in_every_way_that_real_clients_ask() {
    let made = esm()
        .args([
            "client",
            "new",
            "news",
            "--requestors",
            "NEWS",
            "--format",
            "json",
        ])
        .succeeds()
        .json();
    let (statement, secret) = (
        made["software_statement"].as_str().unwrap(),
        made["client_secret"].as_str().unwrap(),
    );
    let server = Server::with()
        .config(made["config"].as_str().unwrap())
        .env("RUST_LOG", "debug")
        .start();

    let register = || server.request(Method::POST, "/o/client/register");
    for request in [
        register().json(&json!({"software_statement": statement})),
        register().form(&[("software_statement", statement)]),
    ] {
        let mut body = request.reply().expect(201).json();
        assert!(
            body["client_id_issued_at"]
                .take()
                .as_i64()
                .unwrap()
                .abs_diff(chrono::Utc::now().timestamp())
                < 600
        );
        let expected = json!({"client_id": "news", "client_secret": secret, "client_id_issued_at": null,
            "redirect_uris": [], "grant_types": ["client_credentials"], "scopes": ["reports"]});
        assert_eq!(body, expected);
    }
    let stranger = esm()
        .args([
            "client",
            "new",
            "news",
            "--requestors",
            "*",
            "--format",
            "json",
        ])
        .succeeds()
        .json();
    for wrong in [
        "nonsense",
        &statement[..statement.len() - 2],
        stranger["software_statement"].as_str().unwrap(),
    ] {
        let reply = register()
            .json(&json!({"software_statement": wrong}))
            .reply();
        assert_eq!(
            reply.expect(400).json()["error"],
            "invalid_software_statement"
        );
    }

    let all = [
        ("grant_type", "client_credentials"),
        ("client_id", "news"),
        ("client_secret", secret),
        ("scope", "api:client:v2"),
    ];
    let ask = || server.request(Method::POST, "/o/client/token");
    let mut tokens = Vec::new();
    for request in [
        ask().form(&all),
        ask().form(&all[..1]).basic_auth("news", Some(secret)),
        ask().query(&all),
        ask().query(&all).header("content-type", "application/json"),
    ] {
        let body = request.reply().expect(201).json();
        assert_eq!(
            (&body["token_type"], &body["expires_in"]),
            (&json!("bearer"), &json!(21_600))
        );
        assert!(
            body["created_at"]
                .as_i64()
                .unwrap()
                .abs_diff(chrono::Utc::now().timestamp_millis())
                < 600_000
        );
        uuid::Uuid::parse_str(body["id"].as_str().unwrap()).unwrap();
        let token = body["access_token"].as_str().unwrap().to_owned();
        assert_eq!(super::encode(&token), token);
        server
            .request(Method::GET, "/esm/v3")
            .bearer_auth(&token)
            .reply()
            .expect(200);
        let report = server
            .get(&format!("/esm/v3/year?access_token={token}"))
            .expect(200);
        assert!(!report.text.contains(&token));
        tokens.push(token);
    }
    for (form, error) in [
        (vec![all[1], all[2]], "invalid_request"),
        (vec![all[0], all[1], all[1], all[2]], "invalid_request"),
        (
            vec![all[0], all[1], ("client_secret", "wrong")],
            "invalid_client",
        ),
        (
            vec![all[0], ("client_id", "nobody"), all[2]],
            "invalid_client",
        ),
        (
            vec![("grant_type", "password"), all[1], all[2]],
            "unsupported_grant_type",
        ),
    ] {
        assert_eq!(ask().form(&form).reply().expect(400).json()["error"], error);
    }
    let log = server.log();
    assert!(log.contains("listening"));
    assert!(
        tokens
            .iter()
            .map(String::as_str)
            .chain([secret, statement])
            .all(|hidden| !log.contains(hidden))
    );
}

#[test]
fn a_token_works_on_every_replica_and_dies_with_its_entry() {
    let key = "[access]\nkey = \"a key that the replicas have in common\"\n";
    let start = |config: String| Server::with().roles("query").config(&config).start();
    let entry = client("news", &["reports"], ALL);
    let mut first = Server::with().config(&entry).start();
    sign_in(&mut first, "news");
    first.restart();
    first.get("/esm/v3").expect(200);

    let token = token(&start(format!("{key}{entry}")), "news");
    let other_secret = client("other", &["reports"], ALL).replace("\"other\"", "\"news\"");
    for (config, status) in [
        (format!("{key}{entry}"), 200),
        (entry, 401),
        (format!("{key}{}", client("other", &["reports"], ALL)), 401),
        (format!("{key}{other_secret}"), 401),
    ] {
        let reply = start(config.clone())
            .request(Method::GET, "/esm/v3")
            .bearer_auth(&token)
            .reply();
        assert_eq!(reply.status, status, "{config}");
    }
}

#[test]
fn a_client_over_its_rate_waits_and_slows_no_other() {
    let config = client("eager", &["reports"], &format!("{ALL}\nrate_limit = 1"))
        + &client("calm", &["reports"], ALL);
    let mut server = Server::with().config(&config).start();
    sign_in(&mut server, "eager");
    let mut replies = (0..500).map(|_| server.get("/v1/catalog"));
    assert!(replies.by_ref().take(5).all(|reply| reply.status == 200));
    let refused = replies.find(|reply| reply.status != 200).unwrap();
    assert_refused(&refused, 429, "1 requests a second");
    assert_eq!(refused.header("retry-after"), Some("1"));

    let calm = crate::support::http()
        .get(format!("{}/esm/v3", server.url))
        .bearer_auth(token(&server, "calm"));
    calm.reply().expect(200);
    eventually("the allowance to come back", || {
        server.get("/esm/v3").status == 200
    });
}

#[test]
fn a_wrong_entry_stops_the_server_with_its_cause() {
    let good = client("news", &["reports"], ALL);
    for (config, cause) in [
        (client("news", &["reports"], ""), "`requestors` or `mvpds`"),
        (client("news", &[], ALL), "no scopes"),
        (client("a:b", &["reports"], ALL), "letters, digits"),
        (
            client("news", &["reports"], "requestors = [\"*\", \"NEWS\"]"),
            "beside other names",
        ),
        (
            client("news", &["reports"], "mvpds = [\"None\"]"),
            "a missing MVPD",
        ),
        (good.repeat(2), "two clients have the id"),
        (
            format!(
                "[[clients]]\nid = \"news\"\nsecret_sha256 = \"{}\"\nscopes = [\"sql\"]\n{ALL}",
                secret("news")
            ),
            "64 hex digits",
        ),
        ("[access]\nkey = \"short\"".to_owned(), "at least 32"),
        (
            "[access]\ncors_origins = [\"tools.example\"]".to_owned(),
            "https://tools.example",
        ),
        (
            "[query]\nsql_at_once = 0".to_owned(),
            "query.sql_at_once must be at least 1",
        ),
    ] {
        let serve = Server::with().config(&config);
        let said = serve.command().fails().stderr;
        assert!(
            said.contains(cause) && !said.contains(&secret("news")),
            "{said}"
        );
    }
}
