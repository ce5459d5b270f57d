//! Stores refused inputs, each once.
//!
//! They are committed before the position that passes them. After a crash in between they are
//! read again, found by their id, and left out.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{
    ArrayRef, AsArray, BinaryArray, Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray,
};
use esm_lake::{Change, DataFile};
use esm_schemas::{Reject, tables};
use hashbrown::HashSet;
use xxhash_rust::xxh3::xxh3_128;

use super::dedup::unchecked;
use super::files::write_file;
use crate::Warehouse;

fn key(id: &str) -> u128 {
    xxh3_128(id.as_bytes())
}

pub(super) fn size(reject: &Reject) -> usize {
    size_of::<Reject>()
        + reject.id.len()
        + reject.source.len()
        + reject.reason.len()
        + reject.raw.len()
}

/// Whether an input that is read again has the arrival time that it had before.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Arrival {
    /// A log records it, so only files around that time can hold the reject.
    Recorded,
    /// Each reading gives a new arrival time, but none before this one.
    Since(i64),
}

impl Warehouse {
    pub(crate) fn store_rejects(&self, mut rejects: Vec<Reject>, arrival: Arrival) -> Result<()> {
        let mut ids = HashSet::new();
        rejects.retain(|reject| ids.insert(key(&reject.id)));
        rejects.sort_by_key(|reject| (reject.arrived, reject.position));
        let [Some(first), Some(last)] =
            [rejects.first(), rejects.last()].map(|reject| Some(reject?.arrived))
        else {
            return Ok(());
        };
        let is_relevant = |times: &RangeInclusive<i64>| match arrival {
            Arrival::Recorded => *times.start() <= last && first <= *times.end(),
            Arrival::Since(earliest) => earliest <= *times.end(),
        };

        let table = self.rejects();
        let mut checked = None;
        for tries in 1.. {
            let snapshot = table.snapshot()?;
            for file in unchecked(&snapshot, checked).filter(|file| is_relevant(&file.times())) {
                let visited = self.drop_stored(&mut rejects, file, is_relevant);
                // Better to store a reject twice than to hold up the events behind it.
                visited.or_else(|error| self.damaged().note(table, error).map(drop))?;
            }
            checked = Some(snapshot.version());
            if rejects.is_empty() {
                return table.sync();
            }
            let change = Change {
                add: vec![write_file(table, "rejects", &[to_batch(&rejects)?])?],
                ..Change::default()
            };
            if table.commit(&snapshot, &change)?.is_some() {
                break;
            }

            self.back_off(tries);
        }
        Ok(())
    }

    /// Leaves out the rejects that the relevant row groups of a file have.
    fn drop_stored(
        &self,
        rejects: &mut Vec<Reject>,
        file: &DataFile,
        is_relevant: impl Fn(&RangeInclusive<i64>) -> bool,
    ) -> Result<()> {
        let parquet = self.rejects().open_file(file)?;
        for group in
            (0..parquet.groups()).filter(|&group| is_relevant(&parquet.times(group, "arrived")))
        {
            let stored =
                self.dedup()
                    .rejects
                    .get_or_load((file.name().to_owned(), group), || {
                        let ids = parquet.read(group, &self.rejects().columns(&["id"])?)?;
                        let keys: HashSet<_> = ids
                            .column(0)
                            .as_string::<i32>()
                            .iter()
                            .flatten()
                            .map(key)
                            .collect();
                        let bytes = keys.allocation_size();
                        Ok((Arc::new(keys), bytes))
                    })?;
            rejects.retain(|reject| !stored.contains(&key(&reject.id)));
        }
        Ok(())
    }
}

fn to_batch(rejects: &[Reject]) -> Result<RecordBatch> {
    let text = |of: fn(&Reject) -> &str| -> ArrayRef {
        Arc::new(StringArray::from_iter_values(rejects.iter().map(of)))
    };
    let arrived =
        TimestampMicrosecondArray::from_iter_values(rejects.iter().map(|reject| reject.arrived));
    let columns = vec![
        text(|reject| &reject.id),
        Arc::new(arrived.with_data_type(tables::timestamp())),
        text(|reject| &reject.source),
        Arc::new(Int64Array::from_iter_values(
            rejects.iter().map(|reject| reject.position),
        )),
        text(|reject| &reject.reason),
        Arc::new(BinaryArray::from_iter_values(
            rejects.iter().map(|reject| &reject.raw),
        )),
    ];
    Ok(RecordBatch::try_new(tables::rejects(), columns)?)
}
