//! Reads chosen columns of one row group, with one request to the store, and checks their checksums.
//!
//! A file that is missing, cannot be read, fails a checksum or does not decode is a [`Damage`]. Any other error is the store's.

use std::io;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use anyhow::{Result, ensure};
use arrow::array::{RecordBatch, RecordBatchOptions, new_null_array};
use arrow::datatypes::{Schema, SchemaRef};
use bytes::buf::Reader;
use bytes::{Buf, Bytes};
use esm_tasks::catch_panic;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
    RowSelectionPolicy,
};
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::statistics::Statistics;

use crate::Folder;
use crate::checksum::{self, Checksums, Tail};
use crate::damage::{Damage, reread};

/// Bytes read from a file's end: enough for nearly every footer, and for all of a small file.
const TAIL: u64 = 64 * 1024;

#[derive(Clone)]
pub struct ParquetFile {
    folder: Folder,
    name: String,
    tail: ByteRanges,
    size: u64,
    footer: ArrowReaderMetadata,
    checksums: Option<Checksums>,
}

impl ParquetFile {
    pub fn open(folder: &Folder, name: &str, size: u64) -> Result<Self> {
        Self::open_expecting(folder, name, size, None)
    }

    /// `digest` is what the table's log says of the file, if it says anything.
    pub fn open_expecting(
        folder: &Folder,
        name: &str,
        size: u64,
        digest: Option<u64>,
    ) -> Result<Self> {
        reread(|_| {
            let mut wanted = TAIL;
            let (tail, metadata, checksums) = loop {
                let range = size.saturating_sub(wanted)..size;
                let bytes = get_ranges(folder, name, size, std::slice::from_ref(&range))?.remove(0);
                match decoding(folder, name, || checksum::parse_tail(&bytes, size))? {
                    Tail::TooShort(needed) => wanted = needed.max(2 * wanted),
                    Tail::Parsed(metadata, checksums) => {
                        break ((range.start, bytes), metadata, checksums);
                    }
                }
            };
            let footer = decoding(folder, name, || {
                let found = checksums.as_ref().map(|checksums| checksums.digest);
                ensure!(
                    digest.is_none() || digest == found,
                    "it is not the file that the log names"
                );
                Ok(ArrowReaderMetadata::try_new(
                    metadata.into(),
                    ArrowReaderOptions::new(),
                )?)
            })?;
            Ok(Self {
                folder: folder.clone(),
                name: name.to_owned(),
                tail: ByteRanges(vec![tail]),
                size,
                footer,
                checksums,
            })
        })
    }

    /// False for a file that was written before there were checksums.
    pub fn has_checksums(&self) -> bool {
        self.checksums.is_some()
    }

    pub fn metadata(&self) -> &Arc<ParquetMetaData> {
        self.footer.metadata()
    }

    /// Reads the whole file. One without checksums is decoded, which notices most damage but not all.
    pub fn check(&self) -> Result<()> {
        reread(|_| {
            let start = get_ranges(
                &self.folder,
                &self.name,
                self.size,
                std::slice::from_ref(&(0..4)),
            )?;
            let is_whole = start[0] == "PAR1" && self.folder.size(&self.name)? == Some(self.size);
            ensure!(
                is_whole,
                Damage::corrupt(
                    &self.folder,
                    &self.name,
                    "its first bytes or its size are wrong"
                )
            );
            Ok(())
        })?;
        let chunks: Vec<_> = checksum::chunk_ranges(self.metadata()).collect();
        let columns = self.footer.parquet_schema().num_columns().max(1);
        for (group, chunks) in chunks.chunks(columns).enumerate() {
            match self.checksums {
                Some(_) => drop(self.read_chunks(chunks)?),
                None => drop(self.read(group, self.schema())?),
            }
        }
        Ok(())
    }

    /// The bytes of whole column chunks, checked, for engines that decode Parquet themselves.
    pub fn read_chunks(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let corrupt = |cause| Damage::corrupt(&self.folder, &self.name, cause);
        ensure!(
            ranges.iter().all(|range| range.end <= self.size),
            corrupt("a column lies outside the file")
        );
        reread(|is_first| {
            let in_tail = ranges.iter().map(|range| {
                self.tail
                    .get_bytes(range.start, (range.end - range.start) as usize)
                    .ok()
            });
            let chunks = match in_tail.collect::<Option<Vec<_>>>() {
                Some(chunks) if is_first => chunks,
                _ => get_ranges(&self.folder, &self.name, self.size, ranges)?,
            };
            if let Some(checksums) = &self.checksums {
                let are_sound = ranges
                    .iter()
                    .zip(&chunks)
                    .all(|(range, bytes)| checksums.matches(range, bytes));
                ensure!(are_sound, corrupt("a column fails its checksum"));
            }
            Ok(chunks)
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
        self.read_rows(group, wanted, None)
    }

    /// Like [`read`](Self::read), of only these rows of the group if any are given. They are in order and apart.
    pub fn read_rows(
        &self,
        group: usize,
        wanted: &SchemaRef,
        selected: Option<&[Range<usize>]>,
    ) -> Result<RecordBatch> {
        ensure!(
            group < self.groups(),
            Damage::corrupt(
                &self.folder,
                &self.name,
                format!("it has no row group {group}")
            )
        );
        let metadata = self.footer.metadata();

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
        let width = self.footer.parquet_schema().num_columns();
        let all: Vec<_> = checksum::chunk_ranges(metadata)
            .skip(group * width)
            .take(width)
            .collect();
        let mask = ProjectionMask::roots(self.footer.parquet_schema(), indices);
        let ranges: Vec<_> = (0..)
            .zip(all)
            .filter(|(leaf, _)| mask.leaf_included(*leaf))
            .map(|(_, range)| range)
            .collect();
        let chunks = ranges
            .iter()
            .map(|range| range.start)
            .zip(self.read_chunks(&ranges)?);
        let chunks = ByteRanges(chunks.collect());

        decoding(&self.folder, &self.name, || {
            let mut rows = usize::try_from(metadata.row_group(group).num_rows())?;
            let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(columns)));
            let footer = ArrowReaderMetadata::try_new(metadata.clone(), options)?;

            let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(chunks, footer);
            if let Some(selected) = selected {
                let selection =
                    RowSelection::from_consecutive_ranges(selected.iter().cloned(), rows);
                rows = selection.row_count();
                builder = builder
                    .with_row_selection(selection)
                    .with_row_selection_policy(RowSelectionPolicy::Selectors);
            }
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
        })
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

/// Tells a file that is gone or cut short from a store that fails.
fn get_ranges(folder: &Folder, name: &str, size: u64, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
    folder
        .get_ranges(name, ranges)
        .map_err(|error| match folder.size(name) {
            Ok(None) => Damage::missing(folder, name).into(),
            Ok(Some(found)) if found != size => {
                Damage::corrupt(folder, name, format!("it has {found} bytes, not {size}")).into()
            }
            Ok(Some(0)) => Damage::corrupt(folder, name, "it is empty").into(),
            _ if is_of_this_file(&error) => Damage::corrupt(
                folder,
                name,
                format!("it cannot be read: {}", error.root_cause()),
            )
            .into(),
            _ => error,
        })
}

/// Whether it is a bad sector or a missing right, which leaves the other files readable.
fn is_of_this_file(error: &anyhow::Error) -> bool {
    const EIO: i32 = 5;
    let on_disk = |error: &io::Error| {
        error.kind() == io::ErrorKind::PermissionDenied
            || error.kind() == io::ErrorKind::IsADirectory
            || error.raw_os_error() == Some(EIO)
    };
    error.downcast_ref().is_some_and(on_disk)
        || matches!(
            error.downcast_ref(),
            Some(object_store::Error::PermissionDenied { .. })
        )
}

/// Runs a decoder that does no I/O, so that its error or panic can only mean damage.
pub(crate) fn decoding<T>(
    folder: &Folder,
    name: &str,
    decode: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let outcome =
        catch_panic(decode).and_then(|decoded| decoded.map_err(|error| format!("{error:#}")));
    Ok(outcome.map_err(|cause| Damage::corrupt(folder, name, cause))?)
}
