//! The dedup index: the keys that a table already holds, read from its files and cached by row group.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::TimestampMicrosecondType;
use esm_lake::{DataFile, Snapshot, Table};
use hashbrown::HashSet;
use xxhash_rust::xxh3::{xxh3_64_with_seed, xxh3_128_with_seed};

use crate::cache::SizedCache;

const CACHE_BYTES: usize = 96 << 20;

/// Stands for an event's requestor, id and time. At 128 bits, the chance that any two of a
/// trillion events share a key is under 10^-14; and keys are only compared within a row group.
pub(super) fn event_key(time: i64, [id, requestor]: [&[u8]; 2]) -> u128 {
    xxh3_128_with_seed(id, xxh3_64_with_seed(requestor, time as u64))
}

pub(crate) const KEY_COLUMNS: &[&str] = &["time", "id", "requestor_id"];

/// The keys of a batch whose columns are [`KEY_COLUMNS`].
pub(crate) fn event_keys(batch: &RecordBatch) -> Vec<u128> {
    let times = batch
        .column(0)
        .as_primitive::<TimestampMicrosecondType>()
        .values();
    let (ids, requestors) = (
        batch.column(1).as_string::<i32>(),
        batch.column(2).as_string::<i32>(),
    );
    (0..batch.num_rows())
        .map(|row| {
            event_key(
                times[row],
                [ids.value(row).as_bytes(), requestors.value(row).as_bytes()],
            )
        })
        .collect()
}

/// The columns that make up a table's key. The first column is its time.
pub(super) struct KeySpec {
    pub(super) columns: &'static [&'static str],
    pub(super) keys: fn(&RecordBatch) -> Vec<u128>,
}

pub(super) const EVENTS: KeySpec = KeySpec {
    columns: KEY_COLUMNS,
    keys: event_keys,
};

/// Stands for an event's key together with its kind, MVPD and user.
pub(super) fn content_key(key: u128, content: [&[u8]; 3]) -> u128 {
    let hash = content
        .iter()
        .fold(0, |seed, text| xxh3_64_with_seed(text, seed));
    xxh3_128_with_seed(&key.to_le_bytes(), hash)
}

/// Read only for the row groups in which a key of [`EVENTS`] was found, so new events do not pay for it.
pub(super) const CONTENTS: KeySpec = KeySpec {
    columns: &["time", "id", "requestor_id", "event", "mvpd", "user_id"],
    keys: |batch| {
        let columns = [3, 4, 5].map(|index| batch.column(index).as_string::<i32>());
        let content = |row| {
            columns.map(|texts| {
                if texts.is_valid(row) {
                    texts.value(row).as_bytes()
                } else {
                    b""
                }
            })
        };
        event_keys(batch)
            .into_iter()
            .enumerate()
            .map(|(row, key)| content_key(key, content(row)))
            .collect()
    },
};

type Keys = Arc<HashSet<u128>>;

pub(crate) struct DedupIndex(SizedCache<(String, usize, &'static [&'static str]), Keys>);

impl Default for DedupIndex {
    fn default() -> Self {
        Self(SizedCache::new(CACHE_BYTES))
    }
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

impl DedupIndex {
    /// Calls `visit` with the time range and keys of each row group whose range `is_relevant`.
    pub(super) fn visit(
        &self,
        (table, spec): (&Table, &KeySpec),
        file: &DataFile,
        is_relevant: impl Fn(&RangeInclusive<i64>) -> bool,
        mut visit: impl FnMut(&RangeInclusive<i64>, &HashSet<u128>),
    ) -> Result<()> {
        if !is_relevant(&file.times()) {
            return Ok(());
        }
        let parquet = table.open_file(file)?;
        let schema = table.columns(spec.columns)?;
        for group in 0..parquet.groups() {
            let times = parquet.times(group, spec.columns[0]);
            if !is_relevant(&times) {
                continue;
            }
            let name = (file.name().to_owned(), group, spec.columns);
            let keys = match self.0.get(&name) {
                Some(keys) => keys,
                None => {
                    let keys: Keys = Arc::new(
                        (spec.keys)(&parquet.read(group, &schema)?)
                            .into_iter()
                            .collect(),
                    );
                    self.0.put(name, keys.clone(), keys.allocation_size());
                    keys
                }
            };
            visit(&times, &keys);
        }
        Ok(())
    }
}
