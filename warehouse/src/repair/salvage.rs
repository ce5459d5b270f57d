//! Reads what can still be read of Parquet files that no table names.

use anyhow::{Context, Result};
use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{Int64Type, SchemaRef, TimestampMicrosecondType};
use esm_lake::{Damage, Folder, ParquetFile};
use esm_schemas::{Event, EventKind, Field, Sink};

/// Visits each sound row group of the files in `folder` that are wanted, by their names.
pub(super) fn for_each_row_group(
    folder: &Folder,
    schema: &SchemaRef,
    is_wanted: impl Fn(&str) -> bool,
    mut visit: impl FnMut(RecordBatch) -> Result<()>,
) -> Result<()> {
    for entry in folder
        .list()?
        .iter()
        .filter(|entry| entry.name.ends_with(".parquet") && is_wanted(&entry.name))
    {
        let open = || {
            let parquet = ParquetFile::open(folder, &entry.name, entry.size)?;
            // Without checksums, a row group that decodes proves nothing if another does not.
            if !parquet.has_checksums() {
                parquet.check()?;
            }
            Ok(parquet)
        };
        let Some(parquet) = Damage::ignore(open())? else {
            continue;
        };
        for group in 0..parquet.groups() {
            Damage::ignore(parquet.read(group, schema))?.map_or(Ok(()), &mut visit)?;
        }
    }
    Ok(())
}

/// Hands `sink` the rows of a batch that has the schema of `events`.
pub(super) fn decode_events(rows: &RecordBatch, sink: &mut dyn Sink) -> Result<()> {
    let column = |name: &str| {
        rows.column_by_name(name)
            .with_context(|| format!("no column {name}"))
    };
    let times = column("time")?.as_primitive::<TimestampMicrosecondType>();
    let latencies = column("latency_ms")?.as_primitive::<Int64Type>();
    let (kinds, extras) = (
        column("event")?.as_string::<i32>(),
        column("extra")?.as_string::<i32>(),
    );
    let fields = Field::all()
        .map(|field| Ok((field, column(field.name())?.as_string::<i32>())))
        .collect::<Result<Vec<_>>>()?;
    for row in 0..rows.num_rows() {
        let kind = EventKind::parse(kinds.value(row))
            .context("a file holds a kind of event that this esm does not know; upgrade esm")?;
        let mut event = Event::new(times.value(row), kind, "");
        event.latency_ms = latencies.is_valid(row).then(|| latencies.value(row));
        event.extra = extras.is_valid(row).then(|| extras.value(row).to_owned());
        for (field, texts) in fields.iter().filter(|(_, texts)| texts.is_valid(row)) {
            event.set(*field, texts.value(row));
        }
        sink.event(&event);
    }
    Ok(())
}
