//! Runs threads one at a time, in the order of the simulated times at which they wake.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use esm_tasks::parallel;
use esm_time::{TimeSource, micros};
use parking_lot::{Condvar, Mutex, MutexGuard};

/// 2100-01-01. In the future, since deltalake drops tombstones from a checkpoint by the machine's clock.
pub(super) const START: i64 = 4_102_444_800 * micros::SECOND;

pub(super) struct Scheduler {
    state: Mutex<State>,
    origin: Instant,
}

#[derive(Default)]
struct State {
    /// Microseconds since [`START`].
    now: i64,
    /// By the time at which each wakes, and then by the order in which they fell asleep.
    sleepers: BTreeMap<(i64, u64), Arc<Condvar>>,
    tickets: u64,
    running: u64,
}

impl State {
    fn enqueue(&mut self, after: Duration) -> (u64, Arc<Condvar>) {
        self.tickets += 1;
        let wake = Arc::new(Condvar::new());
        self.sleepers.insert(
            (self.now + micros::of(after).max(1), self.tickets),
            wake.clone(),
        );
        (self.tickets, wake)
    }

    fn run_next(&mut self) {
        if let Some(((time, ticket), wake)) = self.sleepers.pop_first() {
            (self.now, self.running) = (time, ticket);
            wake.notify_one();
        }
    }
}

fn wait_for_turn(mut state: MutexGuard<'_, State>, (ticket, wake): (u64, Arc<Condvar>)) {
    wake.wait_while(&mut state, |state| state.running != ticket);
}

impl Scheduler {
    /// The calling thread is the one that runs.
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            origin: Instant::now(),
        })
    }

    pub(super) fn spawn(self: &Arc<Self>, work: impl FnOnce() + Send + 'static) -> Task {
        struct GiveWay(Arc<Scheduler>, Arc<Mutex<bool>>);
        impl Drop for GiveWay {
            fn drop(&mut self) {
                *self.1.lock() = true;
                self.0.state.lock().run_next();
            }
        }
        let (turn, is_done) = (
            self.state.lock().enqueue(Duration::ZERO),
            Arc::new(Mutex::new(false)),
        );
        let at_end = GiveWay(self.clone(), is_done.clone());
        let thread = thread::spawn(move || {
            let at_end = at_end;
            parallel::run_serially_on_this_thread();
            wait_for_turn(at_end.0.state.lock(), turn);
            work();
        });
        Task { thread, is_done }
    }

    /// Lets the others run until the task has ended. False if it panicked.
    pub(super) fn join(&self, task: Task) -> bool {
        while !*task.is_done.lock() {
            self.sleep(Duration::from_millis(100));
        }
        task.thread.join().is_ok()
    }

    pub(super) fn elapsed(&self) -> Duration {
        Duration::from_micros(self.state.lock().now.unsigned_abs())
    }
}

pub(super) struct Task {
    thread: JoinHandle<()>,
    is_done: Arc<Mutex<bool>>,
}

impl TimeSource for Scheduler {
    fn micros(&self) -> i64 {
        START + self.state.lock().now
    }

    fn instant(&self) -> Instant {
        self.origin + self.elapsed()
    }

    fn sleep(&self, duration: Duration) {
        let mut state = self.state.lock();
        let turn = state.enqueue(duration);
        state.run_next();
        wait_for_turn(state, turn);
    }
}
