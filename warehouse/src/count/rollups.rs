//! The stored cubes of each file of `events`, and their decoded columns in memory.
//!
//! They lie in `rollups/`, named after their file and their definition. Building one is deterministic,
//! so writers need no coordination. A missing or unreadable one is rebuilt from its file.

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Context, Result};
use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field as ArrowField, Schema};
use esm_lake::{Damage, DataFile, Entry, Folder, ParquetFile, Table, encode};
use esm_schemas::{Field, METRICS, ROLLUPS, Rollup};
use fail::fail_point;
use parking_lot::Mutex;
use xxhash_rust::xxh3::xxh3_64;

use super::build::build;
use super::cube::{Column, Cube, LocalCube, Part, distinct};
use super::interner::Dictionary;
use super::rollup_file;
use super::scan::{Scan, columns_for};
use crate::cache::SizedCache;

/// Raise it with any change to how rollups are built or encoded.
const FORMAT: u32 = 1;
/// The file that lists the members of a file's sets of users, in the order of their numbers.
const USERS: &str = "users";

/// The parts of each of [`ROLLUPS`].
static PARTS: LazyLock<Vec<Vec<Part>>> = LazyLock::new(|| {
    let parts = |rollup: &Rollup| {
        let is_held = |part: &Part| {
            matches!(part, Part::Sum(_))
                || rollup.has_users
                    && part
                        .member_field()
                        .is_none_or(|field| field == Field::USER_ID)
        };
        let labels = rollup
            .dimensions
            .iter()
            .map(|&dimension| Part::Label(dimension));
        labels
            .chain(Part::of(METRICS, false).into_iter().filter(is_held))
            .collect()
    };
    ROLLUPS.iter().map(parts).collect()
});

/// The suffix of the files of the current definition: a hash of its format, columns and null
/// placeholders.
static SUFFIX: LazyLock<String> = LazyLock::new(|| {
    fn list(items: impl Iterator<Item = String>) -> String {
        format!("[{}]", items.collect::<Vec<_>>().join(", "))
    }
    let columns = list(
        PARTS
            .iter()
            .map(|parts| list(parts.iter().copied().map(rollup_file::name))),
    );
    let dimensions = ROLLUPS.iter().flat_map(|rollup| rollup.dimensions);
    let missing = list(dimensions.map(|dimension| format!("\"{}\"", dimension.missing())));
    let hash = xxh3_64(format!("{FORMAT}{columns}{missing}").as_bytes());
    format!(".{:08x}.parquet", hash as u32)
});

fn file_name(file: &DataFile, rollup: &str) -> String {
    format!("{}.{rollup}{}", file.name(), *SUFFIX)
}

fn file_names(file: &DataFile) -> impl Iterator<Item = String> {
    [USERS]
        .into_iter()
        .chain(ROLLUPS.iter().map(|rollup| rollup.name))
        .map(|name| file_name(file, name))
}

/// The first of [`ROLLUPS`] that has all of these parts.
pub(super) fn covering_rollup(parts: &[Part]) -> Option<usize> {
    PARTS
        .iter()
        .position(|held| parts.iter().all(|part| held.contains(&part.stored())))
}

/// A file of events, one of [`ROLLUPS`], and a part of it.
type ColumnKey = (Arc<str>, usize, Part);

/// Decoded columns, whose sets number their users by one dictionary.
pub(super) struct Cache {
    pub(super) users: Arc<Dictionary>,
    columns: SizedCache<ColumnKey, Arc<Column>>,
}

pub(crate) struct Rollups {
    folder: Folder,
    cache_bytes: usize,
    cache: Mutex<Option<Arc<Cache>>>,
}

impl Rollups {
    pub(crate) fn new(folder: Folder, cache_bytes: usize) -> Self {
        Self {
            folder,
            cache_bytes,
            cache: Mutex::new(None),
        }
    }

    pub(super) fn cache(&self) -> Arc<Cache> {
        let mut cache = self.cache.lock();
        let fresh = || {
            Arc::new(Cache {
                users: Arc::default(),
                columns: SizedCache::new(self.cache_bytes),
            })
        };
        cache.get_or_insert_with(fresh).clone()
    }

    /// Empties the cache, and with it the dictionary of users, which otherwise only grows.
    pub(crate) fn forget(&self) {
        *self.cache.lock() = None;
    }

    /// These parts of a file's rollup. `dictionaries` has the cache's own for users.
    pub(super) fn load(
        &self,
        (events, file): (&Table, &DataFile),
        rollup: usize,
        parts: &[Part],
        cache: &Cache,
        dictionaries: &[Arc<Dictionary>],
    ) -> Result<Cube> {
        let name: Arc<str> = file.name().into();
        let (mut cube, mut missing) = (Cube(Vec::new()), Vec::new());

        for &part in parts {
            match cache.columns.get(&(name.clone(), rollup, part)) {
                Some(column) => cube.0.push((part, column)),
                None => missing.push(part),
            }
        }

        if missing.is_empty() {
            return Ok(cube);
        }

        let stored = self.read(file, rollup, &missing).and_then(|local| {
            local
                .map(|local| local.renumber(&missing, dictionaries))
                .transpose()
        });
        let stored = stored.unwrap_or_else(|error| {
            match error.downcast_ref::<Damage>() {
                Some(damage) => {
                    damage.count();
                    tracing::warn!("{} is {}, and is made again", damage.path(), damage.state());
                    if let Err(error) = self.rebuild(events, file) {
                        tracing::debug!("it stays damaged for now: {error:#}");
                    }
                }
                None => tracing::warn!("counting from events instead of a rollup: {error:#}"),
            }
            None
        });
        let loaded = match stored {
            Some(loaded) => loaded,
            None => {
                let labels = PARTS[rollup]
                    .iter()
                    .filter(|part| matches!(part, Part::Label(_)));
                let parts = distinct(labels.chain(&missing).copied());
                let (scan, rows) = Scan::whole(&read_events(events, file, &parts)?, &parts)?;
                build(&scan, &rows, &parts)?.renumber(&missing, dictionaries)?
            }
        };

        for (part, column) in loaded.0 {
            cache
                .columns
                .put((name.clone(), rollup, part), column.clone(), column.size());
            cube.0.push((part, column));
        }
        Ok(cube)
    }

    fn open(&self, name: &str) -> Result<Option<ParquetFile>> {
        self.folder
            .size(name)?
            .map(|size| ParquetFile::open(&self.folder, name, size))
            .transpose()
    }

    fn read(&self, file: &DataFile, rollup: usize, parts: &[Part]) -> Result<Option<LocalCube>> {
        let Some(parquet) = self.open(&file_name(file, ROLLUPS[rollup].name))? else {
            return Ok(None);
        };
        let parts = distinct(parts.iter().map(|part| part.stored()));
        let columns =
            rollup_file::from_batch(&parquet.read(0, &rollup_file::schema(&parts))?, &parts)?;
        let mut members = Vec::new();
        if parts.iter().any(|part| part.member_field().is_some()) {
            let Some(users) = self.open(&file_name(file, USERS))? else {
                return Ok(None);
            };
            let schema = Schema::new(vec![ArrowField::new(
                Field::USER_ID.name(),
                DataType::Utf8,
                false,
            )]);
            // A file without users has no row group.
            let batch = (users.groups() > 0)
                .then(|| users.read(0, &Arc::new(schema)))
                .transpose()?;
            members.push((
                Field::USER_ID,
                Arc::new(
                    batch
                        .map(|batch| rollup_file::strings(batch.column(0)))
                        .unwrap_or_default(),
                ),
            ));
        }
        Ok(Some(LocalCube { columns, members }))
    }

    /// Stores the rollups of `file`, whose rows are `batches`.
    pub(crate) fn store(&self, file: &DataFile, batches: &[RecordBatch]) -> Result<()> {
        for (name, batch) in file_names(file).zip(derive(batches)?) {
            self.folder.put(&name, encode(batch.schema(), &[batch])?)?;
            fail_point!("rollup-between-files");
        }
        Ok(())
    }

    /// For a file on its way into the table, which must not wait for its rollups. Upkeep adds missing ones.
    pub(crate) fn store_or_warn(&self, file: &DataFile, batches: &[RecordBatch]) {
        if let Err(error) = self.store(file, batches) {
            tracing::warn!("a file has no rollups for now: {error:#}");
        }
    }

    /// Reads all of a file's stored rollups, and returns the first damage in them.
    pub(crate) fn check(&self, file: &DataFile) -> Result<Option<Damage>> {
        match file_names(file)
            .try_for_each(|name| self.open(&name)?.map_or(Ok(()), |parquet| parquet.check()))
        {
            Ok(()) => Ok(None),
            Err(error) => error.downcast().map(Some),
        }
    }

    /// Derives and stores the rollups of a file.
    pub(crate) fn rebuild(&self, events: &Table, file: &DataFile) -> Result<()> {
        self.store(file, &read_events(events, file, &PARTS.concat())?)
    }

    /// Names each stored rollup of the file that differs from a recount of its events.
    pub(crate) fn verify(&self, events: &Table, file: &DataFile) -> Result<Vec<String>> {
        let compare = |name: &str, expected: &RecordBatch| -> Result<bool> {
            let Some(parquet) = self.open(name)? else {
                return Ok(true);
            };
            let is_same = parquet.groups() <= 1
                && (parquet.groups() == 0 && expected.num_rows() == 0
                    || parquet.read(0, &expected.schema())? == *expected);
            Ok(is_same)
        };
        let expected = derive(&read_events(events, file, &PARTS.concat())?)?;
        let mut differences = Vec::new();
        for (name, batch) in file_names(file).zip(expected) {
            match compare(&name, &batch) {
                Ok(true) => {}
                Ok(false) => differences.push(format!(
                    "{}: it differs from a recount of {}",
                    self.folder.shown(&name),
                    file.name()
                )),
                // One that has just been deleted is no different from one that was never made.
                Err(error) => differences.extend(
                    Some(error.downcast::<Damage>()?)
                        .filter(|damage| !damage.is_missing())
                        .map(|damage| damage.to_string()),
                ),
            }
        }
        Ok(differences)
    }

    pub(crate) fn list(&self) -> Result<Vec<Entry>> {
        self.folder.list()
    }

    /// The files that lack a rollup in `listed`.
    pub(crate) fn missing<'a>(
        listed: &[Entry],
        files: impl Iterator<Item = &'a Arc<DataFile>>,
    ) -> Vec<&'a Arc<DataFile>> {
        let names: HashSet<_> = listed.iter().map(|entry| entry.name.as_str()).collect();
        files
            .filter(|file| !file_names(file).all(|name| names.contains(name.as_str())))
            .collect()
    }

    /// Deletes those of `listed` whose file of events is not among `left`.
    pub(crate) fn sweep(&self, listed: &[Entry], left: &HashSet<String>) -> Result<()> {
        for entry in listed {
            let is_due = match entry
                .name
                .strip_suffix(&*SUFFIX)
                .and_then(|name| name.rsplit_once('.'))
            {
                Some((file, _)) => !left.contains(file),
                // A temporary file, or one of another definition, which another release may use during an upgrade.
                None => self.folder.age(entry) >= Duration::from_hours(24),
            };
            if is_due {
                self.folder.delete(&entry.name)?;
            }
        }
        Ok(())
    }

    /// Loads the first rollup of these files, until half of the cache is used.
    pub(crate) fn warm<'a>(
        &self,
        events: &Table,
        files: impl Iterator<Item = &'a DataFile>,
    ) -> Result<()> {
        let cache = self.cache();
        let dictionaries = vec![cache.users.clone(); Field::COUNT];
        for file in
            files.take_while(|_| cache.columns.bytes() + cache.users.size() < self.cache_bytes / 2)
        {
            self.load(
                (events, file),
                0,
                PARTS.first().context("no rollups")?,
                &cache,
                &dictionaries,
            )?;
        }
        Ok(())
    }
}

fn read_events(events: &Table, file: &DataFile, parts: &[Part]) -> Result<Vec<RecordBatch>> {
    let (parquet, columns) = (events.open_file(file)?, columns_for(parts, false));
    (0..parquet.groups())
        .map(|group| parquet.read(group, &columns))
        .collect()
}

/// What each of [`file_names`] holds.
fn derive(batches: &[RecordBatch]) -> Result<Vec<RecordBatch>> {
    let (scan, rows) = Scan::whole(batches, &PARTS.concat())?;
    let users = scan
        .members
        .get(&Field::USER_ID)
        .map(|users| users.strings.clone())
        .unwrap_or_default();
    let mut derived = vec![RecordBatch::try_from_iter_with_nullable([(
        Field::USER_ID.name(),
        rollup_file::texts(users.iter())?,
        false,
    )])?];
    for parts in PARTS.iter() {
        derived.push(rollup_file::to_batch(&build(&scan, &rows, parts)?.columns)?);
    }
    Ok(derived)
}
