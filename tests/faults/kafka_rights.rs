//! Each role works with exactly the rights that `docs/kafka.md` lists, and names any that it lacks.

use serde_json::json;

use super::secured::{Acl, Secured, acl, documented_rights};
use crate::stream::rig::{Rig, await_exactly, await_rejects, await_unready, generator, play};
use crate::support::{Server, eventually, eventually_eq, json_lines};

/// How a server names the right.
fn named([operation, kind, name]: &Acl) -> String {
    format!("{operation} on {kind} {}", name.trim_end_matches('*'))
}

/// Grants the rights one by one, each after the server has asked for it, and waits until it is ready.
fn grant_as_asked(server: &mut Server, user: &str, rights: &[Acl]) {
    for right in rights {
        await_unready(server, &named(right));
        Secured::shared().grant(user, std::slice::from_ref(right));
    }
    server.wait_ready();
}

#[test]
fn ingest_names_each_right_that_it_lacks_before_any_request_and_needs_no_other() {
    let broker = Secured::shared();
    let mut rig = broker.rig();
    broker.add_user("ingest");
    rig.config = broker.login("ingest");
    let describing =
        [&rig.topics.events, &rig.topics.rejects].map(|name| acl("Describe", "topic", name));
    broker.grant("ingest", &describing);
    let mut server = rig.serve("ingest").start_unready();
    let rights = documented_rights(&["ingest"], &rig);
    await_unready(&server, &named(&rights[0]));
    let post = |server: &Server| {
        server.post(
            "/v1/events",
            "application/x-ndjson",
            json_lines(&[play("a"), json!({})]),
        )
    };
    post(&server).expect(503);

    grant_as_asked(&mut server, "ingest", &rights);
    broker.revoke("ingest", &describing);
    assert_eq!(post(&server).json()["accepted"], 1);
    assert_eq!(broker.kafka.consume(&rig.topics.events).len(), 1);
    assert_eq!(broker.kafka.consume(&rig.topics.rejects).len(), 1);

    broker.revoke("ingest", &rights[..1]);
    await_unready(&server, &named(&rights[0]));
}

#[test]
fn the_aggregator_and_its_publisher_name_each_right_that_they_lack_and_need_no_other() {
    let broker = Secured::shared();
    let mut rig = broker.rig();
    broker.add_user("aggregate");
    rig.config = broker.login("aggregate");
    let events = generator(73).events(50);
    broker
        .kafka
        .produce(&rig.topics.events, json_lines(&events) + "not an event\n");
    let mut server = rig.serve("aggregate,query").start_unready();

    grant_as_asked(
        &mut server,
        "aggregate",
        &documented_rights(&["aggregate"], &rig),
    );
    await_exactly(&server, &events);
    await_rejects(&server, 1);
    for topic in [&rig.topics.rejects, &rig.topics.metrics] {
        eventually(topic, || !broker.kafka.consume(topic).is_empty());
    }
}

#[test]
fn an_aggregator_that_may_only_describe_says_so_and_takes_transactional_ids_granted_by_name() {
    let broker = Secured::shared();
    let mut rig = broker.rig();
    broker.add_user("describing");
    rig.config =
        broker.login("describing") + "kafka.group = 'described'\nincidents.enabled = false\n";
    let topics = &rig.topics;
    broker.grant(
        "describing",
        &[
            acl("Describe", "topic", &topics.events),
            acl("Describe", "group", "described"),
            acl("Read", "topic", &topics.rejects),
            acl("Write", "topic", &topics.rejects),
            acl("Write", "topic", &topics.metrics),
        ],
    );
    let events = generator(74).events(20);
    broker.kafka.produce(&topics.events, json_lines(&events));
    let mut server = rig.serve("aggregate,query").start_unready();
    let data = std::fs::read(rig.data().join("esm.json")).unwrap();
    let data: serde_json::Value = serde_json::from_slice(&data).unwrap();
    let id = format!("esm-{}-{}", data["id"].as_str().unwrap(), topics.metrics);

    let rights = [
        acl("Read", "group", "described"),
        acl("Read", "topic", &topics.events),
        acl("Write", "transactional id", &id),
    ];
    grant_as_asked(&mut server, "describing", &rights);
    await_exactly(&server, &events);
    eventually("metrics", || {
        !broker.kafka.consume(&topics.metrics).is_empty()
    });
}

#[test]
fn a_topic_that_does_not_exist_needs_the_right_to_create_it() {
    let broker = Secured::shared();
    let mut rig = Rig::new(&broker.kafka);
    rig.brokers.clone_from(&broker.sasl);
    broker.add_user("creating");
    rig.config = broker.login("creating") + "kafka.partitions = 1\n";
    broker.grant("creating", &documented_rights(&["ingest"], &rig));
    let mut server = rig.serve("ingest").start_unready();

    let rights = [&rig.topics.events, &rig.topics.rejects].map(|name| acl("Create", "topic", name));
    grant_as_asked(&mut server, "creating", &rights);
    server.post_events(&[play("a")]);
}

#[test]
fn the_forwarder_logs_the_rights_that_it_lacks_and_needs_no_other() {
    let broker = Secured::shared();
    let mut rig = broker.rig();
    broker.add_user("forwarding");
    rig.config = broker.login("forwarding");
    let mut journalling = Server::with().data(rig.data()).roles("ingest").start();
    journalling.post_events(&[play("a")]);
    journalling.terminate();

    let server = Server::with()
        .config(&rig.toml())
        .data(rig.data())
        .roles("entitlement")
        .start();
    let rights = documented_rights(&["entitlement"], &rig);
    for right in &rights {
        eventually(&named(right), || server.log().contains(&named(right)));
    }
    broker.grant("forwarding", &rights);
    eventually_eq("the event", 1, || {
        broker.kafka.consume(&rig.topics.events).len()
    });
}
