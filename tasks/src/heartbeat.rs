//! How a supervised task shows that it is at work, and learns that it has been replaced.
//!
//! The heartbeat belongs to the thread, so code far below a task beats without being handed anything:
//! each call to the store does, and each item of [`for_each`](crate::parallel::for_each). A task's own
//! loop beats too. On a thread that no task owns, none of this has any effect.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use esm_time::Clock;
use tokio_util::sync::CancellationToken;

/// How often a thread that waits for another checks whether it is still wanted.
pub(crate) const POLL: Duration = Duration::from_millis(100);

thread_local! {
    static CURRENT: RefCell<Option<Arc<Heartbeat>>> = const { RefCell::new(None) };
}

/// Shared by all threads of one attempt at a task. It lives until the last of them ends.
pub(crate) struct Heartbeat {
    pub(crate) task: &'static str,
    has_beaten: AtomicBool,
    is_abandoned: AtomicBool,
}

impl Heartbeat {
    pub(crate) fn new(task: &'static str) -> Arc<Self> {
        Arc::new(Self {
            task,
            has_beaten: false.into(),
            is_abandoned: false.into(),
        })
    }

    pub(crate) fn current() -> Option<Arc<Self>> {
        CURRENT.with_borrow(Clone::clone)
    }

    /// Makes the calling thread a part of that attempt, for the rest of its life.
    pub(crate) fn adopt(heartbeat: Option<Arc<Self>>) {
        CURRENT.set(heartbeat);
    }

    /// Whether there has been a beat since the last call.
    pub(crate) fn take_beat(&self) -> bool {
        self.has_beaten.swap(false, Ordering::Relaxed)
    }

    pub(crate) fn abandon(&self) {
        self.is_abandoned.store(true, Ordering::SeqCst);
    }
}

/// Shows that this thread's task is at work. In a dev build it is also the failpoint `task-NAME`.
pub fn beat() {
    CURRENT.with_borrow(|heartbeat| {
        if let Some(heartbeat) = heartbeat {
            heartbeat.has_beaten.store(true, Ordering::Relaxed);
            if cfg!(debug_assertions) {
                fail::fail_point!(&format!("task-{}", heartbeat.task));
            }
        }
    });
}

/// Whether this thread's task has been started anew without it. It should then touch nothing, and end.
pub fn is_abandoned() -> bool {
    Heartbeat::current().is_some_and(|heartbeat| heartbeat.is_abandoned.load(Ordering::SeqCst))
}

/// Sleeps for `pause`, or until `stop`. However long it is, it does not count as a hang.
pub fn sleep(clock: &Clock, pause: Duration, stop: &CancellationToken) {
    beat();
    clock.sleep_unless(pause, || {
        beat();
        stop.is_cancelled()
    });
}

/// The task was restarted while it waited for a [`Worker`].
#[derive(Debug, thiserror::Error)]
#[error("the task has been restarted")]
pub struct Abandoned;

/// A second thread of the calling task. Its beats are the task's, and so is its panic.
pub struct Worker<T> {
    thread: JoinHandle<()>,
    outcome: mpsc::Receiver<thread::Result<T>>,
}

impl<T: Send + 'static> Worker<T> {
    pub fn spawn(name: &str, work: impl FnOnce() -> T + Send + 'static) -> std::io::Result<Self> {
        Self::spawn_with(Heartbeat::current(), name, work)
    }

    pub(crate) fn spawn_with(
        heartbeat: Option<Arc<Heartbeat>>,
        name: &str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> std::io::Result<Self> {
        let (done, outcome) = mpsc::channel();
        let thread = thread::Builder::new()
            .name(name.to_owned())
            .spawn(move || {
                Heartbeat::adopt(heartbeat);
                _ = done.send(catch_unwind(AssertUnwindSafe(work)));
            })?;
        Ok(Self { thread, outcome })
    }

    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for the result, but not for a worker that hangs: the caller can then free what it holds.
    pub fn join(self) -> Result<T, Abandoned> {
        while !is_abandoned() {
            if let Some(outcome) = self.poll() {
                return Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)));
            }
        }
        Err(Abandoned)
    }

    /// Waits a moment for the outcome.
    pub(crate) fn poll(&self) -> Option<thread::Result<T>> {
        self.outcome.recv_timeout(POLL).ok()
    }
}
