//! The one thread that writes the journal: group commit.
//!
//! It runs every job that is waiting in one transaction, each in a savepoint of its own, and answers
//! them after the commit. A failed job affects no other; a failed commit fails them all.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::anyhow;
use esm_tasks::{FailureLog, Task, heartbeat};
use esm_time::Clock;
use parking_lot::Mutex;
use rusqlite::{Connection, Transaction, TransactionBehavior};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::store;
use crate::{Records, SendError};

const GROUP_BYTES: usize = 4 << 20;
const GROUP_JOBS: usize = 2000;
const IDLE_BEAT: Duration = Duration::from_millis(250);

/// The state that the writer shares with the handles.
pub(super) struct Shared {
    max_bytes: u64,
    pub(super) bytes: AtomicU64,
    pub(super) failures: FailureLog,
    pub(super) clock: Clock,
}

impl Shared {
    pub(super) fn new(max_bytes: u64, bytes: u64, clock: Clock) -> Self {
        Self {
            max_bytes,
            bytes: bytes.into(),
            failures: FailureLog::default(),
            clock,
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.load(Ordering::Relaxed) > self.max_bytes
    }

    pub(super) fn refuse_if_full(&self, path: &Path) -> Result<(), SendError> {
        if !self.is_full() {
            return Ok(());
        }
        Err(SendError::Unavailable(format!(
            "the journal {} is full: more than journal.max_bytes ({}) waits for the aggregator or for Kafka",
            path.display(),
            self.max_bytes
        )))
    }
}

pub(super) trait Job: Send {
    /// Does the work. `None` means that it failed, and is to be rolled back.
    fn run(&mut self, tx: &Transaction<'_>) -> Option<Records>;
    /// Replaces the work's outcome with `error`.
    fn fail(&mut self, error: SendError);
    fn reply(self: Box<Self>);
}

struct Work<T, F> {
    work: Option<F>,
    outcome: Option<anyhow::Result<T>>,
    reply: oneshot::Sender<anyhow::Result<T>>,
}

pub(super) fn job<T, F>(work: F, reply: oneshot::Sender<anyhow::Result<T>>) -> Box<dyn Job>
where
    T: Send + 'static,
    F: FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Records)> + Send + 'static,
{
    Box::new(Work {
        work: Some(work),
        outcome: None,
        reply,
    })
}

impl<T: Send, F> Job for Work<T, F>
where
    F: FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Records)> + Send,
{
    fn run(&mut self, tx: &Transaction<'_>) -> Option<Records> {
        let work = self.work.take()?;
        let result = catch_unwind(AssertUnwindSafe(|| work(tx)));
        match result.unwrap_or_else(|_| Err(anyhow!("a journal transaction panicked"))) {
            Ok((value, records)) => {
                self.outcome = Some(Ok(value));
                Some(records)
            }
            Err(error) => {
                self.outcome = Some(Err(error));
                None
            }
        }
    }

    fn fail(&mut self, error: SendError) {
        self.outcome = Some(Err(error.into()));
    }

    fn reply(self: Box<Self>) {
        if let Some(outcome) = self.outcome {
            _ = self.reply.send(outcome);
        }
    }
}

/// Starts the task, which ends when the last sender is dropped.
pub(super) fn start(
    connection: Connection,
    path: PathBuf,
    shared: Arc<Shared>,
) -> std::io::Result<mpsc::Sender<Box<dyn Job>>> {
    let (sender, jobs) = mpsc::channel();
    let task = Task::new("journal", &shared.clock, &CancellationToken::new());
    let (jobs, first) = (Mutex::new(jobs), Mutex::new(Some(connection)));
    let writer = Writer { path, shared, jobs };
    task.spawn(move |_| {
        // A later attempt makes a connection of its own. SQLite's lock keeps it from racing a hung one.
        let connection = first.lock().take();
        writer.run(connection);
    })?;
    Ok(sender)
}

struct Writer {
    path: PathBuf,
    shared: Arc<Shared>,
    jobs: Mutex<mpsc::Receiver<Box<dyn Job>>>,
}

impl Writer {
    fn run(&self, mut connection: Option<Connection>) {
        while let Some(first) = self.next_job() {
            let mut group = vec![first];
            let result = self
                .connected(&mut connection)
                .and_then(|connection| self.commit(connection, &mut group));

            if let Err(error) = result {
                let message = format!("cannot write the journal {}: {error}", self.path.display());
                if self.shared.failures.failed(&message) {
                    tracing::error!("{message}");
                }
                group
                    .iter_mut()
                    .for_each(|job| job.fail(SendError::Unavailable(message.clone())));
            } else {
                self.shared.failures.recovered();
            }
            group.into_iter().for_each(Job::reply);
        }
    }

    /// Waits for a job. `None` means that this attempt is over.
    fn next_job(&self) -> Option<Box<dyn Job>> {
        loop {
            heartbeat::beat();
            if heartbeat::is_abandoned() {
                return None;
            }
            match self.jobs.lock().recv_timeout(IDLE_BEAT) {
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                received => return received.ok(),
            }
        }
    }

    fn connected<'a>(
        &self,
        slot: &'a mut Option<Connection>,
    ) -> anyhow::Result<&'a mut Connection> {
        let connection = slot.take().map_or_else(|| store::connect(&self.path), Ok)?;
        Ok(slot.insert(connection))
    }

    /// Runs the job in `group` and those that join it meanwhile.
    fn commit(
        &self,
        connection: &mut Connection,
        group: &mut Vec<Box<dyn Job>>,
    ) -> anyhow::Result<()> {
        let tx = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        self.shared
            .bytes
            .store(store::backlog(&tx)?.bytes, Ordering::Relaxed);
        let (mut count, mut events, mut rejects) = (0, Vec::new(), Vec::new());
        while let Some(job) = group.last_mut() {
            if let Some(records) = self.run_in_savepoint(&tx, job.as_mut())? {
                count += records.events() + records.rejects();
                events.extend_from_slice(&records.events.lines);
                rejects.extend_from_slice(&records.rejects.lines);
            }
            let has_room = events.len() + rejects.len() < GROUP_BYTES && group.len() < GROUP_JOBS;
            match has_room.then(|| self.jobs.try_lock()?.try_recv().ok()) {
                Some(Some(next)) => group.push(next),
                _ => break,
            }
        }
        if count > 0 {
            store::insert(&tx, self.shared.clock.micros(), count, &events, &rejects)?;
        }
        let backlog = store::backlog(&tx)?;
        tx.commit()?;
        self.shared.bytes.store(backlog.bytes, Ordering::Relaxed);
        Ok(())
    }

    fn run_in_savepoint(
        &self,
        tx: &Transaction<'_>,
        job: &mut dyn Job,
    ) -> anyhow::Result<Option<Records>> {
        tx.prepare_cached("SAVEPOINT job")?.execute([])?;
        let mut records = job.run(tx);
        // SQLite answers a full disk by rolling back the whole transaction.
        anyhow::ensure!(!tx.is_autocommit(), "the disk is full or failing");
        if records.as_ref().is_some_and(|records| records.bytes() > 0)
            && let Err(full) = self.shared.refuse_if_full(&self.path)
        {
            job.fail(full);
            records = None;
        }
        if records.is_none() {
            tx.prepare_cached("ROLLBACK TO job")?.execute([])?;
        }
        tx.prepare_cached("RELEASE job")?.execute([])?;
        Ok(records)
    }
}
