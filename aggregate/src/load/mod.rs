//! Turns events into rows of `events`, each exactly once.
//!
//! Events are gathered by day, sorted, and checked against every file of the table that overlaps
//! them in time. The commit names the version that was checked: if another writer got in first,
//! its files are checked too before the next try. So no snapshot holds a repeat, whoever wrote it,
//! and what has been seen needs no store of its own.

mod append;
mod batch;
mod columns;
mod import;
mod rejects;
mod rows;
mod seen;

pub use append::{Advance, AppendError};
pub use batch::{Batch, Counts};
#[cfg(test)]
pub(crate) use import::Bounds;
pub(crate) use seen::{KEY_COLUMNS, Seen, event_keys};

use anyhow::Result;
use arrow::array::RecordBatch;
use esm_lake::{DataFile, Table};

/// The most rows, and bytes of them, in one file. Writing or compacting one takes about three
/// times those bytes in memory.
pub(crate) const FILE_ROWS: usize = 1 << 20;
pub(crate) const FILE_BYTES: usize = 128 << 20;
/// The rows in a row group: what a scan holds at once, and what a late event is checked against.
pub(crate) const GROUP_ROWS: usize = 1 << 17;

const BYTES_TAG: &str = "esm.bytes";

/// Stores a file, and notes the size of its values, which compression hides.
pub(crate) fn write_file(table: &Table, label: &str, batches: &[RecordBatch]) -> Result<DataFile> {
    let columns = batches
        .iter()
        .flat_map(RecordBatch::columns)
        .map(|column| column.to_data());
    let bytes: usize = columns
        .filter_map(|column| Some(column.buffers().get(1)?.len()))
        .sum();
    Ok(table.write(label, batches)?.with_tag(BYTES_TAG, bytes))
}

/// How much of a full file this one is.
pub(crate) fn fullness(file: &DataFile) -> f64 {
    let bytes = file
        .tag(BYTES_TAG)
        .and_then(|bytes| bytes.parse().ok())
        .unwrap_or(file.size() * 8);
    f64::max(
        file.rows() as f64 / FILE_ROWS as f64,
        bytes as f64 / FILE_BYTES as f64,
    )
}

/// Waits a little after a lost race for a commit, so that writers do not meet again in step.
pub(crate) fn yield_to_others(tries: u32) {
    if tries > 1 {
        std::thread::sleep(std::time::Duration::from_millis(rand::random_range(
            0..2 << tries.min(7),
        )));
    }
}
