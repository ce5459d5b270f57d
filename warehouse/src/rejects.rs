//! Reads the `rejects` table back, which also holds the record of accepted gaps.

use anyhow::Context;
use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::{Int64Type, TimestampMicrosecondType};
use esm_schemas::Reject;

use crate::Warehouse;

/// The `source` of a row that stands for records that were lost, not refused.
pub const GAP_SOURCE: &str = "gap";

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
            rejects_in(&rows)?.into_iter().try_for_each(&mut visit)?;
        }
    }
    Ok(())
}

/// The rows of a batch that has the schema of `rejects`.
pub fn rejects_in(rows: &RecordBatch) -> anyhow::Result<Vec<Reject>> {
    let rejects: Option<_> = (0..rows.num_rows())
        .map(|row| reject_at(rows, row))
        .collect();
    rejects.context("`rejects` has unexpected columns")
}

fn reject_at(rows: &RecordBatch, row: usize) -> Option<Reject> {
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
