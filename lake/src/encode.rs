//! Rows to Parquet, and the statistics by which readers skip files.

use anyhow::Result;
use arrow::array::{AsArray, RecordBatch};
use arrow::compute::{max, min};
use arrow::datatypes::{DataType, Date32Type, SchemaRef, TimeUnit, TimestampMicrosecondType};
use arrow::temporal_conversions::date32_to_datetime;
use bytes::Bytes;
use chrono::{DateTime, SecondsFormat};
use esm_schemas::Field;
use parquet::arrow::arrow_writer::{ArrowWriter, ArrowWriterOptions};
use parquet::basic::{Compression, Encoding, ZstdLevel};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use serde_json::{Value, json};

use crate::checksum;

/// One Parquet file, with a row group for each batch, and checksums.
pub fn encode(schema: SchemaRef, batches: &[RecordBatch]) -> Result<Bytes> {
    Ok(encode_with_digest(schema, batches)?.0)
}

/// The file, and the digest of its checksums.
pub(crate) fn encode_with_digest(
    schema: SchemaRef,
    batches: &[RecordBatch],
) -> Result<(Bytes, u64)> {
    let mut properties = WriterProperties::builder()
        .set_compression(Compression::ZSTD(ZstdLevel::try_new(1)?))
        .set_statistics_enabled(EnabledStatistics::None)
        .set_offset_index_disabled(true)
        .set_write_batch_size(8192)
        .set_data_page_row_count_limit(usize::MAX)
        .set_max_row_group_row_count(None);
    for column in schema.fields() {
        let path = || column.name().as_str().into();
        let is_identifier = Field::named(column.name()).is_some_and(|field| !field.is_dimension());
        // A dictionary only pays where few values repeat often.
        let encoding = match column.data_type() {
            DataType::Timestamp(..) => Some(Encoding::DELTA_BINARY_PACKED),
            DataType::Binary => Some(Encoding::DELTA_LENGTH_BYTE_ARRAY),
            DataType::Utf8 if is_identifier => Some(Encoding::DELTA_LENGTH_BYTE_ARRAY),
            _ => None,
        };
        if let Some(encoding) = encoding {
            properties = properties
                .set_column_dictionary_enabled(path(), false)
                .set_column_encoding(path(), encoding);
        }
        // Rows are in order of time, so only time has bounds that are worth their cost.
        if column.data_type().is_temporal() {
            properties = properties.set_column_statistics_enabled(path(), EnabledStatistics::Chunk);
        }
    }
    let options = ArrowWriterOptions::new()
        .with_properties(properties.build())
        .with_skip_arrow_metadata(true);
    let mut writer = ArrowWriter::try_new_with_options(Vec::new(), schema, options)?;
    for batch in batches {
        writer.write(batch)?;
        writer.flush()?;
    }
    checksum::add_to_parquet(writer.into_inner()?)
}

/// Delta's statistics of one file: its rows, and the bounds of its dates and times.
pub(crate) struct Statistics(Value);

impl Statistics {
    /// The table property that says which columns have bounds. Without it, deltalake's Python
    /// reader takes missing bounds for null ones, and a filter on such a column finds no rows.
    pub(crate) fn property(schema: &SchemaRef) -> (&'static str, String) {
        let bounded = schema
            .fields()
            .iter()
            .filter(|column| column.data_type().is_temporal());
        let names: Vec<_> = bounded.map(|column| column.name().as_str()).collect();
        ("delta.dataSkippingStatsColumns", names.join(","))
    }

    pub(crate) fn of(batches: &[RecordBatch]) -> Self {
        let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        let mut stats =
            json!({"numRecords": rows, "minValues": {}, "maxValues": {}, "nullCount": {}});
        let columns = batches
            .first()
            .map(|batch| batch.schema().fields().clone())
            .unwrap_or_default();
        for (index, column) in columns.iter().enumerate() {
            let arrays = || batches.iter().map(|batch| batch.column(index));
            let bounds = match column.data_type() {
                DataType::Date32 => {
                    let days = arrays().map(|array| array.as_primitive::<Date32Type>());
                    [
                        days.clone().filter_map(min).min(),
                        days.filter_map(max).max(),
                    ]
                    .map(|day| Some(date32_to_datetime(day?)?.date().to_string()))
                }
                DataType::Timestamp(TimeUnit::Microsecond, _) => {
                    let times =
                        arrays().map(|array| array.as_primitive::<TimestampMicrosecondType>());
                    [
                        times.clone().filter_map(min).min(),
                        times.filter_map(max).max(),
                    ]
                    .map(|time| {
                        Some(
                            DateTime::from_timestamp_micros(time?)?
                                .to_rfc3339_opts(SecondsFormat::Millis, true),
                        )
                    })
                }
                _ => continue,
            };
            if let [Some(least), Some(most)] = bounds {
                stats["minValues"][column.name()] = least.into();
                stats["maxValues"][column.name()] = most.into();
                stats["nullCount"][column.name()] = arrays()
                    .map(|array| array.null_count())
                    .sum::<usize>()
                    .into();
            }
        }
        Self(stats)
    }

    pub(crate) fn to_json(&self) -> String {
        self.0.to_string()
    }
}
