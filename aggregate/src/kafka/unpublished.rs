//! The rows of `rejects` that aggregators found and the rejects topic may still lack.
//!
//! That table keeps two kinds of position for this, as Delta application transactions:
//!
//! ```text
//! published                          every file up to this version is published
//! published:<topic id>:<partition>   every reject of that partition below this offset is published
//! ```
//!
//! The first alone would lose nothing. But compaction gives old rows a new version, and a backlog may
//! outlast a process: the second keeps both from being sent all over again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::Context;
use arrow::array::{AsArray, RecordBatch};
use arrow::datatypes::Int64Type;
use esm_lake::{Change, DataFile, Snapshot, Table};
use esm_schemas::Reject;

use super::messages::is_our_source;

const PUBLISHED: &str = "published";

/// What was unpublished in one snapshot, less what has been sent since.
pub(super) struct Unpublished {
    snapshot: Arc<Snapshot>,
    /// Those that may hold any, oldest first.
    files: Vec<Arc<DataFile>>,
    /// By the name of their position.
    partitions: BTreeMap<String, Partition>,
    count: usize,
}

#[derive(Default)]
struct Partition {
    waiting: BTreeSet<i64>,
    end: i64,
}

/// Starts the record, unless there is one. It must come before the first reject is stored. Rows from
/// before it were published ahead of their commit, by an older esm.
pub(super) fn start_record(table: &Table) -> anyhow::Result<Arc<Snapshot>> {
    loop {
        let snapshot = table.snapshot()?;
        if snapshot.position(PUBLISHED).is_some() {
            return Ok(snapshot);
        }
        let change = Change {
            positions: vec![(PUBLISHED.to_owned(), snapshot.version().try_into()?)],
            ..Change::default()
        };
        table.commit(&snapshot, &change)?;
    }
}

impl Unpublished {
    pub(super) fn of(table: &Table) -> anyhow::Result<Self> {
        let snapshot = start_record(table)?;
        let published = u64::try_from(snapshot.position(PUBLISHED).unwrap_or(0))?;
        let newer = snapshot.files().filter(|file| file.version() > published);
        let mut files = Vec::new();
        for file in newer {
            // The rows of a damaged file are never published, so that they hold up no others.
            if table.check_file(file)?.is_none() {
                files.push(file.clone());
            }
        }
        files.sort_by_key(|file| file.version());
        let mut unpublished = Self {
            snapshot,
            files: files.clone(),
            partitions: BTreeMap::new(),
            count: 0,
        };
        for file in files {
            for rows in table.read(&file, Some(&["id", "source", "position"]))? {
                unpublished
                    .add(&rows)
                    .context("`rejects` has unexpected columns")?;
            }
        }
        Ok(unpublished)
    }

    fn add(&mut self, rows: &RecordBatch) -> Option<()> {
        let ids = rows.column(0).as_string_opt::<i32>()?;
        let sources = rows.column(1).as_string_opt::<i32>()?;
        let positions = rows.column(2).as_primitive_opt::<Int64Type>()?;
        for row in 0..rows.num_rows() {
            let (id, position) = (ids.value(row), positions.value(row));
            if !self.is_due(id, sources.value(row), position) {
                continue;
            }
            self.count += 1;
            if let Some(log) = partition_log(id, position) {
                let partition = self.partitions.entry(log).or_default();
                partition.waiting.insert(position);
                partition.end = partition.end.max(position + 1);
            }
        }
        Some(())
    }

    fn is_due(&self, id: &str, source: &str, position: i64) -> bool {
        let next = || self.snapshot.position(&partition_log(id, position)?);
        is_our_source(source) && next().is_none_or(|next| position >= next)
    }

    pub(super) fn has(&self, reject: &Reject) -> bool {
        self.is_due(&reject.id, &reject.source, reject.position)
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn files(&self) -> Vec<Arc<DataFile>> {
        self.files.clone()
    }

    /// Notes that the brokers have acknowledged it.
    pub(super) fn remove(&mut self, reject: &Reject) {
        self.count = self.count.saturating_sub(1);
        let log = partition_log(&reject.id, reject.position);
        if let Some(partition) = log.and_then(|log| self.partitions.get_mut(&log)) {
            partition.waiting.remove(&reject.position);
        }
    }

    /// Records in the table how far publishing has come. A position never goes back, so a publisher
    /// that was paused and replaced does no harm.
    pub(super) fn save(&self, table: &Table) -> anyhow::Result<()> {
        let Some(newest) = self.files.last() else {
            return Ok(());
        };
        let next = |(log, partition): (&String, &Partition)| {
            (
                log.clone(),
                *partition.waiting.first().unwrap_or(&partition.end),
            )
        };
        let mut change = Change {
            positions: self.partitions.iter().map(next).collect(),
            ..Change::default()
        };
        if self.count == 0 {
            let version = newest.version().try_into()?;
            change.positions.push((PUBLISHED.to_owned(), version));
        }
        loop {
            let snapshot = table.snapshot()?;
            change
                .positions
                .retain(|(log, to)| snapshot.position(log) < Some(*to));
            if change.positions.is_empty() || table.commit(&snapshot, &change)?.is_some() {
                return Ok(());
            }
        }
    }
}

/// The name of the position for a reject whose id is `<topic id>:<partition>:<offset>`. Those of one
/// partition reach the table in the order of their offsets.
fn partition_log(id: &str, position: i64) -> Option<String> {
    let (partition, offset) = id.rsplit_once(':')?;
    let is_message = offset.parse() == Ok(position) && partition.matches(':').count() == 1;
    is_message.then(|| format!("{PUBLISHED}:{partition}"))
}

#[cfg(test)]
mod tests {
    use esm_lake::Lake;
    use esm_schemas::Sink;
    use esm_warehouse::{Options, Warehouse};

    use super::*;

    fn reject(offset: i64) -> Reject {
        Reject {
            id: format!("topic:0:{offset}"),
            arrived: 1_773_515_625_000_000,
            source: "kafka:esm.events:0".to_owned(),
            position: offset,
            reason: "bad".to_owned(),
            raw: Vec::new(),
        }
    }

    #[test]
    fn what_was_sent_stays_sent_through_compaction_and_nothing_else_does() {
        let folder = tempfile::tempdir().unwrap();
        let lake = Lake::open(folder.path().to_str().unwrap(), None).unwrap();
        let warehouse = Warehouse::open(lake, Options::default()).unwrap();
        let table = warehouse.rejects();
        start_record(table).unwrap();
        for offset in [3, 5, 8, 9] {
            let mut batch = warehouse.batch();
            batch.reject(reject(offset));
            warehouse.append(batch, &[]).unwrap();
        }

        let mut unpublished = Unpublished::of(table).unwrap();
        unpublished.remove(&reject(3));
        unpublished.remove(&reject(8));
        unpublished.save(table).unwrap();
        warehouse.compact().unwrap();

        let unpublished = Unpublished::of(table).unwrap();
        assert_eq!(unpublished.files().len(), 1);
        let due = [3, 5, 9].map(|offset| unpublished.has(&reject(offset)));
        assert_eq!(due, [false, true, true]);

        let damaged = unpublished.files().remove(0);
        std::fs::write(folder.path().join("rejects").join(damaged.name()), "torn").unwrap();
        let mut batch = warehouse.batch();
        batch.reject(reject(12));
        warehouse.append(batch, &[]).unwrap();
        assert_eq!(Unpublished::of(table).unwrap().count(), 1);
    }
}
