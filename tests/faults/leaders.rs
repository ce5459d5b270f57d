//! A partition without a leader holds up only itself.

use std::fs;

use crate::stream::rig::{Rig, await_exactly, await_unready, play};
use crate::support::kafka::Kafka;
use crate::support::{Run, eventually, eventually_eq};

#[test]
fn a_partition_without_a_leader_holds_up_only_itself_across_a_restart() {
    let mut kafka = Kafka::stopped();
    let [disk, failing, away] = ["logs", "failing", "away"].map(|name| kafka.folder().join(name));
    kafka.properties = format!(
        "log.dirs={},{}\nreplica.high.watermark.checkpoint.interval.ms=500",
        disk.display(),
        failing.display()
    );
    kafka.restart();
    let mut rig = Rig::with_partitions(&kafka, 2);
    rig.config = "publish.metrics = false".to_owned();
    let topic = &rig.topics.events;
    let events = ["a", "b", "c"].map(play);
    let produce = |kafka: &Kafka, partition, index: usize| {
        kafka.produce_bytes(topic, partition, &[events[index].to_string().into()]);
    };
    rig.serve("aggregate").start().terminate();
    produce(&kafka, 1, 2);

    // Partition 1 gets a disk to itself, which then fails.
    kafka.kill();
    for entry in fs::read_dir(&failing).unwrap().flatten() {
        if entry.path().is_dir() {
            fs::rename(entry.path(), disk.join(entry.file_name())).unwrap();
        }
    }
    let moved = failing.join(format!("{topic}-1"));
    fs::rename(kafka.partition_folder(topic, 1), moved).unwrap();
    kafka.restart();
    let leaders = |kafka: &Kafka| kafka.kcat(&["-L", "-t", topic]).run().stdout;
    eventually("both leaders", || {
        leaders(&kafka).matches("leader 1").count() == 2
    });
    fs::rename(&failing, &away).unwrap();
    eventually("the disk to fail", || {
        leaders(&kafka).contains("partition 1, leader -1")
    });

    let server = rig.serve("aggregate,query").start_unready();
    produce(&kafka, 0, 0);
    await_exactly(&server, &events[..1]);
    await_unready(&server, &format!("no leader for partition 1 of {topic}"));
    assert_eq!(server.metric("esm_leaderless_partitions"), Some(1.0));
    produce(&kafka, 0, 1);
    await_exactly(&server, &events[..2]);
    let said = rig.esm(&["gap"]).succeeds().stderr;
    assert!(
        said.contains(&format!("partition 1 of {topic} has no leader")),
        "{said}"
    );

    kafka.kill();
    fs::rename(&away, &failing).unwrap();
    kafka.restart();
    await_exactly(&server, &events);
    eventually_eq("a leader for each", Some(0.0), || {
        server.metric("esm_leaderless_partitions")
    });
}
