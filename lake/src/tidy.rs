//! Keeps a table's folder bounded: deletes superseded files, checkpoints the log, and expires it.
//!
//! Every step is safe to repeat, to interrupt, and to run in several processes at once.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result};
use deltalake_core::kernel::{Action, MetadataExt};
use esm_time::micros::{MILLISECOND, MINUTE};

use crate::Table;
use crate::log::{checkpoint_name, is_checkpoint, version_of};
use crate::retention::{self, FILES_PROPERTY};

use crate::table::ORPHAN_AGE;

impl Table {
    /// Tidies, and returns the names of the files that are left. A superseded file stays for `grace`,
    /// since a query that pinned an earlier snapshot may still read it.
    pub fn tidy(&self, grace: Duration) -> Result<HashSet<String>> {
        // List first: a file that is committed meanwhile is then either not listed or in the snapshot.
        let entries = self.folder.list()?;
        let replay = self
            .replay()?
            .with_context(|| format!("{} is gone", self.folder.shown("")))?;
        // Files go only once the commits that supersede them are sure to survive a power cut.
        self.sync()?;

        let now = self.folder.clock.now();
        let removed_at: HashMap<_, _> = replay
            .tombstones
            .iter()
            .map(|remove| (remove.path.as_str(), remove.deletion_timestamp.unwrap_or(0)))
            .collect();
        let mut left: HashSet<_> = replay
            .snapshot
            .files()
            .map(|file| file.name().to_owned())
            .collect();
        let is_under_repair = replay.snapshot.needs_repair() && !self.options.is_derived;
        if is_under_repair {
            tracing::warn!(
                "no file of {} is deleted until `esm repair` has finished",
                self.folder.shown("")
            );
        }
        let mut deleted = BTreeSet::new();
        for entry in entries {
            let is_due = match removed_at.get(entry.name.as_str()) {
                _ if is_under_repair || left.contains(&entry.name) => false,
                Some(at) => i128::from(now - at) >= grace.as_millis() as i128,
                None => self.folder.age(&entry) >= ORPHAN_AGE,
            };
            if is_due {
                deleted.insert(entry.name);
            } else {
                left.insert(entry.name);
            }
        }
        self.folder
            .delete_all(&Vec::from_iter(deleted.iter().map(String::as_str)))?;

        let (version, settings) = (replay.snapshot.version(), self.options.retention);
        if version >= replay.checkpoint + settings.checkpoint_every
            || !replay.damaged_checkpoints.is_empty()
        {
            // A tombstone is needed only until its file is deleted. Keep recent ones of unlisted files
            // too: the file may be newer than the listing.
            let is_recent = |at: Option<i64>| now - at.unwrap_or(0) < MINUTE / MILLISECOND;
            let mut tombstones = replay.tombstones;
            tombstones.retain(|remove| {
                left.contains(&remove.path)
                    || !deleted.contains(&remove.path) && is_recent(remove.deletion_timestamp)
            });
            self.log.write_checkpoint(&replay.snapshot, tombstones)?;
            for damaged in replay
                .damaged_checkpoints
                .into_iter()
                .filter(|damaged| *damaged != version)
            {
                self.log.folder.delete(&checkpoint_name(damaged))?;
            }
            self.expire_log(
                version.saturating_sub(settings.entries_kept),
                retention::of_log(grace),
            )?;
        }
        Ok(left)
    }

    /// Sets the Delta properties that tell other readers how long superseded files and log entries stay.
    /// Call it before [`tidy`](Self::tidy), with the same `grace`.
    pub fn declare_retention(&self, grace: Duration) -> Result<()> {
        loop {
            let snapshot = self.snapshot()?;
            let mut metadata = snapshot
                .metadata
                .as_deref()
                .context("the table has no schema")?
                .clone();
            let declared = metadata
                .configuration()
                .get(FILES_PROPERTY)
                .and_then(|value| retention::parse(value));
            // If processes differ, the shortest grace is the true one. So each raises it only once.
            let is_true = declared.is_some_and(|declared| {
                match self.has_declared_retention.load(Ordering::Relaxed) {
                    true => declared <= grace.as_secs(),
                    false => declared == grace.as_secs(),
                }
            });
            if is_true {
                self.has_declared_retention.store(true, Ordering::Relaxed);
                return Ok(());
            }
            for (key, value) in retention::properties(grace) {
                metadata = metadata.add_config_key(key.to_owned(), value)?;
            }
            self.put_entry(
                &snapshot,
                "SET TBLPROPERTIES",
                vec![Action::Metadata(metadata)],
                &[],
            )?;
        }
    }

    /// Deletes all that precedes the newest checkpoint at or before `horizon` that has `min_age`. They must go
    /// oldest first, so not in batches.
    pub(crate) fn expire_log(&self, horizon: u64, min_age: Duration) -> Result<()> {
        let entries = self.log.folder.list()?;
        let checkpoints = entries
            .iter()
            .filter(|entry| is_checkpoint(&entry.name) && self.folder.age(entry) >= min_age)
            .filter_map(|entry| version_of(&entry.name));
        let oldest_kept = checkpoints
            .filter(|version| *version <= horizon)
            .max()
            .unwrap_or(0);
        for entry in &entries {
            let is_due = match version_of(&entry.name) {
                Some(version) => version < oldest_kept,
                None => entry.name.ends_with(".tmp") && self.folder.age(entry) >= ORPHAN_AGE,
            };
            if is_due {
                self.log.folder.delete(&entry.name)?;
            }
        }
        Ok(())
    }
}
