//! Reads the `rejects` table back, which also holds the record of accepted gaps.

use anyhow::Context;
use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{Int64Type, TimestampMicrosecondType};
use esm_schemas::Reject;
use esm_warehouse::Warehouse;

/// The `source` of a row that stands for records that were lost, not refused.
pub(crate) const GAP_SOURCE: &str = "gap";

/// Whether the row records a gap. It has no bytes to fix.
pub fn is_gap(reject: &Reject) -> bool {
    reject.source == GAP_SOURCE && reject.raw.is_empty()
}

/// Visits every row, holding one row group in memory at a time. Older files come first.
pub fn for_each_reject(
    warehouse: &Warehouse,
    mut visit: impl FnMut(Reject) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let table = warehouse.rejects();
    let mut files: Vec<_> = table.snapshot()?.files().cloned().collect();
    files.sort_by_key(|file| file.version());
    for file in files {
        let parquet = table.open_file(&file)?;
        for group in 0..parquet.groups() {
            let rows = parquet.read(group, &table.schema())?;
            for row in 0..rows.num_rows() {
                visit(reject_at(&rows, row).context("`rejects` has unexpected columns")?)?;
            }
        }
    }
    Ok(())
}

pub(crate) fn reject_at(rows: &RecordBatch, row: usize) -> Option<Reject> {
    let text = |name| {
        Some(
            rows.column_by_name(name)?
                .as_string_opt::<i32>()?
                .value(row)
                .to_owned(),
        )
    };
    Some(Reject {
        id: text("id")?,
        arrived: rows
            .column_by_name("arrived")?
            .as_primitive_opt::<TimestampMicrosecondType>()?
            .value(row),
        source: text("source")?,
        position: rows
            .column_by_name("position")?
            .as_primitive_opt::<Int64Type>()?
            .value(row),
        reason: text("reason")?,
        raw: rows
            .column_by_name("raw")?
            .as_binary_opt::<i32>()?
            .value(row)
            .to_vec(),
    })
}
