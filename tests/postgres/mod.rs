//! The PostgreSQL port through real drivers, and the meaning of queries beside a real PostgreSQL.
//!
//! A test starts the server here, and its scenario in the Python file of the same name recounts the
//! events and holds the port to that.

mod drivers;
mod meaning;
mod protocol;
mod tenancy;

use std::process::Command;

use serde_json::{Value, json};

use crate::api::{client, import, upkeep};
use crate::support::{Generator, Run, Serve, Server, python};

const CABLE: &str = "O'Hare, Cable";
const EVERYONE: &str = r#"requestors = ["*"]"#;

fn clients() -> String {
    let reads = ["reports", "sql"];
    [
        client("analyst", &reads, EVERYONE),
        client("operator", &["sql", "admin"], EVERYONE),
        client("reporter", &["reports"], EVERYONE),
        client("hasty", &reads, &format!("{EVERYONE}\nrate_limit = 1")),
        client("news", &reads, r#"requestors = ["NEWS"]"#),
        client("cable", &reads, &format!("mvpds = [{CABLE:?}]")),
        client("northlink", &reads, r#"mvpds = ["Northlink"]"#),
    ]
    .concat()
}

/// Random events. `channel` is a number in those that `news` or `cable` may see, and else a secret.
fn events() -> Vec<Value> {
    let mut events = Generator::new(15)
        .between("2026-02-27T00:00:00Z", "2026-03-03T00:00:00Z")
        .events(1000);
    for event in &mut events {
        let is_seen = event["requestor_id"] == "NEWS"
            || (event["mvpd"] == CABLE && event["event"] != "play_request");
        event["campaign"] = json!("spring");
        event["channel"] = json!(if is_seen { "42" } else { "secret-of-others" });
        if !is_seen {
            event["latency_ms"] = json!(77_777);
        }
    }
    events
}

fn with_port(config: &str) -> Serve {
    Server::with()
        .args(["--postgres-listen", "127.0.0.1:0"])
        .config(config)
}

/// A server that only answers queries, with [`events`] imported and summarized.
fn loaded(serve: Serve) -> Server {
    let server = serve.roles("query").start();
    import(server.data(), &events());
    upkeep("compact", server.data());
    server
}

/// The command that runs a scenario, such as `drivers.psql`, against this server.
fn scenario(name: &str, server: &Server, events: &[Value]) -> Command {
    let (module, function) = name.split_once('.').unwrap();
    let known = json!({
        "url": server.postgres_url(),
        "http_url": server.url,
        "folder": server.data().parent(),
        "events": events,
    });
    let mut command = python();
    command
        .args(["-m", &format!("tests.postgres.{module}"), function])
        .input(known.to_string());
    command
}

/// Runs a scenario against a loaded server that has these settings, and [`clients`].
#[track_caller]
fn check(name: &str, settings: &str) {
    let server = loaded(with_port(&format!("{settings}\n{}", clients())));
    scenario(name, &server, &events()).succeeds();
    assert!(!server.log().contains("panicked at"), "{}", server.log());
}
