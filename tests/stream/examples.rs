//! The programs in `examples/` do what they say.

use std::process::Command;

use serde_json::json;

use super::rig::Rig;
use crate::support::kafka::Kafka;
use crate::support::{Run, Server, eventually_eq, python, repository};

// Compiled into this target, so that it is always current. `cargo test --test e2e` does not
// rebuild the example's own binary, and a nested cargo could rebuild every dependency.
#[expect(dead_code, reason = "its `main` only passes the arguments on")]
#[path = "../../examples/produce.rs"]
mod produce;

fn await_one_play(server: &Server) {
    let play = json!({"requestor-id": "NEWS", "mvpd": "Northlink", "media-tokens": "1", "unique-accounts": "1"});
    eventually_eq("the play", vec![play], || {
        server.report("/requestor-id/mvpd?metrics=media-tokens,unique-accounts")
    });
}

/// `produce` is given the brokers and the topic.
fn produces_through_kafka(produce: impl FnOnce([String; 2])) {
    let rig = Rig::new(Kafka::shared());
    let server = rig.serve("aggregate,query").start();
    produce([rig.brokers.clone(), rig.topics.events.clone()]);
    await_one_play(&server);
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
    produces_through_kafka(|args| {
        python().arg("examples/produce.py").args(args).succeeds();
    });
}

#[test]
fn rust_produces_an_event() {
    produces_through_kafka(|args| produce::run(args.into_iter()).unwrap());
}
