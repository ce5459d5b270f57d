//! Keeps derived data up to date, and compacts small files.
//!
//! No figure depends on any of it. Each step may be cut off at any point, or raced by another
//! process: it ends in one commit or one whole file, and the loser of a race discards its work.

mod compact;
mod mode;
mod summary;
mod verify;

use std::time::Duration;

use anyhow::Result;
use esm_lake::Table;
use esm_tasks::FailureLog;

use self::mode::{Mode, THREADS};
pub(crate) use self::summary::EVENTS_VERSION;
use crate::Warehouse;
use crate::count::Rollups;

/// A step that a server repeats, with a pause between rounds of `pause`, or of
/// `idle_factor` times the last round's duration if that is longer.
struct PeriodicTask {
    name: &'static str,
    pause: Duration,
    idle_factor: u32,
    run: fn(&Warehouse) -> Result<()>,
}

impl Warehouse {
    /// Brings files, rollups, `daily` and `monthly` up to date now.
    pub fn compact(&self) -> Result<()> {
        // Each step runs even if a damaged file has failed the one before.
        let merged = self.merge_files(Mode::Full);
        let rolled_up = self.add_rollups(Mode::Full);
        let summarized = self.repair_summaries().map(drop).and(self.summarize());
        merged.and(rolled_up).and(summarized).and(self.tidy())
    }

    /// Derives rollups, `daily` and `monthly` anew from `events`.
    pub fn rebuild(&self) -> Result<()> {
        let snapshot = self.events().snapshot()?;
        let rolled_up = self
            .damaged()
            .for_each(self.events(), THREADS, snapshot.files(), |file| {
                self.rollups().rebuild(self.events(), file)
            });
        self.rollups().forget();
        rolled_up.and(self.summarize_anew()).and(self.tidy())
    }

    /// Does each task as it falls due, until told to stop. A failure is logged and tried again.
    pub fn keep_up(&self, should_stop: impl Fn() -> bool) {
        let (clock, second) = (self.clock(), Duration::from_secs(1));
        let tasks = [
            PeriodicTask {
                name: "compact",
                pause: second,
                idle_factor: 0,
                run: |warehouse| warehouse.merge_files(warehouse.incremental()),
            },
            PeriodicTask {
                name: "update daily and monthly",
                pause: 10 * second,
                idle_factor: 20,
                run: Self::summarize,
            },
            PeriodicTask {
                name: "store rollups",
                pause: Duration::from_mins(1),
                idle_factor: 0,
                run: |warehouse| warehouse.add_rollups(warehouse.incremental()),
            },
            PeriodicTask {
                name: "check daily and monthly",
                pause: Duration::from_mins(5),
                idle_factor: 100,
                run: |warehouse| warehouse.repair_summaries().map(drop),
            },
            PeriodicTask {
                name: "tidy",
                pause: self.options().grace.clamp(second, 20 * second),
                idle_factor: 10,
                run: Self::tidy,
            },
        ];
        let mut states = tasks
            .each_ref()
            .map(|_| (clock.instant() + second, FailureLog::default()));
        while !should_stop() {
            for (task, (due, failures)) in tasks
                .iter()
                .zip(&mut states)
                .filter(|(_, (due, _))| *due <= clock.instant())
            {
                let started = clock.instant();
                let mut pause = task.pause;
                if let Err(error) = (task.run)(self) {
                    if failures.failed(&format!("{error:#}")) {
                        tracing::warn!("cannot {}, and will try again: {error:#}", task.name);
                    }
                    pause = pause.max(5 * second);
                } else {
                    failures.recovered();
                }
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

    fn add_rollups(&self, mode: Mode) -> Result<()> {
        let snapshot = self.events().snapshot()?;
        let missing = Rollups::missing(
            &self.rollups().list()?,
            snapshot.files().filter(|file| mode.is_settled(file)),
        );
        self.damaged()
            .for_each(self.events(), mode.threads(), missing.into_iter(), |file| {
                self.rollups().rebuild(self.events(), file)
            })
    }

    /// Deletes superseded files whose grace is over, and checkpoints the logs.
    pub(crate) fn tidy(&self) -> Result<()> {
        let grace = self.options().grace;
        let tidy = |table: &Table| {
            table.declare_retention(grace)?;
            table.tidy(grace)
        };
        // Listed first: a rollup is written after its file, so the file is then in the later listing.
        let rollups = self.rollups().list();
        let events = tidy(self.events()).and_then(|left| self.rollups().sweep(&rollups?, &left));
        let others =
            [self.rejects(), self.daily(), self.monthly()].map(|table| tidy(table).map(drop));
        others.into_iter().fold(events, Result::and)
    }
}
