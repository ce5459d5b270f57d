//! Runs a background task, and starts it again when it panics or hangs.
//!
//! Each attempt has a thread of its own. One whose [heartbeat](crate::heartbeat) stops cannot be killed,
//! so it is abandoned: told to stop, and left behind. It may wake at any time, as a paused process may,
//! so whatever a task writes must be fenced.
//!
//! ```
//! use std::sync::atomic::{AtomicU32, Ordering};
//! use tokio_util::sync::CancellationToken;
//!
//! let (attempts, stop) = (AtomicU32::new(0), CancellationToken::new());
//! let task = esm_tasks::Task::new("example", &esm_time::Clock::system(), &stop);
//! let done = task.run(move |_stop| match attempts.fetch_add(1, Ordering::SeqCst) {
//!     0 => panic!("the first attempt fails"),
//!     _ => "done",
//! });
//! assert_eq!(done, Some("done"));
//! ```
//!
//! Like the Prometheus registry, the hang timeout and the list of tasks in trouble belong to the process.

use std::any::Any;
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;

use esm_time::Clock;
use parking_lot::Mutex;
use prometheus::{IntCounterVec, register_int_counter_vec};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use crate::failure_log::FailureLog;
use crate::heartbeat::{Heartbeat, POLL, Worker};
use crate::watch::{Failure, Watch};

/// Longer than any one call to S3 or Kafka takes to time out.
pub const DEFAULT_HANG_TIMEOUT: Duration = Duration::from_mins(2);
/// While a task has this many abandoned attempts that have not ended, no other is started.
const MAX_ABANDONED: usize = 4;

static HANG_TIMEOUT: Mutex<Duration> = Mutex::new(DEFAULT_HANG_TIMEOUT);
static TROUBLES: Mutex<Vec<Weak<Trouble>>> = Mutex::new(Vec::new());
static ABANDONED: Mutex<Vec<(&str, Weak<Heartbeat>)>> = Mutex::new(Vec::new());
static RESTARTS: LazyLock<IntCounterVec> = LazyLock::new(|| {
    let help = "Background tasks that were started again after a panic or a hang";
    register_int_counter_vec!("esm_task_restarts_total", help, &["task", "cause"])
        .expect("the name is free")
});

type Trouble = Mutex<Option<String>>;

/// Sets how long a task that is made from now on may go without a beat.
pub fn set_hang_timeout(timeout: Duration) {
    *HANG_TIMEOUT.lock() = timeout;
}

/// Fails, and names them, if there are tasks that restarting does not help.
pub fn check() -> Result<(), String> {
    let troubles: Vec<_> = TROUBLES
        .lock()
        .iter()
        .filter_map(|trouble| trouble.upgrade()?.lock().clone())
        .collect();
    match troubles.is_empty() {
        true => Ok(()),
        false => Err(troubles.join("; ")),
    }
}

/// A background task that has yet to be started.
pub struct Task {
    name: &'static str,
    clock: Clock,
    stop: CancellationToken,
    watch: Watch,
    trouble: Arc<Trouble>,
}

impl Task {
    /// After `stop`, the running attempt may finish, and no other follows it.
    pub fn new(name: &'static str, clock: &Clock, stop: &CancellationToken) -> Self {
        // At zero from the start, so that the first restart shows as an increase.
        for cause in Failure::CAUSES {
            RESTARTS.with_label_values(&[name, cause]);
        }
        let (trouble, mut troubles) = (Arc::default(), TROUBLES.lock());
        troubles.retain(|trouble| trouble.strong_count() > 0);
        troubles.push(Arc::downgrade(&trouble));
        Self {
            name,
            clock: clock.clone(),
            stop: stop.clone(),
            watch: Watch::new(*HANG_TIMEOUT.lock()),
            trouble,
        }
    }

    /// Like [`run`](Self::run), on a thread that nothing has to wait for.
    pub fn spawn<T: Send + 'static>(
        self,
        work: impl Fn(&CancellationToken) -> T + Send + Sync + 'static,
    ) -> std::io::Result<oneshot::Receiver<Option<T>>> {
        let (done, ended) = oneshot::channel();
        std::thread::Builder::new()
            .name("supervisor".to_owned())
            .spawn(move || _ = done.send(self.run(work)))?;
        Ok(ended)
    }

    /// Calls `work` until a call returns, or until one fails after the signal to stop.
    ///
    /// The token that `work` gets is cancelled at that signal, and when its attempt is abandoned.
    pub fn run<T: Send + 'static>(
        mut self,
        work: impl Fn(&CancellationToken) -> T + Send + Sync + 'static,
    ) -> Option<T> {
        let (work, log) = (Arc::new(work), FailureLog::default());
        loop {
            let (work, stop) = (work.clone(), self.stop.child_token());
            let leftovers = stop.clone().drop_guard();
            let failure = match self.attempt(move || work(&stop)) {
                Ok(value) => return Some(value),
                Err(failure) => failure,
            };
            drop(leftovers);
            if self.watch.is_without_failures() {
                log.recovered();
            }
            if log.failed(&failure.to_string()) {
                tracing::error!(
                    task = self.name,
                    "a background task {failure}, and is restarted"
                );
            }
            RESTARTS
                .with_label_values(&[self.name, failure.cause()])
                .inc();
            let pause = self.watch.failed(&failure);
            self.wait_to_restart(pause);
            if self.stop.is_cancelled() {
                return None;
            }
        }
    }

    fn attempt<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Failure> {
        let heartbeat = Heartbeat::new(self.name);
        let worker = Worker::spawn_with(Some(heartbeat.clone()), self.name, work)
            .map_err(|error| Failure::Panic(format!("cannot start a thread: {error}")))?;
        let mut observed = self.clock.instant();
        let failure = loop {
            match worker.poll() {
                Some(Ok(value)) => return Ok(value),
                Some(Err(panic)) => break Failure::Panic(message(&*panic).to_owned()),
                None => {}
            }
            let elapsed = self.clock.since(observed);
            observed += elapsed;
            if let Err(hang) = self.watch.observe(elapsed, heartbeat.take_beat()) {
                break hang;
            }
            self.show(self.watch.trouble());
        };
        // After a panic too, since its workers may live on.
        heartbeat.abandon();
        ABANDONED
            .lock()
            .push((self.name, Arc::downgrade(&heartbeat)));
        Err(failure)
    }

    fn wait_to_restart(&self, pause: Duration) {
        let began = self.clock.instant();
        while !self.stop.is_cancelled() {
            if self.abandoned() >= MAX_ABANDONED {
                self.show(Some(
                    "has too many hung threads to start another; restart the process",
                ));
            } else {
                self.show(self.watch.trouble());
                if self.clock.since(began) >= pause {
                    return;
                }
            }
            // Not the clock's sleep, which would move a manual clock: a supervisor only reads the time.
            std::thread::sleep(POLL);
        }
    }

    /// How many attempts at tasks of this name still have a thread.
    fn abandoned(&self) -> usize {
        let mut abandoned = ABANDONED.lock();
        abandoned.retain(|(_, heartbeat)| heartbeat.strong_count() > 0);
        abandoned
            .iter()
            .filter(|(name, _)| *name == self.name)
            .count()
    }

    fn show(&self, trouble: Option<&str>) {
        *self.trouble.lock() = trouble.map(|trouble| format!("the task {} {trouble}", self.name));
    }
}

/// A panic's message, as one line.
fn message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or_else(|| panic.downcast_ref::<&str>().copied())
        .and_then(|text| text.lines().next())
        .unwrap_or("no message")
}

#[cfg(test)]
mod tests;
