//! Runs one job of the publisher for one term: when its source is ahead of its cursor, at a pace
//! that leaves the processors to ingestion, and again after a failure.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::Result;
use esm_tasks::{FailureLog, Task, heartbeat};
use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use tokio_util::sync::CancellationToken;

use crate::term::{Source, Term};

const POLL: Duration = Duration::from_millis(100);
/// The longest that a job holds back for the sake of ingestion.
const MAX_PAUSE: Duration = Duration::from_secs(15);
const MAX_BACKOFF: Duration = Duration::from_secs(30);

static FAILURES: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Steps of the publisher that failed, to be tried again";
    register_int_counter_vec!("esm_publisher_failures_total", help, &["task"])
        .expect("the name is free")
});

pub(crate) enum Progress {
    /// All is done up to this cursor.
    Reached(i64),
    /// There is more to do.
    Partial,
    /// There is more to do, but ingestion is busy and has priority.
    Yielding,
}

pub(crate) trait Job {
    /// Does a few seconds of the work that lies after `cursor`. After an error it is called again.
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress>;

    /// Whether it wants a step although its source has nothing new.
    fn is_due(&self, _term: &Term) -> bool {
        false
    }
}

/// How to start a job. Each term starts its own instance.
#[derive(Clone)]
pub(crate) struct JobSpec {
    pub(crate) name: &'static str,
    pub(crate) cursor: String,
    pub(crate) source: Source,
    /// Whether the passing of time gives it work, so that someone must always hold the lease.
    pub(crate) is_timed: bool,
    make: Arc<dyn Fn() -> Box<dyn Job> + Send + Sync>,
}

impl JobSpec {
    /// The cursor is named after the `topic` too, so that another topic is filled from the start.
    pub(crate) fn new<J: Job + 'static>(
        name: &'static str,
        topic: Option<&str>,
        source: Source,
        make: impl Fn() -> J + Send + Sync + 'static,
    ) -> Self {
        let cursor = topic.map_or_else(|| name.to_owned(), |topic| format!("{name}/{topic}"));
        Self {
            name,
            cursor,
            source,
            is_timed: false,
            make: Arc::new(move || Box::new(make())),
        }
    }

    /// Nobody waits for the thread: it may be stuck on a broker, and its late writes are fenced.
    pub(crate) fn start(&self, term: Arc<Term>, interval: Duration) -> Result<()> {
        let spec = self.clone();
        Task::new(self.name, &term.clock, &term.over)
            .spawn(move |stop| spec.follow(&term, interval, stop))?;
        Ok(())
    }

    fn follow(&self, term: &Term, interval: Duration, stop: &CancellationToken) {
        let clock = &term.clock;
        let sleep = |pause| heartbeat::sleep(clock, pause, stop);
        let mut job = (self.make)();
        let mut retries = Retries::new(self.name);
        while !stop.is_cancelled() {
            let cursor = term.cursor(&self.cursor).unwrap_or(0);
            let end = term.sources.lock().of(self.source);
            if cursor >= end && !job.is_due(term) {
                sleep(POLL);
                continue;
            }
            let began = clock.instant();
            let outcome = job.step(term, cursor);
            if stop.is_cancelled() {
                let error = outcome.err().map(|error| format!("{error:#}"));
                tracing::debug!(task = self.name, error, "a step outlasted its term");
                return;
            }
            retries.note(&outcome);
            // Keeps the job to a tenth of one core.
            let throttle = (clock.since(began) * 9).min(MAX_PAUSE).max(interval);
            let pause = match outcome {
                Ok(Progress::Reached(cursor)) => {
                    term.advance(&self.cursor, cursor);
                    match self.source {
                        Source::Events => throttle,
                        Source::Alerts => Duration::ZERO,
                    }
                }
                Ok(Progress::Partial) => clock.since(began).min(MAX_PAUSE),
                Ok(Progress::Yielding) => throttle,
                Err(_) => retries.backoff(),
            };
            sleep(pause);
        }
    }
}

/// Counts and logs the failures of one task, and computes the backoff before its next try.
pub(crate) struct Retries {
    task: &'static str,
    failures: IntCounter,
    log: FailureLog,
    in_a_row: u32,
}

impl Retries {
    pub(crate) fn new(task: &'static str) -> Self {
        Self {
            task,
            failures: FAILURES.with_label_values(&[task]),
            log: FailureLog::default(),
            in_a_row: 0,
        }
    }

    pub(crate) fn note<T>(&mut self, outcome: &Result<T>) {
        match outcome {
            Ok(_) => {
                self.in_a_row = 0;
                if self.log.recovered() {
                    tracing::info!(task = self.task, "the publisher works again");
                }
            }
            Err(error) => {
                self.failures.inc();
                self.in_a_row = self.in_a_row.saturating_add(1);
                if self.log.failed(&format!("{error:#}")) {
                    tracing::warn!(
                        task = self.task,
                        tries = self.in_a_row,
                        "the publisher will try again: {error:#}"
                    );
                }
            }
        }
    }

    fn backoff(&self) -> Duration {
        (Duration::from_millis(250) * 2_u32.pow(self.in_a_row.min(8))).min(MAX_BACKOFF)
    }
}
