//! Chooses the one publisher, by commits to the Delta table `publisher`.
//!
//! The table has no rows, only positions: the holder's token and each job's cursor. While a cursor
//! is behind its source the holder keeps committing. A standby takes over once work has been pending for
//! a whole lease with no commit. So no two clocks are compared, and an idle system writes nothing,
//! unless a job watches for that very idleness.
//!
//! A paused holder learns late that it was replaced. What it then writes is fenced where it lands:
//! in tables by their version, in Kafka by the producer's epoch.

use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::Result;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use esm_lake::{Change, Lake, Snapshot, Table};
use esm_time::Clock;
use parking_lot::Mutex;
use prometheus::{IntGauge, IntGaugeVec, register_int_gauge, register_int_gauge_vec};
use tokio_util::sync::CancellationToken;

use crate::PublishConfig;
use crate::job::JobSpec;
use crate::term::{HOLDER, NOBODY, Sources, Term, holder};

static ACTIVE: LazyLock<IntGauge> = LazyLock::new(|| {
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

/// How long superseded files of the publisher's tables stay.
const GRACE: Duration = Duration::from_hours(1);

pub(crate) struct Lease {
    table: Arc<Table>,
    config: PublishConfig,
    jobs: Vec<JobSpec>,
    /// Names this process in the table, for one term.
    token: i64,
    term: Option<Arc<Term>>,
    /// The version last seen, and since when work has waited on it.
    waiting: (u64, Instant),
    renewed: Instant,
    clock: Clock,
    /// Ends any term, even if the thread that holds the lease has died or hangs.
    stop: CancellationToken,
}

impl Lease {
    pub(crate) fn open(lake: &Lake, config: &PublishConfig, jobs: Vec<JobSpec>) -> Result<Self> {
        let schema = Schema::new(vec![Field::new("unused", DataType::Int64, true)]);
        Ok(Self {
            table: Arc::new(open_table(lake, "publisher", Arc::new(schema))?),
            config: config.clone(),
            jobs,
            token: new_token(),
            term: None,
            waiting: (0, lake.clock().instant()),
            renewed: lake.clock().instant(),
            clock: lake.clock().clone(),
            stop: CancellationToken::new(),
        })
    }

    /// A new contender for the same lease, which inherits no term.
    pub(crate) fn contender(&self, stop: &CancellationToken) -> Self {
        Self {
            table: self.table.clone(),
            config: self.config.clone(),
            jobs: self.jobs.clone(),
            token: new_token(),
            term: None,
            waiting: (0, self.clock.instant()),
            renewed: self.clock.instant(),
            clock: self.clock.clone(),
            stop: stop.clone(),
        }
    }

    pub(crate) fn has_jobs(&self) -> bool {
        !self.jobs.is_empty()
    }

    /// Takes, renews or gives up the lease, as the table and the sources now call for.
    pub(crate) fn tick(&mut self, read_sources: impl FnOnce() -> Result<Sources>) -> Result<()> {
        // In this order, so that no cursor can have passed its source in between.
        let mut saved = self.table.snapshot()?;
        let sources = read_sources()?;
        let has_work = self.measure(&saved, sources);
        if !has_work || saved.version() != self.waiting.0 {
            self.waiting = (saved.version(), self.clock.instant());
        }
        if holder(&saved) != self.token && self.end_term() {
            tracing::info!("another publisher has taken over");
        }
        let is_due = match holder(&saved) {
            NOBODY => true,
            token if token == self.token => self.clock.since(self.renewed) >= self.config.lease / 3,
            _ => self.clock.since(self.waiting.1) >= self.config.lease,
        };
        if has_work
            && is_due
            && let Some(next) = self.commit(&saved, self.token)?
        {
            saved = next;
        }
        // Check the table, not the commit's result: a commit may land though its reply is lost.
        if holder(&saved) == self.token && self.term.is_none() {
            self.begin_term(&saved, sources)?;
        }
        if let Some(term) = &self.term {
            *term.sources.lock() = sources;
        }
        ACTIVE.set(self.term.is_some().into());
        Ok(())
    }

    /// Saves the cursors and frees the lease, so that a successor need not wait.
    pub(crate) fn release(&mut self) -> Result<()> {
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

    /// Exports each job's lag. Returns true if any job has work.
    fn measure(&self, saved: &Snapshot, sources: Sources) -> bool {
        let mut has_work = false;
        for spec in &self.jobs {
            let behind = sources.of(spec.source) - cursor(saved, spec, sources);
            BEHIND.with_label_values(&[spec.name]).set(behind);
            has_work |= behind > 0 || spec.is_timed;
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
        self.renewed = self.clock.instant();
        if let Some(next) = &next {
            tidy_periodically(&self.table, next);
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
            over: self.stop.child_token(),
            clock: self.clock.clone(),
        });
        for spec in &self.jobs {
            term.advance(&spec.cursor, cursor(saved, spec, sources));
            spec.start(term.clone(), self.config.interval)
                .inspect_err(|_| term.over.cancel())?;
        }
        self.term = Some(term);
        tracing::debug!("this process is now the publisher");
        Ok(())
    }

    /// Returns false if there was no term to end.
    fn end_term(&mut self) -> bool {
        let Some(term) = self.term.take() else {
            return false;
        };
        term.over.cancel();
        // A job of this term that is still busy must not be mistaken for a job of the next term.
        self.token = new_token();
        true
    }
}

/// A cursor past its source means that the source was removed or restored, and starts over.
fn cursor(saved: &Snapshot, spec: &JobSpec, sources: Sources) -> i64 {
    let cursor = saved.position(&spec.cursor).unwrap_or(0);
    if cursor > sources.of(spec.source) {
        0
    } else {
        cursor
    }
}

fn new_token() -> i64 {
    rand::random_range(1..i64::MAX)
}

/// Keeps the log of one of the publisher's tables short. Call it after each commit.
pub(crate) fn tidy_periodically(table: &Table, committed: &Snapshot) {
    if committed.version().is_multiple_of(50)
        && let Err(error) = table
            .declare_retention(GRACE)
            .and_then(|()| table.tidy(GRACE))
    {
        tracing::warn!("cannot tidy a table of the publisher: {error:#}");
    }
}

/// Opens one of the publisher's tables. All its work is safe to repeat, so it can do without a lost commit.
pub(crate) fn open_table(lake: &Lake, name: &str, schema: SchemaRef) -> Result<Table> {
    let mut retention = lake.retention();
    retention.grace = GRACE;
    lake.clone()
        .with_retention(retention)
        .derived_table(name, schema)
}
