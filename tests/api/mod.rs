//! Reports, SQL and access, through HTTP and the command line.

mod audience;
mod commands;
mod explain;
mod formats;
mod guards;
mod known_answers;
mod openapi;
mod recount;
mod reports;
mod sandbox;
mod sql;
mod sql_index;
mod tenancy;
mod tokens;
mod viewers;
mod weeks;

use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};
use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Ask, Reply, Run, Server, esm, json_lines};

pub(crate) fn import(data: &Path, events: &[Value]) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("events.jsonl");
    std::fs::write(&file, json_lines(events)).unwrap();
    esm()
        .arg("import")
        .arg(file)
        .arg("--data")
        .arg(data)
        .succeeds();
}

pub(crate) fn upkeep(command: &str, data: &Path) {
    esm().args([command, "--data"]).arg(data).succeeds();
}

/// A server of this configuration, with these events imported and summarized.
fn serve(config: &str, events: &[Value]) -> Server {
    let server = Server::with().config(config).start();
    import(server.data(), events);
    upkeep("compact", server.data());
    server
}

/// A play of NEWS at this time, with these fields besides or instead.
fn event(time: &str, fields: Value) -> Value {
    let mut event = json!({"time": time, "event": "play_request", "requestor_id": "NEWS"});
    event
        .as_object_mut()
        .unwrap()
        .extend(fields.as_object().unwrap().clone());
    event
}

fn secret(client: &str) -> String {
    format!("the-long-secret-of-{client}")
}

/// A client's entry, with `rest` as its last lines.
pub(crate) fn client(id: &str, scopes: &[&str], rest: &str) -> String {
    let hash = hex::encode(digest(&SHA256, secret(id).as_bytes()));
    format!("[[clients]]\nid = \"{id}\"\nsecret_sha256 = \"{hash}\"\nscopes = {scopes:?}\n{rest}\n")
}

fn token(server: &Server, id: &str) -> String {
    let form = [
        ("grant_type", "client_credentials"),
        ("client_id", id),
        ("client_secret", &secret(id)),
    ];
    let reply = server
        .request(Method::POST, "/o/client/token")
        .form(&form)
        .reply();
    reply.expect(201).json()["access_token"]
        .as_str()
        .unwrap()
        .to_owned()
}

fn sign_in(server: &mut Server, id: &str) {
    server.token = Some(token(server, id));
}

fn ask_sql(server: &Server, sql: &str) -> Reply {
    server.post(
        "/v1/sql",
        "application/json",
        json!({"sql": sql}).to_string(),
    )
}

#[track_caller]
fn assert_refused(reply: &Reply, status: u16, cause: &str) {
    assert!(
        reply.status == status && reply.text.contains(cause),
        "expected {status} with {cause:?}, got {} {}",
        reply.status,
        reply.text
    );
    assert!(
        reply
            .header("content-type")
            .unwrap()
            .starts_with("text/plain")
    );
}

/// The rows' cells, each row joined by spaces.
fn lines(rows: &[Value]) -> Vec<String> {
    let line = |row: &Value| {
        let cells = row.as_object().unwrap().values();
        cells
            .map(|cell| cell.as_str().unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    };
    rows.iter().map(line).collect()
}

fn keys(row: &Value) -> Vec<&str> {
    row.as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect()
}

fn encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
