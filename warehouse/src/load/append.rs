//! Commits a batch. Files and positions go into one commit, so a crash leaves both or neither.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use anyhow::Result;
use esm_lake::{Change, DataFile, Snapshot};
use esm_tasks::parallel;
use esm_time::calendar;
use fail::fail_point;

use super::columns::to_batch;
use super::dedup::{EVENTS, event_key, unchecked};
use super::files::{FILE_BYTES, FILE_ROWS, GROUP_ROWS, write_file};
use super::rejects::Arrival;
use super::rows::{Row, Rows};
use super::{Batch, Counts};
use crate::Warehouse;

/// A smaller file is quickly counted, and soon compacted: its rollups are not worth storing yet.
const ROLLUP_ROWS: usize = 100_000;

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
}

impl Warehouse {
    /// Stores the batch's new events and its rejects, and advances the log positions, durably.
    pub fn append(&self, batch: Batch, advances: &[Advance]) -> Result<Counts, AppendError> {
        let rejected = Counts::of(0, 0, batch.rejects.len());
        self.store_rejects(batch.rejects, Arrival::Recorded)?;
        let mut counts = self.store_events(&batch.days, advances)?;
        counts += rejected;
        Ok(counts)
    }

    pub(super) fn store_events(
        &self,
        days: &BTreeMap<i32, Rows>,
        advances: &[Advance],
    ) -> Result<Counts, AppendError> {
        let (mut files, read) = split_into_files(days);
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
                files
                    .iter()
                    .filter_map(|pending| pending.file.as_ref())
                    .for_each(|file| table.discard(file));
                return Err(AppendError::Fenced);
            }
            fail_point!("append-before-file");
            parallel::for_each(4, files.iter_mut(), |pending| {
                self.prepare_file(pending, &snapshot)
            })?;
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
                // All were repeats. Sync anyway: the writer of the originals may have died before its
                // sync.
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
        Ok(Counts::of(accepted, read - accepted, 0))
    }

    /// Leaves out the rows that `snapshot` already has, and writes the rest to a file.
    fn prepare_file(&self, pending: &mut PendingFile<'_>, snapshot: &Snapshot) -> Result<()> {
        if self.drop_repeats(pending, snapshot)?
            && let Some(file) = pending.file.take()
        {
            self.events().discard(&file);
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
            if pending.rows.len() >= ROLLUP_ROWS {
                self.rollups().store(&file, &batches)?;
            }
            pending.file = Some(file);
        }
        Ok(())
    }

    /// Drops the rows whose keys `snapshot` holds. Returns true if there were any.
    fn drop_repeats(&self, pending: &mut PendingFile<'_>, snapshot: &Snapshot) -> Result<bool> {
        let rows = &pending.rows;
        let within = |times: &RangeInclusive<i64>| -> Range<usize> {
            rows.partition_point(|row| row.time < *times.start())
                ..rows.partition_point(|row| row.time <= *times.end())
        };
        let mut is_repeat = vec![false; rows.len()];
        for file in unchecked(snapshot, pending.checked) {
            self.dedup().visit(
                (self.events(), &EVENTS),
                file,
                |times| !within(times).is_empty(),
                |times, keys| {
                    for index in within(times) {
                        is_repeat[index] |=
                            keys.contains(&event_key(rows[index].time, rows[index].identity()));
                    }
                },
            )?;
        }
        pending.checked = Some(snapshot.version());
        let mut verdicts = is_repeat.iter();
        pending.rows.retain(|_| verdicts.next() == Some(&false));
        Ok(pending.rows.len() < is_repeat.len())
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
            let rest = rows.split_off(taken);
            files.push(PendingFile {
                day,
                rows: std::mem::replace(&mut rows, rest),
                checked: None,
                file: None,
            });
        }
    }
    (files, read)
}
