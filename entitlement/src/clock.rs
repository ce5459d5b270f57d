//! Arithmetic on times in milliseconds since the epoch, the unit of every time in this crate.

use std::time::Duration;

/// `duration` in milliseconds, saturating.
pub(crate) const fn millis(duration: Duration) -> i64 {
    match duration.as_millis() {
        millis if millis > i64::MAX as u128 => i64::MAX,
        millis => millis as i64,
    }
}

/// The time `duration` after `time`.
pub(crate) fn after(time: i64, duration: Duration) -> i64 {
    time.saturating_add(millis(duration))
}
