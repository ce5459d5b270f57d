//! Commits a batch. Files and positions go into one commit, so a crash leaves both or neither.

use std::collections::BTreeMap;

use anyhow::Result;
use esm_lake::{Change, DataFile, Snapshot};
use esm_schemas::{MAX_TIME_AHEAD, Reject};

use esm_time::calendar;
use fail::fail_point;

use super::columns::to_batch;

use super::files::{FILE_BYTES, FILE_ROWS, GROUP_ROWS, write_file};
use super::rejects::Arrival;
use super::rows::{Row, Rows};
use super::{Batch, Counts};
use crate::Warehouse;

/// A smaller file is quickly counted, and soon compacted: its segment is not worth storing yet.
const SEGMENT_ROWS: usize = 100_000;

/// How a commit moves the position in one log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Advance {
    pub log: String,
    /// The position that the table must still have; `None` for a log that it has never read.
    pub from: Option<i64>,
    pub to: i64,
}

#[derive(Debug, thiserror::Error)]
pub enum AppendError {
    /// Nothing was committed. Drop the batch, and read on from the table's position.
    #[error("another writer has moved on in the same log")]
    Fenced,
    /// The commit may or may not have landed. Read on from the table's position.
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

/// The rows of one future file.
struct PendingFile<'a> {
    day: i32,
    /// By time.
    rows: Vec<Row<'a>>,
    /// The version of the table up to which `rows` are known to be new.
    checked: Option<u64>,
    file: Option<DataFile>,
    /// For rows that were taken out, and are not stored yet.
    rejects: Vec<Reject>,
}

impl Warehouse {
    /// Stores the batch's new events and its rejects, and advances the log positions, durably.
    pub fn append(&self, batch: Batch, advances: &[Advance]) -> Result<Counts, AppendError> {
        let rejected = Counts::of(0, 0, batch.rejects.len());
        self.store_rejects(batch.rejects, Arrival::Recorded)?;
        let mut counts = self.store_events(&batch.days, advances, SEGMENT_ROWS)?;
        counts += rejected;
        Ok(counts)
    }

    /// A file of `segment_rows` or more gets its segment at once.
    pub(super) fn store_events(
        &self,
        days: &BTreeMap<i32, Rows>,
        advances: &[Advance],
        segment_rows: usize,
    ) -> Result<Counts, AppendError> {
        let (mut files, read) = split_into_files(days);
        let earliest = files.first().map_or(0, |pending| pending.rows[0].time);
        let mut rejected = 0;
        let table = self.events();
        let positions: Vec<_> = advances
            .iter()
            .map(|advance| (advance.log.clone(), advance.to))
            .collect();
        for tries in 1.. {
            let snapshot = table.snapshot()?;
            // Winning the version is not enough: a writer that was paused would commit its stale offsets.
            if advances
                .iter()
                .any(|advance| snapshot.position(&advance.log) != advance.from)
            {
                return Err(AppendError::Fenced);
            }
            fail_point!("append-before-file");
            self.lake().for_each_request(files.iter_mut(), |pending| {
                self.prepare_file(pending, &snapshot, segment_rows)
            })?;
            let rejects: Vec<_> = files
                .iter_mut()
                .flat_map(|pending| pending.rejects.drain(..))
                .collect();
            rejected += rejects.len();
            self.store_rejects(rejects, Arrival::Since(earliest - MAX_TIME_AHEAD))?;
            fail_point!("append-before-commit");
            let add = files
                .iter()
                .filter_map(|pending| pending.file.clone())
                .collect();
            let change = Change {
                add,
                positions: positions.clone(),
                ..Change::default()
            };
            if change.add.is_empty() && positions.is_empty() {
                // All were repeats, but the writer of the originals may have died before its sync.
                table.sync()?;
                break;
            }
            if table.commit(&snapshot, &change)?.is_some() {
                break;
            }
            self.back_off(tries);
        }
        fail_point!("append-after-commit");
        let accepted = files.iter().map(|pending| pending.rows.len()).sum();
        Ok(Counts::of(accepted, read - accepted - rejected, rejected))
    }

    /// Leaves out the rows that `snapshot` already has, and writes the rest to a file.
    fn prepare_file(
        &self,
        pending: &mut PendingFile<'_>,
        snapshot: &Snapshot,
        segment_rows: usize,
    ) -> Result<()> {
        let before = pending.rows.len();
        pending.rejects = self.drop_repeats(&mut pending.rows, snapshot, pending.checked)?;
        pending.checked = Some(snapshot.version());
        if pending.rows.len() < before {
            pending.file = None;
        }
        if pending.file.is_none() && !pending.rows.is_empty() {
            let batches = pending
                .rows
                .chunks(GROUP_ROWS)
                .map(|rows| to_batch(pending.day, rows))
                .collect::<Result<Vec<_>>>()?;
            let file = write_file(
                self.events(),
                &calendar::date(pending.day).to_string(),
                &batches,
            )?;
            if pending.rows.len() >= segment_rows {
                self.index().store_or_warn(&file, &batches);
            }
            pending.file = Some(file);
        }
        Ok(())
    }
}

/// Sorts each day and cuts it into files. Also returns the number of rows, repeats included.
fn split_into_files(days: &BTreeMap<i32, Rows>) -> (Vec<PendingFile<'_>>, usize) {
    let (mut files, mut read) = (Vec::new(), 0);
    for (&day, rows) in days {
        let (mut rows, repeats) = rows.sorted();
        read += rows.len() + repeats;
        while !rows.is_empty() {
            let mut bytes = 0;
            let fits = |row: &&Row<'_>| {
                bytes += row.size();
                // With some slack, so that a day that an import found just full is not cut again.
                bytes <= FILE_BYTES * 5 / 4
            };
            let taken = rows.iter().take(FILE_ROWS * 5 / 4).take_while(fits).count();
            // Rows with one key must be compared with each other.
            let with_last_key = rows[taken..]
                .iter()
                .take_while(|row| row.has_key_of(&rows[taken - 1]))
                .count();
            let rest = rows.split_off(taken + with_last_key);
            files.push(PendingFile {
                day,
                rows: std::mem::replace(&mut rows, rest),
                checked: None,
                file: None,
                rejects: Vec::new(),
            });
        }
    }
    (files, read)
}
