//! Waiting by polling, with a deadline that a loaded machine still meets.

use std::fmt::{Debug, Display};
use std::time::{Duration, Instant};

/// How long anything may take before the test gives up. Speed is for the benchmarks to judge.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until `attempt` succeeds; at the deadline, fails with its last error.
#[track_caller]
pub fn eventually_ok<T, E: Display>(what: &str, attempt: impl FnMut() -> Result<T, E>) -> T {
    poll(what, Duration::from_millis(500), attempt)
}

/// Like [`eventually`], for a condition that is cheap enough to be checked often.
#[track_caller]
pub fn soon(what: &str, mut holds: impl FnMut() -> bool) {
    poll(what, Duration::from_millis(20), || {
        holds().then_some(()).ok_or("it never came")
    });
}

#[track_caller]
fn poll<T, E: Display>(
    what: &str,
    longest_pause: Duration,
    mut attempt: impl FnMut() -> Result<T, E>,
) -> T {
    let deadline = Instant::now() + PATIENCE;
    let mut pause = Duration::from_millis(20);
    loop {
        match attempt() {
            Ok(value) => return value,
            Err(error) if Instant::now() > deadline => {
                panic!("gave up waiting for {what}: {error}")
            }
            Err(_) => std::thread::sleep(pause),
        }
        pause = (pause * 3 / 2).min(longest_pause);
    }
}

/// Polls until `holds` is true.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    eventually_ok(what, || holds().then_some(()).ok_or("it never came"));
}

/// Polls until `actual` gives `expected`.
#[track_caller]
pub fn eventually_eq<T: PartialEq + Debug>(what: &str, expected: T, mut actual: impl FnMut() -> T) {
    eventually_ok(what, || match actual() {
        found if found == expected => Ok(()),
        found => Err(format!("expected {expected:?}, last saw {found:?}")),
    });
}
