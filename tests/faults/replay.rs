//! `esm_aggregate::replay` reads again what the table has taken from Kafka.

use esm_aggregate::{SchemaRegistry, replay};
use esm_lake::Lake;
use esm_producer::KafkaConfig;
use esm_schemas::{Event, Field, Reject, Sink};
use esm_warehouse::{Options, Warehouse};

use super::registry::{PLAY, Registry, avro_play, framed};
use crate::stream::rig::{Rig, play, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{Run, eventually_eq};

#[derive(Default)]
struct Ids(Vec<String>);

impl Sink for Ids {
    fn event(&mut self, event: &Event<'_>) {
        self.0.push(event.get(Field::ID).unwrap().to_owned());
    }

    fn reject(&mut self, reject: Reject) {
        panic!("{reject:?}");
    }
}

#[test]
fn a_replay_gives_the_stored_ids_from_a_time_up_to_the_tables_position() {
    let (kafka, registry) = (Kafka::shared(), Registry::start());
    let mut rig = Rig::with_partitions(kafka, 3);
    rig.config = registry.config();
    let topic = &rig.topics.events;
    let json = |id| Vec::from(play(id).to_string());
    let unnamed = without_ids(&[play("")])[0].to_string().into();
    kafka.produce_bytes(topic, 0, &[json("early")]);
    let mut server = rig.serve("aggregate,query").start();
    let stamp = kafka
        .kcat(&["-C", "-e", "-q", "-t", topic, "-f", "%T"])
        .succeeds()
        .stdout;
    let since = (stamp.parse::<i64>().unwrap() + 1) * 1000;
    kafka.produce_bytes(topic, 0, &[unnamed, json("named")]);
    kafka.produce_bytes(topic, 1, &[framed(PLAY, avro_play(None))]);
    eventually_eq("the events", Some(4.0), || {
        server.metric("esm_events_accepted_total")
    });
    let stored = server.sql("SELECT id FROM events WHERE id <> 'early' ORDER BY id");
    server.terminate();
    kafka.produce_bytes(topic, 0, &[json("unread")]);

    let settings: toml::Table = rig.toml().parse().unwrap();
    let config: KafkaConfig = settings["kafka"].clone().try_into().unwrap();
    let lake = Lake::open_existing(rig.data().to_str().unwrap(), None).unwrap();
    let warehouse = Warehouse::open(lake, Options::default()).unwrap();
    let schemas = settings["schema_registry"].clone().try_into().unwrap();
    let schemas = SchemaRegistry::new(&schemas, warehouse.clock().clone()).unwrap();
    let replayed = |since| {
        let mut ids = Ids::default();
        for chunk in replay(&warehouse, &config, since, &schemas).unwrap() {
            chunk.unwrap().decode(&mut ids);
        }
        ids.0.sort();
        ids.0
    };

    let stored: Vec<_> = stored
        .iter()
        .map(|row| row["id"].as_str().unwrap())
        .collect();
    assert_eq!(replayed(since), stored);
    assert_eq!(replayed(i64::MIN).len(), 4);
    assert_eq!(replayed(i64::MAX).len(), 0);
}
