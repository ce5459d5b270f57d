//! Reads a time as warehouses, logs and spreadsheets spell it.
//!
//! A spelling is read in the one way that it can be meant, or refused with the reason. Nothing here
//! allocates unless it refuses.

use std::str::FromStr;

use chrono::{DateTime, NaiveDate, NaiveDateTime, TimeZone};
use chrono_tz::Tz;

use super::time_scan::{Part, Zone, scan};

pub(super) const SECOND: i64 = 1_000_000;
pub(super) const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];

/// Which comes first in a date such as 03/04/2026.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(Self::DayFirst),
            "mdy" => Ok(Self::MonthFirst),
            _ => Err("use dmy (day first) or mdy (month first)".to_owned()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Moment {
    /// Microseconds since the epoch.
    Instant(i64),
    /// What a clock showed, in a zone that the text does not name.
    Wall(NaiveDateTime),
}

/// Why a text is no time: words that follow the quoted text in a message.
pub(super) type Fault = String;

/// What one time says about the order of day and month in its file.
#[derive(PartialEq, Debug)]
pub(super) enum Evidence {
    None,
    Either,
    Only(DateOrder),
}

pub(super) fn evidence(text: &str) -> Evidence {
    let day_first = parse(text, Some(DateOrder::DayFirst));
    match (day_first, parse(text, Some(DateOrder::MonthFirst))) {
        (Ok(one), Ok(other)) if one != other => Evidence::Either,
        (Ok(_), Err(_)) => Evidence::Only(DateOrder::DayFirst),
        (Err(_), Ok(_)) => Evidence::Only(DateOrder::MonthFirst),
        _ => Evidence::None,
    }
}

pub(super) fn parse(text: &str, order: Option<DateOrder>) -> Result<Moment, Fault> {
    if let Some(moment) = plain(text.as_bytes()) {
        return Ok(moment);
    }
    let text = text.trim();
    if let Some(number) = super::epoch::parse(text) {
        return number;
    }
    let (parts, clock, zone) = scan(text)?;
    let midnight = date(parts, text, order)?.and_time(chrono::NaiveTime::MIN);
    let micros = midnight.and_utc().timestamp_micros() + clock;
    match zone {
        Zone::Offset(seconds) => Ok(Moment::Instant(micros - seconds * SECOND)),
        Zone::Unnamed => Ok(Moment::Wall(wall(micros)?)),
        Zone::Named(zone) => Ok(Moment::Instant(in_zone(wall(micros)?, zone)?.0)),
    }
}

/// The short way for the commonest layout: `2026-03-14T19:13:45.120`, in UTC or with no zone.
#[inline]
fn plain(text: &[u8]) -> Option<Moment> {
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |value, digit| {
            digit
                .is_ascii_digit()
                .then(|| value * 10 + u32::from(digit - b'0'))
        })
    };
    let (fixed, rest) = text.split_first_chunk::<19>()?;
    let [b'-', b'-', b'T' | b' ', b':', b':'] = [4, 7, 10, 13, 16].map(|at| fixed[at]) else {
        return None;
    };
    let (fraction, is_utc) = match rest {
        [fraction @ .., b'Z']
        | [fraction @ .., b'+', b'0', b'0']
        | [fraction @ .., b' ', b'U', b'T', b'C'] => (fraction, true),
        _ => (rest, false),
    };
    let micros = match fraction {
        [] => 0,
        [b'.', digits @ ..] if (1..=6).contains(&digits.len()) => {
            number(digits)? * 10_u32.pow(6 - digits.len() as u32)
        }
        _ => return None,
    };
    let pair = |at: usize| number(&fixed[at..at + 2]);
    let wall = NaiveDate::from_ymd_opt(number(&fixed[..4])?.cast_signed(), pair(5)?, pair(8)?)?
        .and_hms_micro_opt(pair(11)?, pair(14)?, pair(17)?, micros)?;
    Some(if is_utc {
        Moment::Instant(wall.and_utc().timestamp_micros())
    } else {
        Moment::Wall(wall)
    })
}

/// A clock reading, from its microseconds since 1970-01-01 00:00 on that clock.
pub(super) fn wall(micros: i64) -> Result<NaiveDateTime, Fault> {
    DateTime::from_timestamp_micros(micros)
        .map(|time| time.naive_utc())
        .ok_or_else(unknown)
}

/// The first instant at which the zone's clocks showed `wall`, and whether they showed it again.
pub(super) fn in_zone(wall: NaiveDateTime, zone: Tz) -> Result<(i64, bool), Fault> {
    let found = zone.from_local_datetime(&wall);
    match found.earliest() {
        Some(time) => Ok((time.timestamp_micros(), found.single().is_none())),
        None => Err(format!(
            "never happened in {zone}, where the clocks went forward; if the times are in another \
             zone, pass --assume-timezone"
        )),
    }
}

pub(super) fn unknown() -> Fault {
    "is not a date and time; write it like 2026-03-14T19:13:45Z".to_owned()
}

fn date(parts: [Part; 3], text: &str, order: Option<DateOrder>) -> Result<NaiveDate, Fault> {
    use Part::{Month, Small, Year};
    let year_of = |part| match part {
        Year(year) => Ok(year),
        Small(year) => Ok(2000 + year),
        Month(_) => Err(unknown()),
    };
    let (year, month, day) = match parts {
        [Year(year), Small(month) | Month(month), Small(day)] => (year, month, day),
        [Small(day), Month(month), year] | [Month(month), Small(day), year] => {
            (year_of(year)?, month, day)
        }
        [Small(_), Small(_), Small(_)] if text.as_bytes().get(2) == Some(&b'-') => {
            return Err("may have its year first or last; write years with four digits".to_owned());
        }
        [Small(first), Small(second), year] => {
            let (month, day) = month_and_day(first, second, order)?;
            (year_of(year)?, month, day)
        }
        _ => return Err(unknown()),
    };
    NaiveDate::from_ymd_opt(year.cast_signed(), month, day)
        .ok_or_else(|| "names a day that is not in the calendar".to_owned())
}

fn month_and_day(first: u32, second: u32, order: Option<DateOrder>) -> Result<(u32, u32), Fault> {
    let name = |month: u32| MONTHS.get((month as usize).wrapping_sub(1));
    match (order, name(first), name(second)) {
        (Some(DateOrder::DayFirst), Some(_), None) => Err(
            "has its month first, but this file is read day first (--date-order dmy)".to_owned(),
        ),
        (Some(DateOrder::MonthFirst), None, Some(_)) => Err(
            "has its day first, but this file is read month first (--date-order mdy)".to_owned(),
        ),
        (None, Some(one), Some(other)) if first != second => Err(format!(
            "may be {first} {other} or {second} {one}; pass --date-order dmy or mdy"
        )),
        (Some(DateOrder::DayFirst), ..) | (None, None, _) => Ok((second, first)),
        _ => Ok((first, second)),
    }
}
