//! Parses the `start` and `end` of routes and commands, and converts wall-clock times to instants.
//!
//! A value names a whole period: `2026-03` is all of March, and `2026-03-14T12` is an hour.
//!
//! ```
//! use chrono_tz::America::New_York;
//! use esm_time::moment::Moment;
//!
//! let march = Moment::parse("2026-03").unwrap();
//! assert_eq!(march.first_instant(New_York).to_rfc3339(), "2026-03-01T05:00:00+00:00");
//! ```

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, TimeDelta, TimeZone, Utc};
use chrono_tz::{GapInfo, Tz};

use crate::Grain;
use crate::seconds::{HOUR, MINUTE};

/// The step between one instant and the next.
pub const TICK: TimeDelta = TimeDelta::microseconds(1);

/// A period on a wall clock, with that clock's offset if the caller gave one.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub first: NaiveDateTime,
    pub last: NaiveDateTime,
    pub offset: Option<FixedOffset>,
}

impl Moment {
    /// The error message for a value that cannot be parsed: the accepted formats.
    pub const SPELLINGS: &str = "Write 2026, 2026-03, 2026-03-14, 2026-03-14T12, 2026-03-14T12:00 or \
        2026-03-14T12:00:00, with Z or an offset if you like, or epoch milliseconds";

    /// The error is a message for the user.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let is_number = !unsigned.is_empty() && unsigned.bytes().all(|byte| byte.is_ascii_digit());
        let moment = match text.len() {
            // Taken as milliseconds, epoch seconds and 20260314 would both silently mean 1970.
            5..=10 if is_number => {
                return Err(
                    "A number is a year or epoch milliseconds, not seconds or a date without dashes",
                );
            }
            _ if text == "0" || is_number && text.len() > 10 => Self::from_epoch(text),
            _ => Self::from_calendar(text).or_else(|| Self::from_loose_date(text)),
        };
        moment.ok_or(Self::SPELLINGS)
    }

    /// Whether it names a day or less.
    pub fn is_within_a_day(&self) -> bool {
        self.last - self.first < TimeDelta::days(1)
    }

    /// A date without leading zeros, such as `2026-3-4`.
    fn from_loose_date(text: &str) -> Option<Self> {
        // Four digits of year, or `26-3-1` would be in the first century.
        digits(&mut { text }, 4)?;
        let date: NaiveDate = text.parse().ok()?;
        let first = NaiveDateTime::from(date);
        Some(Self {
            first,
            last: Grain::Day.next(first) - TICK,
            offset: None,
        })
    }

    /// The second that holds this instant.
    pub fn second_of(instant: DateTime<Utc>) -> Self {
        let first =
            instant.naive_utc() - TimeDelta::nanoseconds(instant.timestamp_subsec_nanos().into());
        Self {
            first,
            last: first + TimeDelta::seconds(1) - TICK,
            offset: FixedOffset::east_opt(0),
        }
    }

    fn from_epoch(text: &str) -> Option<Self> {
        let first = DateTime::from_timestamp_millis(text.parse().ok()?)?.naive_utc();
        Some(Self {
            first,
            last: first.checked_add_signed(TimeDelta::milliseconds(1) - TICK)?,
            offset: FixedOffset::east_opt(0),
        })
    }

    fn from_calendar(text: &str) -> Option<Self> {
        let mut rest = text;
        let year = digits(&mut rest, 4)?;
        // Month, day, hour, minute and second, as far as they are given.
        let mut parts = [1, 1, 0, 0, 0];
        let mut given = 0;
        for separators in ["-", "-", "Tt ", ":", ":"] {
            let Some(after) = rest.strip_prefix(|c| separators.contains(c)) else {
                break;
            };
            rest = after;
            parts[given] = digits(&mut rest, 2)?;
            given += 1;
        }
        let [month, day, hour, minute, second] = parts;
        // RFC 3339 allows a leap second, which epoch time does not have.
        let second = if second == 60 { 59 } else { second };
        let mut first =
            NaiveDate::from_ymd_opt(year as i32, month, day)?.and_hms_opt(hour, minute, second)?;
        let next = match (Grain::ALL.get(given), rest.strip_prefix('.')) {
            (Some(grain), _) => grain.next(first),
            (None, None) => first + TimeDelta::seconds(1),
            (None, Some(after)) => {
                let count = after.bytes().take_while(u8::is_ascii_digit).count();
                let micros = format!(
                    "{:0<6.6}",
                    after.get(..count).filter(|digits| !digits.is_empty())?
                );
                rest = &after[count..];
                first += TimeDelta::microseconds(micros.parse().ok()?);
                first
                    + if count <= 3 {
                        TimeDelta::milliseconds(1)
                    } else {
                        TICK
                    }
            }
        };
        Some(Self {
            first,
            last: next - TICK,
            offset: if rest.is_empty() {
                None
            } else {
                Some(offset(rest)?)
            },
        })
    }

    /// When the period begins, on `zone`'s clock unless it has its own.
    pub fn first_instant(&self, zone: Tz) -> DateTime<Utc> {
        match self.offset {
            Some(offset) => (self.first - offset).and_utc(),
            None => first_at_or_after(self.first, zone),
        }
    }

    pub fn last_instant(&self, zone: Tz) -> DateTime<Utc> {
        match self.offset {
            Some(offset) => (self.last - offset).and_utc(),
            None => last_at_or_before(self.last, zone),
        }
    }
}

fn digits(rest: &mut &str, count: usize) -> Option<u32> {
    let (number, after) = rest.split_at_checked(count)?;
    *rest = after;
    number
        .bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| number.parse().ok())?
}

fn offset(text: &str) -> Option<FixedOffset> {
    let (sign, mut rest) = match text.split_at_checked(1)? {
        ("Z" | "z", "") => return FixedOffset::east_opt(0),
        // A plus sign that was not percent-encoded arrives as a space.
        ("+" | " ", rest) => (1, rest),
        ("-", rest) => (-1, rest),
        _ => return None,
    };
    let hours = digits(&mut rest, 2)?;
    let mut minutes = 0;
    if !rest.is_empty() {
        rest = rest.strip_prefix(':').unwrap_or(rest);
        minutes = digits(&mut rest, 2)?;
    }
    let seconds = sign * (i64::from(hours) * HOUR + i64::from(minutes) * MINUTE) as i32;
    FixedOffset::east_opt(seconds).filter(|_| rest.is_empty() && minutes < 60)
}

pub fn wall_at(instant: DateTime<Utc>, zone: Tz) -> NaiveDateTime {
    instant.with_timezone(&zone).naive_local()
}

/// The first instant at which the clock shows `wall` or later.
pub fn first_at_or_after(wall: NaiveDateTime, zone: Tz) -> DateTime<Utc> {
    let instant = zone.from_local_datetime(&wall).earliest();
    instant.map_or_else(|| end_of_gap(wall, zone), |instant| instant.to_utc())
}

/// When the wall clock showed the same time, some weeks before. Both are in microseconds.
pub fn weeks_before(time: i64, weeks: i64, zone: Tz) -> i64 {
    let wall = wall_at(
        DateTime::from_timestamp_micros(time).unwrap_or_default(),
        zone,
    );
    first_at_or_after(wall - TimeDelta::weeks(weeks), zone).timestamp_micros()
}

/// The last instant at which the clock shows `wall` or earlier.
fn last_at_or_before(wall: NaiveDateTime, zone: Tz) -> DateTime<Utc> {
    let instant = zone.from_local_datetime(&wall).latest();
    instant.map_or_else(|| end_of_gap(wall, zone) - TICK, |instant| instant.to_utc())
}

/// When the clock jumps over `wall`, which it never shows.
fn end_of_gap(wall: NaiveDateTime, zone: Tz) -> DateTime<Utc> {
    let end = GapInfo::new(&wall, &zone).and_then(|gap| gap.end);
    end.map_or(wall.and_utc(), |end| end.to_utc())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_spelling_begins_when_it_says() {
        for (text, first) in [
            ("2026-3-4", "2026-03-04T00:00:00Z"),
            ("+1772323200000", "2026-03-01T00:00:00Z"),
            ("0001-01-01T00:00:00Z", "0001-01-01T00:00:00Z"),
            ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
            ("2026-03-01T21:08:00 01:00", "2026-03-01T20:08:00Z"),
        ] {
            let instant = Moment::parse(text).unwrap().first_instant(Tz::UTC);
            assert_eq!(instant, first.parse::<DateTime<Utc>>().unwrap(), "{text}");
        }
        for text in [
            "26-3-1",
            "20260314",
            "1772323200",
            "2026-13",
            "2026-03-01T25",
        ] {
            assert!(Moment::parse(text).is_err(), "{text}");
        }
    }
}
