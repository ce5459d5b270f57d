//! Units of time as integers, for arithmetic on timestamps.

/// Lengths of time in microseconds, the unit of event times.
pub mod micros {
    pub const MILLISECOND: i64 = 1_000;
    pub const SECOND: i64 = 1_000 * MILLISECOND;
    pub const MINUTE: i64 = super::seconds::MINUTE * SECOND;
    pub const HOUR: i64 = super::seconds::HOUR * SECOND;
    pub const DAY: i64 = super::seconds::DAY * SECOND;

    /// A duration in microseconds, saturating.
    pub fn of(duration: std::time::Duration) -> i64 {
        i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)
    }
}

/// Lengths of time in seconds, the unit of report buckets.
pub mod seconds {
    pub const MINUTE: i64 = 60;
    pub const HOUR: i64 = 60 * MINUTE;
    pub const DAY: i64 = 24 * HOUR;
}
