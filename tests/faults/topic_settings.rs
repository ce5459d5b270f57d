//! A topic's settings never lose events in silence.

use crate::stream::rig::{Rig, await_exactly, await_unready, play};
use crate::support::kafka::Kafka;
use crate::support::{Run, Server, eventually, eventually_eq, json_lines};

#[track_caller]
fn await_misconfigured(server: &Server, topic: &str, value: f64) {
    let series = format!("esm_topic_misconfigured{{topic={topic:?}}}");
    eventually_eq(&series, Some(value), || server.metric(&series));
}

#[test]
fn topics_are_created_uncompacted_whatever_the_brokers_default_is() {
    let mut kafka = Kafka::stopped();
    kafka.properties = "log.cleanup.policy=compact".to_owned();
    kafka.restart();
    let rig = Rig::new(&kafka);

    rig.serve("ingest").start();

    for topic in [&rig.topics.events, &rig.topics.rejects] {
        assert_eq!(kafka.topic_setting(topic, "cleanup.policy"), "delete");
    }
}

#[test]
fn a_compacted_events_topic_is_unready_until_it_is_fixed_and_is_read_meanwhile() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    let topic = &rig.topics.events;
    let running = rig.serve("aggregate,query").start();
    await_misconfigured(&running, topic, 0.0);

    kafka.configure_topic(topic, "cleanup.policy", "compact,delete");
    let starting = rig.serve("ingest").start_unready();

    for server in [&starting, &running] {
        await_unready(server, "cleanup.policy=compact,delete");
        await_misconfigured(server, topic, 1.0);
        eventually("the log", || {
            server.log().contains("set cleanup.policy=delete")
        });
    }
    let keyed = format!("tv|{}", json_lines(&[play("a")]));
    kafka
        .kcat(&["-P", "-t", topic, "-K|"])
        .input(keyed)
        .succeeds();
    await_exactly(&running, &[play("a")]);

    kafka.configure_topic(topic, "cleanup.policy", "delete");
    for mut server in [starting, running] {
        server.wait_ready();
        await_misconfigured(&server, topic, 0.0);
    }
}

#[test]
fn a_compacted_rejects_topic_is_reported_and_stays_ready() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 1);
    kafka.create_topic(&rig.topics.rejects, 1);
    kafka.configure_topic(&rig.topics.rejects, "cleanup.policy", "compact");

    let server = rig.serve("ingest").start();

    await_misconfigured(&server, &rig.topics.rejects, 0.0);
    eventually("the log", || {
        server.log().contains("cleanup.policy=compact")
    });
}
