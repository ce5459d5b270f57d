//! A store in memory that misbehaves as S3 and disks do.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use esm_lake::{Entry, Store};
use esm_time::{TimeSource, micros};
use object_store::ObjectStore;
use object_store::memory::InMemory;
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tokio_util::sync::CancellationToken;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::scheduler::Scheduler;

const ERROR: &str = "error";
const STALL: &str = "stall";
const LOST_REPLY: &str = "lost reply";
/// The write fails, and lands later.
const LATE_WRITE: &str = "late write";
/// The client's own retry meets its first try in flight, and gets S3's 409.
const CONFLICT: &str = "409";
const FLIP_IN_TRANSIT: &str = "bit flipped in transit";
const FLIP_AT_REST: &str = "bit flipped at rest";
pub(super) const FAULTS: [&str; 7] = [
    ERROR,
    STALL,
    LOST_REPLY,
    LATE_WRITE,
    CONFLICT,
    FLIP_IN_TRANSIT,
    FLIP_AT_REST,
];

/// How often each thing happened.
pub(super) type Tally = BTreeMap<&'static str, u64>;

#[derive(Clone)]
pub(super) struct File {
    pub(super) bytes: Bytes,
    modified: i64,
}

struct Write {
    path: String,
    bytes: Bytes,
    replace: bool,
    lands: i64,
}

/// What all processes share.
pub(super) struct Bucket {
    pub(super) files: BTreeMap<String, File>,
    /// Each file that was damaged at rest, as it was before: what a backup would have.
    pub(super) originals: BTreeMap<String, File>,
    in_flight: Vec<Write>,
    random: StdRng,
    /// The faults of this run, and the share of calls that meet one.
    pub(super) faults: Vec<&'static str>,
    pub(super) fault_rate: f64,
    pub(super) tally: Tally,
    /// A hash of every call so far, with its time.
    pub(super) trace: u64,
}

impl Bucket {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            files: BTreeMap::new(),
            originals: BTreeMap::new(),
            in_flight: Vec::new(),
            random: StdRng::seed_from_u64(seed),
            faults: Vec::new(),
            fault_rate: 0.0,
            tally: Tally::new(),
            trace: 0,
        }
    }

    pub(super) fn note(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }

    /// One of these faults, now and then.
    fn fault(&mut self, possible: &[&'static str], weight: f64) -> Option<&'static str> {
        let fault = *possible.choose(&mut self.random)?;
        let happens = self.random.random_bool((self.fault_rate * weight).min(1.0))
            && self.faults.contains(&fault);
        happens.then(|| {
            self.note(fault);
            fault
        })
    }

    fn flip(&mut self, path: &str, bytes: &Bytes) -> Bytes {
        // A checkpoint's size varies between runs with the order of a hash map, but not its first page.
        let reach = if path.contains(".checkpoint.") {
            12
        } else {
            bytes.len()
        };
        let (mut bytes, bit) = (
            bytes.to_vec(),
            self.random.random::<u64>() as usize % (8 * reach.max(1)),
        );
        if let Some(byte) = bytes.get_mut(bit / 8) {
            *byte ^= 1 << (bit % 8);
        }
        bytes.into()
    }

    fn land(&mut self, write: Write) -> bool {
        let wins = write.replace || !self.files.contains_key(&write.path);
        if wins {
            if write.path.contains(".checkpoint.") {
                self.note("checkpoint");
            } else if write.path.starts_with("events/_delta_log")
                && write.bytes.windows(8).any(|word| word == b"OPTIMIZE")
            {
                self.note("compaction");
            }
            self.originals.remove(&write.path);
            self.files.insert(
                write.path,
                File {
                    bytes: write.bytes,
                    modified: write.lands,
                },
            );
        }
        wins
    }

    fn land_due(&mut self, now: i64) {
        let due: Vec<_> = self
            .in_flight
            .extract_if(.., |write| write.lands <= now)
            .collect();
        due.into_iter().for_each(|write| _ = self.land(write));
    }

    fn rot(&mut self) {
        // `esm.json` is put back by hand, not by `esm repair`.
        let paths: Vec<_> = self
            .files
            .keys()
            .filter(|path| *path != "esm.json" && !self.originals.contains_key(*path))
            .cloned()
            .collect();
        if let Some(path) = paths.choose(&mut self.random) {
            let original = self.files[path].clone();
            let bytes = self.flip(path, &original.bytes);
            self.files.insert(path.clone(), File { bytes, ..original });
            self.originals.insert(path.clone(), original);
        }
    }
}

/// One process's way to the bucket. Once the process has crashed, nothing more gets through.
pub(super) struct Connection {
    pub(super) bucket: Arc<Mutex<Bucket>>,
    pub(super) scheduler: Arc<Scheduler>,
    pub(super) crashed: CancellationToken,
}

impl Connection {
    /// The request takes time to arrive and so does its reply, and the process can crash during either.
    fn call<T>(
        &self,
        verb: &str,
        path: &str,
        act: impl FnOnce(&mut Bucket, i64) -> Result<T>,
    ) -> Result<T> {
        self.travel()?;
        let outcome = {
            let (mut bucket, now) = (self.bucket.lock(), self.scheduler.micros());
            bucket.trace =
                xxh3_64_with_seed(format!("{now} {verb} {path}").as_bytes(), bucket.trace);
            bucket.land_due(now);
            if bucket.fault(&[FLIP_AT_REST], 0.03).is_some() {
                bucket.rot();
            }
            ensure!(bucket.fault(&[ERROR], 0.3).is_none(), "503 Slow Down");
            act(&mut bucket, now)
        };
        self.travel()?;
        outcome
    }

    fn travel(&self) -> Result<()> {
        ensure!(!self.crashed.is_cancelled(), "the process has crashed");
        let delay = {
            let mut bucket = self.bucket.lock();
            let longest = if bucket.fault(&[STALL], 0.1).is_some() {
                4 * micros::SECOND
            } else {
                10 * micros::MILLISECOND
            };
            bucket.random.random_range(0..longest.unsigned_abs())
        };
        self.scheduler.sleep(Duration::from_micros(delay));
        ensure!(!self.crashed.is_cancelled(), "the process has crashed");
        Ok(())
    }
}

impl Store for Connection {
    fn get(&self, path: &str) -> Result<Option<Bytes>> {
        self.call("GET", path, |bucket, _| {
            let bytes = bucket.files.get(path).map(|file| file.bytes.clone());
            Ok(
                bytes.map(|bytes| match bucket.fault(&[FLIP_IN_TRANSIT], 1.0) {
                    Some(_) => bucket.flip(path, &bytes),
                    None => bytes,
                }),
            )
        })
    }

    fn get_ranges(&self, path: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let bytes = self.get(path)?.context("404 Not Found")?;
        ensure!(
            ranges.iter().all(|range| range.end <= bytes.len() as u64),
            "416 Range Not Satisfiable"
        );
        Ok(ranges
            .iter()
            .map(|range| bytes.slice(range.start as usize..range.end as usize))
            .collect())
    }

    fn size(&self, path: &str) -> Result<Option<u64>> {
        self.call("HEAD", path, |bucket, _| {
            Ok(bucket.files.get(path).map(|file| file.bytes.len() as u64))
        })
    }

    fn put(&self, path: &str, bytes: Bytes, replace: bool) -> Result<bool> {
        self.call("PUT", path, |bucket, now| {
            if bucket.in_flight.iter().any(|write| write.path == path) {
                return Ok(false);
            }
            let mut write = Write {
                path: path.to_owned(),
                bytes,
                replace,
                lands: now,
            };
            match bucket.fault(&[LOST_REPLY, LATE_WRITE, CONFLICT], 6.0) {
                None => Ok(bucket.land(write)),
                Some(LOST_REPLY) => {
                    bucket.land(write);
                    // Either the client gives up, or its retry finds the name taken.
                    ensure!(
                        !replace && bucket.random.random_bool(0.5),
                        "connection reset"
                    );
                    Ok(false)
                }
                Some(fault) => {
                    write.lands += bucket.random.random_range(0..5 * micros::SECOND);
                    bucket.in_flight.push(write);
                    if fault == CONFLICT {
                        return Ok(false);
                    }
                    bail!("500 Internal Error")
                }
            }
        })
    }

    fn delete(&self, path: &str) -> Result<()> {
        self.call("DELETE", path, |bucket, _| {
            bucket.files.remove(path);
            ensure!(
                bucket.fault(&[LOST_REPLY], 1.0).is_none(),
                "connection reset"
            );
            Ok(())
        })
    }

    fn list(&self, folder: &str) -> Result<Vec<Entry>> {
        self.call("LIST", folder, |bucket, _| {
            let entry = |(path, file): (&String, &File)| {
                let name = path
                    .strip_prefix(folder)
                    .filter(|name| !name.contains('/'))?;
                let modified =
                    SystemTime::UNIX_EPOCH + Duration::from_micros(file.modified.unsigned_abs());
                Some(Entry {
                    name: name.to_owned(),
                    size: file.bytes.len() as u64,
                    modified,
                })
            };
            Ok(bucket.files.iter().filter_map(entry).collect())
        })
    }

    fn sync(&self, _: &str) -> Result<()> {
        Ok(())
    }

    fn object_store(&self) -> Arc<dyn ObjectStore> {
        Arc::new(InMemory::new())
    }

    fn shown(&self, path: &str) -> String {
        path.to_owned()
    }
}
