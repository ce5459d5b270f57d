//! The time for which one process holds the lease, as its jobs see it.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, ensure};
use esm_lake::{Snapshot, Table};
use esm_tasks::heartbeat;
use esm_time::Clock;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// The position in the table `publisher` that holds the token of the lease's holder.
pub(crate) const HOLDER: &str = "holder";
pub(crate) const NOBODY: i64 = 0;

/// What a job follows.
#[derive(Clone, Copy)]
pub(crate) enum Source {
    Events,
    Alerts,
}

/// Where the sources end.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sources {
    /// The last version of `events` in which rows arrived.
    pub(crate) events: i64,
    /// The number of the last alert.
    pub(crate) alerts: i64,
}

impl Sources {
    pub(crate) fn of(self, source: Source) -> i64 {
        match source {
            Source::Events => self.events,
            Source::Alerts => self.alerts,
        }
    }
}

/// The state that a lease's holder shares with its jobs.
pub(crate) struct Term {
    pub(crate) table: Arc<Table>,
    pub(crate) token: i64,
    pub(crate) cursors: Mutex<BTreeMap<String, i64>>,
    pub(crate) sources: Mutex<Sources>,
    pub(crate) over: CancellationToken,
    pub(crate) clock: Clock,
}

impl Term {
    pub(crate) fn cursor(&self, name: &str) -> Option<i64> {
        self.cursors.lock().get(name).copied()
    }

    /// Notes progress, which the next commit saves.
    pub(crate) fn advance(&self, name: &str, cursor: i64) {
        self.cursors.lock().insert(name.to_owned(), cursor);
    }

    /// Fails if another publisher, or another attempt at the calling job, has taken over by now.
    pub(crate) fn confirm(&self) -> Result<()> {
        if holder(&*self.table.snapshot()?) != self.token {
            self.over.cancel();
        }
        ensure!(
            !self.over.is_cancelled() && !heartbeat::is_abandoned(),
            "another publisher has taken over"
        );
        Ok(())
    }
}

pub(crate) fn holder(snapshot: &Snapshot) -> i64 {
    snapshot.position(HOLDER).unwrap_or(NOBODY)
}
