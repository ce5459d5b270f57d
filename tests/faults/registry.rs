//! A stand-in for Schema Registry, and Avro written by hand from its specification.

use std::io::Write;
use std::net::TcpListener;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::read_request;

pub const PASSWORD: &str = "registry-hunter2";
/// The ids that it knows.
pub const PLAY: u32 = 1;
pub const RICH: u32 = 2;
pub const ANY_EVENT: u32 = 3;
pub const PROTOBUF: u32 = 4;
pub const JSON: u32 = 5;
/// 2026-03-08T12:00:00Z, the time of `play`.
pub const NOON_MILLIS: i64 = 1_772_971_200_000;

pub struct Registry {
    url: String,
    /// While it is set, every answer is this status with a page that is not the registry's.
    pub failure: Arc<Mutex<Option<u16>>>,
}

impl Registry {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/registry/", listener.local_addr().unwrap());
        let failure = Arc::new(Mutex::new(None));
        let failing = failure.clone();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let Ok((head, _)) = read_request(&client) else {
                    continue;
                };
                let failure = *failing.lock();
                let (status, body) =
                    failure.map_or_else(|| answer(&head), |status| (status, json!("a proxy")));
                _ = write!(
                    client,
                    "HTTP/1.1 {status} X\r\nconnection: close\r\n\r\n{body}"
                );
            }
        });
        Self { url, failure }
    }

    /// What `esm.toml` must say to use it.
    pub fn config(&self) -> String {
        format!(
            "schema_registry = {{ url = {:?}, username = 'esm', password = {PASSWORD:?} }}",
            self.url
        )
    }
}

fn answer(head: &[String]) -> (u16, Value) {
    let login = format!("Basic {}", STANDARD.encode(format!("esm:{PASSWORD}")));
    if !head.iter().any(|line| line.ends_with(&login)) {
        return (401, json!({"error_code": 401, "message": "Unauthorized"}));
    }
    let avro = |schema: Value, subjects: &[&str]| {
        let reference = |subject| json!({"name": subject, "subject": subject, "version": 1});
        let references: Vec<_> = subjects.iter().map(reference).collect();
        json!({"schema": schema.to_string(), "references": references})
    };
    let found = match head[0].split(' ').nth(1).unwrap() {
        "/registry/schemas/ids/1" | "/registry/subjects/play/versions/1?deleted=true" => {
            avro(play_schema(), &[])
        }
        "/registry/schemas/ids/2" => avro(rich_schema(), &["tv/screen"]),
        "/registry/schemas/ids/3" => avro(json!(["string", "tve.Play"]), &["play"]),
        "/registry/schemas/ids/4" => json!({"schemaType": "PROTOBUF", "schema": "message Play {}"}),
        "/registry/schemas/ids/5" => json!({"schemaType": "JSON", "schema": "{}"}),
        "/registry/subjects/tv%2Fscreen/versions/1?deleted=true" => {
            let fields = json!([{"name": "width", "type": "int"}]);
            avro(
                json!({"type": "record", "name": "tv.Screen", "fields": fields}),
                &[],
            )
        }
        _ => {
            return (
                404,
                json!({"error_code": 40403, "message": "Schema not found"}),
            );
        }
    };
    (200, found)
}

fn play_schema() -> Value {
    json!({"type": "record", "name": "Play", "namespace": "tve", "fields": [
        {"name": "id", "type": ["null", "string"], "default": null},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "event", "type": {"type": "enum", "name": "Kind", "symbols": ["logout", "play_request"]}},
        {"name": "requestor_id", "type": {"type": "string", "avro.java.string": "String"}},
    ]})
}

fn rich_schema() -> Value {
    json!({"type": "record", "name": "Rich", "namespace": "tve", "fields": [
        {"name": "id", "type": {"type": "string", "logicalType": "uuid"}},
        {"name": "time", "type": ["null", {"type": "long", "logicalType": "timestamp-micros"}]},
        {"name": "event", "type": "string"},
        {"name": "requestor_id", "type": "string"},
        {"name": "mvpd", "type": ["string", "null"]},
        {"name": "user_id", "type": ["null", "long", "string"]},
        {"name": "device_id", "type": {"type": "fixed", "name": "Id", "size": 16, "logicalType": "uuid"}},
        {"name": "latency_ms", "type": "double"},
        {"name": "screen", "type": "tv.Screen"},
        {"name": "others", "type": {"type": "array", "items": ["null", "tv.Screen"]}},
        {"name": "tags", "type": {"type": "map", "values": "boolean"}},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}},
        {"name": "note", "type": ["null", "string"]},
    ]})
}

pub fn long(value: i64) -> Vec<u8> {
    let (mut rest, mut bytes) = (((value << 1) ^ (value >> 63)).cast_unsigned(), Vec::new());
    while rest >= 0x80 {
        bytes.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    bytes.push(rest as u8);
    bytes
}

pub fn string(text: &str) -> Vec<u8> {
    [long(text.len() as i64), text.into()].concat()
}

pub fn framed(schema: u32, body: impl AsRef<[u8]>) -> Vec<u8> {
    [&[0][..], &schema.to_be_bytes(), body.as_ref()].concat()
}

/// The body of `play(id)` in the schema [`PLAY`].
pub fn avro_play(id: Option<&str>) -> Vec<u8> {
    let id = id.map_or(long(0), |id| [long(1), string(id)].concat());
    [id, long(NOON_MILLIS), long(1), string("NEWS")].concat()
}
