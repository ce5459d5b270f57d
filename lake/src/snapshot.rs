//! A table at one version: its files, and how far each log has been read into it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Result, ensure};
use chrono::DateTime;
use deltalake_core::kernel::{Action, Add, Metadata, Protocol, Transaction};
use esm_time::micros::MILLISECOND;
use serde_json::Value;

use crate::staged::Staged;

/// The tag that holds [`DataFile::version`].
pub(crate) const VERSION_TAG: &str = "esm.version";
/// The tag that holds [`DataFile::digest`].
pub(crate) const DIGEST_TAG: &str = "esm.checksum";
/// The position that is above 0 while `esm repair` is at work on a table. No file is deleted meanwhile.
pub const REPAIR_POSITION: &str = "esm.repair";
/// Its value once an entry of the log has been lost, so that the log may not name every file.
pub const ENTRY_LOST: i64 = 2;

/// A Parquet file of a table. It never changes, and its name is never used again.
#[derive(Clone, Debug)]
pub struct DataFile {
    pub(crate) add: Add,
    rows: u64,
    times: RangeInclusive<i64>,
    /// Set on a file that this process wrote, and not on one that a log names.
    pub(crate) staged: Option<Arc<Staged>>,
}

impl DataFile {
    pub(crate) fn new(add: Add) -> Self {
        let stats: Value = add
            .stats
            .as_deref()
            .and_then(|json| serde_json::from_str(json).ok())
            .unwrap_or_default();
        let bound = |side: &str| {
            let mut values = stats[side].as_object()?.values();
            values
                .find_map(|value| DateTime::parse_from_rfc3339(value.as_str()?).ok())
                .map(|time| time.timestamp_micros())
        };
        // Delta's statistics are cut to milliseconds.
        let times = bound("minValues").unwrap_or(i64::MIN)
            ..=bound("maxValues").map_or(i64::MAX, |time| time + MILLISECOND - 1);
        Self {
            rows: stats["numRecords"].as_u64().unwrap_or(0),
            times,
            add,
            staged: None,
        }
    }

    /// The name in the table's folder.
    pub fn name(&self) -> &str {
        &self.add.path
    }

    pub fn size(&self) -> u64 {
        self.add.size.unsigned_abs()
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Bounds on the table's timestamp column, in microseconds.
    pub fn times(&self) -> RangeInclusive<i64> {
        self.times.clone()
    }

    /// When the file was written, in microseconds.
    pub fn written(&self) -> i64 {
        self.add.modification_time.saturating_mul(MILLISECOND)
    }

    /// The version of the table in which the newest of its rows arrived. Compaction keeps it.
    pub fn version(&self) -> u64 {
        self.tag(VERSION_TAG)
            .and_then(|version| version.parse().ok())
            .unwrap_or(0)
    }

    /// Identifies the file's bytes. A file from before there were checksums has none.
    pub fn digest(&self) -> Option<u64> {
        u64::from_str_radix(self.tag(DIGEST_TAG)?, 16).ok()
    }

    pub fn tag(&self, key: &str) -> Option<&str> {
        self.add.tags.as_ref()?.get(key)?.as_deref()
    }

    /// Tags are stored with the file's entry in the log.
    #[must_use]
    pub fn with_tag(mut self, key: &str, value: impl ToString) -> Self {
        self.add
            .tags
            .get_or_insert_default()
            .insert(key.to_owned(), Some(value.to_string()));
        self
    }
}

#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub(crate) version: u64,
    pub(crate) protocol: Option<Arc<Protocol>>,
    pub(crate) metadata: Option<Arc<Metadata>>,
    pub(crate) positions: BTreeMap<String, Transaction>,
    files: BTreeMap<Arc<str>, Arc<DataFile>>,
}

impl Snapshot {
    pub fn version(&self) -> u64 {
        self.version
    }

    /// Whether no entry has been applied to it.
    pub(crate) fn is_unread(&self) -> bool {
        self.metadata.is_none()
    }

    /// Whether a repair has begun and not finished, or an entry of a derived table was lost.
    pub fn needs_repair(&self) -> bool {
        self.position(REPAIR_POSITION) > Some(0)
    }

    /// By name.
    pub fn files(&self) -> impl ExactSizeIterator<Item = &Arc<DataFile>> + Clone {
        self.files.values()
    }

    pub fn file(&self, name: &str) -> Option<&Arc<DataFile>> {
        self.files.get(name)
    }

    pub fn has_file(&self, name: &str) -> bool {
        self.files.contains_key(name)
    }

    /// The number last committed under this name: a Delta application transaction.
    pub fn position(&self, log: &str) -> Option<i64> {
        self.positions
            .get(log)
            .map(|transaction| transaction.version)
    }

    pub fn positions(&self) -> impl Iterator<Item = (&str, i64)> {
        self.positions
            .values()
            .map(|transaction| (transaction.app_id.as_str(), transaction.version))
    }

    pub(crate) fn apply(&mut self, version: u64, actions: Vec<Action>) -> Result<()> {
        self.version = version;
        for action in actions {
            match action {
                Action::Add(add) => drop(
                    self.files
                        .insert(add.path.as_str().into(), Arc::new(DataFile::new(add))),
                ),
                Action::Remove(remove) => drop(self.files.remove(remove.path.as_str())),
                Action::Txn(transaction) => drop(
                    self.positions
                        .insert(transaction.app_id.clone(), transaction),
                ),
                Action::Metadata(metadata) => self.metadata = Some(Arc::new(metadata)),
                Action::Protocol(protocol) => {
                    let is_plain =
                        protocol.min_reader_version() <= 1 && protocol.min_writer_version() <= 2;
                    ensure!(
                        is_plain,
                        "another program has turned on Delta table features, which esm does not support; restore the table from a backup"
                    );
                    self.protocol = Some(Arc::new(protocol));
                }
                Action::Cdc(_) | Action::CommitInfo(_) | Action::DomainMetadata(_) => {}
            }
        }
        Ok(())
    }
}
