//! Commits a change as the version after the snapshot that its writer read.
//!
//! A commit has three outcomes. It landed; another commit holds its version; or it is *in doubt*: the
//! store gave an error, and the write may have landed or may land later. Only the second lets its files
//! be deleted. A doubt is settled before the table's next file is written, by making sure that some
//! commit holds the version, so files do not pile up while commits fail.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use deltalake_core::kernel::{Action, Add, Remove, Transaction};
use fail::fail_point;

use crate::damage::Damage;
use crate::entry::NewEntry;
use crate::log::entry_name;
use crate::snapshot::VERSION_TAG;
use crate::staged::InDoubt;
use crate::table::ORPHAN_AGE;
use crate::{DataFile, Snapshot, Table};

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

impl Table {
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
        let mut actions = Vec::new();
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
        let operation = if change.is_compaction {
            "OPTIMIZE"
        } else {
            "WRITE"
        };
        self.put_entry(base, operation, actions, &change.add)
    }

    pub(crate) fn put_entry(
        &self,
        base: &Arc<Snapshot>,
        operation: &str,
        actions: Vec<Action>,
        files: &[DataFile],
    ) -> Result<Option<Arc<Snapshot>>> {
        let version = base.version + 1;
        if self.newest.lock().version >= version {
            return Ok(None);
        }
        self.options.probe.pass()?;
        let commit = InDoubt {
            version,
            entry: NewEntry::new(&self.folder, operation, &actions)?,
            files: files
                .iter()
                .filter_map(|file| file.staged.clone())
                .collect(),
        };
        commit.files.iter().for_each(|file| file.claim());
        match self.send(version, &commit.entry) {
            Ok(true) => {
                let mut snapshot = Snapshot::clone(base);
                snapshot.apply(version, actions)?;
                Ok(Some(self.remember(Arc::new(snapshot))))
            }
            Ok(false) => {
                commit.files.iter().for_each(|file| file.release());
                Ok(None)
            }
            Err(error) => {
                if !commit.files.is_empty() {
                    self.in_doubt.lock().push(Arc::new(commit));
                }
                Err(error)
            }
        }
    }

    /// Whether the entry holds the version. False means that it never will, and an error is a doubt.
    fn send(&self, version: u64, entry: &NewEntry) -> Result<bool> {
        let found = self
            .log
            .folder
            .put_or_read(&entry_name(version), &entry.lines, || {
                self.log.read_entry(version)
            })?;
        let has_landed = found.is_none_or(|(stored, _)| entry.is(&stored));
        if has_landed {
            fail_point!("commit-reply-lost", |_| bail!(
                "the reply to a commit was lost"
            ));
        }
        if !self.log.has_entry(version - 1)? {
            if has_landed {
                self.withdraw(version)?;
            }
            bail!(
                "the log of {} expired during a commit",
                self.folder.shown("")
            );
        }
        Ok(has_landed)
    }

    pub(crate) fn settle_doubts(&self) -> Result<()> {
        let doubts = self.in_doubt.lock().clone();
        for doubt in doubts {
            let snapshot = self.snapshot()?;
            if snapshot.version < doubt.version {
                // Whichever of the two entries wins, the other can no longer land.
                self.put_entry(&snapshot, "WRITE", Vec::new(), &[])?;
            }
            let has_failed = match self.log.read_entry(doubt.version) {
                Ok(found) => {
                    found.is_some_and(|(stored, _)| !doubt.entry.is(&stored))
                        && self.log.has_entry(doubt.version - 1)?
                }
                // Nobody can tell any more. If it failed, its files go with the other orphans.
                Err(error) if error.is::<Damage>() => false,
                Err(error) => return Err(error),
            };
            let mut in_doubt = self.in_doubt.lock();
            let Some(place) = in_doubt.iter().position(|other| Arc::ptr_eq(other, &doubt)) else {
                continue;
            };
            in_doubt.swap_remove(place);
            if has_failed {
                doubt.files.iter().for_each(|file| file.release());
            }
        }
        Ok(())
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
}
