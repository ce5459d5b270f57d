//! The sizes of the files of `events`, and how one is written.

use anyhow::Result;
use arrow::array::RecordBatch;
use esm_lake::{DataFile, Table};
use esm_time::micros::MINUTE;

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

/// The file's size as a fraction of a full file, by rows or bytes, whichever is larger.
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

/// Whether compaction leaves it as it is.
pub(crate) fn is_full(file: &DataFile) -> bool {
    fullness(file) >= 0.6
}

/// A day to which nothing has been added for this long is compacted fully, and gets its segments.
pub(crate) fn is_settled(file: &DataFile, now: i64) -> bool {
    now - file.written() >= 10 * MINUTE
}
