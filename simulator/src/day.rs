//! Simulated days, numbered from the epoch. No ordinary visit spans two of them.

use std::ops::Range;

use esm_time::micros::{DAY, HOUR};

/// Simulated days start at 10:00 UTC, when North America sleeps.
const DAY_START_OFFSET: i64 = 10 * HOUR;

pub(crate) fn day_start(day: i64) -> i64 {
    day * DAY + DAY_START_OFFSET
}

pub(crate) fn day_of(time: i64) -> i64 {
    (time - DAY_START_OFFSET).div_euclid(DAY)
}

/// The days that overlap `range`.
pub(crate) fn days(range: &Range<i64>) -> Range<i64> {
    day_of(range.start)..day_of(range.end - 1) + 1
}
