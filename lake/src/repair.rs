//! Puts damaged log entries and files of a table back from a backup of the data directory.

use anyhow::{Context, Result, ensure};
use arrow::datatypes::SchemaRef;

use crate::damage::reread;
use crate::log::{Log, version_of};
use crate::snapshot::{ENTRY_LOST, REPAIR_POSITION};
use crate::{Change, Damage, DataFile, Folder, Lake, ParquetFile, Table};

impl Lake {
    /// The first entry that keeps this table from being opened, if there is one.
    pub fn log_damage(&self, name: &str) -> Result<Option<Damage>> {
        let log = Log {
            folder: self.folder(name).child("_delta_log"),
        };
        match log.replay_whole() {
            Ok(_) => Ok(None),
            Err(error) => error.downcast().map(Some),
        }
    }

    /// Makes a table's log readable, and returns each damaged entry with whether `backup` had it. One
    /// that it lacks is replaced by an empty entry, and [`REPAIR_POSITION`] becomes [`ENTRY_LOST`].
    pub fn repair_log(
        &self,
        name: &str,
        schema: SchemaRef,
        backup: Option<&Lake>,
    ) -> Result<Vec<(Damage, bool)>> {
        let table = Table::unread(self.folder(name), schema.clone(), self.table_options(false));
        let mut repaired = Vec::<(Damage, bool)>::new();
        while let Some(damage) = self.log_damage(name)? {
            ensure!(
                repaired
                    .iter()
                    .all(|(earlier, _)| earlier.path() != damage.path()),
                damage
            );
            let version = version_of(damage.name()).context("not an entry")?;
            let saved = backup.map(|backup| {
                Log {
                    folder: backup.folder(name).child("_delta_log"),
                }
                .read_entry(version)
            });
            let saved = Damage::ignore(saved.transpose())?.flatten().flatten();
            match &saved {
                Some((bytes, _)) => table.log.folder.put(damage.name(), bytes.clone())?,
                None => table.replace_entry(&damage)?,
            }
            repaired.push((damage, saved.is_some()));
        }
        if repaired.iter().any(|(_, is_restored)| !is_restored) {
            // At the end of the log too, since a later entry may have cleared it.
            let table = self.table(name, schema)?;
            let change = Change {
                positions: vec![(REPAIR_POSITION.to_owned(), ENTRY_LOST)],
                ..Change::default()
            };
            while table.commit(&table.snapshot()?, &change)?.is_none() {}
        }
        Ok(repaired)
    }
}

impl Table {
    /// Copies the file from this table's folder in a backup. False if that has no sound copy.
    pub fn restore(&self, file: &DataFile, backup: &Folder) -> Result<bool> {
        let check = |folder| {
            ParquetFile::open_expecting(folder, file.name(), file.size(), file.digest())?.check()
        };
        if Damage::ignore(check(backup))?.is_none() {
            return Ok(false);
        }
        reread(|_| {
            self.folder.put(
                file.name(),
                backup.get(file.name())?.context("the backup is gone")?,
            )?;
            check(&self.folder)
        })?;
        Ok(true)
    }
}
