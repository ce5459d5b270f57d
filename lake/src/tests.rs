use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Array, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use tempfile::TempDir;

use crate::{Change, Damage, Lake, Table};

fn schema(columns: &[&str]) -> SchemaRef {
    Arc::new(Schema::new(
        columns
            .iter()
            .map(|name| Field::new(*name, DataType::Int64, true))
            .collect::<Vec<_>>(),
    ))
}

/// Each call stands for another process.
fn open(dir: &TempDir, columns: &[&str]) -> Table {
    Lake::open(dir.path().to_str().unwrap(), None)
        .unwrap()
        .table("t", schema(columns))
        .unwrap()
}

fn one_row(table: &Table, position: i64) -> Change {
    let batch = RecordBatch::try_new(
        table.schema(),
        vec![Arc::new(Int64Array::from(vec![position]))],
    )
    .unwrap();
    Change {
        add: vec![table.write("part", &[batch]).unwrap()],
        positions: vec![("log".into(), position)],
        ..Change::default()
    }
}

fn advance(table: &Table, positions: std::ops::Range<i64>) {
    for position in positions {
        let change = Change {
            positions: vec![("log".into(), position)],
            ..Change::default()
        };
        table
            .commit(&table.snapshot().unwrap(), &change)
            .unwrap()
            .unwrap();
    }
}

#[test]
fn of_two_writers_on_one_snapshot_only_the_first_commits() {
    let dir = TempDir::new().unwrap();
    let (first, second) = (open(&dir, &["n"]), open(&dir, &["n"]));
    let stale = second.snapshot().unwrap();
    assert!(
        first
            .commit(&first.snapshot().unwrap(), &one_row(&first, 1))
            .unwrap()
            .is_some()
    );
    assert!(
        second
            .commit(&stale, &one_row(&second, 2))
            .unwrap()
            .is_none()
    );
    let snapshot = second.snapshot().unwrap();
    assert_eq!(
        (snapshot.files().len(), snapshot.position("log")),
        (1, Some(1))
    );
}

#[test]
fn a_writer_that_slept_through_an_expiry_cannot_commit_into_the_hole() {
    let dir = TempDir::new().unwrap();
    let (busy, paused) = (open(&dir, &["n"]), open(&dir, &["n"]));
    busy.commit(&busy.snapshot().unwrap(), &one_row(&busy, 0))
        .unwrap()
        .unwrap();
    let stale = paused.snapshot().unwrap();
    advance(&busy, 1..60);
    busy.tidy(Duration::ZERO).unwrap();
    busy.expire_log(u64::MAX, Duration::ZERO).unwrap();
    assert!(!busy.log.has_entry(2).unwrap());

    assert!(paused.commit(&stale, &one_row(&paused, 999)).is_err());
    assert!(!busy.log.has_entry(2).unwrap());
    for table in [paused, open(&dir, &["n"])] {
        let snapshot = table.snapshot().unwrap();
        assert_eq!(
            (snapshot.version(), snapshot.position("log")),
            (60, Some(59))
        );
        assert_eq!(
            snapshot
                .files()
                .map(|file| (file.rows(), file.version()))
                .collect::<Vec<_>>(),
            [(1, 1)]
        );
    }
}

#[test]
fn a_superseded_file_outlives_its_grace_and_a_checkpoint_but_no_longer() {
    let dir = TempDir::new().unwrap();
    let table = open(&dir, &["n"]);
    let pinned = table
        .commit(&table.snapshot().unwrap(), &one_row(&table, 0))
        .unwrap()
        .unwrap();
    let old = pinned.files().next().unwrap();
    table
        .commit(
            &pinned,
            &Change {
                remove: vec![old.clone()],
                ..one_row(&table, 1)
            },
        )
        .unwrap()
        .unwrap();
    let uncommitted = one_row(&table, 2).add.remove(0);
    advance(&table, 2..60);

    table.tidy(Duration::from_mins(10)).unwrap();
    assert!(table.read(old, None).is_ok());
    open(&dir, &["n"]).tidy(Duration::ZERO).unwrap();
    assert!(table.read(old, None).is_err());
    assert!(table.read(&uncommitted, None).is_ok());
}

#[test]
fn a_new_column_is_null_in_old_files() {
    let dir = TempDir::new().unwrap();
    let old = open(&dir, &["n"]);
    old.commit(&old.snapshot().unwrap(), &one_row(&old, 7))
        .unwrap()
        .unwrap();
    let new = open(&dir, &["added", "n"]);
    let snapshot = new.snapshot().unwrap();
    assert!(
        snapshot
            .metadata
            .as_ref()
            .unwrap()
            .schema_string()
            .contains("added")
    );
    let batch = new
        .read(snapshot.files().next().unwrap(), None)
        .unwrap()
        .remove(0);
    assert_eq!(
        (batch.column(0).null_count(), batch.column(1).to_data()),
        (1, Int64Array::from(vec![7]).to_data())
    );
}

#[test]
fn another_zone_or_a_newer_format_is_refused() {
    let dir = TempDir::new().unwrap();
    let location = dir.path().to_str().unwrap();
    let refusal = |zone| {
        Lake::open_existing(location, zone)
            .err()
            .unwrap()
            .to_string()
    };
    assert!(refusal(None).contains("there is no data"));
    Lake::open(location, Some(chrono_tz::Europe::Berlin)).unwrap();
    assert!(refusal(Some(chrono_tz::UTC)).contains("reports in Europe/Berlin, not UTC"));
    std::fs::write(dir.path().join("esm.json"), r#"{"format": 2}"#).unwrap();
    assert!(refusal(None).contains("upgrade esm"));
}

#[test]
fn a_log_that_has_a_hole_or_is_gone_is_refused_and_no_file_is_swept() {
    let dir = TempDir::new().unwrap();
    let table = open(&dir, &["n"]);
    for position in 1..=3 {
        table
            .commit(&table.snapshot().unwrap(), &one_row(&table, position))
            .unwrap()
            .unwrap();
    }
    let lake = Lake::open(dir.path().to_str().unwrap(), None).unwrap();
    let refusal = || lake.table("t", schema(&["n"])).err().unwrap().to_string();

    table.log.folder.delete(&crate::log::entry_name(2)).unwrap();
    assert!(refusal().contains("00000000000000000002.json is missing"));
    assert!(table.tidy(Duration::ZERO).is_err());
    std::fs::remove_dir_all(dir.path().join("t/_delta_log")).unwrap();
    assert!(refusal().contains("has files but no _delta_log"));
    assert!(table.tidy(Duration::ZERO).is_err());
    assert_eq!(table.folder.list().unwrap().len(), 3);
}

#[test]
fn no_single_flipped_bit_of_a_file_goes_unnoticed() {
    let dir = TempDir::new().unwrap();
    let table = open(&dir, &["n"]);
    let file = one_row(&table, 7).add.remove(0);
    let path = dir.path().join("t").join(file.name());
    let sound = std::fs::read(&path).unwrap();
    let check = || table.open_file(&file)?.check();
    check().unwrap();

    for bit in 0..8 * sound.len() {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        std::fs::write(&path, bytes).unwrap();
        assert!(
            check().is_err_and(|error| error.is::<Damage>()),
            "bit {bit}"
        );
    }
}

#[test]
fn no_single_flipped_bit_of_a_log_entry_changes_the_table_unnoticed() {
    let dir = TempDir::new().unwrap();
    let table = open(&dir, &["n"]);
    table
        .commit(&table.snapshot().unwrap(), &one_row(&table, 7))
        .unwrap()
        .unwrap();
    let (sound, actions) = table.log.read_entry(1).unwrap().unwrap();
    let path = dir
        .path()
        .join("t/_delta_log")
        .join(crate::log::entry_name(1));

    for bit in 0..8 * sound.len() {
        let mut bytes = sound.to_vec();
        bytes[bit / 8] ^= 1 << (bit % 8);
        std::fs::write(&path, bytes).unwrap();
        match table.log.read_entry(1) {
            // The name of the checksum's key was hit, in the first action, which says nothing of the table.
            Ok(read) => assert_eq!(read.unwrap().1[1..], actions[1..], "bit {bit}"),
            Err(error) => assert!(error.is::<Damage>(), "bit {bit}: {error:#}"),
        }
    }
}

#[test]
fn a_damaged_checkpoint_is_passed_over_and_written_again() {
    let dir = TempDir::new().unwrap();
    let table = open(&dir, &["n"]);
    advance(&table, 0..60);
    table.tidy(Duration::ZERO).unwrap();
    let name = crate::log::checkpoint_name(60);
    let mut bytes = table.log.folder.get(&name).unwrap().unwrap().to_vec();
    bytes[10] ^= 1;
    table.log.folder.put(&name, bytes.into()).unwrap();
    let checkpoint_in_use = || table.replay().unwrap().unwrap().checkpoint;

    assert_eq!(
        open(&dir, &["n"]).snapshot().unwrap().position("log"),
        Some(59)
    );
    assert_eq!(checkpoint_in_use(), 0);
    table.tidy(Duration::ZERO).unwrap();
    assert_eq!(checkpoint_in_use(), 60);
}
