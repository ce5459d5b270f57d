//! Reads chosen columns of one row group, with one request to the store.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow::array::{RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::{Schema, SchemaRef};
use bytes::buf::Reader;
use bytes::{Buf, Bytes};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaDataReader;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;

use crate::Folder;

/// Bytes read from a file's end: enough for nearly every footer, and for all of a small file.
const TAIL: u64 = 64 * 1024;

pub struct ParquetFile {
    folder: Folder,
    name: String,
    tail: ByteRanges,
    footer: ArrowReaderMetadata,
}

impl ParquetFile {
    pub fn open(folder: &Folder, name: &str, size: u64) -> Result<Self> {
        let mut wanted = TAIL;
        let mut reader = ParquetMetaDataReader::new();
        let tail = loop {
            let range = size.saturating_sub(wanted)..size;
            let bytes = folder
                .get_ranges(name, std::slice::from_ref(&range))?
                .remove(0);
            match reader.try_parse_sized(&bytes, size) {
                Err(ParquetError::NeedMoreData(needed)) if range.start > 0 => {
                    wanted = needed as u64
                }
                parsed => parsed.with_context(|| format!("{} is damaged", folder.shown(name)))?,
            }
            if wanted <= size - range.start || range.start == 0 {
                break ByteRanges(vec![(range.start, bytes)]);
            }
        };
        let footer =
            ArrowReaderMetadata::try_new(Arc::new(reader.finish()?), ArrowReaderOptions::new())?;
        Ok(Self {
            folder: folder.clone(),
            name: name.to_owned(),
            tail,
            footer,
        })
    }

    /// The number of row groups.
    pub fn groups(&self) -> usize {
        self.footer.metadata().num_row_groups()
    }

    pub fn schema(&self) -> &SchemaRef {
        self.footer.schema()
    }

    /// Bounds on a timestamp column within a row group; all of time if the file gives none.
    pub fn times(&self, group: usize, column: &str) -> RangeInclusive<i64> {
        let chunk = self
            .footer
            .schema()
            .index_of(column)
            .ok()
            .map(|index| self.footer.metadata().row_group(group).column(index));
        match chunk.and_then(|chunk| chunk.statistics()) {
            Some(Statistics::Int64(bounds)) => {
                *bounds.min_opt().unwrap_or(&i64::MIN)..=*bounds.max_opt().unwrap_or(&i64::MAX)
            }
            _ => i64::MIN..=i64::MAX,
        }
    }

    /// Reads the columns that `wanted` names, in its order and types. Text may be asked for as a
    /// dictionary, which spares decoding each value. A column that the file lacks is null.
    pub fn read(&self, group: usize, wanted: &SchemaRef) -> Result<RecordBatch> {
        self.try_read(group, wanted)
            .with_context(|| format!("cannot read {}", self.folder.shown(&self.name)))
    }

    fn try_read(&self, group: usize, wanted: &SchemaRef) -> Result<RecordBatch> {
        ensure!(group < self.groups(), "it has no row group {group}");
        let metadata = self.footer.metadata();
        let rows = usize::try_from(metadata.row_group(group).num_rows())?;
        let mut indices = Vec::new();
        let mut columns = Vec::new();
        for (index, stored) in self.footer.schema().fields().iter().enumerate() {
            let mut column = stored.as_ref().clone();
            if let Ok(wanted) = wanted.field_with_name(stored.name()) {
                indices.push(index);
                column.set_data_type(wanted.data_type().clone());
            }
            columns.push(column);
        }
        let ranges: Vec<_> = indices
            .iter()
            .map(|&index| metadata.row_group(group).column(index).byte_range())
            .map(|(start, length)| start..start + length)
            .collect();
        let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(columns)));
        let footer = ArrowReaderMetadata::try_new(metadata.clone(), options)?;
        let mask = ProjectionMask::roots(footer.parquet_schema(), indices);
        let builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.fetch(&ranges)?, footer);
        let batch = builder
            .with_row_groups(vec![group])
            .with_projection(mask)
            .with_batch_size(rows.max(1))
            .build()?
            .next()
            .transpose()?;

        let arrays = wanted.fields().iter().map(|column| {
            let stored = batch
                .as_ref()
                .and_then(|batch| batch.column_by_name(column.name()));
            stored
                .cloned()
                .unwrap_or_else(|| new_null_array(column.data_type(), rows))
        });
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(
            wanted.clone(),
            arrays.collect(),
            &options,
        )?)
    }

    fn fetch(&self, ranges: &[Range<u64>]) -> Result<ByteRanges> {
        if ranges
            .iter()
            .all(|range| self.tail.from(range.start).is_ok())
        {
            return Ok(self.tail.clone());
        }
        let bytes = self.folder.get_ranges(&self.name, ranges)?;
        Ok(ByteRanges(
            ranges.iter().map(|range| range.start).zip(bytes).collect(),
        ))
    }
}

/// Parts of a file, each with its offset.
#[derive(Clone)]
struct ByteRanges(Vec<(u64, Bytes)>);

impl ByteRanges {
    fn from(&self, offset: u64) -> Result<Bytes, ParquetError> {
        let range = self
            .0
            .iter()
            .find(|(start, bytes)| (*start..start + bytes.len() as u64).contains(&offset));
        let (start, bytes) =
            range.ok_or_else(|| ParquetError::EOF(format!("nothing at offset {offset}")))?;
        Ok(bytes.slice((offset - start) as usize..))
    }
}

impl Length for ByteRanges {
    fn len(&self) -> u64 {
        self.0
            .iter()
            .map(|(start, bytes)| start + bytes.len() as u64)
            .max()
            .unwrap_or(0)
    }
}

impl ChunkReader for ByteRanges {
    type T = Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(self.from(start)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.from(start)?.get_bytes(0, length)
    }
}
