//! Splits a written time into the parts of its date, its time of day and its zone.
//!
//! All of the text must be understood. Which part is the day is left to the caller.

use chrono_tz::Tz;
use esm_time::names::{MONTHS, WEEKDAYS};
use esm_time::{micros, seconds};

use super::timestamp::{TimeError, not_a_time};

/// The abbreviations of RFC 5322, and Central Europe's. Most others are ambiguous (IST, BST).
const ZONE_HOURS: [(&str, i64); 14] = [
    ("Z", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("UT", 0),
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("CET", 1),
    ("CEST", 2),
];

#[derive(Clone, Copy)]
pub(super) enum Part {
    /// Of four digits.
    Year(u32),
    /// By name.
    Month(u32),
    /// Of one or two digits.
    Small(u32),
}

pub(super) enum Zone {
    Unnamed,
    Offset(i64),
    Named(Tz),
}

/// The date's parts in the order written, the microseconds since midnight, and the zone.
pub(super) fn scan(text: &str) -> Result<([Part; 3], i64, Zone), TimeError> {
    let mut cursor = Cursor(text);
    let mut parts = cursor.date_parts().ok_or_else(not_a_time)?;
    let time_of_day = cursor.time_of_day().ok_or_else(not_a_time)?;
    let zone = cursor.zone()?;
    if parts[2].is_none() {
        // As `date` and Java print it: Sat Mar 14 19:13:45 UTC 2026.
        cursor.skip_spaces();
        parts[2] = cursor
            .date_part()
            .filter(|part| matches!(part, Part::Year(_)));
    }
    let [Some(first), Some(second), Some(third)] = parts else {
        return Err(not_a_time());
    };
    if !cursor.0.is_empty() {
        return Err(not_a_time());
    }
    Ok(([first, second, third], time_of_day, zone))
}

/// The text that is still to be read.
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take_while(&mut self, most: usize, wanted: impl Fn(&u8) -> bool) -> &'a str {
        let length = self.0.bytes().take(most).take_while(wanted).count();
        let (taken, rest) = self.0.split_at(length);
        self.0 = rest;
        taken
    }

    fn take_one(&mut self, of: &[u8]) -> bool {
        !self.take_while(1, |byte| of.contains(byte)).is_empty()
    }

    /// Takes the letters that come next, if `meaning` recognizes them.
    fn word<T>(&mut self, meaning: impl Fn(&str) -> Option<T>) -> Option<T> {
        let mut ahead = Cursor(self.0);
        let word = ahead.take_while(usize::MAX, u8::is_ascii_alphabetic);
        let meant = Some(word)
            .filter(|word| !word.is_empty())
            .and_then(meaning)?;
        self.0 = ahead.0;
        Some(meant)
    }

    fn one_of(&mut self, words: &[&str]) -> Option<usize> {
        self.word(|word| {
            words
                .iter()
                .position(|known| known.eq_ignore_ascii_case(word))
        })
    }

    /// A month or a weekday, in full or by its first three letters or more.
    fn name(&mut self, names: &[&str]) -> Option<usize> {
        self.word(|word| {
            let starts = |name: &&str| {
                name.get(..word.len())
                    .is_some_and(|start| start.eq_ignore_ascii_case(word))
            };
            names.iter().position(starts).filter(|_| word.len() >= 3)
        })
    }

    /// Up to `most` digits: their value and their count.
    fn digits(&mut self, most: usize) -> Option<(u32, usize)> {
        let digits = self.take_while(most, u8::is_ascii_digit);
        let value = digits
            .bytes()
            .fold(0, |value, digit| value * 10 + u32::from(digit - b'0'));
        (!digits.is_empty()).then_some((value, digits.len()))
    }

    fn at_digit(&self) -> bool {
        self.0.as_bytes().first().is_some_and(u8::is_ascii_digit)
    }

    fn two_digits(&mut self) -> Option<i64> {
        self.digits(2)
            .filter(|&(_, length)| length == 2)
            .map(|(value, _)| i64::from(value))
    }

    fn skip_spaces(&mut self) {
        self.0 = self.0.trim_start();
    }

    fn skip_punctuation(&mut self) {
        self.take_while(2, |byte| matches!(byte, b'-' | b'/' | b'.' | b','));
        self.skip_spaces();
    }

    fn date_part(&mut self) -> Option<Part> {
        match self.digits(4) {
            Some((year, 4)) => Some(Part::Year(year)),
            Some((value, 1 | 2)) => {
                self.one_of(&["st", "nd", "rd", "th"]);
                Some(Part::Small(value))
            }
            Some(_) => None,
            None => self
                .name(&MONTHS)
                .map(|index| Part::Month(index as u32 + 1)),
        }
    }

    /// The third part is missing where the time of day comes before the year.
    fn date_parts(&mut self) -> Option<[Option<Part>; 3]> {
        if self.name(&WEEKDAYS).is_some() {
            self.skip_punctuation();
        }
        let first = self.date_part()?;
        if matches!(first, Part::Year(_)) && self.at_digit() {
            let mut small = || self.two_digits().map(|value| Part::Small(value as u32));
            return Some([Some(first), Some(small()?), Some(small()?)]);
        }
        self.skip_punctuation();
        let second = self.date_part()?;
        self.skip_punctuation();
        if self.0.bytes().take(3).any(|byte| byte == b':') {
            return Some([Some(first), Some(second), None]);
        }
        Some([Some(first), Some(second), Some(self.date_part()?)])
    }

    /// Microseconds since midnight. A date alone stands for its midnight.
    fn time_of_day(&mut self) -> Option<i64> {
        self.take_one(b"Tt,:_");
        self.skip_spaces();
        if self.one_of(&["at"]).is_some() || self.take_one(b"@") {
            self.skip_spaces();
        }
        let Some((hour, _)) = self.digits(2) else {
            // In 2026-03-14-05:00 the last part may be a time of day or an offset.
            return (!self.0.starts_with(['+', '-'])).then_some(0);
        };
        let (mut minute, mut second, mut fraction) = (0, 0, 0);
        let has_minutes = self.take_one(b":.") || self.at_digit();
        if has_minutes {
            minute = self.two_digits()?;
            if self.take_one(b":.") || self.at_digit() {
                second = self.two_digits()?;
                if self.take_one(b".,") {
                    let (value, length) = self.digits(6)?;
                    fraction = i64::from(value) * 10_i64.pow(6 - length as u32);
                    self.take_while(usize::MAX, u8::is_ascii_digit);
                }
            }
        }
        self.skip_spaces();
        let hour = match (self.half_of_day(), i64::from(hour)) {
            (Some(half), hour @ 1..=12) => hour % 12 + 12 * half,
            (None, hour @ 0..=23) if has_minutes => hour,
            _ => return None,
        };
        // A leap second stays in its own minute, and so in its own day.
        if second == 60 {
            (second, fraction) = (59, micros::SECOND - 1);
        }
        (minute < 60 && second < 60).then_some(
            hour * micros::HOUR + minute * micros::MINUTE + second * micros::SECOND + fraction,
        )
    }

    fn half_of_day(&mut self) -> Option<i64> {
        for (dotted, half) in [("a.m.", 0), ("p.m.", 1)] {
            if self
                .0
                .get(..4)
                .is_some_and(|start| start.eq_ignore_ascii_case(dotted))
            {
                self.0 = &self.0[4..];
                return Some(half);
            }
        }
        self.one_of(&["am", "pm"]).map(|half| half as i64)
    }

    fn zone(&mut self) -> Result<Zone, TimeError> {
        self.skip_spaces();
        if self.0.is_empty() {
            return Ok(Zone::Unnamed);
        }
        let abbreviated = self.word(|word| {
            ZONE_HOURS
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(word))
                .map(|&(_, hours)| hours)
        });
        let ahead = self.0.starts_with('+');
        let seconds = if abbreviated.unwrap_or(0) == 0 && self.take_one(b"+-") {
            let offset = self.offset().ok_or_else(not_a_time)?;
            if ahead { offset } else { -offset }
        } else if let Some(hours) = abbreviated {
            hours * seconds::HOUR
        } else {
            return self.zone_by_name();
        };
        // A name after the offset adds nothing: "+0000 UTC", "+01:00[Europe/Paris]", "(CET)".
        self.skip_spaces();
        if self.0.starts_with(['(', '[']) && self.0.ends_with([')', ']']) {
            self.0 = "";
        } else if abbreviated.is_none() {
            self.word(|word| {
                (word.len() >= 3 && word.bytes().all(|byte| byte.is_ascii_uppercase()))
                    .then_some(())
            });
        }
        Ok(Zone::Offset(seconds))
    }

    fn offset(&mut self) -> Option<i64> {
        let (hours, _) = self.digits(2)?;
        let has_minutes = self.take_one(b":") || self.at_digit();
        let minutes = if has_minutes { self.two_digits()? } else { 0 };
        (hours < 24 && minutes < 60)
            .then_some(i64::from(hours) * seconds::HOUR + minutes * seconds::MINUTE)
    }

    fn zone_by_name(&mut self) -> Result<Zone, TimeError> {
        if !self
            .0
            .starts_with(|first: char| first.is_ascii_alphabetic())
        {
            return Ok(Zone::Unnamed);
        }
        let name = self.take_while(usize::MAX, u8::is_ascii_graphic);
        name.parse().map(Zone::Named).map_err(|_| {
            "has a zone that is unknown or may mean several; write it as an offset, like +01:00"
                .to_owned()
        })
    }
}
