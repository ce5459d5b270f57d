//! The programs in `examples/` do what they say.

use std::path::Path;
use std::process::Command;

use serde_json::json;

use super::rig::Rig;
use crate::support::kafka::Kafka;
use crate::support::{PATIENCE, Run, Server, eventually_eq, python, repository};

fn await_one_play(server: &Server) {
    let play = json!({"requestor-id": "NEWS", "mvpd": "Northlink", "media-tokens": "1", "unique-accounts": "1"});
    eventually_eq("the play", vec![play], || {
        server.report("/requestor-id/mvpd?metrics=media-tokens,unique-accounts")
    });
}

fn produces_through_kafka(mut example: Command) {
    let rig = Rig::new(Kafka::shared());
    let server = rig.serve("aggregate,query").start();
    example.args([&rig.brokers, &rig.topics.events]).succeeds();
    await_one_play(&server);
}

fn cargo(folder: &Path) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(folder);
    // The outer cargo set these for this test. Some build scripts watch them, and would have
    // every dependency above them compiled again.
    for (name, _) in std::env::vars_os() {
        let prefixes = ["CARGO_MANIFEST_", "CARGO_PKG_"];
        if prefixes
            .iter()
            .any(|prefix| name.to_string_lossy().starts_with(prefix))
        {
            cargo.env_remove(name);
        }
    }
    cargo
}

#[test]
fn curl_posts_an_event() {
    let server = Server::start();
    let mut example = Command::new(repository().join("examples/produce.sh"));
    let ran = example.arg(&server.url).env("no_proxy", "*").succeeds();
    assert_eq!(ran.json(), json!({"accepted": 1, "rejected": []}));
    await_one_play(&server);
}

#[test]
fn python_produces_an_event() {
    let mut example = python();
    example.arg("examples/produce.py");
    produces_through_kafka(example);
}

#[test]
fn rust_produces_an_event() {
    let example = Path::new(env!("CARGO_BIN_EXE_esm")).with_file_name("examples/produce");
    // `cargo test` builds the examples, unless it is told to run just this target.
    if !example.exists() {
        let built = cargo(repository())
            .args(["build", "--workspace", "--example", "produce"])
            .run_within(5 * PATIENCE);
        assert_eq!(built.code, Some(0), "{}", built.stderr);
    }
    produces_through_kafka(Command::new(example));
}

#[test]
fn a_program_that_only_produces_does_not_compile_datafusion() {
    let program = tempfile::tempdir().unwrap();
    let manifest = format!(
        "[package]\nname = 'player'\nedition = '2024'\n[[bin]]\nname = 'player'\npath = {:?}\n\
         [dependencies]\nesm-ingest.path = {:?}\n[workspace]\n",
        repository().join("examples/produce.rs"),
        repository().join("ingest"),
    );
    std::fs::write(program.path().join("Cargo.toml"), manifest).unwrap();
    std::fs::copy(
        repository().join("Cargo.lock"),
        program.path().join("Cargo.lock"),
    )
    .unwrap();

    let tree = cargo(program.path())
        .args(["tree", "--offline", "--prefix", "none"])
        .succeeds()
        .stdout;

    let has = |name: &str| tree.lines().any(|line| line.starts_with(name));
    assert!(
        has("rdkafka") && !has("datafusion") && !has("deltalake"),
        "{tree}"
    );
}
