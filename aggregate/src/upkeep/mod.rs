//! Keeps what is derived up to date, and the files few.
//!
//! No figure depends on any of it. Each step may be cut off at any point, or raced by another
//! process: it ends in one commit or one whole file, and the loser of a race discards its work.

mod compact;
mod summary;
mod verify;

use std::time::{Duration, Instant};

use anyhow::Result;
use esm_lake::DataFile;

use crate::count::Rollups;
use crate::{Warehouse, cores};

/// A day to which nothing has been added for this long is compacted fully, and gets its rollups.
const QUIET: Duration = Duration::from_secs(10 * 60);
/// Files that are compacted or rolled up at once by a command. A server does one at a time.
const THREADS: usize = 2;

/// What a round of upkeep takes on.
#[derive(Clone, Copy, PartialEq)]
enum Extent {
    /// What is worth it while more events are coming.
    Due,
    Everything,
}

impl Extent {
    fn is_settled(self, file: &DataFile) -> bool {
        self == Self::Everything
            || chrono::Utc::now().timestamp_micros() - file.written() >= QUIET.as_micros() as i64
    }

    fn threads(self) -> usize {
        if self == Self::Everything { THREADS } else { 1 }
    }
}

/// A step that a server repeats, with at least `pause` between rounds and `rest` times the last one's length.
struct Chore {
    name: &'static str,
    pause: Duration,
    rest: u32,
    run: fn(&Warehouse) -> Result<()>,
}

impl Warehouse {
    /// Brings files, rollups, `daily` and `monthly` up to date now.
    pub fn compact(&self) -> Result<()> {
        self.merge_files(Extent::Everything)?;
        self.add_rollups(Extent::Everything)?;
        self.summarize()?;
        self.tidy()
    }

    /// Derives rollups, `daily` and `monthly` anew from `events`.
    pub fn rebuild(&self) -> Result<()> {
        let snapshot = self.events().snapshot()?;
        cores::for_each(THREADS, snapshot.files(), |file| {
            self.rollups().rebuild(self.events(), file)
        })?;
        self.rollups().forget();
        self.summarize_anew()?;
        self.tidy()
    }

    /// Does each chore as it falls due, until told to stop. A failure is logged and tried again.
    pub fn keep_up(&self, should_stop: impl Fn() -> bool) {
        let second = Duration::from_secs(1);
        let chores = [
            Chore {
                name: "compact",
                pause: second,
                rest: 0,
                run: |warehouse| warehouse.merge_files(Extent::Due),
            },
            Chore {
                name: "update daily and monthly",
                pause: 10 * second,
                rest: 20,
                run: Self::summarize,
            },
            Chore {
                name: "store rollups",
                pause: 60 * second,
                rest: 0,
                run: |warehouse| warehouse.add_rollups(Extent::Due),
            },
            Chore {
                name: "tidy",
                pause: self.options().grace.clamp(second, 20 * second),
                rest: 10,
                run: Self::tidy,
            },
        ];
        let mut due = chores.each_ref().map(|_| Instant::now() + second);
        while !should_stop() {
            for (chore, due) in chores
                .iter()
                .zip(&mut due)
                .filter(|(_, due)| **due <= Instant::now())
            {
                let started = Instant::now();
                let mut pause = chore.pause;
                if let Err(error) = (chore.run)(self) {
                    tracing::warn!("cannot {}, and will try again: {error:#}", chore.name);
                    pause = pause.max(5 * second);
                }
                // Uneven, so that several aggregators seldom do the same work.
                *due = Instant::now()
                    + pause
                        .max(started.elapsed() * chore.rest)
                        .mul_f64(rand::random_range(0.75..1.25));
            }
            std::thread::sleep(second / 10);
        }
    }

    fn add_rollups(&self, extent: Extent) -> Result<()> {
        let snapshot = self.events().snapshot()?;
        let lacking = Rollups::lacking(
            &self.rollups().list()?,
            snapshot.files().filter(|file| extent.is_settled(file)),
        );
        cores::for_each(extent.threads(), lacking.into_iter(), |file| {
            self.rollups().rebuild(self.events(), file)
        })
    }

    /// Deletes superseded files whose grace is over, and checkpoints the logs.
    pub(crate) fn tidy(&self) -> Result<()> {
        let grace = self.options().grace;
        // Listed first: a rollup is written after its file, so the file is then in the later listing.
        let rollups = self.rollups().list()?;
        self.rollups()
            .sweep(&rollups, &self.events().tidy(grace)?)?;
        [self.rejects(), self.daily(), self.monthly()]
            .into_iter()
            .try_for_each(|table| table.tidy(grace).map(drop))
    }
}
