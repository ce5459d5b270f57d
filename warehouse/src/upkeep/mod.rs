//! Keeps derived data up to date, and compacts small files.
//!
//! No figure depends on any of it. Each step may be cut off at any point, or raced by another
//! process: it ends in one commit or one whole file, and the loser of a race discards its work.

mod compact;
mod mode;
mod summary;
mod summary_rows;
mod verify;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use esm_lake::{DataFile, Table};
use esm_tasks::FailureLog;

use self::mode::{Mode, THREADS};
pub(crate) use self::summary::EVENTS_VERSION;
use crate::Warehouse;
use crate::index::Index;

const SEGMENTS_PER_ROUND: usize = 8;

/// The two jobs of upkeep. A server gives each a thread, so that neither holds up the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Upkeep {
    /// Compacts files, and keeps the index, `daily` and `monthly` up to date.
    Derive,
    /// Deletes superseded files, and checkpoints the logs.
    CleanUp,
}

/// A step that a server repeats, with a pause between rounds of `pause`, or of
/// `idle_factor` times the last round's duration if that is longer.
struct PeriodicTask {
    job: Upkeep,
    name: &'static str,
    pause: Duration,
    idle_factor: u32,
    /// True if it has left work for the next round, which then follows at once.
    run: fn(&Warehouse) -> Result<bool>,
}

impl Warehouse {
    /// Brings files, the index, `daily` and `monthly` up to date now.
    pub fn compact(&self) -> Result<()> {
        // Each step runs even if a damaged file has failed the one before. Files are merged last, since
        // that hides which of their rows the summaries already have.
        let indexed = self.add_segments(Mode::Full);
        let summarized = self.repair_summaries().map(drop).and(self.summarize());
        let merged = self.merge_files(Mode::Full);
        indexed.and(summarized).and(merged).and(self.tidy())
    }

    /// Derives the index, `daily` and `monthly` anew from `events`.
    pub fn rebuild(&self) -> Result<()> {
        let snapshot = self.events().snapshot()?;
        let indexed = self
            .damaged()
            .for_each(self.events(), THREADS, snapshot.files(), |file| {
                self.index().rebuild(self.events(), file)
            });
        indexed
            .and(self.add_segments(Mode::Full))
            .and(self.summarize_anew())
            .and(self.tidy())
    }

    /// Does each task as it falls due, until told to stop. A failure is logged and tried again.
    pub fn keep_up(&self, should_stop: impl Fn() -> bool) {
        self.keep_up_with(&[Upkeep::Derive, Upkeep::CleanUp], should_stop);
    }

    /// Like [`keep_up`](Self::keep_up), for these jobs alone.
    pub fn keep_up_with(&self, jobs: &[Upkeep], should_stop: impl Fn() -> bool) {
        let (clock, second) = (self.clock(), Duration::from_secs(1));
        let tasks = [
            PeriodicTask {
                job: Upkeep::Derive,
                name: "compact",
                pause: second,
                idle_factor: 0,
                run: |warehouse| {
                    warehouse
                        .merge_files(warehouse.incremental())
                        .map(|()| false)
                },
            },
            PeriodicTask {
                job: Upkeep::Derive,
                name: "update daily and monthly",
                pause: 10 * second,
                idle_factor: 20,
                run: |warehouse| warehouse.summarize().map(|()| false),
            },
            PeriodicTask {
                job: Upkeep::Derive,
                name: "add to the index",
                pause: Duration::from_mins(1),
                idle_factor: 0,
                run: |warehouse| {
                    Ok(warehouse.add_segments(warehouse.incremental())? == SEGMENTS_PER_ROUND)
                },
            },
            PeriodicTask {
                job: Upkeep::Derive,
                name: "check daily and monthly",
                pause: Duration::from_mins(5),
                idle_factor: 100,
                run: |warehouse| warehouse.repair_summaries().map(|_| false),
            },
            PeriodicTask {
                job: Upkeep::CleanUp,
                name: "tidy",
                pause: self.options().grace.clamp(second, 20 * second),
                idle_factor: 1,
                run: |warehouse| warehouse.tidy().map(|()| false),
            },
        ];
        let mut states = tasks
            .each_ref()
            .map(|_| (clock.instant() + second, FailureLog::default()));
        while !should_stop() {
            for (task, (due, failures)) in tasks
                .iter()
                .zip(&mut states)
                .filter(|(task, (due, _))| jobs.contains(&task.job) && *due <= clock.instant())
            {
                let started = clock.instant();
                let pause = match (task.run)(self) {
                    Ok(has_more) => {
                        failures.recovered();
                        if has_more { Duration::ZERO } else { task.pause }
                    }
                    Err(error) => {
                        if failures.failed(&format!("{error:#}")) {
                            tracing::warn!("cannot {}, and will try again: {error:#}", task.name);
                        }
                        task.pause.max(5 * second)
                    }
                };
                // With jitter, so that several aggregators seldom do the same work.
                *due = clock.instant()
                    + pause
                        .max(clock.since(started) * task.idle_factor)
                        .mul_f64(0.75 + self.lake().jitter() / 2.0);
            }
            clock.sleep(second / 10);
        }
    }

    fn incremental(&self) -> Mode {
        Mode::Incremental {
            now: self.clock().micros(),
        }
    }

    /// Returns how many files it tried.
    fn add_segments(&self, mode: Mode) -> Result<usize> {
        let (snapshot, listed) = (self.events().snapshot()?, self.index().list()?);
        let covered = Index::covered(&listed);
        let lacks_segment = |file: &&Arc<DataFile>| {
            mode.is_settled(file)
                && !self.damaged().includes(file)
                && !covered.contains(file.name())
        };
        let missing: Vec<_> = snapshot.files().filter(lacks_segment).collect();
        // A server does a few at a time, newest first, so that indexing an old history does not stop compaction.
        let now = missing.iter().rev().take(if mode == Mode::Full {
            usize::MAX
        } else {
            SEGMENTS_PER_ROUND
        });
        let count = now.len();
        let added = self
            .damaged()
            .for_each(self.events(), mode.threads(), now, |file| {
                self.index().rebuild(self.events(), file)
            });
        added.and(self.delete_rollups()).map(|()| count)
    }

    /// The first release kept precomputed figures in `rollups/`, which nothing reads any more.
    fn delete_rollups(&self) -> Result<()> {
        let folder = self.lake().folder("rollups");
        folder.delete_all(&Vec::from_iter(
            folder.list()?.iter().map(|entry| entry.name.as_str()),
        ))
    }

    /// Deletes superseded files whose grace is over, and checkpoints the logs.
    pub(crate) fn tidy(&self) -> Result<()> {
        let grace = self.options().grace;
        let tidy = |table: &Table| {
            table.declare_retention(grace)?;
            table.tidy(grace)
        };
        // Listed first: a segment is written after its file, so the file is then in the later listing.
        let segments = self.index().list();
        let events = tidy(self.events()).and_then(|left| self.index().sweep(&segments?, &left));
        let others =
            [self.rejects(), self.daily(), self.monthly()].map(|table| tidy(table).map(drop));
        others.into_iter().fold(events, Result::and)
    }
}
