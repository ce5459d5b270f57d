//! Time zones, as PostgreSQL names them and resolves their gaps and overlaps.

use std::sync::LazyLock;

use chrono::{LocalResult, NaiveDateTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{TZ_VARIANTS, Tz};
use regex::Regex;

use crate::error::{Result, invalid, out_of_range};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Zone {
    Named(Tz),
    /// Seconds east of Greenwich.
    Fixed(i32),
}

/// Minutes east of Greenwich. An abbreviation never changes with the season.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i32); 30] = [
    ("Z", 0), ("UTC", 0), ("GMT", 0), ("WET", 0), ("BST", 60), ("CET", 60), ("MET", 60), ("CEST", 120),
    ("EET", 120), ("EEST", 180), ("MSK", 180), ("HKT", 480), ("JST", 540), ("KST", 540), ("AEST", 600),
    ("AEDT", 660), ("NZST", 720), ("AST", -240), ("ADT", -180), ("EST", -300), ("EDT", -240),
    ("CST", -360), ("CDT", -300), ("MST", -420), ("MDT", -360), ("PST", -480), ("PDT", -420),
    ("AKST", -540), ("AKDT", -480), ("HST", -600),
];

static OFFSET: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = r"^([A-Za-z]{3,}|<[^>]*>)?([+-])?([0-9]{1,2})(?::?([0-9]{2}))?(?::([0-9]{2}))?$";
    Regex::new(pattern).expect("a valid pattern")
});

impl Zone {
    pub(crate) const UTC: Self = Self::Fixed(0);

    /// As after `AT TIME ZONE`, where an offset counts westwards, as in POSIX.
    pub(crate) fn parse(name: &str) -> Result<Self> {
        let known = ABBREVIATIONS
            .iter()
            .find(|(known, _)| known.eq_ignore_ascii_case(name));
        let zone = known.map(|(_, minutes)| Self::Fixed(minutes * 60));
        zone.or_else(|| Self::named(name))
            .or_else(|| Some(Self::Fixed(-offset(name)?)))
            .ok_or_else(|| {
                invalid(format!("time zone \"{name}\" not recognized"))
                    .with_hint("Write a name such as 'America/New_York' or 'UTC'.")
            })
    }

    /// As at the end of a timestamp, where a bare offset counts eastwards.
    pub(crate) fn parse_suffix(name: &str) -> Result<Self> {
        match offset(name).filter(|_| name.starts_with(['+', '-'])) {
            Some(seconds) => Ok(Self::Fixed(seconds)),
            None => Self::parse(name),
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        let in_any_case = || {
            TZ_VARIANTS
                .into_iter()
                .find(|zone| zone.name().eq_ignore_ascii_case(name))
        };
        Some(match name.parse().ok().or_else(in_any_case)? {
            Tz::UTC | Tz::Etc__UTC => Self::UTC,
            zone => Self::Named(zone),
        })
    }

    /// Seconds east of Greenwich at this instant.
    pub(crate) fn offset(self, utc: NaiveDateTime) -> i32 {
        match self {
            Self::Named(zone) => zone.offset_from_utc_datetime(&utc).fix().local_minus_utc(),
            Self::Fixed(seconds) => seconds,
        }
    }

    pub(crate) fn abbreviation(self, utc: NaiveDateTime) -> String {
        match self {
            Self::Named(zone) => zone.offset_from_utc_datetime(&utc).to_string(),
            Self::UTC => "UTC".to_owned(),
            Self::Fixed(seconds) => print_offset(seconds),
        }
    }

    pub(crate) fn local(self, utc: NaiveDateTime) -> Result<NaiveDateTime> {
        shift(utc, self.offset(utc))
    }

    /// A time that the clocks show twice is the later one. One that they skip has the offset from before.
    pub(crate) fn instant(self, local: NaiveDateTime) -> Result<NaiveDateTime> {
        let offset = match self {
            Self::Fixed(seconds) => seconds,
            Self::Named(zone) => match zone.offset_from_local_datetime(&local) {
                LocalResult::Single(offset) | LocalResult::Ambiguous(_, offset) => {
                    offset.fix().local_minus_utc()
                }
                LocalResult::None => self.offset(shift(local, -86_400)?),
            },
        };
        shift(local, -offset)
    }
}

fn shift(time: NaiveDateTime, seconds: i32) -> Result<NaiveDateTime> {
    time.checked_add_signed(TimeDelta::seconds(seconds.into()))
        .ok_or_else(|| out_of_range("timestamp"))
}

fn offset(text: &str) -> Option<i32> {
    let parts = OFFSET.captures(text)?;
    let part = |at| {
        parts
            .get(at)
            .map_or(Some(0), |part| part.as_str().parse::<i32>().ok())
    };
    let seconds = part(3)? * 3600 + part(4)? * 60 + part(5)?;
    let is_negative = parts.get(2).is_some_and(|sign| sign.as_str() == "-");
    (seconds < 16 * 3600).then_some(if is_negative { -seconds } else { seconds })
}

/// `+02`, or `-03:30`.
pub(crate) fn print_offset(seconds: i32) -> String {
    let (sign, size) = (if seconds < 0 { '-' } else { '+' }, seconds.abs());
    let (hours, minutes) = (size / 3600, size / 60 % 60);
    match (minutes, size % 60) {
        (0, 0) => format!("{sign}{hours:02}"),
        (_, 0) => format!("{sign}{hours:02}:{minutes:02}"),
        (_, seconds) => format!("{sign}{hours:02}:{minutes:02}:{seconds:02}"),
    }
}
