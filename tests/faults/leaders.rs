//! A partition without a leader holds up only itself.

use std::fs;

use crate::stream::rig::{Rig, await_exactly, await_unready, generator, play};
use crate::support::kafka::Kafka;
use crate::support::{Run, eventually, eventually_eq};

fn with_two_disks() -> Kafka {
    let mut kafka = Kafka::stopped();
    let [disk, failing] = ["logs", "failing"].map(|name| kafka.folder().join(name));
    kafka.properties = format!(
        "log.dirs={},{}\nreplica.high.watermark.checkpoint.interval.ms=500",
        disk.display(),
        failing.display()
    );
    kafka.restart();
    kafka
}

/// Gives the partition the second disk to itself.
fn isolate(kafka: &mut Kafka, topic: &str, partition: i32) {
    let [disk, failing] = ["logs", "failing"].map(|name| kafka.folder().join(name));
    kafka.kill();
    for entry in fs::read_dir(&failing).unwrap().flatten() {
        if entry.path().is_dir() {
            fs::rename(entry.path(), disk.join(entry.file_name())).unwrap();
        }
    }
    fs::rename(
        kafka.partition_folder(topic, partition),
        failing.join(format!("{topic}-{partition}")),
    )
    .unwrap();
    kafka.restart();
    eventually("all leaders", || {
        Some(leaders(kafka))
            .is_some_and(|all| all.contains("leader 1") && !all.contains("leader -1"))
    });
}

fn leaders(kafka: &Kafka) -> String {
    kafka.kcat(&["-L"]).run().stdout
}

fn fail_second_disk(kafka: &Kafka) {
    fs::rename(kafka.folder().join("failing"), kafka.folder().join("away")).unwrap();
    eventually("the disk to fail", || leaders(kafka).contains("leader -1"));
}

#[test]
fn an_aggregator_whose_group_has_no_coordinator_is_not_ready() {
    let mut kafka = with_two_disks();
    let mut rig = Rig::with_partitions(&kafka, 1);
    rig.config = "publish.metrics = false\nincidents.enabled = false".to_owned();
    rig.serve("aggregate").start().terminate();
    isolate(&mut kafka, "__consumer_offsets", 0);
    let server = rig.serve("aggregate").start();

    fail_second_disk(&kafka);

    await_unready(&server, "has not assigned partitions");
}

#[test]
fn a_partition_without_a_leader_holds_up_only_itself_across_a_restart() {
    let mut kafka = with_two_disks();
    let mut rig = Rig::with_partitions(&kafka, 2);
    rig.config = "publish.metrics = false".to_owned();
    let topic = &rig.topics.events;
    let events = Vec::from(["a", "b", "c"].map(play));
    let posted = generator(80).events(40);
    let produce = |kafka: &Kafka, partition, index: usize| {
        kafka.produce_bytes(topic, partition, &[events[index].to_string().into()]);
    };
    rig.serve("aggregate").start().terminate();
    produce(&kafka, 1, 2);

    isolate(&mut kafka, topic, 1);
    fail_second_disk(&kafka);

    let server = rig.serve("aggregate,query").start_unready();
    produce(&kafka, 0, 0);
    await_exactly(&server, &events[..1]);
    await_unready(&server, &format!("no leader for partition 1 of {topic}"));
    assert_eq!(server.metric("esm_leaderless_partitions"), Some(1.0));
    produce(&kafka, 0, 1);
    await_exactly(&server, &events[..2]);
    rig.serve("ingest").start().post_events(&posted);
    await_exactly(&server, &[&events[..2], &posted].concat());
    let said = rig.esm(&["gap"]).succeeds().stderr;
    assert!(
        said.contains(&format!("partition 1 of {topic} has no leader")),
        "{said}"
    );

    kafka.kill();
    fs::rename(kafka.folder().join("away"), kafka.folder().join("failing")).unwrap();
    kafka.restart();
    await_exactly(&server, &[events, posted].concat());
    eventually_eq("a leader for each", Some(0.0), || {
        server.metric("esm_leaderless_partitions")
    });
}
