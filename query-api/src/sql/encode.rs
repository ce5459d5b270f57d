//! A query's result as JSON, CSV, Arrow IPC or Parquet.

use std::collections::HashSet;
use std::io::Write;
use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::{Field, Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ipc::writer::StreamWriter;
use arrow::json::WriterBuilder;
use arrow::json::writer::JsonArray;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use serde::{Deserialize, Serialize};

use crate::config::MIB;
use crate::negotiate::Offer;
use crate::spreadsheet;

/// The Parquet writer holds a row group in memory.
const MAX_ROW_GROUP_BYTES: usize = 32 * MIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Format {
    Json,
    Csv,
    Arrow,
    Parquet,
}

pub(crate) const FORMATS: &[Offer<Format>] = &[
    (Format::Json, "json", &["application/json"]),
    (Format::Csv, "csv", &["text/csv"]),
    (
        Format::Arrow,
        "arrow",
        &["application/vnd.apache.arrow.stream"],
    ),
    (
        Format::Parquet,
        "parquet",
        &["application/vnd.apache.parquet", "application/x-parquet"],
    ),
];

pub(super) fn write(
    out: &mut (dyn Write + Send),
    format: Format,
    schema: &Schema,
    batches: impl Iterator<Item = anyhow::Result<RecordBatch>>,
) -> anyhow::Result<()> {
    let schema = with_distinct_names(schema);
    let batches = batches.map(|batch| {
        let (_, columns, rows) = batch?.into_parts();
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        anyhow::Ok(RecordBatch::try_new_with_options(
            schema.clone(),
            columns,
            &options,
        )?)
    });
    match format {
        Format::Json => {
            let mut writer = WriterBuilder::new()
                .with_explicit_nulls(true)
                .build::<_, JsonArray>(&mut *out);
            for batch in batches {
                writer.write(&batch?)?;
            }
            writer.finish()?;
            out.write_all(b"\n")?;
        }
        Format::Csv => {
            let mut header = Vec::new();
            write_csv_row(&mut header, schema.fields().len(), |line, at| {
                spreadsheet::write_text(line, schema.field(at).name());
                Ok(())
            })?;
            out.write_all(&header)?;
            for batch in batches {
                out.write_all(&csv_rows(&batch?)?)?;
            }
        }
        Format::Arrow => {
            let mut writer = StreamWriter::try_new(out, &schema)?;
            for batch in batches {
                writer.write(&batch?)?;
            }
            writer.finish()?;
        }
        Format::Parquet => {
            let properties =
                WriterProperties::builder().set_compression(Compression::ZSTD(Default::default()));
            let mut writer = ArrowWriter::try_new(out, schema.clone(), Some(properties.build()))?;
            for batch in batches {
                writer.write(&batch?)?;
                if writer.memory_size() > MAX_ROW_GROUP_BYTES {
                    writer.flush()?;
                }
            }
            writer.close()?;
        }
    }
    Ok(())
}

/// A join may give two columns one name, and a JSON reader would keep only the last.
fn with_distinct_names(schema: &Schema) -> SchemaRef {
    let mut taken = HashSet::new();
    let fields = schema.fields().iter().map(|field| {
        let numbered = (2..).map(|number| format!("{}_{number}", field.name()));
        let free = numbered.filter(|name| schema.field_with_name(name).is_err());
        let name = std::iter::once(field.name().clone())
            .chain(free)
            .find(|name| taken.insert(name.clone()));
        Field::new(name.unwrap_or_default(), field.data_type().clone(), true)
    });
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

fn csv_rows(batch: &RecordBatch) -> Result<Vec<u8>, ArrowError> {
    let options = FormatOptions::new().with_display_error(false);
    let columns = batch
        .columns()
        .iter()
        .map(|column| ArrayFormatter::try_new(column, &options));
    let columns = columns.collect::<Result<Vec<_>, _>>()?;
    let (mut lines, mut text) = (Vec::new(), String::new());
    for row in 0..batch.num_rows() {
        write_csv_row(&mut lines, columns.len(), |line, at| {
            text.clear();
            columns[at].value(row).write(&mut text)?;
            if batch.column(at).data_type().is_numeric() {
                line.extend_from_slice(text.as_bytes());
            } else {
                spreadsheet::write_text(line, &text);
            }
            Ok(())
        })?;
    }
    Ok(lines)
}

fn write_csv_row(
    out: &mut Vec<u8>,
    width: usize,
    mut write_cell: impl FnMut(&mut Vec<u8>, usize) -> Result<(), ArrowError>,
) -> Result<(), ArrowError> {
    let start = out.len();
    for at in 0..width {
        if at > 0 {
            out.push(b',');
        }
        write_cell(out, at)?;
    }
    // CSV readers skip an empty line.
    out.extend_from_slice(if out.len() == start { b"\"\"\n" } else { b"\n" });
    Ok(())
}
