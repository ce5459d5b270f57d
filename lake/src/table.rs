//! One Delta table. A writer reads a snapshot, decides, and commits on exactly that version.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use bytes::Bytes;
use deltalake_core::kernel::engine::arrow_conversion::TryIntoKernel;
use deltalake_core::kernel::{Action, Add, MetadataExt, StructType, Transaction, new_metadata};
use parking_lot::Mutex;
use serde_json::json;

use crate::damage::Damage;
use crate::encode::{Statistics, encode_with_digest};
use crate::entry::NewEntry;
use crate::log::{Log, Replay, entry_name, version_of};
use crate::probe::Probe;
use crate::retention::{self, Retention};
use crate::snapshot::{DIGEST_TAG, ENTRY_LOST, REPAIR_POSITION};
use crate::staged::{InDoubt, Staged, Undeleted};
use crate::{DataFile, Folder, ParquetFile, Snapshot};

/// A file that no commit names may be about to be committed. After this long, it never will be.
pub(crate) const ORPHAN_AGE: Duration = Duration::from_hours(24);

pub struct Table {
    pub(crate) folder: Folder,
    pub(crate) log: Log,
    schema: SchemaRef,
    pub(crate) newest: Mutex<Arc<Snapshot>>,
    pub(crate) options: TableOptions,
    pub(crate) in_doubt: Mutex<Vec<Arc<InDoubt>>>,
    undeleted: Arc<Undeleted>,
    pub(crate) has_declared_retention: AtomicBool,
}

#[derive(Clone)]
pub(crate) struct TableOptions {
    pub(crate) retention: Retention,
    pub(crate) probe: Arc<Probe>,
    /// Whether its content can be made again, so that a damaged log entry may be dropped unasked.
    pub(crate) is_derived: bool,
}

impl Table {
    pub(crate) fn open(folder: Folder, schema: SchemaRef, options: TableOptions) -> Result<Self> {
        let table = Self::unread(folder, schema, options);
        let snapshot = loop {
            if let Some(replay) = table.replay()? {
                break replay.snapshot;
            }
            // A new log would make orphans of them all.
            if !table.options.is_derived
                && !table.folder.list()?.is_empty()
                && table.log.replay()?.is_none()
            {
                bail!(
                    "{} has files but no _delta_log; run `esm repair`, or move the folder away",
                    table.folder.shown("")
                );
            }
            let entry = NewEntry::new(&table.folder, "CREATE TABLE", &table.first_actions()?)?;
            table
                .log
                .folder
                .put_or_read(&entry_name(0), &entry.lines, || {
                    table.log.folder.size(&entry_name(0))
                })?;
        };
        *table.newest.lock() = Arc::new(snapshot);
        table.add_missing_columns(&table.schema.as_ref().try_into_kernel()?)?;
        Ok(table)
    }

    pub(crate) fn unread(folder: Folder, schema: SchemaRef, options: TableOptions) -> Self {
        Self {
            log: Log {
                folder: folder.child("_delta_log"),
            },
            folder,
            schema,
            options,
            newest: Mutex::default(),
            in_doubt: Mutex::default(),
            undeleted: Arc::default(),
            has_declared_retention: false.into(),
        }
    }

    /// The actions that create the table.
    pub(crate) fn first_actions(&self) -> Result<Vec<Action>> {
        let columns: StructType = self.schema.as_ref().try_into_kernel()?;
        let properties = retention::properties(self.options.retention.grace)
            .into_iter()
            .chain([Statistics::property(&self.schema)]);
        let metadata = new_metadata(&columns, None::<&str>, properties)?
            .with_table_id(self.folder.new_id().to_string())?;
        let protocol =
            serde_json::from_value(json!({"minReaderVersion": 1, "minWriterVersion": 2}))?;
        Ok(vec![Action::Protocol(protocol), Action::Metadata(metadata)])
    }

    /// The table as the store has it now; `None` if it has not been made.
    pub(crate) fn replay(&self) -> Result<Option<Replay>> {
        loop {
            let replay = self.log.replay_whole();
            let Some(damage) = replay
                .as_ref()
                .err()
                .and_then(|error| error.downcast_ref::<Damage>())
            else {
                return replay;
            };
            damage.count();
            if !self.options.is_derived {
                return replay;
            }
            tracing::warn!(
                "{} is {}, and is replaced; the table is derived again",
                damage.path(),
                damage.state()
            );
            self.replace_entry(damage)?;
            // What is in memory may have come from the old entry.
            *self.newest.lock() = Arc::default();
        }
    }

    fn add_missing_columns(&self, wanted: &StructType) -> Result<()> {
        let mut snapshot = self.newest.lock().clone();
        loop {
            let metadata = snapshot
                .metadata
                .as_deref()
                .context("the table has no schema")?;
            let stored = metadata.parse_schema()?;
            let mut missing = wanted
                .fields()
                .filter(|column| stored.field(column.name()).is_none())
                .peekable();
            if missing.peek().is_none() {
                return Ok(());
            }
            let widened = StructType::try_new(stored.fields().chain(missing).cloned())?;
            self.put_entry(
                &snapshot,
                "ADD COLUMNS",
                vec![Action::Metadata(metadata.clone().with_schema(&widened)?)],
                &[],
            )?;
            snapshot = self.snapshot()?;
        }
    }

    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    /// The schema of these columns alone.
    pub fn columns(&self, names: &[&str]) -> Result<SchemaRef> {
        let indices: Result<Vec<_>, _> = names
            .iter()
            .map(|name| self.schema.index_of(name))
            .collect();
        Ok(Arc::new(self.schema.project(&indices?)?))
    }

    /// The newest snapshot: it has every commit that any process finished before this call.
    pub fn snapshot(&self) -> Result<Arc<Snapshot>> {
        let known = self.newest.lock().clone();
        let caught_up = match known.is_unread() {
            true => None,
            // A checkpoint may lie beyond an entry that is gone or damaged.
            false => Damage::ignore(self.log.catch_up(&known))?.flatten(),
        };
        // A repair may have replaced entries that `known` was made from.
        let repair = |snapshot: &Snapshot| {
            snapshot
                .positions
                .get(REPAIR_POSITION)
                .map(|mark| (mark.version, mark.last_updated))
        };
        if let Some(snapshot) = caught_up.filter(|snapshot| repair(snapshot) == repair(&known)) {
            return Ok(self.remember(snapshot));
        }
        let replay = self
            .replay()?
            .with_context(|| format!("{} is gone; run `esm repair`", self.folder.shown("")))?;
        let snapshot = Arc::new(replay.snapshot);
        if snapshot.version < known.version {
            *self.newest.lock() = snapshot.clone();
            if !self.options.is_derived {
                return Err(self.mark_as_lost(snapshot.version + 1..=known.version));
            }
        }
        Ok(self.remember(snapshot))
    }

    /// Entries that have gone from the end of the log leave no hole. Empty ones in their places keep any
    /// process from taking the log for whole.
    fn mark_as_lost(&self, versions: RangeInclusive<u64>) -> anyhow::Error {
        let damage = Damage::missing(&self.log.folder, &entry_name(*versions.start()));
        damage.count();
        for version in versions.rev() {
            if let Err(error) = self.log.folder.put_new(&entry_name(version), Bytes::new()) {
                tracing::debug!("cannot mark an entry as lost: {error:#}");
            }
        }
        damage.into()
    }

    pub(crate) fn remember(&self, snapshot: Arc<Snapshot>) -> Arc<Snapshot> {
        let mut newest = self.newest.lock();
        if snapshot.version > newest.version || newest.is_unread() {
            *newest = snapshot.clone();
        }
        snapshot
    }

    /// Stores rows as a new file whose name starts with `label`. No reader sees it until it is committed,
    /// and it is deleted if it is dropped before that.
    pub fn write(&self, label: &str, batches: &[RecordBatch]) -> Result<DataFile> {
        self.settle_doubts()?;
        self.undeleted.retry(&self.folder);
        let (bytes, digest) = encode_with_digest(self.schema(), batches)?;
        let name = format!("{label}-{}.parquet", self.folder.new_id().simple());
        let size = bytes.len().try_into()?;
        // Before the put, which may land although it fails.
        let staged = Arc::new(Staged::new(&self.folder, &name, &self.undeleted));
        self.folder.put(&name, bytes)?;
        let mut file = DataFile::new(Add {
            path: name,
            size,
            modification_time: self.folder.clock.now(),
            stats: Some(Statistics::of(batches).to_json()),
            ..Add::default()
        });
        file.staged = Some(staged);
        Ok(file.with_tag(DIGEST_TAG, format!("{digest:016x}")))
    }

    /// Deletes a file from [`write`](Self::write) now rather than when it is dropped, unless a commit
    /// that names it has landed or is in doubt.
    pub fn discard(&self, file: &DataFile) {
        if let Some(staged) = &file.staged {
            staged.delete_unless_claimed();
        }
    }

    /// Puts an entry that changes no file in place of a damaged or missing one.
    pub(crate) fn replace_entry(&self, damage: &Damage) -> Result<()> {
        let mut actions = match version_of(damage.name()) {
            Some(0) => self.first_actions()?,
            _ => Vec::new(),
        };
        actions.push(Action::Txn(Transaction {
            app_id: REPAIR_POSITION.to_owned(),
            version: ENTRY_LOST,
            last_updated: Some(self.folder.clock.now()),
        }));
        let entry = NewEntry::new(&self.folder, "REPAIR", &actions)?;
        self.log.folder.put(damage.name(), entry.lines)
    }

    /// Makes durable the commits that a snapshot has shown, though their writer died before its sync.
    /// Call it before letting go of the only other copy of their rows.
    pub fn sync(&self) -> Result<()> {
        self.log.folder.sync()
    }

    /// Opens a file to read it by row group.
    pub fn open_file(&self, file: &DataFile) -> Result<ParquetFile> {
        ParquetFile::open_expecting(&self.folder, file.name(), file.size(), file.digest())
    }

    /// The damage in an error from reading this table's files, which is then counted. `None` if the error
    /// is of another kind, or if the file is only gone because it was superseded long enough ago.
    pub fn damage_in<'e>(&self, error: &'e anyhow::Error) -> Result<Option<&'e Damage>> {
        let Some(damage) = error.downcast_ref::<Damage>() else {
            return Ok(None);
        };
        let is_live = damage.path() == self.folder.path(damage.name())
            && self.snapshot()?.has_file(damage.name());
        Ok(is_live.then(|| {
            damage.count();
            damage
        }))
    }

    /// Reads the whole file, and returns what is wrong with it. An error is the store's.
    pub fn check_file(&self, file: &DataFile) -> Result<Option<Damage>> {
        match self.open_file(file).and_then(|parquet| parquet.check()) {
            Err(error) if error.is::<Damage>() => Ok(self.damage_in(&error)?.cloned()),
            other => other.map(|()| None),
        }
    }

    /// Reads these columns of a whole file, or all for `None`. A column newer than the file is null.
    pub fn read(&self, file: &DataFile, columns: Option<&[&str]>) -> Result<Vec<RecordBatch>> {
        let schema = columns.map_or_else(|| Ok(self.schema()), |names| self.columns(names))?;
        let parquet = self.open_file(file)?;
        (0..parquet.groups())
            .map(|group| parquet.read(group, &schema))
            .collect()
    }

    /// The file's path in [`Lake::object_store`](crate::Lake::object_store).
    pub fn object_path(&self, file: &DataFile) -> object_store::path::Path {
        self.folder.path(file.name()).into()
    }
}
