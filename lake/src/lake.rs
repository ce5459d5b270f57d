//! The data directory, and what was recorded when it was made: its format, report zone and id.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use arrow::datatypes::SchemaRef;
use chrono_tz::Tz;
use esm_tasks::parallel;
use esm_time::Clock;
use object_store::ObjectStore;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde::{Deserialize, Serialize};
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_64;

use crate::damage::{self, Damage, reread};
use crate::local::Local;
use crate::log::Log;
use crate::probe::Probe;
use crate::read::decoding;
use crate::retention::Retention;
use crate::s3::S3;
use crate::store::Store;
use crate::table::TableOptions;
use crate::{Folder, Table};

/// What clients of Adobe's ESM assume.
pub const DEFAULT_ZONE: Tz = chrono_tz::America::Los_Angeles;

/// The layout that this program writes, and the newest that it reads.
const FORMAT: u32 = 1;
const RECORD: &str = "esm.json";
/// How many requests one piece of work has under way at once.
const REMOTE_REQUESTS: usize = 48;

#[derive(Serialize, Deserialize)]
struct Record {
    format: u32,
    zone: Tz,
    id: Uuid,
    /// Of the three above. Absent if the directory is from before there were checksums.
    #[serde(default)]
    checksum: Option<String>,
}

impl Record {
    fn expected_checksum(&self) -> String {
        format!(
            "{:016x}",
            xxh3_64(format!("{} {} {}", self.format, self.zone, self.id).as_bytes())
        )
    }
}

/// An open data directory. Cheap to clone.
///
/// ```
/// use std::sync::Arc;
/// use arrow::array::{Int64Array, RecordBatch};
/// use esm_lake::{Change, Lake};
///
/// # let directory = tempfile::tempdir()?;
/// # let location = directory.path().to_str().unwrap();
/// let rows = RecordBatch::try_from_iter([("n", Arc::new(Int64Array::from(vec![1, 2])) as _)])?;
/// let table = Lake::open(location, None)?.table("numbers", rows.schema())?;
///
/// let base = table.snapshot()?;
/// let change = Change { add: vec![table.write("first", &[rows])?], ..Change::default() };
/// assert!(table.commit(&base, &change)?.is_some());
/// // That version is now taken.
/// assert!(table.commit(&base, &Change::default())?.is_none());
/// # anyhow::Ok(())
/// ```
#[derive(Clone)]
pub struct Lake {
    location: String,
    root: Folder,
    zone: Tz,
    id: Uuid,
    retention: Retention,
    probe: Arc<Probe>,
}

impl Lake {
    /// Opens a directory or an `s3://` location, and makes it if it is new. A `zone` must be the recorded one.
    pub fn open(location: &str, zone: Option<Tz>) -> Result<Self> {
        let root = root(location)?;
        let probe = Probe::new(&root, probe_rounds(location));
        Self::open_root(location, root, zone, probe)
    }

    /// Opens a lake on a simulated store, which is trusted to honour conditional writes. File names and
    /// random pauses follow from `seed`.
    pub fn on_store(store: Arc<dyn Store>, zone: Tz, clock: Clock, seed: u64) -> Result<Self> {
        let mut root = Folder::root(store);
        root.clock = clock;
        *root.random.lock() = StdRng::seed_from_u64(seed);
        let probe = Probe::new(&root, 0);
        Self::open_root("simulated://", root, Some(zone), probe)
    }

    fn open_root(location: &str, root: Folder, zone: Option<Tz>, probe: Probe) -> Result<Self> {
        if root.size(RECORD)?.is_none() {
            // Looked for again, in case another process has made both just now.
            let has_tables = Log {
                folder: root.child("events").child("_delta_log"),
            }
            .exists()?;
            ensure!(
                !has_tables || root.size(RECORD)?.is_some(),
                "{} is missing; restore it from a backup",
                root.shown(RECORD)
            );
            probe.pass()?;
            create(&root, zone.unwrap_or(DEFAULT_ZONE))?;
        }
        Self::read(location, root, zone, probe)
    }

    /// Like [`open`](Self::open), but a location that holds no data is an error.
    pub fn open_existing(location: &str, zone: Option<Tz>) -> Result<Self> {
        let root = root(location)?;
        let probe = Probe::new(&root, probe_rounds(location));
        Self::read(location, root, zone, probe)
    }

    fn read(location: &str, root: Folder, zone: Option<Tz>, probe: Probe) -> Result<Self> {
        let place = root.shown("");
        let record = reread(|_| read_record(&root)).map_err(|error| {
            match error.downcast_ref::<Damage>() {
                Some(damage) => anyhow!(
                    "{} is {}; restore it from a backup",
                    root.shown(RECORD),
                    damage.state()
                ),
                None => error,
            }
        })?;
        if let Some(zone) = zone.filter(|zone| *zone != record.zone) {
            bail!(
                "{place} reports in {}, not {zone}; leave the zone out, or use another data directory",
                record.zone
            );
        }
        Ok(Self {
            location: location.to_owned(),
            root,
            zone: record.zone,
            id: record.id,
            retention: Retention::default(),
            probe: Arc::new(probe),
        })
    }

    /// Makes the tables, and all that is built on them, go by `clock` instead of the machine's.
    #[must_use]
    pub fn with_clock(mut self, clock: Clock) -> Self {
        self.root.clock = clock;
        self
    }

    /// Sets how the tables that are opened from now on are cleaned up, and what new ones declare.
    #[must_use]
    pub fn with_retention(self, retention: Retention) -> Self {
        Self { retention, ..self }
    }

    pub fn retention(&self) -> Retention {
        self.retention
    }

    /// Proves, with racing writes, that the store honours `If-None-Match`. It is done once in a process,
    /// at the latest before its first commit.
    pub fn check_conditional_writes(&self) -> Result<()> {
        self.probe.pass()
    }

    /// A random number from 0 to 1, for jitter.
    pub fn jitter(&self) -> f64 {
        self.root.random.lock().random()
    }

    pub fn clock(&self) -> &Clock {
        &self.root.clock
    }

    /// The directory or URL, as it was given.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// Whether each request crosses a network.
    pub fn is_remote(&self) -> bool {
        self.location.starts_with("s3://")
    }

    /// Calls `work`, which mostly waits for the store, on as many threads as suit that store.
    pub fn for_each_request<T, E: Send>(
        &self,
        items: impl Iterator<Item = T> + Send,
        work: impl Fn(T) -> Result<(), E> + Sync,
    ) -> Result<(), E> {
        parallel::for_each_waiting(
            if self.is_remote() {
                REMOTE_REQUESTS
            } else {
                parallel::cores()
            },
            items,
            work,
        )
    }

    /// Where to put large temporary files: on the data's own disk, since `/tmp` is often memory.
    pub fn scratch_dir(&self) -> PathBuf {
        if self.location.contains("://") {
            std::env::temp_dir()
        } else {
            self.location.clone().into()
        }
    }

    /// The report zone.
    pub fn zone(&self) -> Tz {
        self.zone
    }

    /// The unique id of this data directory.
    pub fn id(&self) -> Uuid {
        self.id
    }

    /// Opens a table, making it if it is new and adding the columns of `schema` that it lacks.
    pub fn table(&self, name: &str, schema: SchemaRef) -> Result<Table> {
        Table::open(self.folder(name), schema, self.table_options(false))
    }

    /// Like [`table`](Self::table), but a damaged log is an error only when the table is used.
    pub fn table_even_if_damaged(&self, name: &str, schema: SchemaRef) -> Result<Table> {
        let table = Damage::ignore(self.table(name, schema.clone()))?;
        Ok(table
            .unwrap_or_else(|| Table::unread(self.folder(name), schema, self.table_options(false))))
    }

    /// Like [`table`](Self::table), for one whose owner can make its content again. A damaged log entry is
    /// dropped, after which the table may lack a file, or hold one that had been replaced. It then
    /// [needs repair](crate::Snapshot::needs_repair).
    pub fn derived_table(&self, name: &str, schema: SchemaRef) -> Result<Table> {
        Table::open(self.folder(name), schema, self.table_options(true))
    }

    pub(crate) fn table_options(&self, is_derived: bool) -> TableOptions {
        TableOptions {
            retention: self.retention,
            probe: self.probe.clone(),
            is_derived,
        }
    }

    /// A folder for files that belong to no table.
    pub fn folder(&self, name: &str) -> Folder {
        // So that the series is there from the start, at zero.
        damage::counter(name);
        self.root.child(name)
    }

    /// The data directory for engines that read Parquet themselves; see [`Table::object_path`].
    pub fn object_store(&self) -> Arc<dyn ObjectStore> {
        self.root.object_store()
    }
}

/// [`Lake::object_store`] without opening the lake.
pub fn object_store(location: &str) -> Result<Arc<dyn ObjectStore>> {
    Ok(root(location)?.object_store())
}

/// [`Lake::folder`] without opening the lake.
pub fn folder(location: &str, name: &str) -> Result<Folder> {
    Ok(root(location)?.child(name))
}

fn root(location: &str) -> Result<Folder> {
    Ok(match location.split_once("://") {
        None => Folder::root(Arc::new(Local::new(Path::new(location))?)),
        Some(("s3", place)) => Folder::root(Arc::new(S3::new(place)?)),
        Some(_) => bail!("cannot keep data at {location}; give a directory or s3://BUCKET/PREFIX"),
    })
}

/// A local file system decides a race in the kernel. A server's race is narrow, so it gets more tries.
fn probe_rounds(location: &str) -> usize {
    if location.contains("://") { 3 } else { 1 }
}

fn create(root: &Folder, zone: Tz) -> Result<()> {
    let mut record = Record {
        format: FORMAT,
        zone,
        id: root.new_id(),
        checksum: None,
    };
    record.checksum = Some(record.expected_checksum());
    // Of two processes that get here at once, one wins and both read its record.
    root.put_or_read(RECORD, &serde_json::to_vec_pretty(&record)?.into(), || {
        root.size(RECORD)
    })
    .map(drop)
}

fn read_record(root: &Folder) -> Result<Record> {
    let place = root.shown("");
    let Some(bytes) = root.get(RECORD)? else {
        bail!(
            "there is no data in {place}; name the data directory with --data, or fill it with `esm import`"
        );
    };
    // The format first: a newer one may have changed the other keys.
    let record: serde_json::Value = decoding(root, RECORD, || Ok(serde_json::from_slice(&bytes)?))?;
    let format = decoding(root, RECORD, || {
        record["format"].as_u64().context("it has no format")
    })?;
    ensure!(
        format <= FORMAT.into(),
        "{place} has format {format}, and this esm reads up to {FORMAT}; upgrade esm"
    );
    decoding(root, RECORD, || {
        let record: Record = serde_json::from_value(record)?;
        ensure!(
            record
                .checksum
                .as_ref()
                .is_none_or(|stored| *stored == record.expected_checksum()),
            "it fails its checksum"
        );
        Ok(record)
    })
}
