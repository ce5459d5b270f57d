//! The files of `_delta_log`: entries, checkpoints, and the hint that names the newest checkpoint.
//!
//! Old entries are deleted oldest first. So while entry N exists, no later one has been deleted, and
//! the absence of N+1 means that N is the newest. A process that reads or writes after N then checks
//! that N still exists. Otherwise one that was paused during an expiry would mistake a deleted version
//! for a free one.

use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use arrow::json::LineDelimitedWriter;
use bytes::Bytes;
use deltalake_core::kernel::{Action, Remove};
use deltalake_core::logstore::get_actions;
use deltalake_core::{DeltaTableBuilder, checkpoints};
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::{Value, json};

use crate::checksum::{self, Tail};
use crate::damage::{Damage, reread};
use crate::entry::to_lines;
use crate::read::decoding;
use crate::s3::wait_for;
use crate::{Folder, Snapshot};

const HINT: &str = "_last_checkpoint";
const CHECKPOINT: &str = ".checkpoint.parquet";

pub(crate) fn entry_name(version: u64) -> String {
    format!("{version:020}.json")
}

pub(crate) fn checkpoint_name(version: u64) -> String {
    format!("{version:020}{CHECKPOINT}")
}

/// The version that a file of the log belongs to.
pub(crate) fn version_of(name: &str) -> Option<u64> {
    name.split_once('.')?.0.parse().ok()
}

pub(crate) fn is_checkpoint(name: &str) -> bool {
    name.ends_with(CHECKPOINT)
}

/// The table as read from its newest checkpoint on.
#[derive(Default)]
pub(crate) struct Replay {
    pub(crate) snapshot: Snapshot,
    /// The version of that checkpoint, or 0.
    pub(crate) checkpoint: u64,
    pub(crate) tombstones: Vec<Remove>,
    /// Newer checkpoints, which were passed over.
    pub(crate) damaged_checkpoints: Vec<u64>,
}

impl Replay {
    fn apply(&mut self, version: u64, actions: Vec<Action>) -> Result<()> {
        for action in &actions {
            if let Action::Remove(remove) = action {
                self.tombstones.push(remove.clone());
            }
        }
        self.snapshot.apply(version, actions)
    }
}

pub(crate) struct Log {
    pub(crate) folder: Folder,
}

impl Log {
    pub(crate) fn has_entry(&self, version: u64) -> Result<bool> {
        Ok(self.folder.size(&entry_name(version))?.is_some())
    }

    /// The highest version that any file of the log has.
    pub(crate) fn last_listed(&self) -> Result<Option<u64>> {
        Ok(self
            .folder
            .list()?
            .iter()
            .filter_map(|entry| version_of(&entry.name))
            .max())
    }

    pub(crate) fn exists(&self) -> Result<bool> {
        Ok(
            self.has_entry(0)?
                || self.folder.size(HINT)?.is_some()
                || self.last_listed()?.is_some(),
        )
    }

    /// The bytes of an entry, and its actions.
    pub(crate) fn read_entry(&self, version: u64) -> Result<Option<(Bytes, Vec<Action>)>> {
        let name = entry_name(version);
        let parse = |bytes: Bytes| {
            ensure!(!bytes.is_empty(), "it is empty");
            ensure!(checksum::entry_is_sound(&bytes), "it fails its checksum");
            let actions = get_actions(version, &bytes)?;
            Ok((bytes, actions))
        };
        reread(|_| {
            self.folder
                .get(&name)?
                .map(|bytes| decoding(&self.folder, &name, || parse(bytes)))
                .transpose()
        })
    }

    fn entry(&self, version: u64) -> Result<Option<Vec<Action>>> {
        Ok(self.read_entry(version)?.map(|(_, actions)| actions))
    }

    /// The newest snapshot, or `None` if `known` is so old that the entries after it may be gone.
    pub(crate) fn catch_up(&self, known: &Arc<Snapshot>) -> Result<Option<Arc<Snapshot>>> {
        let mut newest = known.clone();
        while let Some(actions) = self.entry(newest.version + 1)? {
            let version = newest.version + 1;
            Arc::make_mut(&mut newest).apply(version, actions)?;
        }
        Ok(self.has_entry(known.version)?.then_some(newest))
    }

    /// Like [`replay`](Self::replay), but a hole in the log is an error. Taking it for the log's end
    /// would hide the later commits, and have their files swept away as orphans.
    pub(crate) fn replay_whole(&self) -> Result<Option<Replay>> {
        let listed = self.last_listed()?;
        let replay = self.replay()?;
        match &replay {
            Some(Replay { snapshot, .. }) if Some(snapshot.version) < listed => {
                bail!(Damage::missing(
                    &self.folder,
                    &entry_name(snapshot.version + 1)
                ))
            }
            _ => Ok(replay),
        }
    }

    /// `None` if the table has not been made.
    pub(crate) fn replay(&self) -> Result<Option<Replay>> {
        let hint = self
            .folder
            .get(HINT)?
            .and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok()?["version"].as_u64());
        let mut damaged = Vec::new();
        if hint.is_some()
            && let Some(replay) = self.replay_unless_damaged(hint, &mut damaged)?
        {
            return Ok(Some(replay));
        }
        // The hint is missing, stale or damaged, or the log expired during the replay.
        let mut oldest = 0;
        for _ in 0..3 {
            let entries = self.folder.list()?;
            let Some(first) = entries.iter().find_map(|entry| version_of(&entry.name)) else {
                return Ok(None);
            };
            oldest = first;
            let checkpoints = entries
                .iter()
                .rev()
                .filter(|entry| is_checkpoint(&entry.name));
            for start in checkpoints
                .map(|entry| version_of(&entry.name))
                .chain([None])
            {
                if let Some(replay) = self.replay_unless_damaged(start, &mut damaged)? {
                    return Ok(Some(replay));
                }
            }
        }
        if oldest <= 1 {
            bail!(Damage::missing(&self.folder, &entry_name(0)));
        }
        bail!(
            "{} lacks entries; restore it from a backup",
            self.folder.shown("")
        )
    }

    /// A checkpoint is derived from the entries, so a damaged one is only noted.
    fn replay_unless_damaged(
        &self,
        checkpoint: Option<u64>,
        damaged: &mut Vec<u64>,
    ) -> Result<Option<Replay>> {
        if checkpoint.is_some_and(|version| damaged.contains(&version)) {
            return Ok(None);
        }
        match self.replay_from(checkpoint) {
            Err(error)
                if error
                    .downcast_ref::<Damage>()
                    .is_some_and(|damage| is_checkpoint(damage.name())) =>
            {
                damaged.extend(checkpoint);
                Ok(None)
            }
            replay => Ok(replay?.map(|replay| Replay {
                damaged_checkpoints: damaged.clone(),
                ..replay
            })),
        }
    }

    fn replay_from(&self, checkpoint: Option<u64>) -> Result<Option<Replay>> {
        let first = match checkpoint {
            Some(version) => self.checkpoint(version)?,
            None => self.entry(0)?,
        };
        let Some(actions) = first else {
            return Ok(None);
        };
        let mut replay = Replay {
            checkpoint: checkpoint.unwrap_or(0),
            ..Replay::default()
        };
        replay.apply(replay.checkpoint, actions)?;
        while let Some(actions) = self.entry(replay.snapshot.version + 1)? {
            replay.apply(replay.snapshot.version + 1, actions)?;
        }
        Ok(self.has_entry(replay.checkpoint)?.then_some(replay))
    }

    fn checkpoint(&self, version: u64) -> Result<Option<Vec<Action>>> {
        let name = checkpoint_name(version);
        let parse = |bytes: Bytes| -> Result<Vec<Action>> {
            if let Tail::Parsed(metadata, Some(checksums)) =
                checksum::parse_tail(&bytes, bytes.len() as u64)?
            {
                let is_sound = |range: Range<u64>| {
                    checksums.matches(&range, &bytes[range.start as usize..range.end as usize])
                };
                ensure!(
                    checksum::chunk_ranges(&metadata).all(is_sound),
                    "a column fails its checksum"
                );
            }
            // A checkpoint's rows have the shape of an entry's lines.
            let mut lines = LineDelimitedWriter::new(Vec::new());
            for batch in ParquetRecordBatchReaderBuilder::try_new(bytes)?.build()? {
                lines.write(&batch?)?;
            }
            lines.finish()?;
            Ok(get_actions(version, &lines.into_inner().into())?)
        };
        reread(|_| {
            self.folder
                .get(&name)?
                .map(|bytes| decoding(&self.folder, &name, || parse(bytes)))
                .transpose()
        })
    }

    pub(crate) fn write_checkpoint(
        &self,
        snapshot: &Snapshot,
        tombstones: Vec<Remove>,
    ) -> Result<()> {
        let mut actions = Vec::new();
        actions.extend(snapshot.protocol.as_deref().cloned().map(Action::Protocol));
        actions.extend(snapshot.metadata.as_deref().cloned().map(Action::Metadata));
        actions.extend(snapshot.positions.values().cloned().map(Action::Txn));
        actions.extend(snapshot.files().map(|file| Action::Add(file.add.clone())));
        actions.extend(tombstones.into_iter().map(Action::Remove));
        let parquet = wait_for(encode_checkpoint(to_lines(&actions)?.into()))??;
        let (parquet, _) = checksum::add_to_parquet(parquet.into())?;
        let rows = ParquetRecordBatchReaderBuilder::try_new(parquet.clone())?
            .metadata()
            .file_metadata()
            .num_rows();
        self.folder
            .put(&checkpoint_name(snapshot.version), parquet)?;
        self.folder.put(
            HINT,
            json!({"version": snapshot.version, "size": rows})
                .to_string()
                .into(),
        )
    }
}

/// Has deltalake checkpoint a table in memory whose one entry is `lines`. A checkpoint does not hold
/// its version, so it serves for the real table, where it is stored with the fsync that deltalake lacks.
async fn encode_checkpoint(lines: Bytes) -> Result<Bytes> {
    let memory = Arc::new(InMemory::new());
    memory
        .put(
            &format!("_delta_log/{}", entry_name(0)).into(),
            lines.into(),
        )
        .await?;
    let url: url::Url = "memory:///".parse()?;
    let table = DeltaTableBuilder::from_url(url.clone())?
        .with_storage_backend(memory.clone(), url)
        .load()
        .await?;
    // deltalake blocks while it writes, which must not hold up the threads that serve S3.
    let runtime = tokio::runtime::Handle::current();
    tokio::task::spawn_blocking(move || {
        runtime.block_on(checkpoints::create_checkpoint(&table, None))
    })
    .await??;
    Ok(memory
        .get(&format!("_delta_log/{}", checkpoint_name(0)).into())
        .await?
        .bytes()
        .await?)
}
