//! Parses a time in the formats that warehouses, logs and spreadsheets write.
//!
//! A text is accepted only if it has exactly one meaning, and is otherwise rejected with the
//! reason. Nothing here allocates unless it rejects.

use chrono::NaiveDate;
use esm_time::micros::SECOND;
use esm_time::names::MONTHS;

use super::date_order::DateOrder;
use super::epoch::parse_number;
use super::scan::{Part, Zone, scan};
use super::timestamp::{TimeError, Timestamp, in_zone, not_a_time, wall_time};

pub(crate) fn parse_time(text: &str, order: Option<DateOrder>) -> Result<Timestamp, TimeError> {
    if let Some(timestamp) = parse_iso(text.as_bytes()) {
        return Ok(timestamp);
    }
    let text = text.trim();
    if let Some(number) = parse_number(text) {
        return number;
    }
    let (parts, time_of_day, zone) = scan(text)?;
    let midnight = date(parts, text, order)?.and_time(chrono::NaiveTime::MIN);
    let micros = midnight.and_utc().timestamp_micros() + time_of_day;
    match zone {
        Zone::Offset(seconds) => Ok(Timestamp::Instant(micros - seconds * SECOND)),
        Zone::Unnamed => Ok(Timestamp::Wall(wall_time(micros)?)),
        Zone::Named(zone) => Ok(Timestamp::Instant(in_zone(wall_time(micros)?, zone)?.0)),
    }
}

/// The fast path for the most common layout: `2026-03-14T19:13:45.120`, in UTC or with no zone.
#[inline]
fn parse_iso(text: &[u8]) -> Option<Timestamp> {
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
        Timestamp::Instant(wall.and_utc().timestamp_micros())
    } else {
        Timestamp::Wall(wall)
    })
}

fn date(parts: [Part; 3], text: &str, order: Option<DateOrder>) -> Result<NaiveDate, TimeError> {
    use Part::{Month, Small, Year};
    let year_of = |part| match part {
        Year(year) => Ok(year),
        Small(year) => Ok(2000 + year),
        Month(_) => Err(not_a_time()),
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
        _ => return Err(not_a_time()),
    };
    NaiveDate::from_ymd_opt(year.cast_signed(), month, day)
        .ok_or_else(|| "names a day that is not in the calendar".to_owned())
}

fn month_and_day(
    first: u32,
    second: u32,
    order: Option<DateOrder>,
) -> Result<(u32, u32), TimeError> {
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
