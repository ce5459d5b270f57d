//! `esm rejects`: fixing what was refused.

use std::process::Command;

use serde_json::json;

use super::rig::{Rig, await_exactly, await_rejects, play, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{Run, Server, esm, json_lines};

fn fix_and_resend(server: &Server, esm: impl Fn(&[&str]) -> Command) {
    let mut misspelt = without_ids(&[play("a"), play("b")]);
    misspelt
        .iter_mut()
        .for_each(|event| event["event"] = json!("ply_request"));
    server
        .post(
            "/v1/events",
            "application/json",
            json_lines(&misspelt) + "oops\n",
        )
        .expect(400);
    await_rejects(server, 3);

    let listed = esm(&["rejects", "list", "--matching", "unknown event"])
        .succeeds()
        .stdout;
    assert_eq!(listed.lines().count(), 2);
    assert!(
        listed.contains("http, line 2: unknown event \"ply_request\""),
        "{listed}"
    );
    assert_eq!(
        esm(&["rejects", "list", "--since", "2999-01-01"])
            .succeeds()
            .stdout,
        ""
    );

    let fixed = esm(&["rejects", "export"])
        .succeeds()
        .stdout
        .replace("ply_", "play_");
    for _ in 0..2 {
        let ran = esm(&["rejects", "resend", "-"]).input(&fixed).fails();
        assert_eq!(ran.stdout, "sent 2, still refused 1\n");
        assert!(ran.stderr.contains("not a JSON object"), "{}", ran.stderr);
    }
    // Two equal lines are two events, and sending them twice makes no more.
    server.post_events(&[play("c")]);
    await_exactly(server, &[play("a"), play("b"), play("c")]);
    await_rejects(server, 3);
}

#[test]
fn fixed_rejects_count_once_however_often_they_are_sent() {
    let server = Server::start();
    fix_and_resend(&server, |args| {
        let mut command = esm();
        command.args(args).env("ESM_DATA", server.data());
        command
    });
}

#[test]
fn fixed_rejects_go_through_kafka_when_there_is_one() {
    let rig = Rig::with_partitions(Kafka::shared(), 1);
    fix_and_resend(&rig.serve("ingest,aggregate,query").start(), |args| {
        rig.esm(args)
    });
    assert_eq!(Kafka::shared().consume(&rig.topics.events).len(), 5);
}
