//! Rows of a Parquet file, whose columns have types.
//!
//! Text is taken exactly as it is stored. A timestamp is an instant if the file says that it is
//! adjusted to UTC, and a wall-clock time otherwise.

use std::borrow::Cow;
use std::fs::File;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use arrow::array::{Array, AsArray, RecordBatch, StringViewArray};
use arrow::datatypes::{
    DataType, Float32Type, Float64Type, Schema, TimeUnit, TimestampMicrosecondType,
    TimestampMillisecondType, TimestampNanosecondType, TimestampSecondType,
};
use arrow::json::writer::{EncoderOptions, NullableEncoder, make_encoder};
use arrow::util::display::array_value_to_string;
use esm_schemas::{Chunk, Field, Sink};
use esm_time::micros::{MILLISECOND, SECOND};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;

use crate::columns::{
    Columns, LOST_DIGITS, Role, Target, cell_error, require_columns, unused_rename,
};
use crate::context::{Decoder, ReadContext};
use crate::event_builder::EventBuilder;
use crate::options::Options;
use crate::row_hash::RunningHash;
use crate::times::{DateOrderSniffer, NANOS_PER_MICRO, Timestamp, not_a_time, wall_time};

const BATCH_ROWS: usize = 8_192;
const DAMAGED: &str = "the Parquet file is truncated or damaged; import a whole copy";

pub(crate) struct ParquetFile {
    pub(crate) columns: Arc<Columns>,
    rows: u64,
    /// The file's statistics prove that every row has an id, so no running hash is needed.
    has_all_ids: bool,
}

impl ParquetFile {
    pub(crate) fn sniff(
        file: File,
        options: &Options,
        dates: Option<&mut DateOrderSniffer>,
    ) -> Result<Self> {
        let builder = open(file)?;
        let names: Vec<_> = builder
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect();
        require_columns(&names, options)?;
        if let Some(mistyped) = unused_rename(&names, options) {
            bail!(mistyped);
        }
        let columns = Columns::new(names, options).map_err(|clash| anyhow!(clash))?;
        let rows = builder
            .metadata()
            .file_metadata()
            .num_rows()
            .cast_unsigned();
        let has_all_ids = columns
            .position(Target::Text(Field::ID))
            .is_some_and(|id| is_never_empty(&builder, id));
        let time = columns.position(Target::Time).unwrap_or_default();
        if let (Some(dates), DataType::Utf8View) = (dates, builder.schema().field(time).data_type())
        {
            let only_time = ProjectionMask::roots(builder.parquet_schema(), [time]);
            let mut row = 0;
            for batch in builder
                .with_projection(only_time)
                .build()
                .context(DAMAGED)?
            {
                for time in batch.context(DAMAGED)?.column(0).as_string_view() {
                    row += 1;
                    dates.observe(time.unwrap_or_default(), "row", row);
                }
                if dates.has_seen_enough() {
                    break;
                }
            }
        }
        Ok(Self {
            columns: Arc::new(columns),
            rows,
            has_all_ids,
        })
    }

    pub(crate) fn batches(&self) -> u64 {
        self.rows.div_ceil(BATCH_ROWS as u64)
    }

    pub(crate) fn chunks(
        &self,
        file: File,
        context: Arc<ReadContext>,
    ) -> Result<impl Iterator<Item = Result<BatchChunk>> + use<>> {
        let (columns, has_all_ids) = (Arc::clone(&self.columns), self.has_all_ids);
        let (mut rows_before, mut hash, mut row_text) = (0, RunningHash::default(), Vec::new());
        Ok(open(file)?.build().context(DAMAGED)?.map(move |batch| {
            let batch = batch.context(DAMAGED)?;
            let mut hashes = Vec::new();
            if !has_all_ids {
                let options = EncoderOptions::default();
                let mut json = JsonWriter::new(&batch, &options);
                hashes.extend((0..batch.num_rows()).map(|row| {
                    json.write_row(row, &mut row_text);
                    hash.add(&row_text);
                    hash
                }));
            }
            let first_row = rows_before + 1;
            rows_before += batch.num_rows() as u64;
            Ok(BatchChunk {
                context: Arc::clone(&context),
                columns: Arc::clone(&columns),
                batch,
                first_row,
                hashes,
            })
        }))
    }
}

fn open(file: File) -> Result<ParquetRecordBatchReaderBuilder<File>> {
    let plain = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
    let stored = ArrowReaderMetadata::load(&file, plain).context(DAMAGED)?;
    let leaves = stored.parquet_schema().columns();
    let fields = stored.schema().fields().iter().map(|field| {
        // Spark and Hive write instants as INT96, which cannot be marked as adjusted to UTC.
        let is_int96 = || {
            leaves.iter().any(|leaf| {
                leaf.path().parts() == [field.name().as_str()]
                    && leaf.physical_type() == Type::INT96
            })
        };
        let utc = Some("+00:00".into());
        let data_type = match field.data_type() {
            // A view shares the bytes of a dictionary's value among all the rows that have it.
            DataType::Utf8 => DataType::Utf8View,
            DataType::Binary => DataType::BinaryView,
            DataType::Timestamp(..) if is_int96() => {
                DataType::Timestamp(TimeUnit::Microsecond, utc)
            }
            DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(*unit, utc),
            other => other.clone(),
        };
        field.as_ref().clone().with_data_type(data_type)
    });
    let wanted =
        ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
    let metadata =
        ArrowReaderMetadata::try_new(Arc::clone(stored.metadata()), wanted).context(DAMAGED)?;
    Ok(
        ParquetRecordBatchReaderBuilder::new_with_metadata(file, metadata)
            .with_batch_size(BATCH_ROWS),
    )
}

fn is_never_empty(builder: &ParquetRecordBatchReaderBuilder<File>, column: usize) -> bool {
    let schema = builder.parquet_schema();
    let leaf = (0..schema.num_columns()).find(|&leaf| schema.get_column_root_idx(leaf) == column);
    let may_be_nan = builder.schema().field(column).data_type().is_floating();
    !may_be_nan
        && builder.metadata().row_groups().iter().all(|group| {
            leaf.and_then(|leaf| group.column(leaf).statistics())
                .is_some_and(|statistics| {
                    statistics.null_count_opt() == Some(0)
                        && statistics
                            .min_bytes_opt()
                            .is_some_and(|least| !least.is_empty())
                })
        })
}

pub(crate) struct BatchChunk {
    context: Arc<ReadContext>,
    columns: Arc<Columns>,
    batch: RecordBatch,
    first_row: u64,
    hashes: Vec<RunningHash>,
}

impl Chunk for BatchChunk {
    fn decode(&self, sink: &mut dyn Sink) {
        let mut decoder = self.context.decoder();
        let options = EncoderOptions::default();
        let mut json = JsonWriter::new(&self.batch, &options);
        let arrays = self.batch.columns().iter().enumerate();
        let filled: Vec<_> = arrays
            .filter(|(_, array)| array.logical_null_count() < array.len())
            .map(|(column, array)| (column, array.as_string_view_opt()))
            .collect();
        for row in 0..self.batch.num_rows() {
            let hash = self.hashes.get(row).copied();
            let builder = self.build_row(row, &filled, &mut json, &mut decoder);
            match builder.and_then(|builder| builder.finish(&mut decoder)) {
                Ok(event) => decoder.accept(event, hash.unwrap_or_default(), sink),
                Err(reason) => {
                    let (position, mut raw) = (self.first_row + row as u64, Vec::new());
                    json.write_row(row, &mut raw);
                    let hash = hash.unwrap_or_else(|| {
                        let mut alone = RunningHash::default();
                        alone.add(&position.to_be_bytes());
                        alone.add(&raw);
                        alone
                    });
                    decoder.reject(position, hash, &raw, reason, sink);
                }
            }
        }
    }
}

impl BatchChunk {
    fn build_row<'a>(
        &'a self,
        row: usize,
        filled: &[(usize, Option<&'a StringViewArray>)],
        json: &mut JsonWriter<'_>,
        decoder: &mut Decoder<'_>,
    ) -> Result<EventBuilder<'a>, String> {
        let mut builder = EventBuilder::new();
        for &(column, texts) in filled {
            let (array, name) = (self.batch.column(column), &self.columns.names[column]);
            if texts.map_or_else(|| array.is_null(row), |texts| texts.is_null(row)) {
                continue;
            }
            match (&self.columns.roles[column], texts) {
                (Role::Derived, _) => {}
                (&Role::Ours(target), Some(texts)) => {
                    builder.parse_and_set(target, name, texts.value(row).into(), decoder)?
                }
                (Role::Ours(Target::Time), None)
                    if matches!(array.data_type(), DataType::Timestamp(..)) =>
                {
                    timestamp_at(array, row)
                        .and_then(|timestamp| builder.set_time(timestamp, decoder))
                        .map_err(|problem| {
                            cell_error(name, &display_value(array, row), &problem)
                        })?;
                }
                (&Role::Ours(target), None) => {
                    let text = text_at(array, row, target)
                        .map_err(|problem| cell_error(name, &display_value(array, row), problem))?;
                    builder.parse_and_set(target, name, text, decoder)?;
                }
                (Role::Extra, Some(texts)) => builder.add_extra_members(texts.value(row)),
                (Role::Extra, None) => builder.add_extra("\"extra\":", &json.value(column, row)),
                (Role::Unknown(key), Some(texts)) => builder.add_extra_text(key, texts.value(row)),
                (Role::Unknown(key), None) => builder.add_extra(key, &json.value(column, row)),
            }
        }
        Ok(builder)
    }
}

fn timestamp_at(array: &dyn Array, row: usize) -> Result<Timestamp, String> {
    let DataType::Timestamp(unit, zone) = array.data_type() else {
        return Err(not_a_time());
    };
    let micros = match unit {
        TimeUnit::Second => array
            .as_primitive::<TimestampSecondType>()
            .value(row)
            .saturating_mul(SECOND),
        TimeUnit::Millisecond => array
            .as_primitive::<TimestampMillisecondType>()
            .value(row)
            .saturating_mul(MILLISECOND),
        TimeUnit::Microsecond => array.as_primitive::<TimestampMicrosecondType>().value(row),
        TimeUnit::Nanosecond => array
            .as_primitive::<TimestampNanosecondType>()
            .value(row)
            .div_euclid(NANOS_PER_MICRO),
    };
    if zone.is_some() {
        Ok(Timestamp::Instant(micros))
    } else {
        wall_time(micros).map(Timestamp::Wall)
    }
}

/// A value that is not stored as text, as the text that a cell would hold.
fn text_at(array: &dyn Array, row: usize, target: Target) -> Result<Cow<'_, str>, &'static str> {
    // pandas turns a column of whole numbers into floats as soon as one is missing.
    let float = |number: f64, digits: u32, text: String| match target {
        _ if number.is_nan() => Ok("".into()),
        Target::Text(_) | Target::Time
            if digits < f64::MANTISSA_DIGITS && number.abs() >= f64::from(1 << digits) =>
        {
            Err(LOST_DIGITS)
        }
        Target::Text(_) if number.abs() >= (1_u64 << digits) as f64 => Err(LOST_DIGITS),
        _ => Ok(text.into()),
    };
    let utf8 = |bytes| {
        str::from_utf8(bytes)
            .map(Cow::Borrowed)
            .map_err(|_| "is not UTF-8 text")
    };
    match array.data_type() {
        DataType::Float64 => {
            let number = array.as_primitive::<Float64Type>().value(row);
            float(number, f64::MANTISSA_DIGITS, number.to_string())
        }
        DataType::Float32 => {
            let number = array.as_primitive::<Float32Type>().value(row);
            float(number.into(), f32::MANTISSA_DIGITS, number.to_string())
        }
        DataType::BinaryView => utf8(array.as_binary_view().value(row)),
        DataType::FixedSizeBinary(_) => {
            let bytes = array.as_fixed_size_binary().value(row);
            uuid::Uuid::from_slice(bytes)
                .map_or_else(|_| utf8(bytes), |uuid| Ok(uuid.to_string().into()))
        }
        nested if nested.is_nested() => Err("is neither text nor a number"),
        _ => Ok(display_value(array, row).into()),
    }
}

fn display_value(array: &dyn Array, row: usize) -> String {
    array_value_to_string(array, row).unwrap_or_else(|error| error.to_string())
}

/// Writes the values of a batch as JSON.
struct JsonWriter<'a> {
    batch: &'a RecordBatch,
    /// For each column its key, and its encoder if JSON has a form for its type.
    columns: Vec<(String, Option<NullableEncoder<'a>>)>,
}

impl<'a> JsonWriter<'a> {
    fn new(batch: &'a RecordBatch, options: &'a EncoderOptions) -> Self {
        let columns =
            batch
                .schema_ref()
                .fields()
                .iter()
                .zip(batch.columns())
                .map(|(field, array)| {
                    (
                        format!("{}:", serde_json::Value::from(field.name().as_str())),
                        make_encoder(field, array, options).ok(),
                    )
                });
        Self {
            batch,
            columns: columns.collect(),
        }
    }

    fn write_value(&mut self, column: usize, row: usize, out: &mut Vec<u8>) {
        match &mut self.columns[column].1 {
            Some(encoder) => encoder.encode(row, out),
            None => out.extend(
                serde_json::Value::from(display_value(self.batch.column(column), row))
                    .to_string()
                    .bytes(),
            ),
        }
    }

    fn value(&mut self, column: usize, row: usize) -> String {
        let mut json = Vec::new();
        self.write_value(column, row, &mut json);
        String::from_utf8_lossy(&json).into_owned()
    }

    /// Replaces `out` with the row as an object. Ids are derived from this, so it must not change.
    fn write_row(&mut self, row: usize, out: &mut Vec<u8>) {
        out.clear();
        out.push(b'{');
        for (column, array) in self.batch.columns().iter().enumerate() {
            if array.is_valid(row) && !array.data_type().is_null() {
                if out.len() > 1 {
                    out.push(b',');
                }
                out.extend_from_slice(self.columns[column].0.as_bytes());
                self.write_value(column, row, out);
            }
        }
        out.push(b'}');
    }
}
