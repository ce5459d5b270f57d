//! Viewers play while Kafka is down, and every play is counted once when it is back.

use super::rig::Rig;
use crate::support::eventually_eq;
use crate::support::kafka::Kafka;

#[test]
fn viewers_play_without_kafka_and_each_event_is_counted_once_afterwards() {
    let mut kafka = Kafka::start();
    let topics = kafka.topics();
    let config = format!("{}kafka.partitions = 2\n", topics.config());
    let mut rig = Rig::with(&config, |serve| serve.kafka(kafka.brokers()));
    let counts = |rig: &Rig| {
        let rows = rig.server.report("/event");
        let count = |row: &serde_json::Value| {
            format!(
                "{} {}",
                row["event"].as_str().unwrap(),
                row["count"].as_str().unwrap()
            )
        };
        rows.iter().map(count).collect::<Vec<_>>().join(", ")
    };
    let expected = |viewers: u32, plays: u32| {
        let each = ["authng", "authnp", "authnr", "authzg", "authzr"]
            .map(|event| format!("{event} {viewers}"));
        format!("{}, shauthzg {plays}", each.join(", "))
    };
    rig.viewer("before", "Northlink", "basic-0")
        .play("NEWS")
        .unwrap();
    eventually_eq("the first viewer's events", expected(1, 1), || counts(&rig));

    kafka.kill();
    for number in 1..=5 {
        let app = rig.viewer(
            &format!("during-{number}"),
            "Northlink",
            &format!("basic-{number}"),
        );
        for _ in 0..4 {
            app.play("NEWS").unwrap();
        }
    }
    // The events wait on disk, not in memory.
    rig.server.kill();
    kafka.restart();
    rig.restart();
    eventually_eq("the events of the outage", expected(6, 21), || counts(&rig));

    // The same process also recovers from an outage without a restart.
    kafka.kill();
    let app = rig.app("NEWS", "before");
    app.play("NEWS").unwrap();
    kafka.restart();
    app.play("NEWS").unwrap();
    eventually_eq("the events of both outages", expected(6, 23), || {
        counts(&rig)
    });
    let on_topic = kafka.consume(&topics.events);
    let distinct: std::collections::HashSet<_> = on_topic.iter().collect();
    assert_eq!(distinct.len(), 6 * 5 + 23);
}
