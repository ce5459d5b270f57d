//! `esm repair`: from a backup, from superseded files, from Kafka, or not at all.

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use super::{
    assert_report_is_right, compacted, copy_folder, file, files, flip_bit_in, name_of, one_day,
};
use crate::stream::rig::{Rig, await_exactly, generator, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{Generator, Run, esm, free_port, json_lines};

#[track_caller]
fn succeeds(dir: &TempDir, args: &[&str]) -> String {
    esm().current_dir(dir).args(args).succeeds().stdout
}

fn import(dir: &TempDir, events: &[Value]) {
    esm()
        .current_dir(dir)
        .args(["import", "-"])
        .input(json_lines(events))
        .succeeds();
}

fn back_up(dir: &TempDir) {
    copy_folder(&dir.path().join("data"), &dir.path().join("backup"));
}

#[track_caller]
fn assert_is_whole(dir: &TempDir, events: &[Value]) {
    assert_eq!(
        succeeds(dir, &["repair", "--dry-run"]),
        "nothing is damaged or missing\n"
    );
    succeeds(dir, &["verify"]);
    assert_report_is_right(dir, events);
}

fn next_day(seed: u64, count: usize) -> Vec<Value> {
    Generator::new(seed)
        .between("2026-03-15T10:00:00Z", "2026-03-15T20:00:00Z")
        .events(count)
}

#[test]
fn files_and_log_entries_are_listed_and_then_restored_from_a_backup() {
    let events = [one_day(40, 200), next_day(41, 100)].concat();
    let dir = compacted(&events);
    back_up(&dir);
    let (missing, damaged) = (file(&dir, "events", "03-14"), file(&dir, "events", "03-15"));
    fs::remove_file(&missing).unwrap();
    flip_bit_in(&damaged, 800);

    let listed = esm()
        .current_dir(&dir)
        .args(["repair", "--dry-run"])
        .fails()
        .stdout;
    assert!(
        listed.contains(&format!("{} is missing", name_of(&missing))),
        "{listed}"
    );
    assert!(
        listed.contains(&format!("{} is damaged", name_of(&damaged))),
        "{listed}"
    );
    assert!(!missing.exists());

    flip_bit_in(&file(&dir, "events/_delta_log", "01.json"), 2000);
    let repaired = succeeds(&dir, &["repair", "--backup", "backup"]);
    assert_eq!(
        repaired.matches("restored from the backup").count(),
        3,
        "{repaired}"
    );
    assert_is_whole(&dir, &events);
}

#[test]
fn a_loss_is_recorded_as_a_gap_and_a_backup_that_turns_up_later_still_helps() {
    let (early, late, beside) = (one_day(42, 200), one_day(43, 30), next_day(44, 100));
    let dir = compacted(&[&early[..], &beside].concat());
    back_up(&dir);
    import(&dir, &late);
    // The backup has no file by the name of the merged one.
    fs::write(dir.path().join("esm.toml"), "storage.grace = '0s'").unwrap();
    succeeds(&dir, &["compact"]);
    fs::remove_file(file(&dir, "events", "03-14")).unwrap();

    assert!(succeeds(&dir, &["repair"]).contains("2026-03-14: up to 230 events are lost"));
    assert!(succeeds(&dir, &["gap"]).contains("events of 2026-03-14: up to 230 were lost"));
    assert_is_whole(&dir, &beside);

    let repaired = succeeds(&dir, &["repair", "--backup", "backup"]);
    assert!(
        repaired.contains("200 events recovered") && repaired.contains("up to 30 events are lost"),
        "{repaired}"
    );
    assert_is_whole(&dir, &[early, beside].concat());
}

#[test]
fn a_merged_file_is_recovered_from_those_that_it_superseded() {
    let (first, second) = (one_day(45, 200), one_day(46, 30));
    let dir = compacted(&first);
    import(&dir, &second);
    let folder = dir.path().join("data/events");
    let sources = files(&folder, ".parquet");
    succeeds(&dir, &["compact"]);
    let merged = files(&folder, ".parquet")
        .into_iter()
        .find(|path| !sources.contains(path));
    let merged = merged.unwrap();
    fs::write(&merged, "torn").unwrap();

    let repaired = succeeds(&dir, &["repair"]);

    assert!(
        repaired.contains("230 events recovered") && !repaired.contains("lost"),
        "{repaired}"
    );
    assert_is_whole(&dir, &[first, second].concat());
    assert_eq!(
        fs::read(file(&dir, "damaged", name_of(&merged))).unwrap(),
        b"torn"
    );
}

#[test]
fn a_lost_entry_of_the_log_costs_no_event_and_doubles_none() {
    let batches = [one_day(47, 50), one_day(48, 60), next_day(49, 70)];
    // The entries of two imports, and of the compaction that merged them.
    for entry in ["01.json", "02.json", "03.json"] {
        let dir = compacted(&batches[0]);
        import(&dir, &batches[1]);
        succeeds(&dir, &["compact"]);
        import(&dir, &batches[2]);
        fs::remove_file(file(&dir, "events/_delta_log", entry)).unwrap();
        assert!(
            esm()
                .current_dir(&dir)
                .arg("verify")
                .fails()
                .stderr
                .contains(entry)
        );

        succeeds(&dir, &["repair"]);

        assert_is_whole(&dir, &batches.concat());
    }
}

#[test]
fn the_end_of_the_log_or_all_of_the_table_is_missed_and_restored() {
    let events = [one_day(52, 200), next_day(53, 100)].concat();
    for lost in [
        "events/_delta_log/00000000000000000002.json",
        "events/_delta_log",
        "events",
    ] {
        let dir = compacted(&events);
        back_up(&dir);
        let path = dir.path().join("data").join(lost);
        fs::remove_file(&path)
            .or_else(|_| fs::remove_dir_all(&path))
            .unwrap();

        assert!(
            esm()
                .current_dir(&dir)
                .args(["repair", "--dry-run"])
                .fails()
                .stdout
                .contains(".json is missing")
        );
        succeeds(&dir, &["repair", "--backup", "backup"]);

        assert_is_whole(&dir, &events);
    }
}

#[test]
fn an_entry_that_is_lost_with_its_file_is_recovered_from_a_later_backup_and_for_no_other_loss() {
    let batches = [one_day(54, 50), one_day(55, 60), one_day(56, 70)];
    let dir = compacted(&batches[0]);
    let first = file(&dir, "events", ".parquet");
    import(&dir, &batches[1]);
    let second = files(&dir.path().join("data/events"), ".parquet")
        .into_iter()
        .find(|path| *path != first);
    import(&dir, &batches[2]);
    back_up(&dir);
    fs::remove_file(second.unwrap()).unwrap();
    fs::remove_file(file(&dir, "events/_delta_log", "02.json")).unwrap();
    succeeds(&dir, &["repair"]);
    assert!(succeeds(&dir, &["repair", "--backup", "backup"]).contains("60 events were found"));

    fs::remove_file(first).unwrap();
    succeeds(&dir, &["repair"]);
    fs::remove_file(file(&dir, "events/_delta_log", "03.json")).unwrap();
    assert!(succeeds(&dir, &["repair"]).contains("up to 50 events are lost"));
    assert_is_whole(&dir, &batches[1..].concat());
}

#[test]
fn a_repair_that_fails_has_recorded_the_loss_and_shows_as_unfinished() {
    let dir = compacted(&one_day(57, 50));
    fs::remove_file(file(&dir, "events", ".parquet")).unwrap();
    let nobody = format!("127.0.0.1:{}", free_port());

    esm()
        .current_dir(&dir)
        .args(["repair", "--kafka", &nobody])
        .fails();

    assert!(succeeds(&dir, &["gap"]).contains("up to 50 were lost"));
    assert!(
        esm()
            .current_dir(&dir)
            .arg("verify")
            .fails()
            .stdout
            .contains("has not finished")
    );
}

#[test]
fn the_backup_of_another_directory_is_refused() {
    let (dir, other) = (compacted(&one_day(50, 5)), compacted(&one_day(50, 5)));
    let ran = esm()
        .current_dir(&dir)
        .args(["repair", "--backup"])
        .arg(other.path().join("data"))
        .fails();
    assert!(ran.stderr.contains("is no backup of"), "{ran:?}");
}

#[test]
fn lost_files_are_read_again_from_kafka_beside_a_running_server() {
    let kafka = Kafka::shared();
    let rig = Rig::with_partitions(kafka, 3);
    let events = generator(51).events(300);
    // Without ids, only their offsets keep them from being counted twice.
    kafka.produce(&rig.topics.events, json_lines(&without_ids(&events)));
    let server = rig.serve("aggregate,query").start();
    await_exactly(&server, &events);
    for path in files(&rig.data().join("events"), "2026-03-08") {
        fs::remove_file(path).unwrap();
    }

    let repaired = rig.esm(&["repair"]).succeeds().stdout;

    assert!(
        repaired.contains("events recovered") && !repaired.contains("lost"),
        "{repaired}"
    );
    await_exactly(&server, &events);
    rig.esm(&["verify"]).succeeds();
}
