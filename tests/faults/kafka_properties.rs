//! A librdkafka property works in every role, or no role starts with it.

use super::secured::properties;
use crate::stream::rig::{Rig, await_exactly, generator};
use crate::support::kafka::Kafka;
use crate::support::{Run, eventually};

#[test]
fn properties_that_contradict_our_defaults_work_in_every_kind_of_client() {
    let kafka = Kafka::shared();
    let mut rig = Rig::new(kafka);
    rig.config = properties(&[
        ("message.max.bytes", "10485760"),
        ("receive.message.max.bytes", "20000000"),
        ("delivery.timeout.ms", "120000"),
        ("socket.timeout.ms", "120000"),
        ("reconnect.backoff.ms", "1500"),
        ("enable.gapless.guarantee", "true"),
    ]) + "kafka.partitions = 1\n";
    let server = rig.serve("ingest,aggregate,query").start();
    let events = generator(75).events(20);
    server.post_events(&events);
    await_exactly(&server, &events);
    eventually("metrics", || !kafka.consume(&rig.topics.metrics).is_empty());
}

#[test]
fn a_property_that_one_kind_of_client_cannot_take_is_refused_at_the_start() {
    let mut rig = Rig::new(&Kafka::stopped());
    for (role, name, value) in [
        ("ingest", "topic.acks", "1"),
        ("aggregate", "fetch.max.bytes", "2000"),
        ("aggregate", "linger.ms", "90000"),
        ("entitlement", "max.in.flight", "10"),
    ] {
        rig.config = properties(&[(name, value)]);
        let refused = rig.serve(role).command().fails();
        assert!(refused.stderr.contains(name), "{refused:?}");
    }
}
