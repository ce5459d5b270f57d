//! What the tests of the log share: one deployment on Kafka, and one report to judge it by.

use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::kafka::{Kafka, Topics};
use crate::support::{Generator, Query, S3, Serve, Server, esm, eventually_eq, eventually_ok};

/// A data directory and topics of its own, for any number of servers.
pub struct Rig {
    pub topics: Topics,
    pub brokers: String,
    /// More of `esm.toml`, as dotted keys.
    pub config: String,
    /// How long the group waits for a silent member.
    pub session: Duration,
    /// The time between commits.
    pub interval: Duration,
    folder: TempDir,
}

impl Rig {
    pub fn new(kafka: &Kafka) -> Self {
        let folder = TempDir::new().unwrap();
        Self {
            topics: kafka.topics(),
            brokers: kafka.brokers(),
            config: String::new(),
            session: Duration::from_secs(3),
            interval: Duration::from_millis(200),
            folder,
        }
    }

    /// With an events topic that someone else has made.
    pub fn with_partitions(kafka: &Kafka, partitions: i32) -> Self {
        let rig = Self::new(kafka);
        kafka.create_topic(&rig.topics.events, partitions);
        rig
    }

    pub fn data(&self) -> std::path::PathBuf {
        self.folder.path().join("data")
    }

    pub fn toml(&self) -> String {
        [
            format!("kafka.brokers = {:?}", self.brokers),
            self.topics.config(),
            format!(
                "kafka.properties.'session.timeout.ms' = {}",
                self.session.as_millis()
            ),
            "kafka.properties.'heartbeat.interval.ms' = 300".to_owned(),
            format!("stream.commit_interval = '{}ms'", self.interval.as_millis()),
            self.config.clone(),
        ]
        .join("\n")
    }

    pub fn serve_on(&self, s3: &S3, roles: &str) -> Serve {
        Server::with().config(&self.toml()).s3(s3).roles(roles)
    }

    pub fn serve(&self, roles: &str) -> Serve {
        Server::with()
            .config(&self.toml())
            .data(self.data())
            .own_state()
            .roles(roles)
    }

    pub fn esm(&self, args: &[&str]) -> Command {
        let config = self.folder.path().join("esm.toml");
        std::fs::write(&config, self.toml()).unwrap();
        let mut command = esm();
        command
            .args(args)
            .env("ESM_CONFIG", config)
            .env("ESM_DATA", self.data());
        command
    }
}

/// Events of three days, one of which has 23 hours.
pub fn generator(seed: u64) -> Generator {
    Generator::new(seed).between("2026-03-07T08:00:00Z", "2026-03-10T07:00:00Z")
}

/// Waits until every metric, by day and requestor, equals the recount of `events`.
#[track_caller]
pub fn await_exactly(server: &Server, events: &[Value]) {
    server.await_recount(&Query::by(&["day", "requestor-id"]), events);
}

/// The same events, for a producer that gives none an id. Only the position then tells them apart.
pub fn without_ids(events: &[Value]) -> Vec<Value> {
    let mut events = events.to_vec();
    for event in &mut events {
        event.as_object_mut().unwrap().remove("id");
    }
    events
}

pub fn play(id: &str) -> Value {
    json!({"id": id, "time": "2026-03-08T12:00:00Z", "event": "play_request", "requestor_id": "NEWS"})
}

/// Waits until `rejects` has exactly this many rows.
#[track_caller]
pub fn await_rejects(server: &Server, count: usize) {
    let rows = || server.sql("SELECT count(*) AS n FROM rejects")[0]["n"].clone();
    eventually_eq("the rejects", json!(count), rows);
}

/// Waits until `/readyz` fails, and names this cause.
#[track_caller]
pub fn await_unready(server: &Server, cause: &str) {
    eventually_ok(cause, || match server.get("/readyz") {
        reply if reply.status == 503 && reply.text.contains(cause) => Ok(()),
        reply => Err(reply.text),
    });
}

/// Another program that runs `command`, such as `strace`.
pub fn wrapped(wrapper: &[&str], command: &Command) -> Command {
    let mut outer = Command::new(wrapper[0]);
    outer
        .args(&wrapper[1..])
        .arg(command.get_program())
        .args(command.get_args());
    outer.current_dir(command.get_current_dir().unwrap());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => outer.env(name, value),
            None => outer.env_remove(name),
        };
    }
    outer
}
