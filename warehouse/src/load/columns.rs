//! Packed rows to Arrow batches with the schema of `events`.

use std::sync::Arc;

use anyhow::Result;
use arrow::array::{
    ArrayRef, Date32Array, Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray,
};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use esm_schemas::tables;

use super::rows::{EXTRA, Row};

/// Copying this many bytes and dropping the excess is faster than a call to `memcpy` for each text.
const SPAN: usize = 48;

#[derive(Default)]
struct Texts {
    /// Where each row starts. It lags behind while rows have no value.
    starts: Vec<i32>,
    bytes: Vec<u8>,
}

impl Texts {
    /// The text is the first `length` of `bytes`.
    #[inline(always)]
    fn push(&mut self, row: usize, rows: usize, bytes: &[u8], length: usize) {
        if self.starts.is_empty() {
            self.starts.reserve(rows + 1);
            self.bytes
                .reserve((rows - row) * (length.min(64) + 2) + SPAN);
        }
        let start = self.bytes.len() as i32;
        while self.starts.len() <= row {
            self.starts.push(start);
        }
        match bytes.first_chunk::<SPAN>().filter(|_| length <= SPAN) {
            Some(span) => {
                self.bytes.extend_from_slice(span);
                self.bytes.truncate(self.bytes.len() - SPAN + length);
            }
            None => self.bytes.extend_from_slice(&bytes[..length]),
        }
    }

    /// No event has an empty text, so empty means null.
    fn finish(mut self, rows: usize) -> Result<ArrayRef> {
        self.starts.resize(rows + 1, self.bytes.len().try_into()?);
        let present = NullBuffer::new(BooleanBuffer::collect_bool(rows, |row| {
            self.starts[row] != self.starts[row + 1]
        }));
        let nulls = Some(present).filter(|present| present.null_count() > 0);
        Ok(Arc::new(StringArray::try_new(
            OffsetBuffer::new(self.starts.into()),
            self.bytes.into(),
            nulls,
        )?))
    }
}

pub(super) fn to_batch(day: i32, rows: &[Row<'_>]) -> Result<RecordBatch> {
    let count = rows.len();
    let mut kinds = Texts::default();
    let mut latencies = Int64Array::builder(count);
    let mut texts: Vec<Texts> = (0..=EXTRA).map(|_| Texts::default()).collect();
    for (index, row) in rows.iter().enumerate() {
        let kind = row.kind().name();
        kinds.push(index, count, kind.as_bytes(), kind.len());
        latencies.append_option(row.latency_ms());
        for (column, bytes, length) in row.text_starts() {
            texts[column].push(index, count, bytes, length);
        }
    }
    let mut columns: Vec<ArrayRef> = vec![
        Arc::new(
            TimestampMicrosecondArray::from_iter_values(rows.iter().map(|row| row.time))
                .with_data_type(tables::timestamp()),
        ),
        Arc::new(Date32Array::from_value(day, count)),
        kinds.finish(count)?,
        Arc::new(latencies.finish()),
    ];
    let all_null: ArrayRef = Arc::new(StringArray::new_null(count));
    for column in texts {
        columns.push(if column.bytes.is_empty() {
            all_null.clone()
        } else {
            column.finish(count)?
        });
    }
    Ok(RecordBatch::try_new(tables::events(), columns)?)
}
