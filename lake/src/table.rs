//! One Delta table. Concurrency is optimistic: a writer commits on exactly the snapshot that it read.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use deltalake_core::kernel::engine::arrow_conversion::TryIntoKernel;
use deltalake_core::kernel::{
    Action, Add, CommitInfo, MetadataExt, Remove, StructType, Transaction, new_metadata,
};
use fail::fail_point;
use parking_lot::Mutex;
use serde_json::json;
use uuid::Uuid;

use crate::encode::{Statistics, encode};
use crate::log::{Log, entry_name, to_lines};
use crate::snapshot::VERSION_TAG;
use crate::{DataFile, Folder, ParquetFile, Snapshot};

/// A file that no commit names may be about to be committed. After this long, it never will be.
pub(crate) const ORPHAN_AGE: Duration = Duration::from_hours(24);

/// What one commit does.
#[derive(Clone, Debug, Default)]
pub struct Change {
    pub add: Vec<DataFile>,
    pub remove: Vec<Arc<DataFile>>,
    /// New values for [`Snapshot::position`].
    pub positions: Vec<(String, i64)>,
    /// The added files hold just the rows of the removed ones, so streaming readers skip the commit.
    pub is_compaction: bool,
}

pub struct Table {
    pub(crate) folder: Folder,
    pub(crate) log: Log,
    schema: SchemaRef,
    newest: Mutex<Arc<Snapshot>>,
}

impl Table {
    pub(crate) fn open(folder: Folder, schema: SchemaRef) -> Result<Self> {
        let log = Log {
            folder: folder.child("_delta_log"),
        };
        let columns: StructType = schema.as_ref().try_into_kernel()?;
        let snapshot = loop {
            if let Some(replay) = log.replay_whole()? {
                break replay.snapshot;
            }
            // A new log would make orphans of them all.
            if !folder.list()?.is_empty() && log.replay()?.is_none() {
                bail!(
                    "{} has files but no _delta_log; restore the log from a backup, or move the folder away",
                    folder.shown("")
                );
            }
            let protocol =
                serde_json::from_value(json!({"minReaderVersion": 1, "minWriterVersion": 2}))?;
            let metadata = new_metadata(&columns, None::<&str>, [Statistics::property(&schema)])?;
            let actions = [
                commit_info("CREATE TABLE", folder.clock.now()),
                Action::Protocol(protocol),
                Action::Metadata(metadata),
            ];
            log.folder.put_new(&entry_name(0), to_lines(&actions)?)?;
        };
        let table = Self {
            folder,
            log,
            schema,
            newest: Mutex::new(Arc::new(snapshot)),
        };
        table.add_missing_columns(&columns)?;
        Ok(table)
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
                vec![
                    commit_info("ADD COLUMNS", self.folder.clock.now()),
                    Action::Metadata(metadata.clone().with_schema(&widened)?),
                ],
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
        let snapshot = match self.log.catch_up(&known)? {
            Some(snapshot) => snapshot,
            None => {
                let replay = self
                    .log
                    .replay()?
                    .with_context(|| format!("{} is gone", self.folder.shown("")))?;
                Arc::new(replay.snapshot)
            }
        };
        Ok(self.remember(snapshot))
    }

    fn remember(&self, snapshot: Arc<Snapshot>) -> Arc<Snapshot> {
        let mut newest = self.newest.lock();
        if snapshot.version > newest.version {
            *newest = snapshot.clone();
        }
        snapshot
    }

    /// Stores rows as a new file whose name starts with `label`. No reader sees it until it is committed.
    pub fn write(&self, label: &str, batches: &[RecordBatch]) -> Result<DataFile> {
        let bytes = encode(self.schema(), batches)?;
        let name = format!("{label}-{}.parquet", Uuid::new_v4().simple());
        let size = bytes.len().try_into()?;
        self.folder.put(&name, bytes)?;
        Ok(DataFile::new(Add {
            path: name,
            size,
            modification_time: self.folder.clock.now(),
            stats: Some(Statistics::of(batches).to_json()),
            ..Add::default()
        }))
    }

    /// Deletes a file that was written but certainly never committed.
    pub fn discard(&self, file: &DataFile) {
        if let Err(error) = self.folder.delete(file.name()) {
            tracing::debug!("left for the sweep of orphans: {error:#}");
        }
    }

    /// Commits as the version after `base`, durably. `None` means that another writer got there first
    /// and nothing was done. After an error the commit may or may not have landed: look at the table.
    pub fn commit(&self, base: &Arc<Snapshot>, change: &Change) -> Result<Option<Arc<Snapshot>>> {
        let now = self.folder.clock.now();
        let data_change = !change.is_compaction;
        let version = match change.is_compaction {
            true => change
                .remove
                .iter()
                .map(|file| file.version())
                .max()
                .unwrap_or(0),
            false => base.version + 1,
        };
        let mut actions = vec![commit_info(
            if change.is_compaction {
                "OPTIMIZE"
            } else {
                "WRITE"
            },
            now,
        )];
        for file in &change.remove {
            ensure!(
                base.has_file(file.name()),
                "{} is no longer in the table",
                file.name()
            );
            let path = file.name().to_owned();
            actions.push(Action::Remove(Remove {
                path,
                data_change,
                deletion_timestamp: Some(now),
                ..Remove::default()
            }));
        }
        for file in &change.add {
            let age = now - file.add.modification_time;
            ensure!(
                i128::from(age) < ORPHAN_AGE.as_millis() as i128 / 2,
                "{} waited so long that it may have been swept away",
                file.name()
            );
            actions.push(Action::Add(Add {
                data_change,
                ..file.clone().with_tag(VERSION_TAG, version).add
            }));
        }
        for (log, position) in &change.positions {
            actions.push(Action::Txn(Transaction {
                app_id: log.clone(),
                version: *position,
                last_updated: Some(now),
            }));
        }
        self.put_entry(base, actions)
    }

    fn put_entry(
        &self,
        base: &Arc<Snapshot>,
        actions: Vec<Action>,
    ) -> Result<Option<Arc<Snapshot>>> {
        let version = base.version + 1;
        let (name, lines) = (entry_name(version), to_lines(&actions)?);
        if self.newest.lock().version >= version {
            return Ok(None);
        }
        // A retried put may find its own first attempt. The commit's id makes the bytes unique.
        if !self.log.folder.put_new(&name, lines.clone())?
            && self.log.folder.get(&name)? != Some(lines)
        {
            return Ok(None);
        }
        fail_point!("commit-reply-lost", |_| bail!(
            "the reply to a commit was lost"
        ));
        if !self.log.has_entry(base.version)? {
            self.withdraw(version)?;
            bail!(
                "the log of {} expired during a commit",
                self.folder.shown("")
            );
        }
        let mut snapshot = Snapshot::clone(base);
        snapshot.apply(version, actions)?;
        Ok(Some(self.remember(Arc::new(snapshot))))
    }

    /// Deletes an entry that may have taken the place of an expired one, so that no other stale writer
    /// trusts it.
    fn withdraw(&self, version: u64) -> Result<()> {
        match self.log.replay()? {
            Some(replay) if replay.checkpoint > version => {
                self.log.folder.delete(&entry_name(version))
            }
            _ => Ok(()),
        }
    }

    /// Makes durable the commits that a snapshot has shown, though their writer died before its sync.
    /// Call it before letting go of the only other copy of their rows.
    pub fn sync(&self) -> Result<()> {
        self.log.folder.sync()
    }

    /// Opens a file to read it by row group.
    pub fn open_file(&self, file: &DataFile) -> Result<ParquetFile> {
        ParquetFile::open(&self.folder, file.name(), file.size())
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

fn commit_info(operation: &str, now: i64) -> Action {
    Action::CommitInfo(CommitInfo {
        timestamp: Some(now),
        operation: Some(operation.to_owned()),
        operation_parameters: Some([].into()),
        engine_info: Some(concat!("esm/", env!("CARGO_PKG_VERSION")).to_owned()),
        info: [("txnId".to_owned(), Uuid::new_v4().to_string().into())].into(),
        ..CommitInfo::default()
    })
}
