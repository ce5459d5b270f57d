//! The data directory, and what was recorded when it was made: its format, report zone and id.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use arrow::datatypes::SchemaRef;
use chrono_tz::Tz;
use esm_time::Clock;
use object_store::ObjectStore;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::local::Local;
use crate::s3::S3;
use crate::{Folder, Table};

/// What clients of Adobe's ESM assume.
pub const DEFAULT_ZONE: Tz = chrono_tz::America::Los_Angeles;

/// The layout that this program writes, and the newest that it reads.
const FORMAT: u32 = 1;
const RECORD: &str = "esm.json";

#[derive(Serialize, Deserialize)]
struct Record {
    format: u32,
    zone: Tz,
    id: Uuid,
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
}

impl Lake {
    /// Opens a directory or an `s3://` location, and makes it if it is new. A `zone` must be the recorded one.
    pub fn open(location: &str, zone: Option<Tz>) -> Result<Self> {
        let root = root(location)?;
        if root.size(RECORD)?.is_none() {
            create(&root, zone.unwrap_or(DEFAULT_ZONE))?;
        }
        Self::read(location, root, zone)
    }

    /// Like [`open`](Self::open), but a location that holds no data is an error.
    pub fn open_existing(location: &str, zone: Option<Tz>) -> Result<Self> {
        Self::read(location, root(location)?, zone)
    }

    fn read(location: &str, root: Folder, zone: Option<Tz>) -> Result<Self> {
        let place = root.shown("");
        let Some(bytes) = root.get(RECORD)? else {
            bail!(
                "there is no data in {place}; name the data directory with --data, or fill it with `esm import`"
            );
        };
        let damaged = || {
            format!(
                "{} is damaged; restore it from a backup",
                root.shown(RECORD)
            )
        };
        // The format first: a newer one may have changed the other keys.
        let record: serde_json::Value = serde_json::from_slice(&bytes).with_context(damaged)?;
        let format = record["format"].as_u64().with_context(damaged)?;
        ensure!(
            format <= FORMAT.into(),
            "{place} has format {format}, and this esm reads up to {FORMAT}; upgrade esm"
        );
        let record: Record = serde_json::from_value(record).with_context(damaged)?;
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
        })
    }

    /// Makes the tables, and all that is built on them, go by `clock` instead of the machine's.
    #[must_use]
    pub fn with_clock(mut self, clock: Clock) -> Self {
        self.root.clock = clock;
        self
    }

    pub fn clock(&self) -> &Clock {
        &self.root.clock
    }

    /// The directory or URL, as it was given.
    pub fn location(&self) -> &str {
        &self.location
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
        Table::open(self.folder(name), schema)
    }

    /// A folder for files that belong to no table.
    pub fn folder(&self, name: &str) -> Folder {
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

fn root(location: &str) -> Result<Folder> {
    Ok(match location.split_once("://") {
        None => Folder::root(Arc::new(Local::new(Path::new(location))?)),
        Some(("s3", place)) => Folder::root(Arc::new(S3::new(place)?)),
        Some(_) => bail!("cannot keep data at {location}; give a directory or s3://BUCKET/PREFIX"),
    })
}

fn create(root: &Folder, zone: Tz) -> Result<()> {
    // Commits would overwrite each other on a store that ignores the condition.
    let probe = format!(".{}.tmp", Uuid::new_v4());
    root.put_new(&probe, "1".into()).map_err(|error| {
        anyhow!(
            "cannot write to {}: {}; name another place with --data",
            root.shown(""),
            error.root_cause()
        )
    })?;
    let overwrote = root.put_new(&probe, "2".into())?;
    root.delete(&probe)?;
    ensure!(
        !overwrote,
        "{} ignores conditional writes (If-None-Match), which commits need; use a store that honours them",
        root.shown("")
    );

    let record = Record {
        format: FORMAT,
        zone,
        id: Uuid::new_v4(),
    };
    // Of two processes that get here at once, one wins and both read its record.
    root.put_new(RECORD, serde_json::to_vec_pretty(&record)?.into())
        .map(drop)
}
