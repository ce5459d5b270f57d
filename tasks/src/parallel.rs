//! Spreads work over the cores.
//!
//! Each call has threads of its own rather than a shared pool, so the kernel shares the cores
//! fairly: a long scan holds up neither a quick report nor a commit.

use std::cell::Cell;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

use parking_lot::Mutex;

use crate::heartbeat::{self, Heartbeat};

thread_local! {
    static IS_SERIAL: Cell<bool> = const { Cell::new(false) };
}

/// Makes this thread do all the work of its calls itself, in order, so that a simulation can be replayed.
pub fn run_serially_on_this_thread() {
    IS_SERIAL.set(true);
}

/// How many threads can run at once.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get));
    if IS_SERIAL.get() { 1 } else { *CORES }
}

/// Calls `work` on each item, on up to `threads` threads. The first error stops the rest.
///
/// ```
/// let check = |n: u32| if n == 70 { Err(n) } else { Ok(()) };
/// assert_eq!(esm_tasks::parallel::for_each(4, 0..100, check), Err(70));
/// ```
pub fn for_each<T, E: Send>(
    threads: usize,
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    for_each_waiting(threads.min(cores()), items, work)
}

/// Like [`for_each`], for work that mostly waits: it may have more threads than there are cores.
pub fn for_each_waiting<T, E: Send>(
    threads: usize,
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(T) -> Result<(), E> + Sync,
) -> Result<(), E> {
    let threads = if IS_SERIAL.get() {
        1
    } else {
        threads.min(items.size_hint().1.unwrap_or(usize::MAX))
    };
    let items = Mutex::new(items.fuse());
    let failure = Mutex::new(None);
    let next = || {
        if failure.lock().is_some() {
            None
        } else {
            items.lock().next()
        }
    };
    let run = || {
        while let Some(item) = next() {
            heartbeat::beat();
            if let Err(error) = work(item) {
                failure.lock().get_or_insert(error);
            }
        }
    };
    let heartbeat = Heartbeat::current();
    std::thread::scope(|scope| {
        for _ in 1..threads {
            // If no thread can be started, the calling thread does all the work.
            let _ = std::thread::Builder::new().spawn_scoped(scope, || {
                Heartbeat::adopt(heartbeat.clone());
                run();
            });
        }
        run();
    });
    failure.into_inner().map_or(Ok(()), Err)
}
