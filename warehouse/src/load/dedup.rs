//! The dedup index: the keys that `events` already holds, read from its files and cached by row group.
//!
//! Nearly every event is new, which four bytes of each stored key are enough to show. So the keys of tens of
//! millions of events stay in memory, and events that come out of order cost no reading. Whole keys are read
//! only for a row group in which those four bytes match.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::TimestampMicrosecondType;
use esm_lake::{DataFile, ParquetFile, Snapshot, Table};
use hashbrown::HashSet;
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use crate::cache::SizedCache;

/// A block of fingerprints ends at the first new time after this many.
const BLOCK: usize = 64;

/// Stands for an event's requestor, id and time. At 128 bits, the chance that any two of a
/// trillion events share a key is under 10^-14; and keys are only compared within a row group.
pub(super) fn event_key(time: i64, [id, requestor]: [&[u8]; 2]) -> u128 {
    xxh3_128_with_seed(id, xxh3_64_with_seed(requestor, time as u64))
}

/// Stands for an event's kind, MVPD and user.
pub(super) fn content_hash(content: [&[u8]; 3]) -> u64 {
    content
        .iter()
        .fold(0, |seed, text| xxh3_64_with_seed(text, seed))
}

pub(crate) const KEY_COLUMNS: &[&str] = &["time", "id", "requestor_id"];
const CONTENT_COLUMNS: &[&str] = &["time", "id", "requestor_id", "event", "mvpd", "user_id"];

fn times(batch: &RecordBatch) -> &[i64] {
    batch
        .column(0)
        .as_primitive::<TimestampMicrosecondType>()
        .values()
}

/// The keys of a batch whose first columns are [`KEY_COLUMNS`].
pub(crate) fn event_keys(batch: &RecordBatch) -> Vec<u128> {
    let [ids, requestors] = [1, 2].map(|index| batch.column(index).as_string::<i32>());
    let key = |(row, &time)| {
        event_key(
            time,
            [ids.value(row).as_bytes(), requestors.value(row).as_bytes()],
        )
    };
    times(batch).iter().enumerate().map(key).collect()
}

/// The files whose rows were not yet in the table at version `checked`.
pub(super) fn unchecked(
    snapshot: &Snapshot,
    checked: Option<u64>,
) -> impl Iterator<Item = &Arc<DataFile>> {
    snapshot
        .files()
        .filter(move |file| checked.is_none_or(|version| file.version() > version))
}

/// Four bytes of each key of a row group, in blocks by time. Each block is sorted.
pub(super) struct Fingerprints {
    /// The first time of each block, and where it starts.
    blocks: Vec<(i64, usize)>,
    prints: Vec<u32>,
}

impl Fingerprints {
    fn of(batch: &RecordBatch) -> Self {
        let mut rows: Vec<_> = times(batch)
            .iter()
            .copied()
            .zip(event_keys(batch).into_iter().map(|key| key as u32))
            .collect();
        rows.sort_unstable_by_key(|(time, _)| *time);
        let (mut blocks, mut prints) = (Vec::new(), Vec::with_capacity(rows.len()));
        while let Some(&(first, _)) = rows.get(prints.len()) {
            let (start, rest) = (prints.len(), &rows[prints.len()..]);
            let last = rest[BLOCK.min(rest.len()) - 1].0;
            blocks.push((first, start));
            prints.extend(
                rest.iter()
                    .take_while(|(time, _)| *time <= last)
                    .map(|(_, print)| print),
            );
            prints[start..].sort_unstable();
        }
        Self { blocks, prints }
    }

    pub(super) fn may_have(&self, time: i64, key: u128) -> bool {
        let next = self.blocks.partition_point(|(first, _)| *first <= time);
        let end = self
            .blocks
            .get(next)
            .map_or(self.prints.len(), |(_, start)| *start);
        next > 0
            && self.prints[self.blocks[next - 1].1..end]
                .binary_search(&(key as u32))
                .is_ok()
    }
}

/// The two halves of each key of a row group and its [`content_hash`], sorted.
pub(super) struct Contents(Vec<[u64; 3]>);

impl Contents {
    fn of(batch: &RecordBatch) -> Self {
        let columns = [3, 4, 5].map(|index| batch.column(index).as_string::<i32>());
        let entry = |(row, key): (usize, u128)| {
            let content = columns.map(|texts| {
                if texts.is_valid(row) {
                    texts.value(row).as_bytes()
                } else {
                    b""
                }
            });
            [key as u64, (key >> 64) as u64, content_hash(content)]
        };
        let mut entries: Vec<_> = event_keys(batch)
            .into_iter()
            .enumerate()
            .map(entry)
            .collect();
        entries.sort_unstable_by_key(|[low, ..]| *low);
        Self(entries)
    }

    /// The content of the event with this key, if there is one.
    pub(super) fn get(&self, key: u128) -> Option<u64> {
        let alike = self.0[self.0.partition_point(|[low, ..]| *low < key as u64)..].iter();
        let found = alike
            .take_while(|[low, ..]| *low == key as u64)
            .find(|[_, high, _]| *high == (key >> 64) as u64);
        found.map(|[.., content]| *content)
    }
}

/// A file's name, and a row group.
type Group = (String, usize);

pub(crate) struct DedupIndex {
    /// The times of each row group, by file.
    times: SizedCache<String, Arc<[RangeInclusive<i64>]>>,
    fingerprints: SizedCache<Group, Arc<Fingerprints>>,
    contents: SizedCache<Group, Arc<Contents>>,
    /// Hashes of the ids in `rejects`.
    pub(super) rejects: SizedCache<Group, Arc<HashSet<u128>>>,
}

impl Default for DedupIndex {
    fn default() -> Self {
        Self {
            times: SizedCache::new(16 << 20),
            fingerprints: SizedCache::new(256 << 20),
            contents: SizedCache::new(96 << 20),
            rejects: SizedCache::new(32 << 20),
        }
    }
}

/// The keys of one file of `events`. The file is opened only if the cache lacks something.
pub(super) struct FileKeys<'a> {
    index: &'a DedupIndex,
    table: &'a Table,
    file: &'a DataFile,
    parquet: Option<ParquetFile>,
}

impl<'a> FileKeys<'a> {
    pub(super) fn new(index: &'a DedupIndex, table: &'a Table, file: &'a DataFile) -> Self {
        Self {
            index,
            table,
            file,
            parquet: None,
        }
    }

    fn parquet(&mut self) -> Result<&ParquetFile> {
        let parquet = self
            .parquet
            .take()
            .map_or_else(|| self.table.open_file(self.file), Ok)?;
        Ok(self.parquet.insert(parquet))
    }

    fn read(&mut self, group: usize, columns: &[&str]) -> Result<RecordBatch> {
        let columns = self.table.columns(columns)?;
        self.parquet()?.read(group, &columns)
    }

    pub(super) fn times(&mut self) -> Result<Arc<[RangeInclusive<i64>]>> {
        self.index
            .times
            .get_or_load(self.file.name().to_owned(), || {
                let parquet = self.parquet()?;
                let times: Arc<[_]> = (0..parquet.groups())
                    .map(|group| parquet.times(group, "time"))
                    .collect();
                Ok((times.clone(), size_of_val(&*times)))
            })
    }

    pub(super) fn fingerprints(&mut self, group: usize) -> Result<Arc<Fingerprints>> {
        self.index
            .fingerprints
            .get_or_load((self.file.name().to_owned(), group), || {
                let keys = Fingerprints::of(&self.read(group, KEY_COLUMNS)?);
                let bytes = size_of_val(&*keys.blocks) + size_of_val(&*keys.prints);
                Ok((Arc::new(keys), bytes))
            })
    }

    pub(super) fn contents(&mut self, group: usize) -> Result<Arc<Contents>> {
        self.index
            .contents
            .get_or_load((self.file.name().to_owned(), group), || {
                let contents = Contents::of(&self.read(group, CONTENT_COLUMNS)?);
                let bytes = size_of_val(&*contents.0);
                Ok((Arc::new(contents), bytes))
            })
    }
}
