//! Keeps a table's folder bounded: deletes superseded files, checkpoints the log, and expires it.
//!
//! Every step is safe to repeat, to interrupt, and to run in several processes at once.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use anyhow::{Context, Result};
use esm_time::micros::{MILLISECOND, MINUTE};

use crate::Table;
use crate::log::{is_checkpoint, version_of};
use crate::table::ORPHAN_AGE;

/// Entries between checkpoints.
const CHECKPOINT_EVERY: u64 = 50;
/// Entries that outlive a checkpoint, for other programs that are part way through reading the log.
const ENTRIES_KEPT: u64 = 1000;

impl Table {
    /// Tidies, and returns the names of the files that are left. A superseded file stays for `grace`,
    /// since a query that pinned an earlier snapshot may still read it.
    pub fn tidy(&self, grace: Duration) -> Result<HashSet<String>> {
        // List first: a file that is committed meanwhile is then either not listed or in the snapshot.
        let entries = self.folder.list()?;
        let replay = self
            .log
            .replay_whole()?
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
        let mut deleted = HashSet::new();
        for entry in entries {
            let is_due = match removed_at.get(entry.name.as_str()) {
                _ if left.contains(&entry.name) => false,
                Some(at) => i128::from(now - at) >= grace.as_millis() as i128,
                None => self.folder.age(&entry) >= ORPHAN_AGE,
            };
            if is_due {
                self.folder.delete(&entry.name)?;
                deleted.insert(entry.name);
            } else {
                left.insert(entry.name);
            }
        }

        if replay.snapshot.version() >= replay.checkpoint + CHECKPOINT_EVERY {
            // A tombstone is needed only until its file is deleted. Keep recent ones of unlisted files
            // too: the file may be newer than the listing.
            let is_recent = |at: Option<i64>| now - at.unwrap_or(0) < MINUTE / MILLISECOND;
            let mut tombstones = replay.tombstones;
            tombstones.retain(|remove| {
                left.contains(&remove.path)
                    || !deleted.contains(&remove.path) && is_recent(remove.deletion_timestamp)
            });
            self.log.write_checkpoint(&replay.snapshot, tombstones)?;
            self.expire_log(replay.snapshot.version().saturating_sub(ENTRIES_KEPT))?;
        }
        Ok(left)
    }

    /// Deletes all that precedes the newest checkpoint at or before `horizon`, oldest first.
    pub(crate) fn expire_log(&self, horizon: u64) -> Result<()> {
        let entries = self.log.folder.list()?;
        let checkpoints = entries
            .iter()
            .filter(|entry| is_checkpoint(&entry.name))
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
