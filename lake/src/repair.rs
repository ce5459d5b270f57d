//! Puts damaged log entries and files of a table back from a backup of the data directory.

use anyhow::{Context, Result, ensure};
use arrow::datatypes::SchemaRef;

use crate::damage::reread;
use crate::log::{Log, entry_name, version_of};
use crate::snapshot::{ENTRY_LOST, REPAIR_POSITION};
use crate::{Change, Damage, DataFile, Folder, Lake, ParquetFile, Table};

impl Lake {
    fn log(&self, table: &str) -> Log {
        Log {
            folder: self.folder(table).child("_delta_log"),
        }
    }

    pub fn has_table(&self, name: &str) -> Result<bool> {
        self.log(name).exists()
    }

    /// The first entry that keeps this table from being opened, if there is one. `reached` is a version
    /// that the table is known to have had.
    pub fn log_damage(&self, name: &str, reached: Option<u64>) -> Result<Option<Damage>> {
        let log = self.log(name);
        match log
            .replay_whole()
            .map(|replay| replay.map(|replay| replay.snapshot.version()))
        {
            Ok(newest) => Ok((newest < reached).then(|| {
                Damage::missing(
                    &log.folder,
                    &entry_name(newest.map_or(0, |newest| newest + 1)),
                )
            })),
            Err(error) => error.downcast().map(Some),
        }
    }

    /// Copies from `backup` the end of a log, or all of it, if that is gone. Returns the first entry of it.
    fn restore_end_of_log(&self, name: &str, backup: &Lake) -> Result<Option<Damage>> {
        let (log, saved) = (self.log(name), backup.log(name));
        let newest = log.last_listed()?;
        if saved.last_listed()? <= newest {
            return Ok(None);
        }
        // A directory that was restored from an older backup has gone its own way since.
        if let Some(version) = newest {
            let entry = |log: &Log| {
                anyhow::Ok(
                    Damage::ignore(log.read_entry(version))?
                        .flatten()
                        .map(|(bytes, _)| bytes),
                )
            };
            if entry(&saved)?.is_none_or(|theirs| {
                entry(&log).is_ok_and(|ours| ours.is_some_and(|ours| ours != theirs))
            }) {
                return Ok(None);
            }
        }
        for entry in saved
            .folder
            .list()?
            .iter()
            .filter(|entry| version_of(&entry.name) > newest)
        {
            if let Some(bytes) = saved.folder.get(&entry.name)? {
                log.folder.put_new(&entry.name, bytes)?;
            }
        }
        Ok(Some(Damage::missing(
            &log.folder,
            &entry_name(newest.map_or(0, |newest| newest + 1)),
        )))
    }

    /// Makes a table's log readable, and returns each damaged entry with whether `backup` had it. One that it
    /// lacks is replaced by an empty entry. Unless the log is then surely whole, [`REPAIR_POSITION`] becomes
    /// [`ENTRY_LOST`].
    pub fn repair_log(
        &self,
        name: &str,
        schema: SchemaRef,
        reached: Option<u64>,
        backup: Option<&Lake>,
    ) -> Result<Vec<(Damage, bool)>> {
        let table = Table::unread(self.folder(name), schema.clone(), self.table_options(false));
        let end = backup
            .map(|backup| self.restore_end_of_log(name, backup))
            .transpose()?
            .flatten();
        let mut repaired = Vec::<(Damage, bool)>::new();
        while let Some(damage) = self.log_damage(name, reached)? {
            ensure!(
                repaired
                    .iter()
                    .all(|(earlier, _)| earlier.path() != damage.path()),
                damage
            );
            let version = version_of(damage.name()).context("not an entry")?;
            let saved = backup.map(|backup| backup.log(name).read_entry(version));
            let saved = Damage::ignore(saved.transpose())?.flatten().flatten();
            match &saved {
                Some((bytes, _)) => table.log.folder.put(damage.name(), bytes.clone())?,
                None => table.replace_entry(&damage)?,
            }
            repaired.push((damage, saved.is_some()));
        }
        if end.is_some() || repaired.iter().any(|(_, is_restored)| !is_restored) {
            // At the end of the log too, since a later entry may have cleared it.
            let table = self.table(name, schema)?;
            let change = Change {
                positions: vec![(REPAIR_POSITION.to_owned(), ENTRY_LOST)],
                ..Change::default()
            };
            while table.commit(&table.snapshot()?, &change)?.is_none() {}
        }
        repaired.extend(end.map(|damage| (damage, true)));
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
