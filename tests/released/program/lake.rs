//! The public items of `esm-lake`.

use std::collections::HashSet;
use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::Result;
use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use chrono_tz::Tz;
use esm_lake::{Change, DataFile, Entry, Folder, Lake, ParquetFile, Snapshot, Table};

const _: Tz = esm_lake::DEFAULT_ZONE;
const _: fn(SchemaRef, &[RecordBatch]) -> Result<Bytes> = esm_lake::encode;

// This package does not depend on `object_store`, so its types are pinned by how they fit together.
const _: fn(&Lake, &Table, &DataFile) -> Result<()> = |lake, table, file| {
    let stores: [Arc<_>; 2] = [lake.object_store(), esm_lake::object_store("data")?];
    drop(stores[0].list(Some(&table.object_path(file))));
    Ok(())
};

implements!(Lake, Folder: Clone);
const _: fn(&str, Option<Tz>) -> Result<Lake> = Lake::open;
const _: fn(&str, Option<Tz>) -> Result<Lake> = Lake::open_existing;
const _: fn(&Lake) -> &str = Lake::location;
const _: fn(&Lake) -> PathBuf = Lake::scratch_dir;
const _: fn(&Lake) -> Tz = Lake::zone;
const _: fn(&Lake) -> uuid::Uuid = Lake::id;
const _: fn(&Lake, &str, SchemaRef) -> Result<Table> = Lake::table;
const _: fn(&Lake, &str) -> Folder = Lake::folder;

const _: fn(&Folder, &str) -> String = Folder::shown;
const _: fn(&Folder, &str) -> Result<Option<Bytes>> = Folder::get;
const _: fn(&Folder, &str) -> Result<Option<u64>> = Folder::size;
const _: fn(&Folder, &str, Bytes) -> Result<()> = Folder::put;
const _: fn(&Folder, &str) -> Result<()> = Folder::delete;
const _: fn(&Folder) -> Result<Vec<Entry>> = Folder::list;

implements!(Entry, DataFile: Clone + Debug);
literal! { Entry { name: String, size: u64, modified: SystemTime } }
const _: fn(&Entry, Duration) -> bool = Entry::is_older_than;

const _: fn(&DataFile) -> &str = DataFile::name;
const _: fn(&DataFile) -> u64 = DataFile::size;
const _: fn(&DataFile) -> u64 = DataFile::rows;
const _: fn(&DataFile) -> RangeInclusive<i64> = DataFile::times;
const _: fn(&DataFile) -> i64 = DataFile::written;
const _: fn(&DataFile) -> u64 = DataFile::version;
const _: for<'a> fn(&'a DataFile, &str) -> Option<&'a str> = DataFile::tag;
const _: fn(DataFile, &str, u64) -> DataFile = DataFile::with_tag;

implements!(Snapshot, Change: Clone + Debug + Default);
const _: fn(&Snapshot) -> u64 = Snapshot::version;
const _: fn(&Snapshot, &str) -> bool = Snapshot::has_file;
const _: fn(&Snapshot, &str) -> Option<i64> = Snapshot::position;
const _: fn(&Snapshot) -> Vec<(&str, i64)> = |snapshot| snapshot.positions().collect();
const _: fn(&Snapshot) -> (Vec<&Arc<DataFile>>, usize) = |snapshot| {
    let files = snapshot.files();
    (files.clone().collect(), files.len())
};
literal! { Change {
    add: Vec<DataFile>, remove: Vec<Arc<DataFile>>, positions: Vec<(String, i64)>, is_compaction: bool,
} }

implements!(Table, ParquetFile: Sized);
const _: fn(&Table) -> SchemaRef = Table::schema;
const _: fn(&Table, &[&str]) -> Result<SchemaRef> = Table::columns;
const _: fn(&Table) -> Result<Arc<Snapshot>> = Table::snapshot;
const _: fn(&Table, &str, &[RecordBatch]) -> Result<DataFile> = Table::write;
const _: fn(&Table, &DataFile) = Table::discard;
const _: fn(&Table, &Arc<Snapshot>, &Change) -> Result<Option<Arc<Snapshot>>> = Table::commit;
const _: fn(&Table) -> Result<()> = Table::sync;
const _: fn(&Table, &DataFile) -> Result<ParquetFile> = Table::open_file;
const _: fn(&Table, &DataFile, Option<&[&str]>) -> Result<Vec<RecordBatch>> = Table::read;
const _: fn(&Table, Duration) -> Result<HashSet<String>> = Table::tidy;

const _: fn(&Folder, &str, u64) -> Result<ParquetFile> = ParquetFile::open;
const _: fn(&ParquetFile) -> usize = ParquetFile::groups;
const _: fn(&ParquetFile) -> &SchemaRef = ParquetFile::schema;
const _: fn(&ParquetFile, usize, &str) -> RangeInclusive<i64> = ParquetFile::times;
const _: fn(&ParquetFile, usize, &SchemaRef) -> Result<RecordBatch> = ParquetFile::read;
