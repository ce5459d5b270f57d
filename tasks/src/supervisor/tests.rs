use std::convert::Infallible;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use esm_time::ManualClock;
use parking_lot::RwLock;

use super::*;
use crate::{heartbeat, parallel};

/// A task that hangs after a second without a beat.
fn task(name: &'static str, time: &ManualClock, stop: &CancellationToken) -> Task {
    Task {
        watch: Watch::new(Duration::from_secs(1)),
        ..Task::new(name, &time.clock(), stop)
    }
}

fn advance_until(time: &ManualClock, holds: impl Fn() -> bool) {
    for _ in 0..12_000 {
        if holds() {
            return;
        }
        time.advance(Duration::from_secs(1));
        std::thread::sleep(POLL / 10);
    }
    panic!("it never came");
}

fn restarts(task: &str, cause: &str) -> u64 {
    RESTARTS.with_label_values(&[task, cause]).get()
}

fn trouble_says(words: &str) -> bool {
    check().is_err_and(|trouble| trouble.contains(words))
}

#[test]
fn the_panic_of_a_worker_restarts_its_task() {
    let (time, attempts) = (ManualClock::starting_at(0), AtomicUsize::new(0));
    let done = task("parent", &time, &CancellationToken::new()).run(move |_| {
        let attempt = attempts.fetch_add(1, SeqCst);
        let worker = Worker::spawn("worker", move || assert_ne!(attempt, 0));
        worker.unwrap().join().unwrap();
        attempt
    });
    assert_eq!((done, restarts("parent", "panic")), (Some(1), 1));
}

#[test]
fn a_task_that_keeps_panicking_is_in_trouble_until_it_is_stopped() {
    let (time, stop) = (ManualClock::starting_at(0), CancellationToken::new());
    let ended = task("doomed", &time, &stop).spawn::<()>(|_| panic!("no luck"));
    advance_until(&time, || trouble_says("doomed has failed"));
    stop.cancel();
    assert_eq!(ended.unwrap().blocking_recv(), Ok(None));
    assert!(!trouble_says("doomed"));
}

#[test]
fn hung_attempts_are_told_to_stop_and_only_a_few_pile_up() {
    static GATE: RwLock<()> = RwLock::new(());
    static TOLD: AtomicUsize = AtomicUsize::new(0);
    let (time, closed) = (ManualClock::starting_at(0), GATE.write());
    let ended = task("stuck", &time, &CancellationToken::new()).spawn(|stop| {
        drop(GATE.read());
        let is_told = stop.is_cancelled() && heartbeat::is_abandoned();
        TOLD.fetch_add(usize::from(is_told), SeqCst);
    });
    advance_until(&time, || trouble_says("stuck has too many hung threads"));
    assert_eq!(restarts("stuck", "hang"), 4);

    drop(closed);
    let ended = ended.unwrap();
    advance_until(&time, || TOLD.load(SeqCst) >= 4 && !ended.is_empty());
    assert_eq!(ended.blocking_recv(), Ok(Some(())));
}

#[test]
fn each_item_of_parallel_work_is_a_beat_of_the_task_on_whichever_thread() {
    let heartbeat = Heartbeat::new("parallel");
    Heartbeat::adopt(Some(heartbeat.clone()));
    let Ok(()) = parallel::for_each(4, 0..1000, |_| {
        assert!(Arc::ptr_eq(&Heartbeat::current().unwrap(), &heartbeat));
        std::thread::yield_now();
        Ok::<_, Infallible>(())
    });
    assert!(heartbeat.take_beat());
}
