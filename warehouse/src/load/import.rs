//! Loads any amount of input, in any order of time, on every core and in bounded memory.
//!
//! Rows wait in a pool, by day. If the input is sorted by time, a day is stored as soon as it stops
//! receiving rows. Otherwise the largest days spill to a temporary file until the end: storing them
//! early would make a multitude of files, each to be checked against the rest.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use anyhow::{Context, Result};
use esm_schemas::{Chunk, Reject};
use esm_tasks::parallel;
use parking_lot::Mutex;

use super::files::FILE_BYTES;
use super::rejects::{self, Arrival};
use super::rows::Rows;
use super::runs::{Piece, RunFile, spans};
use super::{Batch, Counts};
use crate::Warehouse;

/// The sizes that decide when rows leave the pool.
#[derive(Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) pool: usize,
    pub(crate) file: usize,
    /// A day of this size, to which no chunk has added for a while, is taken to be complete. For its first file an
    /// eighth of this will do, if it came in order of time.
    pub(crate) quiet_day: usize,
}

const BOUNDS: Bounds = Bounds {
    pool: 384 << 20,
    file: FILE_BYTES,
    quiet_day: 8 << 20,
};
/// An imported day is seldom compacted again, so all but the smallest files get their segment at once.
const SEGMENT_ROWS: usize = 4_000;
const REJECT_BYTES: usize = 32 << 20;
/// Bounds memory, since each thread may be writing a file.
const MAX_THREADS: usize = 16;

/// One more than there are cores, so that none is idle while a file is synced.
fn threads() -> usize {
    (parallel::cores() + 1).min(MAX_THREADS)
}

#[derive(Default)]
struct Day {
    rows: Rows,
    /// The number of the chunk that last added to it.
    touched: usize,
    has_file: bool,
    /// Whether any of its rows have been set aside, and where.
    has_spilled: bool,
    pieces: Vec<Piece>,
}

#[derive(Default)]
struct Pool {
    days: BTreeMap<i32, Day>,
    rejects: Vec<Reject>,
    reject_bytes: usize,
    chunks: usize,
}

impl Pool {
    fn add(&mut self, batch: Batch) {
        self.chunks += 1;
        for (date, rows) in batch.days {
            let day = self.days.entry(date).or_default();
            day.rows.append(rows);
            day.touched = self.chunks;
        }
        self.reject_bytes += batch.rejects.iter().map(rejects::size).sum::<usize>();
        self.rejects.extend(batch.rejects);
    }

    fn take_complete_day(&mut self, bounds: Bounds) -> Option<(i32, Rows)> {
        let quiet_since = self.chunks.saturating_sub(2 * threads());
        let is_complete = |day: &Day| {
            let least = bounds.quiet_day
                / if day.has_file || day.rows.is_shuffled() {
                    1
                } else {
                    8
                };
            day.touched < quiet_since && !day.has_spilled && day.rows.bytes >= least
        };
        let is_full = |day: &Day| day.rows.bytes >= bounds.file && !day.rows.is_shuffled();
        let (date, day) = self
            .days
            .iter_mut()
            .find(|(_, day)| is_full(day) || is_complete(day))?;
        day.has_file = true;
        Some((*date, std::mem::take(&mut day.rows)))
    }

    fn take_rejects(&mut self, at_least: usize) -> Vec<Reject> {
        if self.reject_bytes < at_least {
            return Vec::new();
        }
        self.reject_bytes = 0;
        std::mem::take(&mut self.rejects)
    }

    /// The largest day, if it fills a file or the pool is full.
    fn take_day_to_spill(&mut self, bounds: Bounds) -> Option<(i32, Rows)> {
        let is_over = self.days.values().map(|day| day.rows.bytes).sum::<usize>() > bounds.pool;
        let (date, day) = self.days.iter_mut().max_by_key(|(_, day)| day.rows.bytes)?;
        (is_over || day.rows.bytes >= bounds.file && day.rows.is_shuffled()).then(|| {
            day.has_spilled = true;
            (*date, std::mem::take(&mut day.rows))
        })
    }
}

impl Warehouse {
    /// Stores all that the chunks hold, a commit for each day. If the input ends in an error, what
    /// came before it is stored and the error returned. Importing again adds only what is missing.
    pub fn import(
        &self,
        chunks: impl Iterator<Item = Result<Box<dyn Chunk>>> + Send,
    ) -> Result<Counts> {
        self.import_within(chunks, BOUNDS)
    }

    pub(crate) fn import_within(
        &self,
        chunks: impl Iterator<Item = Result<Box<dyn Chunk>>> + Send,
        bounds: Bounds,
    ) -> Result<Counts> {
        let import = Import {
            warehouse: self,
            bounds,
            pool: Mutex::default(),
            runs: OnceLock::new(),
            counts: Mutex::default(),
        };
        let mut unread = None;
        let chunks = chunks.map_while(|chunk| chunk.map_err(|error| unread = Some(error)).ok());
        parallel::for_each_waiting(threads(), chunks, |chunk| import.take(chunk))?;
        let counts = import.finish()?;
        self.tidy()?;
        unread.map_or(Ok(counts), Err)
    }
}

struct Import<'a> {
    warehouse: &'a Warehouse,
    bounds: Bounds,
    pool: Mutex<Pool>,
    runs: OnceLock<RunFile>,
    counts: Mutex<Counts>,
}

impl Import<'_> {
    fn take(&self, chunk: Box<dyn Chunk>) -> Result<()> {
        let mut batch = self.warehouse.batch();
        chunk.decode(&mut batch);
        drop(chunk);

        let mut pool = self.pool.lock();
        pool.add(batch);
        let (complete, rejects) = (
            pool.take_complete_day(self.bounds),
            pool.take_rejects(REJECT_BYTES),
        );
        drop(pool);

        self.store_rejects(rejects)?;
        complete.map_or(Ok(()), |(date, rows)| self.store(date, rows))?;
        loop {
            let Some((date, rows)) = self.pool.lock().take_day_to_spill(self.bounds) else {
                return Ok(());
            };
            let pieces = self.spill(&rows)?;
            self.pool
                .lock()
                .days
                .entry(date)
                .or_default()
                .pieces
                .extend(pieces);
        }
    }

    fn spill(&self, rows: &Rows) -> Result<Vec<Piece>> {
        let folder = self.warehouse.lake().scratch_dir();
        let write = || match self.runs.get() {
            Some(runs) => runs.write(rows),
            None => RunFile::new(&folder).and_then(|new| self.runs.get_or_init(|| new).write(rows)),
        };
        let (pieces, repeats) =
            write().with_context(|| format!("cannot set events aside in {}", folder.display()))?;
        *self.counts.lock() += Counts::of(0, repeats, 0);
        Ok(pieces)
    }

    fn finish(self) -> Result<Counts> {
        let mut pool = std::mem::take(&mut *self.pool.lock());
        self.store_rejects(pool.take_rejects(0))?;
        parallel::for_each_waiting(threads(), pool.days.iter_mut(), |(&date, day)| {
            let rows = std::mem::take(&mut day.rows);
            match day.has_spilled {
                true => self.spill(&rows).map(|pieces| day.pieces.extend(pieces)),
                false => self.store(date, rows),
            }
        })?;

        if let Some(runs) = self.runs.get() {
            let spilled = pool.days.iter().filter(|(_, day)| day.has_spilled);
            let spans = spilled.flat_map(|(&date, day)| {
                spans(&day.pieces, self.bounds.file)
                    .into_iter()
                    .map(move |span| (date, day, span))
            });
            parallel::for_each_waiting(threads(), spans, |(date, day, span)| {
                let mut rows = Rows::default();
                for piece in &day.pieces {
                    runs.read(piece, &span, &mut rows)
                        .context("cannot read back events that were set aside")?;
                    // Events with one and the same time cannot be cut into spans.
                    if rows.bytes >= 2 * self.bounds.file {
                        self.store(date, std::mem::take(&mut rows))?;
                    }
                }
                self.store(date, rows)
            })?;
        }
        Ok(self.counts.into_inner())
    }

    fn store(&self, date: i32, rows: Rows) -> Result<()> {
        if rows.bytes > 0 {
            let counts = self
                .warehouse
                .store_events(&[(date, rows)].into(), &[], SEGMENT_ROWS)?;
            *self.counts.lock() += counts;
        }
        Ok(())
    }

    fn store_rejects(&self, rejects: Vec<Reject>) -> Result<()> {
        *self.counts.lock() += Counts::of(0, 0, rejects.len());
        self.warehouse
            .store_rejects(rejects, Arrival::Since(i64::MIN))
    }
}
