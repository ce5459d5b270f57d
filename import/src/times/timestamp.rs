//! A parsed time, with or without a zone, and its conversion to an instant.

use chrono::{DateTime, NaiveDateTime, TimeZone};
use chrono_tz::Tz;

/// Some files count nanoseconds, which are finer than any unit in [`esm_time::micros`].
pub(crate) const NANOS_PER_MICRO: i64 = 1_000;

#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Timestamp {
    /// Microseconds since the epoch.
    Instant(i64),
    /// A wall-clock time, in a zone that the text does not name.
    Wall(NaiveDateTime),
}

/// Why a text is not a valid time: the words that follow the quoted text in a message.
pub(crate) type TimeError = String;

/// A wall-clock time, from its microseconds since 1970-01-01 00:00 on that clock.
pub(crate) fn wall_time(micros: i64) -> Result<NaiveDateTime, TimeError> {
    DateTime::from_timestamp_micros(micros)
        .map(|time| time.naive_utc())
        .ok_or_else(not_a_time)
}

/// The first instant at which the zone's clocks showed `wall`, and whether they showed it again.
pub(crate) fn in_zone(wall: NaiveDateTime, zone: Tz) -> Result<(i64, bool), TimeError> {
    let found = zone.from_local_datetime(&wall);
    match found.earliest() {
        Some(time) => Ok((time.timestamp_micros(), found.single().is_none())),
        None => Err(format!(
            "never happened in {zone}, where the clocks went forward; if the times are in another \
             zone, pass --assume-timezone"
        )),
    }
}

pub(crate) fn not_a_time() -> TimeError {
    "is not a date and time; write it like 2026-03-14T19:13:45Z".to_owned()
}
