//! `esm import`, and a newcomer's first commands.

mod again;
mod destinations;
mod forms;
mod manual;
mod newcomer;
mod oversized;
mod refusals;

use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{Ran, Run, esm};

/// An empty folder to work in, as a user would: the tables go to `data` in it.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
        self
    }

    fn esm(&self, args: &[&str]) -> Command {
        let mut command = esm();
        command.current_dir(&self.0).args(args);
        command
    }

    fn import(&self, args: &[&str]) -> Command {
        self.esm(&[&["import"], args].concat())
    }

    #[track_caller]
    fn sql(&self, sql: &str) -> Vec<Value> {
        let rows = self
            .esm(&["sql", sql, "--format", "json"])
            .succeeds()
            .json();
        rows.as_array().unwrap().clone()
    }

    #[track_caller]
    fn count(&self, table: &str) -> u64 {
        self.sql(&format!("SELECT count(*) AS n FROM {table}"))[0]["n"]
            .as_u64()
            .unwrap()
    }
}

/// Asserts an import's last line: read, accepted, repeats, rejected.
#[track_caller]
fn assert_counts(ran: &Ran, [read, accepted, repeats, rejected]: [usize; 4]) {
    let expected =
        format!("read {read}, accepted {accepted}, repeats {repeats}, rejected {rejected}");
    assert_eq!(
        ran.stdout.lines().last(),
        Some(&*expected),
        "{}",
        ran.stderr
    );
}

#[track_caller]
fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "expected {part:?} in:\n{text}");
    }
}

/// Asserts a failure that is one line, with these parts.
#[track_caller]
fn assert_one_line(ran: &Ran, parts: &[&str]) {
    assert_eq!(ran.stderr.lines().count(), 1, "{}", ran.stderr);
    assert_mentions(&ran.stderr, parts);
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// A play by this user, as a line with no id.
fn play(user: usize) -> String {
    let time = 1_773_515_625_000 + user * 1_000;
    format!(r#"{{"time":{time},"event":"play_request","requestor_id":"NEWS","user_id":"u{user}"}}"#)
        + "\n"
}
