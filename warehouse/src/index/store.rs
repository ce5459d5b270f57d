//! The segments in `index/`, each named after its file of events and its definition.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use arrow::array::{AsArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::TimestampMicrosecondType;
use bytes::Bytes;
use esm_lake::{Damage, DataFile, Entry, Folder, Lake, ParquetFile, Table};
use esm_schemas::Field;
use fail::fail_point;
use parking_lot::Mutex;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed, xxh3_128_with_seed};

use super::build::{Builder, SAFE_ROWS, columns_for};
use super::cache::{Budget, Cache, Part};
use super::ids::{self, IdHash};
use super::layout::{Contents, HEADER_BYTES, Header, Origin, SUFFIX, Section};
use super::segment::{OpenSection, Segment, Source, read_stored};

pub(crate) struct Index {
    folder: Folder,
    is_remote: bool,
    seed: u64,
    cache: Cache,
    /// Held while a reader makes a damaged segment again, which takes the memory of a whole file.
    recovering: Mutex<()>,
}

fn segment_name(file: &DataFile) -> String {
    format!("{}{}", file.name(), *SUFFIX)
}

impl Index {
    pub(crate) fn new(lake: &Lake, memory_bytes: usize, disk_bytes: u64) -> Self {
        Self {
            folder: lake.folder("index"),
            is_remote: lake.is_remote(),
            seed: xxh3_64(lake.id().as_bytes()),
            cache: Cache::new(memory_bytes, disk_bytes, lake.scratch_dir()),
            recovering: Mutex::default(),
        }
    }

    pub(crate) fn budget(&self) -> Budget {
        self.cache.budget()
    }

    /// The part of a budget that is on the local disk.
    pub(crate) fn budget_on_disk(&self, whole: &Budget) -> Budget {
        self.cache.budget_on_disk(whole)
    }

    /// For a reader of a page or two, which should fetch nothing more.
    pub(crate) fn budget_for_pages(&self) -> Budget {
        self.cache.budget_for_pages()
    }

    /// The id's shard, and the rest of its hash.
    pub(crate) fn hash(&self, id: &str) -> (usize, IdHash) {
        ids::hash(id, self.seed)
    }

    /// Keyed like the hashes of ids.
    pub(crate) fn hash_value(&self, field: Field, value: &[u8]) -> u128 {
        xxh3_128_with_seed(value, xxh3_64_with_seed(field.name().as_bytes(), self.seed))
    }

    /// Those of these sections that the stored segment has. `None` if there is no segment.
    pub(crate) fn stored_sections(
        &self,
        file: &DataFile,
        sections: impl Iterator<Item = Section>,
    ) -> Result<Option<Vec<Section>>> {
        let header = self.header(&file.name().into(), &segment_name(file))?;
        Ok(header.map(|header| {
            sections
                .filter(|section| header.place(*section).is_some())
                .collect()
        }))
    }

    /// These sections of the stored segment. `None` if there is none, or if it left one of them out.
    pub(crate) fn open(
        &self,
        file: &DataFile,
        wanted: &[Section],
        budget: &Budget,
    ) -> Result<Option<Segment>> {
        self.open_with(file, wanted, budget, budget)
    }

    /// Like [`open`](Self::open), with a budget of their own for the lists of ids.
    pub(crate) fn open_with(
        &self,
        file: &DataFile,
        wanted: &[Section],
        for_others: &Budget,
        for_ids: &Budget,
    ) -> Result<Option<Segment>> {
        let (name, stored): (Arc<str>, Arc<str>) = (file.name().into(), segment_name(file).into());
        let Some(header) = self.header(&name, &stored)? else {
            return Ok(None);
        };
        let (mut sections, mut to_fetch) = (Vec::new(), Vec::new());
        for &section in wanted {
            let Some((place, checksum)) = header.place(section) else {
                return Ok(None);
            };
            let (key, length) = (
                (name.clone(), Part::Section(section)),
                place.end - place.start,
            );
            let budget = match section {
                Section::Ids(..) => for_ids,
                _ => for_others,
            };
            let fits = budget.take(length as usize);
            let cached = match length {
                0 => Some(Source::Memory(Bytes::new())),
                _ if fits => self.cache.memory.get(&key).map(Source::Memory),
                _ => None,
            };
            let source = cached
                .or_else(|| self.cache.on_disk(&key).map(Source::Spilled))
                .unwrap_or_else(|| {
                    let is_for_disk = self.is_remote && budget.take_disk(length);
                    if fits || is_for_disk {
                        to_fetch.push((sections.len(), place.clone(), [fits, is_for_disk]));
                    }
                    Source::Stored(self.folder.clone(), stored.clone(), place.start)
                });
            sections.push(OpenSection {
                section,
                source,
                length,
                checksum,
            });
        }

        if !to_fetch.is_empty() {
            let ranges: Vec<_> = to_fetch.iter().map(|(_, place, _)| place.clone()).collect();
            for ((index, _, places), bytes) in
                to_fetch
                    .into_iter()
                    .zip(read_stored(&self.folder, &stored, &ranges)?)
            {
                let open = &mut sections[index];
                ensure!(
                    xxh3_64(&bytes) == open.checksum,
                    Damage::corrupt(&self.folder, &stored, "it fails its checksum")
                );
                self.keep(&name, open, bytes, places);
            }
        }
        Ok(Some(Segment {
            file: name,
            shape: header.shape,
            sections,
        }))
    }

    /// Caches a section that has just been fetched, and makes it the source.
    fn keep(
        &self,
        file: &Arc<str>,
        open: &mut OpenSection,
        mut bytes: Bytes,
        [fits, is_for_disk]: [bool; 2],
    ) {
        let key = (file.clone(), Part::Section(open.section));
        if is_for_disk && let Some(place) = self.cache.put_on_disk(key.clone(), &bytes) {
            open.source = Source::Spilled(place);
        }
        if self.is_remote {
            // Nearby ranges come in one reply, all of which a slice would keep.
            bytes = Bytes::copy_from_slice(if fits { &bytes } else { &[] });
        }
        if fits {
            self.cache.memory.put(key, bytes.clone(), bytes.len());
            open.source = Source::Memory(bytes);
        }
    }

    fn header(&self, file: &Arc<str>, stored: &str) -> Result<Option<Header>> {
        let key = (file.clone(), Part::Header);
        if let Some(bytes) = self.cache.memory.get(&key) {
            return Header::parse(&bytes, self.origin(file)).map(Some);
        }
        let bytes = match read_stored(
            &self.folder,
            stored,
            std::slice::from_ref(&(0..HEADER_BYTES as u64)),
        ) {
            Err(error) if error.downcast_ref().is_some_and(Damage::is_missing) => return Ok(None),
            read => read?.remove(0),
        };
        let header = Header::parse(&bytes, self.origin(file))
            .map_err(|cause| Damage::corrupt(&self.folder, stored, cause))?;
        self.cache
            .memory
            .put(key, Bytes::copy_from_slice(&bytes), bytes.len());
        Ok(Some(header))
    }

    /// Deals with an error from reading the segment of a file. A damaged segment is made again.
    pub(crate) fn recover(&self, events: &Table, file: &DataFile, error: &anyhow::Error) {
        self.cache.forget_disk(file.name());
        match error.downcast_ref::<Damage>() {
            // It has just been swept away.
            Some(damage) if damage.is_missing() => {}
            Some(damage) => {
                damage.count();
                tracing::warn!("{} is {}, and is made again", damage.path(), damage.state());
                let _alone = self.recovering.lock();
                if let Err(error) = self.rebuild(events, file) {
                    tracing::debug!("it stays damaged for now: {error:#}");
                }
            }
            None => tracing::warn!("counting from events instead of the index: {error:#}"),
        }
    }

    /// What [`build_group`](Self::build_group) has built before, if it is still in memory.
    pub(crate) fn built_group(
        &self,
        file: &DataFile,
        group: usize,
        contents: &Contents,
        wanted: &[Section],
        budget: &Budget,
    ) -> Result<Option<Segment>> {
        let cached = self
            .cache
            .memory
            .get(&(file.name().into(), Part::Built(group, contents.clone())));
        cached
            .map(|bytes| {
                open_built(self.origin(file.name()), bytes, wanted, budget)
                    .map(|(segment, _)| segment)
            })
            .transpose()
    }

    /// Builds segments for one query from a row group; from its rows within `times`, if that is given.
    pub(crate) fn build_group(
        &self,
        (file, parquet, group): (&DataFile, &ParquetFile, usize),
        times: Option<&Range<i64>>,
        contents: &Contents,
        wanted: &[Section],
        budget: &Budget,
    ) -> Result<Vec<Segment>> {
        let mut rows = parquet.read(group, &columns_for(contents))?;
        if let Some(times) = times {
            let all = rows
                .column(0)
                .as_primitive::<TimestampMicrosecondType>()
                .values();
            rows = filter_record_batch(
                &rows,
                &all.iter().map(|time| Some(times.contains(time))).collect(),
            )?;
        }
        let build = |start| {
            let batches = [rows.slice(start, SAFE_ROWS.min(rows.num_rows() - start))];
            let bytes = Bytes::from(self.builder(file, &batches).part(contents)?);
            let (segment, fits) =
                open_built(self.origin(file.name()), bytes.clone(), wanted, budget)?;
            if fits && times.is_none() && rows.num_rows() <= SAFE_ROWS {
                self.cache.memory.put(
                    (file.name().into(), Part::Built(group, contents.clone())),
                    bytes.clone(),
                    bytes.len(),
                );
            }
            Ok(segment)
        };
        (0..rows.num_rows()).step_by(SAFE_ROWS).map(build).collect()
    }

    fn builder<'a>(&self, file: &'a DataFile, batches: &'a [RecordBatch]) -> Builder<'a> {
        Builder {
            origin: self.origin(file.name()),
            batches,
        }
    }

    fn origin<'a>(&self, file: &'a str) -> Origin<'a> {
        Origin {
            file,
            seed: self.seed,
        }
    }

    /// Stores the segment of `file`, whose rows are `batches`.
    fn store(&self, file: &DataFile, batches: &[RecordBatch]) -> Result<()> {
        fail_point!("index-before-put");
        let bytes = self.builder(file, batches).whole()?;
        bytes.map_or(Ok(()), |bytes| {
            self.folder.put(&segment_name(file), bytes.into())
        })
    }

    /// For a file on its way into the table, which must not wait for its segment. Upkeep adds missing ones.
    pub(crate) fn store_or_warn(&self, file: &DataFile, batches: &[RecordBatch]) {
        if let Err(error) = self.store(file, batches) {
            tracing::warn!("a file is not in the index for now: {error:#}");
        }
    }

    pub(crate) fn rebuild(&self, events: &Table, file: &DataFile) -> Result<()> {
        self.store(file, &read_events(events, file)?)
    }

    /// The whole segment, if there is one. Bits also flip on the way, so it is damaged only if two reads say so.
    fn read_whole(&self, file: &DataFile) -> Result<Option<Bytes>> {
        let name = segment_name(file);
        for _ in 0..2 {
            match self.folder.get(&name)? {
                Some(bytes)
                    if !Header::parse(&bytes, self.origin(file.name()))
                        .is_ok_and(|header| header.matches(&bytes)) => {}
                read => return Ok(read),
            }
        }
        Err(Damage::corrupt(&self.folder, &name, "it fails its checksum").into())
    }

    /// Reads the whole segment, and returns what is wrong with it. To be missing is not wrong.
    pub(crate) fn check(&self, file: &DataFile) -> Result<Option<Damage>> {
        self.read_whole(file)
            .map(|_| None)
            .or_else(|error| error.downcast().map(Some))
    }

    /// Says how the stored segment differs from one that is built anew, if it does.
    pub(crate) fn verify(&self, events: &Table, file: &DataFile) -> Result<Option<String>> {
        let stored = match self.read_whole(file) {
            Ok(None) => return Ok(None),
            Ok(Some(stored)) => stored,
            Err(error) => return Ok(Some(error.downcast::<Damage>()?.to_string())),
        };
        let expected = self.builder(file, &read_events(events, file)?).whole()?;
        Ok((expected.as_deref() != Some(&stored)).then(|| {
            format!(
                "{}: it differs from a recount of its file",
                self.folder.shown(&segment_name(file))
            )
        }))
    }

    #[cfg(test)]
    pub(crate) fn damage(&self, file: &DataFile, section: Section) {
        let mut bytes = self.read_whole(file).unwrap().unwrap().to_vec();
        let (place, _) = Header::parse(&bytes, self.origin(file.name()))
            .unwrap()
            .place(section)
            .unwrap();
        bytes[place.start as usize] ^= 1;
        self.folder.put(&segment_name(file), bytes.into()).unwrap();
    }

    pub(crate) fn list(&self) -> Result<Vec<Entry>> {
        self.folder.list()
    }

    /// The names of the files of events that have a segment in `listed`.
    pub(crate) fn covered(listed: &[Entry]) -> HashSet<&str> {
        listed
            .iter()
            .filter_map(|entry| entry.name.strip_suffix(&*SUFFIX))
            .collect()
    }

    /// Deletes those of `listed` whose file of events is not among `left`.
    pub(crate) fn sweep(&self, listed: &[Entry], left: &HashSet<String>) -> Result<()> {
        let due = listed
            .iter()
            .filter(|entry| match entry.name.strip_suffix(&*SUFFIX) {
                Some(file) => !left.contains(file),
                // A temporary file, or one of another definition, which another release may use during an upgrade.
                None => self.folder.age(entry) >= Duration::from_hours(24),
            });
        self.folder
            .delete_all(&Vec::from_iter(due.map(|entry| entry.name.as_str())))
    }
}

fn read_events(events: &Table, file: &DataFile) -> Result<Vec<RecordBatch>> {
    let (parquet, columns) = (events.open_file(file)?, columns_for(&Contents::all()));
    (0..parquet.groups())
        .map(|group| parquet.read(group, &columns))
        .collect()
}

/// Also returns whether it stays in memory.
fn open_built(
    origin: Origin<'_>,
    bytes: Bytes,
    wanted: &[Section],
    budget: &Budget,
) -> Result<(Segment, bool)> {
    let header = Header::parse(&bytes, origin)?;
    let no_room =
        "cannot set part of the index aside; set TMPDIR to a writable directory with room";
    let spilled = (!budget.take(bytes.len()))
        .then(|| budget.spill.put(&bytes))
        .transpose()
        .context(no_room)?;
    let open = |&section: &Section| {
        let (place, checksum) = header
            .place(section)
            .context("a segment was built without a section")?;
        let source = match &spilled {
            Some(spilled) => Source::Spilled(spilled.after(place.start)),
            None => Source::Memory(bytes.slice(place.start as usize..place.end as usize)),
        };
        Ok(OpenSection {
            section,
            source,
            length: place.end - place.start,
            checksum,
        })
    };
    let sections = wanted.iter().map(open).collect::<Result<_>>()?;
    Ok((
        Segment {
            file: origin.file.into(),
            shape: header.shape,
            sections,
        },
        spilled.is_none(),
    ))
}
