//! The journal: a durable queue of events in one SQLite file, the log when there is no Kafka.
//!
//! A write returns after fsync. Writes that arrive together share one transaction and one row, so
//! the cost of the sync is shared too. A reader trims what it has made durable elsewhere.

mod entry;
mod store;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::Context;
use esm_schemas::Event;
use esm_time::Clock;
use parking_lot::Mutex;
use rusqlite::{Connection, Transaction};
use serde::Deserialize;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{Instant, sleep};

pub use self::entry::JournalEntry;
use self::writer::{Job, Shared};
use crate::{Records, SendError};

/// Bytes that may wait in memory for the writer. Callers beyond it wait their turn.
const QUEUED_BYTES: usize = 64 << 20;
/// The assumed size of a transaction, before its events are known.
const TRANSACTION_BYTES: usize = 4 << 10;
/// How long a write waits for a full journal to be drained.
const FULL_TIMEOUT: Duration = Duration::from_secs(5);

/// The `[journal]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct JournalConfig {
    /// How much may wait in the journal. Beyond it, producers are slowed down and then refused.
    pub max_bytes: u64,
}

impl Default for JournalConfig {
    fn default() -> Self {
        Self { max_bytes: 4 << 30 }
    }
}

/// A handle to the journal. Several processes may open the same one.
#[derive(Clone)]
pub struct Journal(Arc<Inner>);

struct Inner {
    id: String,
    path: PathBuf,
    jobs: mpsc::Sender<Box<dyn Job>>,
    queue_room: Arc<Semaphore>,
    reader: Mutex<Connection>,
    shared: Arc<Shared>,
}

impl Journal {
    /// Opens the journal in `state_dir`, creating both for their owner alone if need be.
    pub fn open(state_dir: impl AsRef<Path>, config: &JournalConfig) -> anyhow::Result<Self> {
        Self::open_with_clock(state_dir, config, Clock::system())
    }

    /// Like [`open`](Self::open), but entries are dated by `clock`.
    pub fn open_with_clock(
        state_dir: impl AsRef<Path>,
        config: &JournalConfig,
        clock: Clock,
    ) -> anyhow::Result<Self> {
        let path = Self::path_in(state_dir.as_ref());
        let open = || {
            let connection = store::create(&path)?;
            let id = store::id(&connection)?;
            let shared = Arc::new(Shared::new(
                config.max_bytes,
                store::backlog(&connection)?.bytes,
                clock,
            ));
            let reader = Mutex::new(store::connect(&path)?);
            let jobs = writer::start(connection, path.clone(), shared.clone())?;
            let queue_room = Arc::new(Semaphore::new(QUEUED_BYTES));
            anyhow::Ok(Inner {
                id,
                path: path.clone(),
                jobs,
                queue_room,
                reader,
                shared,
            })
        };
        let inner =
            open().with_context(|| format!("cannot open the journal {}", path.display()))?;
        Ok(Self(Arc::new(inner)))
    }

    /// Where the journal of `state_dir` is, or would be.
    pub fn path_in(state_dir: &Path) -> PathBuf {
        state_dir.join("journal.sqlite")
    }

    /// The SQLite file, for callers of [`transact`](Self::transact) who read their own tables.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.0.shared.clock
    }

    /// The UUID that this journal had when it was opened.
    pub fn id(&self) -> &str {
        &self.0.id
    }

    /// The UUID that it has now. Blocks.
    pub fn current_id(&self) -> anyhow::Result<String> {
        store::id(&self.0.reader.lock()).context("cannot read the journal")
    }

    /// Whether `position` is surely not one of this file's. If a reader has recorded it under this
    /// journal's id, then the file is a copy, or was restored from a backup. Blocks.
    pub fn never_had(&self, position: i64) -> anyhow::Result<bool> {
        store::never_had(&self.0.reader.lock(), position).context("cannot read the journal")
    }

    /// Gives the journal a new UUID, so that it no longer passes for its copy. Blocks.
    pub fn renew_id(&self) -> anyhow::Result<()> {
        self.transact_blocking(|tx| Ok((store::renew_id(tx)?, Vec::new())))
    }

    /// Stores the changes that `work` makes to the caller's own tables and the events that it
    /// returns: both or neither. `work` runs on the one writing thread, so keep it short.
    ///
    /// The error is that of `work`, or else a [`SendError`].
    pub async fn transact<T, F>(&self, work: F) -> anyhow::Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Vec<Event<'static>>)> + Send + 'static,
    {
        self.write(TRANSACTION_BYTES, with_records(work, self.clock().clone()))
            .await
    }

    /// [`transact`](Self::transact), for callers that cannot await.
    pub fn transact_blocking<T, F>(&self, work: F) -> anyhow::Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Vec<Event<'static>>)> + Send + 'static,
    {
        futures::executor::block_on(self.submit(with_records(work, self.clock().clone())))
    }

    /// Fails if the journal cannot accept events now.
    pub async fn check(&self) -> Result<(), SendError> {
        let shared = &self.0.shared;
        if shared.failures.is_failing() || shared.is_full() {
            // Only a write can tell that the disk has room again.
            let probe = |tx: &Transaction<'_>| Ok((store::touch(tx)?, Records::default()));
            self.submit(probe).await.map_err(unavailable)?;
        }
        shared.refuse_if_full(self.path())
    }

    pub(crate) async fn append(&self, records: Records) -> Result<(), SendError> {
        let deadline = Instant::now() + FULL_TIMEOUT;
        while self.0.shared.is_full() && Instant::now() < deadline {
            sleep(Duration::from_millis(50)).await;
            // Another process may have trimmed it.
            let journal = self.clone();
            _ = tokio::task::spawn_blocking(move || journal.waiting()).await;
        }
        self.write(records.bytes(), |_| Ok(((), records)))
            .await
            .map_err(unavailable)
    }

    /// The entries after `position`, oldest first, until they hold `max_bytes`. Blocks.
    pub fn read(&self, position: i64, max_bytes: usize) -> anyhow::Result<Vec<JournalEntry>> {
        store::read(&self.0.reader.lock(), position, max_bytes).context("cannot read the journal")
    }

    /// How many events and rejects have not been trimmed. Blocks.
    pub fn waiting(&self) -> anyhow::Result<u64> {
        let backlog = store::backlog(&self.0.reader.lock()).context("cannot read the journal")?;
        self.0.shared.bytes.store(backlog.bytes, Ordering::Relaxed);
        Ok(backlog.records)
    }

    /// Deletes the entries up to and including `position`. Blocks.
    pub fn trim(&self, position: i64) -> anyhow::Result<()> {
        self.transact_blocking(move |tx| Ok((store::trim(tx, position)?, Vec::new())))
    }

    async fn write<T, F>(&self, bytes: usize, work: F) -> anyhow::Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Records)> + Send + 'static,
    {
        let weight = u32::try_from(bytes.min(QUEUED_BYTES))?;
        let room = self.0.queue_room.clone().acquire_many_owned(weight).await?;
        // The job holds the permit, as it stays queued even if its caller goes away.
        self.submit(move |tx| {
            let _room = room;
            work(tx)
        })
        .await
    }

    async fn submit<T, F>(&self, work: F) -> anyhow::Result<T>
    where
        T: Send + 'static,
        F: FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Records)> + Send + 'static,
    {
        let (reply, outcome) = oneshot::channel();
        _ = self.0.jobs.send(writer::job(work, reply));
        let stopped = || SendError::Unavailable("the journal's writer has stopped".to_owned());
        outcome.await.map_err(|_| stopped())?
    }
}

fn with_records<T>(
    work: impl FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Vec<Event<'static>>)>,
    clock: Clock,
) -> impl FnOnce(&Transaction<'_>) -> anyhow::Result<(T, Records)> {
    move |tx| {
        let (value, events) = work(tx)?;
        Ok((value, Records::of(&events, &clock)?))
    }
}

fn unavailable(error: anyhow::Error) -> SendError {
    SendError::Unavailable(format!("{error:#}"))
}

#[cfg(test)]
mod tests;
