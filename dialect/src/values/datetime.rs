//! Dates, times and timestamps as text, and as microseconds.

use std::sync::LazyLock;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike};
use esm_time::micros::{DAY, HOUR, MINUTE, SECOND};
use esm_time::names::MONTHS;
use regex::{Captures, Regex};

use super::zone::Zone;
use crate::error::{Code, Error, Result, out_of_range, unsupported};
use crate::types::Type;

/// What the text of a time depends on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SessionTime {
    pub(crate) zone: Zone,
    /// In UTC.
    pub(crate) now: NaiveDateTime,
}

const CLOCK: &str = r"(?<hour>[0-9]{1,2}):(?<minute>[0-9]{1,2})(?::(?<second>[0-9]{1,2}(?:\.[0-9]*)?))?\s*(?<half>[ap]m\b)?";

/// The ways to write a date. Where it is not plain, the month comes before the day.
static FORMS: LazyLock<[Regex; 5]> = LazyLock::new(|| {
    [
        r"(?<year>[0-9]{4,6})[-/.](?<month>[0-9]{1,2}|[a-z]{3,9})[-/.](?<day>[0-9]{1,2})",
        r"(?<year>[0-9]{4})(?<month>[0-9]{2})(?<day>[0-9]{2})",
        r"(?<month>[0-9]{1,2})[-/.](?<day>[0-9]{1,2})[-/.](?<year>[0-9]{4})",
        r"(?<month>[a-z]{3,9})[- ](?<day>[0-9]{1,2})(?:-|,? )(?<year>[0-9]{4})",
        r"(?<day>[0-9]{1,2})[- ](?<month>[a-z]{3,9})[- ](?<year>[0-9]{4})",
    ]
    .map(|date| {
        let pattern = format!(r"(?i-u)^{date}(?:(?:\s+|T){CLOCK})?\s*(?<zone>[-+a-z][!-~]*)?$");
        Regex::new(&pattern).expect("a valid pattern")
    })
});

static TIME: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(&format!(r"(?i-u)^{CLOCK}\s*(?:[-+][0-9:]+|z)?$")).expect("a valid pattern")
});

pub(crate) fn micros(time: NaiveDateTime) -> i64 {
    time.and_utc().timestamp_micros()
}

pub(crate) fn from_micros(micros: i64) -> Result<NaiveDateTime> {
    let time = DateTime::from_timestamp_micros(micros).ok_or_else(|| out_of_range("timestamp"))?;
    Ok(time.naive_utc())
}

pub(crate) fn micros_of_day(time: NaiveTime) -> i64 {
    i64::from(time.num_seconds_from_midnight()) * SECOND + i64::from(time.nanosecond() / 1000)
}

/// Wraps around midnight.
pub(crate) fn time_of(micros: i64) -> NaiveTime {
    NaiveTime::MIN + TimeDelta::microseconds(micros.rem_euclid(DAY))
}

pub(crate) fn add_micros(time: NaiveDateTime, micros: i64) -> Result<NaiveDateTime> {
    time.checked_add_signed(TimeDelta::microseconds(micros))
        .ok_or_else(|| out_of_range("timestamp"))
}

pub(crate) fn date(year: i64, month: i64, day: i64) -> Result<NaiveDate> {
    let date = || {
        NaiveDate::from_ymd_opt(
            year.try_into().ok()?,
            month.try_into().ok()?,
            day.try_into().ok()?,
        )
    };
    date().filter(|_| year > 0).ok_or_else(|| {
        Code::DatetimeOutOfRange.because(format!(
            "date field value out of range: {year}-{month:02}-{day:02}"
        ))
    })
}

/// Microseconds from midnight, up to a whole day.
pub(crate) fn clock(hour: i64, minute: i64, seconds: f64) -> Result<i64> {
    let is_valid =
        (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&seconds);
    let fraction = (seconds.fract() * 1e6).round_ties_even() as i64;
    is_valid
        .then(|| hour * HOUR + minute * MINUTE + seconds as i64 * SECOND + fraction)
        .filter(|micros| *micros <= DAY)
        .ok_or_else(|| out_of_range("time"))
}

/// From 1, for its name or the first three letters of that.
fn month_named(name: &str) -> Option<i64> {
    let is_it =
        |month: &&str| month.eq_ignore_ascii_case(name) || month[..3].eq_ignore_ascii_case(name);
    Some(MONTHS.iter().position(is_it)? as i64 + 1)
}

fn not_a(ty: &Type, text: &str) -> Error {
    Code::InvalidDatetime
        .because(format!("invalid input syntax for type {ty}: \"{text}\""))
        .with_hint("Write a date as 2026-03-14, and a time as 2026-03-14 19:00:00-07.")
}

fn clock_in(parts: &Captures) -> Result<i64> {
    let number = |name| {
        parts
            .name(name)
            .and_then(|part| part.as_str().parse::<f64>().ok())
            .unwrap_or(0.0)
    };
    let hour = match parts
        .name("half")
        .map(|half| half.as_str().eq_ignore_ascii_case("pm"))
    {
        Some(is_pm) => number("hour") as i64 % 12 + 12 * i64::from(is_pm),
        None => number("hour") as i64,
    };
    clock(hour, number("minute") as i64, number("second"))
}

/// The time as it is written, and the zone if one is. `ty` is for the message.
pub(crate) fn parse(
    text: &str,
    ty: &Type,
    session: SessionTime,
) -> Result<(NaiveDateTime, Option<Zone>)> {
    let Some(parts) = FORMS.iter().find_map(|form| form.captures(text.trim())) else {
        return parse_word(text, ty, session);
    };
    let number = |name: &str| {
        parts[name]
            .parse()
            .ok()
            .or_else(|| month_named(&parts[name]))
    };
    let number = |name| number(name).ok_or_else(|| not_a(ty, text));
    let date = date(number("year")?, number("month")?, number("day")?)?;
    let zone = parts
        .name("zone")
        .map(|zone| Zone::parse_suffix(zone.as_str()));
    Ok((
        add_micros(date.into(), clock_in(&parts)?)?,
        zone.transpose()?,
    ))
}

fn parse_word(
    text: &str,
    ty: &Type,
    session: SessionTime,
) -> Result<(NaiveDateTime, Option<Zone>)> {
    let now = session.zone.local(session.now)?;
    let day = |days: i64| Ok((add_micros(now.date().into(), days * DAY)?, None));
    match text.trim().to_lowercase().as_str() {
        "now" => Ok((now, Some(Zone::Fixed(session.zone.offset(session.now))))),
        "today" => day(0),
        "yesterday" => day(-1),
        "tomorrow" => day(1),
        "epoch" => Ok((from_micros(0)?, Some(Zone::UTC))),
        "infinity" | "-infinity" => Err(unsupported(
            "an infinite date",
            "Write '9999-12-31' or '0001-01-01'.",
        )),
        _ => Err(not_a(ty, text)),
    }
}

pub(crate) fn parse_time(text: &str, session: SessionTime) -> Result<NaiveTime> {
    match TIME
        .captures(text.trim())
        .map(|parts| clock_in(&parts))
        .transpose()?
    {
        Some(DAY) => Err(unsupported("the time 24:00:00", "Write '23:59:59.999999'.")),
        Some(micros) => Ok(time_of(micros)),
        None => Ok(parse(text, &Type::Time, session)?.0.time()),
    }
}

/// `rest` follows the date, and comes before the era.
pub(crate) fn print_date(date: NaiveDate, rest: &str) -> String {
    let (is_common_era, year) = date.year_ce();
    let era = if is_common_era { "" } else { " BC" };
    format!("{year:04}-{:02}-{:02}{rest}{era}", date.month(), date.day())
}

/// Hours may pass 23. The fraction has no zeros at its end.
pub(crate) fn print_clock(micros: u64) -> String {
    let (seconds, fraction) = (micros / 1_000_000, micros % 1_000_000);
    let whole = format!(
        "{:02}:{:02}:{:02}",
        seconds / 3600,
        seconds / 60 % 60,
        seconds % 60
    );
    match fraction {
        0 => whole,
        _ => format!("{whole}.{fraction:06}")
            .trim_end_matches('0')
            .to_owned(),
    }
}

pub(crate) fn print_time(time: NaiveTime) -> String {
    print_clock(micros_of_day(time).unsigned_abs())
}
