//! Runs one job of the publisher for one term: when its source is ahead of its cursor, at a pace
//! that leaves the processors to ingestion, and again after a failure.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use prometheus::{IntCounter, IntCounterVec, register_int_counter_vec};
use tokio_util::sync::CancellationToken;

use super::lease::Term;

const POLL: Duration = Duration::from_millis(100);
/// The longest that a job holds back for the sake of ingestion.
const LONGEST_REST: Duration = Duration::from_secs(15);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

static FAILURES: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Steps of the publisher that failed, to be tried again";
    register_int_counter_vec!("esm_publisher_failures_total", help, &["task"])
        .expect("the name is free")
});

#[derive(Clone, Copy)]
pub(super) enum Source {
    Events,
    Alerts,
}

/// Where the sources end.
#[derive(Clone, Copy, Default)]
pub(super) struct Sources {
    /// The last version of `events` in which rows arrived.
    pub(super) events: i64,
    /// The number of the last alert.
    pub(super) alerts: i64,
}

impl Sources {
    pub(super) fn of(self, source: Source) -> i64 {
        match source {
            Source::Events => self.events,
            Source::Alerts => self.alerts,
        }
    }
}

pub(super) enum Progress {
    /// All is done up to this cursor.
    Reached(i64),
    /// There is more to do.
    Partial,
    /// There is more to do, but events are pouring in and come first.
    Flooded,
}

pub(super) trait Job {
    /// Does a few seconds of the work that lies after `cursor`. After an error it is called again.
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress>;
}

/// A job that each term starts afresh.
#[derive(Clone)]
pub(super) struct Duty {
    pub(super) name: &'static str,
    pub(super) cursor: String,
    pub(super) source: Source,
    make: Arc<dyn Fn() -> Box<dyn Job> + Send + Sync>,
}

impl Duty {
    /// The cursor is named after the `topic` too, so that another topic is filled from the start.
    pub(super) fn new<J: Job + 'static>(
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
            make: Arc::new(move || Box::new(make())),
        }
    }

    /// Nobody waits for the thread: it may be stuck on a broker, and its late writes are fenced.
    pub(super) fn start(&self, term: Arc<Term>, interval: Duration) -> Result<()> {
        let duty = self.clone();
        let thread = std::thread::Builder::new().name(format!("publish-{}", self.name));
        thread.spawn(move || duty.follow(&term, interval))?;
        Ok(())
    }

    fn follow(&self, term: &Term, interval: Duration) {
        let mut job = (self.make)();
        let mut trouble = Trouble::new(self.name);
        while !term.over.is_cancelled() {
            let cursor = term.cursor(&self.cursor).unwrap_or(0);
            let end = term.sources.lock().of(self.source);
            if cursor >= end {
                rest(POLL, &term.over);
                continue;
            }
            let began = Instant::now();
            // A dead thread would leave the lease renewed and the work undone for ever.
            let outcome =
                catch_unwind(AssertUnwindSafe(|| job.step(term, cursor))).unwrap_or_else(|_| {
                    job = (self.make)();
                    Err(anyhow!("it panicked"))
                });
            if term.over.is_cancelled() {
                let error = outcome.err().map(|error| format!("{error:#}"));
                tracing::debug!(task = self.name, error, "a step outlasted its term");
                return;
            }
            trouble.note(&outcome);
            let a_tenth_of_the_time = (began.elapsed() * 9).min(LONGEST_REST).max(interval);
            let pause = match outcome {
                Ok(Progress::Reached(cursor)) => {
                    term.advance(&self.cursor, cursor);
                    match self.source {
                        Source::Events => a_tenth_of_the_time,
                        Source::Alerts => Duration::ZERO,
                    }
                }
                Ok(Progress::Partial) => began.elapsed().min(LONGEST_REST),
                Ok(Progress::Flooded) => a_tenth_of_the_time,
                Err(_) => trouble.backoff(),
            };
            rest(pause, &term.over);
        }
    }
}

/// Sleeps, but not past `stop`.
pub(super) fn rest(pause: Duration, stop: &CancellationToken) {
    let began = Instant::now();
    while began.elapsed() < pause && !stop.is_cancelled() {
        std::thread::sleep(POLL.min(pause));
    }
}

/// Counts every failure, and logs fewer and fewer of a run of them.
pub(super) struct Trouble {
    task: &'static str,
    failures: IntCounter,
    run: u32,
}

impl Trouble {
    pub(super) fn new(task: &'static str) -> Self {
        Self {
            task,
            failures: FAILURES.with_label_values(&[task]),
            run: 0,
        }
    }

    pub(super) fn note<T>(&mut self, outcome: &Result<T>) {
        match outcome {
            Ok(_) if self.run > 0 => {
                tracing::info!(task = self.task, "the publisher works again");
                self.run = 0;
            }
            Ok(_) => {}
            Err(error) => {
                self.failures.inc();
                self.run = self.run.saturating_add(1);
                if self.run.is_power_of_two() {
                    tracing::warn!(
                        task = self.task,
                        tries = self.run,
                        "the publisher will try again: {error:#}"
                    );
                }
            }
        }
    }

    fn backoff(&self) -> Duration {
        (Duration::from_millis(250) * 2_u32.pow(self.run.min(8))).min(LONGEST_BACKOFF)
    }
}
