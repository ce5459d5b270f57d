//! Chooses the one publisher, by commits to the Delta table `publisher`.
//!
//! The table has no rows, only positions: the holder's token and each job's cursor. While a cursor
//! is behind its source the holder keeps committing. Whoever sees work wait for a whole lease with
//! no commit takes over. So no two clocks are compared, and an idle system writes nothing.
//!
//! A paused holder learns late that it was replaced. What it then writes is fenced where it lands:
//! in tables by their version, in Kafka by the producer's epoch.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use arrow::datatypes::{DataType, Field, Schema};
use esm_lake::{Change, Lake, Snapshot, Table};
use parking_lot::Mutex;
use prometheus::{IntGauge, IntGaugeVec, register_int_gauge, register_int_gauge_vec};
use tokio_util::sync::CancellationToken;

use super::PublishConfig;
use super::job::{Duty, Sources};

const HOLDER: &str = "holder";
const NOBODY: i64 = 0;

static HOLDS: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!(
        "esm_publisher_active",
        "1 if this process holds the publisher's lease"
    )
    .expect("the name is free")
});
static BEHIND: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    let help = "Commits of events, or alerts, that a job of the publisher has yet to save as done";
    register_int_gauge_vec!("esm_publisher_behind", help, &["task"]).expect("the name is free")
});

/// One holder's time in office, shared with its jobs.
pub(super) struct Term {
    table: Arc<Table>,
    token: i64,
    cursors: Mutex<BTreeMap<String, i64>>,
    pub(super) sources: Mutex<Sources>,
    pub(super) over: CancellationToken,
}

impl Term {
    pub(super) fn cursor(&self, name: &str) -> Option<i64> {
        self.cursors.lock().get(name).copied()
    }

    /// Notes progress, which the next commit saves.
    pub(super) fn advance(&self, name: &str, cursor: i64) {
        self.cursors.lock().insert(name.to_owned(), cursor);
    }

    /// Fails if another publisher has taken over by now.
    pub(super) fn confirm(&self) -> Result<()> {
        if holder(&*self.table.snapshot()?) != self.token {
            self.over.cancel();
        }
        ensure!(
            !self.over.is_cancelled(),
            "another publisher has taken over"
        );
        Ok(())
    }
}

pub(super) struct Lease {
    table: Arc<Table>,
    config: PublishConfig,
    duties: Vec<Duty>,
    /// Names this process in the table, for one term.
    token: i64,
    term: Option<Arc<Term>>,
    /// The version last seen, and since when work has waited on it.
    waiting: (u64, Instant),
    renewed: Instant,
}

impl Lease {
    pub(super) fn open(lake: &Lake, config: &PublishConfig, duties: Vec<Duty>) -> Result<Self> {
        let schema = Schema::new(vec![Field::new("unused", DataType::Int64, true)]);
        Ok(Self {
            table: Arc::new(lake.table("publisher", Arc::new(schema))?),
            config: config.clone(),
            duties,
            token: new_token(),
            term: None,
            waiting: (0, Instant::now()),
            renewed: Instant::now(),
        })
    }

    pub(super) fn has_duties(&self) -> bool {
        !self.duties.is_empty()
    }

    /// Takes, renews or gives up the lease, as the table and the sources now call for.
    pub(super) fn tick(&mut self, look: impl FnOnce() -> Result<Sources>) -> Result<()> {
        // In this order, so that no cursor can have passed its source in between.
        let mut saved = self.table.snapshot()?;
        let sources = look()?;
        let has_work = self.measure(&saved, sources);
        if !has_work || saved.version() != self.waiting.0 {
            self.waiting = (saved.version(), Instant::now());
        }
        if holder(&saved) != self.token && self.end_term() {
            tracing::info!("another publisher has taken over");
        }
        let is_due = match holder(&saved) {
            NOBODY => true,
            token if token == self.token => self.renewed.elapsed() >= self.config.lease / 3,
            _ => self.waiting.1.elapsed() >= self.config.lease,
        };
        if has_work
            && is_due
            && let Some(next) = self.commit(&saved, self.token)?
        {
            saved = next;
        }
        // By the table and not by the commit's result: a commit may land though its reply is lost.
        if holder(&saved) == self.token && self.term.is_none() {
            self.begin_term(&saved, sources)?;
        }
        if let Some(term) = &self.term {
            *term.sources.lock() = sources;
        }
        HOLDS.set(self.term.is_some().into());
        Ok(())
    }

    /// Saves the cursors and frees the lease, so that a successor need not wait.
    pub(super) fn release(&mut self) -> Result<()> {
        let Some(term) = &self.term else {
            return Ok(());
        };
        term.over.cancel();
        let saved = self.table.snapshot()?;
        if holder(&saved) == self.token {
            self.commit(&saved, NOBODY)?;
        }
        Ok(())
    }

    /// Exports how far each job is behind, and says whether any is.
    fn measure(&self, saved: &Snapshot, sources: Sources) -> bool {
        let mut has_work = false;
        for duty in &self.duties {
            let behind = sources.of(duty.source) - cursor(saved, duty, sources);
            BEHIND.with_label_values(&[duty.name]).set(behind);
            has_work |= behind > 0;
        }
        has_work
    }

    fn commit(&mut self, base: &Arc<Snapshot>, holder: i64) -> Result<Option<Arc<Snapshot>>> {
        let mut positions = self
            .term
            .as_ref()
            .map(|term| term.cursors.lock().clone())
            .unwrap_or_default();
        positions.insert(HOLDER.to_owned(), holder);
        let change = Change {
            positions: positions.into_iter().collect(),
            ..Change::default()
        };
        let next = self.table.commit(base, &change)?;
        self.renewed = Instant::now();
        if let Some(next) = &next {
            tidy_now_and_then(&self.table, next);
        }
        Ok(next)
    }

    fn begin_term(&mut self, saved: &Snapshot, sources: Sources) -> Result<()> {
        let term = Arc::new(Term {
            table: self.table.clone(),
            token: self.token,
            cursors: Mutex::new(
                saved
                    .positions()
                    .map(|(name, at)| (name.to_owned(), at))
                    .collect(),
            ),
            sources: Mutex::default(),
            over: CancellationToken::new(),
        });
        for duty in &self.duties {
            term.advance(&duty.cursor, cursor(saved, duty, sources));
            duty.start(term.clone(), self.config.interval)
                .inspect_err(|_| term.over.cancel())?;
        }
        self.term = Some(term);
        tracing::debug!("this process is now the publisher");
        Ok(())
    }

    /// Says whether there was a term to end.
    fn end_term(&mut self) -> bool {
        let Some(term) = self.term.take() else {
            return false;
        };
        term.over.cancel();
        // A job of this term that is still busy must not pass for one of the next.
        self.token = new_token();
        true
    }
}

fn holder(snapshot: &Snapshot) -> i64 {
    snapshot.position(HOLDER).unwrap_or(NOBODY)
}

/// A cursor past its source means that the source was removed or restored, and starts over.
fn cursor(saved: &Snapshot, duty: &Duty, sources: Sources) -> i64 {
    let cursor = saved.position(&duty.cursor).unwrap_or(0);
    if cursor > sources.of(duty.source) {
        0
    } else {
        cursor
    }
}

fn new_token() -> i64 {
    rand::random_range(1..i64::MAX)
}

/// Keeps the log of one of the publisher's tables short. Call it after each commit.
pub(super) fn tidy_now_and_then(table: &Table, committed: &Snapshot) {
    const GRACE: Duration = Duration::from_secs(3600);
    if committed.version().is_multiple_of(50)
        && let Err(error) = table.tidy(GRACE)
    {
        tracing::warn!("cannot tidy a table of the publisher: {error:#}");
    }
}
