//! The patterns of `to_char`, `to_date` and `to_timestamp` for dates, times and intervals.

use chrono::{NaiveDate, NaiveDateTime, Weekday};
use esm_time::micros::{HOUR, MINUTE, SECOND};
use esm_time::names::{MONTHS, WEEKDAYS};

use super::datetime::{self, add_micros, micros_of_day};
use super::fields::{JULIAN_EPOCH, extract};
use super::interval::Interval;
use super::number_pattern::{ordinal_suffix, roman};
use super::unit::Unit;
use super::zone::{Zone, print_offset};
use crate::error::{Code, Result, out_of_range, unsupported};

/// A key comes before those that it starts with. Each may be in upper or lower case.
const KEYS: &str = "A.D. A.M. AD AM B.C. BC CC DAY DDD DD DY D FF1 FF2 FF3 FF4 FF5 FF6 FX HH24 HH12 HH IDDD ID \
    IW IYYY IYY IY I J MI MM MONTH MON MS OF P.M. PM Q RM SSSSS SSSS SS TZH TZM TZ US WW W Y,YYY YYYY YYY YY Y";
/// These may also have one capital.
const NAMES: [&str; 4] = ["Day", "Dy", "Month", "Mon"];

enum Part<'a> {
    Literal(char),
    Field(Field<'a>),
}

struct Field<'a> {
    key: &'static str,
    written: &'a str,
    /// After `FM` or `TM`.
    is_unpadded: bool,
    /// `TH` or `th`.
    suffix: Option<&'a str>,
}

fn parts(mut rest: &str) -> Vec<Part<'_>> {
    let (mut parts, mut is_quoted) = (Vec::new(), false);
    while let Some(first) = rest.chars().next() {
        if let Some((field, after)) = field(rest).filter(|_| !is_quoted) {
            parts.push(Part::Field(field));
            rest = after;
            continue;
        }
        let mut chars = rest.chars();
        chars.next();
        match first {
            '"' => is_quoted = !is_quoted,
            '\\' if is_quoted || chars.as_str().starts_with('"') => {
                parts.extend(chars.next().map(Part::Literal))
            }
            _ if !is_quoted && (rest.starts_with("FM") || rest.starts_with("fm")) => {
                _ = chars.next()
            }
            _ => parts.push(Part::Literal(first)),
        }
        rest = chars.as_str();
    }
    parts
}

fn field(text: &str) -> Option<(Field<'_>, &str)> {
    let is_unpadded = ["FM", "fm", "TM", "tm"]
        .iter()
        .any(|prefix| text.starts_with(prefix));
    let text = &text[if is_unpadded { 2 } else { 0 }..];
    let (key, written) = KEYS.split_whitespace().find_map(|key| {
        let written = text
            .get(..key.len())
            .filter(|written| written.eq_ignore_ascii_case(key))?;
        let is_lower = !written.bytes().any(|byte| byte.is_ascii_uppercase());
        (written == key || is_lower || NAMES.contains(&written)).then_some((key, written))
    })?;
    let rest = &text[key.len()..];
    let suffix = rest.get(..2).filter(|suffix| ["TH", "th"].contains(suffix));
    Some((
        Field {
            key,
            written,
            is_unpadded,
            suffix,
        },
        &rest[suffix.map_or(0, str::len)..],
    ))
}

impl Field<'_> {
    fn number(&self, number: i64, width: usize) -> String {
        let width = if self.is_unpadded {
            0
        } else {
            width + usize::from(number < 0)
        };
        let suffix = self
            .suffix
            .map(|case| in_case_of(case, ordinal_suffix(number)));
        format!("{number:0width$}{}", suffix.unwrap_or_default())
    }

    fn word(&self, word: &str, width: usize) -> String {
        let width = if self.is_unpadded { 0 } else { width };
        format!("{:width$}", in_case_of(self.written, word))
    }
}

fn in_case_of(written: &str, word: &str) -> String {
    match written {
        _ if NAMES.contains(&written) => word.to_owned(),
        _ if written.starts_with(char::is_uppercase) => word.to_uppercase(),
        _ => word.to_lowercase(),
    }
}

/// What dates and intervals both have.
struct Amounts {
    year: i64,
    month: i64,
    day: i64,
    day_of_year: i64,
    micros: i64,
}

impl Amounts {
    fn print(&self, field: &Field) -> Option<String> {
        let (hour, fraction) = (self.micros / HOUR, self.micros % SECOND);
        let half = if hour % 24 < 12 { "A" } else { "P" };
        Some(match field.key {
            "YYYY" => field.number(self.year, 4),
            "YYY" | "YY" | "Y" => field.number(
                self.year % 10_i64.pow(field.key.len() as u32),
                field.key.len(),
            ),
            "Y,YYY" => format!("{},{:03}", self.year / 1000, self.year % 1000),
            "MM" => field.number(self.month, 2),
            "DD" => field.number(self.day, 2),
            "DDD" => field.number(self.day_of_year, 3),
            "HH24" => field.number(hour, 2),
            "HH" | "HH12" => field.number(if hour % 12 == 0 { 12 } else { hour % 12 }, 2),
            "MI" => field.number(self.micros / MINUTE % 60, 2),
            "SS" => field.number(self.micros / SECOND % 60, 2),
            "SSSS" | "SSSSS" => field.number(self.micros / SECOND, 1),
            "AM" | "PM" => field.word(&format!("{half}M"), 0),
            "A.M." | "P.M." => field.word(&format!("{half}.M."), 0),
            "FX" => String::new(),
            key => {
                let digits = fraction_digits(key)?;
                format!("{:0digits$}", fraction / 10_i64.pow(6 - digits as u32))
            }
        })
    }
}

fn fraction_digits(key: &str) -> Option<usize> {
    match key {
        "MS" => Some(3),
        "US" => Some(6),
        _ => key.strip_prefix("FF")?.parse().ok(),
    }
}

fn print(pattern: &str, print_field: impl Fn(&Field) -> Option<String>) -> Result<String> {
    let mut text = String::new();
    for part in parts(pattern) {
        match part {
            Part::Literal(letter) => text.push(letter),
            Part::Field(field) => {
                text += &print_field(&field).ok_or_else(|| {
                    Code::InvalidDatetime.because(format!("an interval has no {}", field.written))
                })?;
            }
        }
    }
    Ok(text)
}

/// With a zone, `time` is in UTC, and is shown in the zone.
pub(crate) fn print_timestamp(
    time: NaiveDateTime,
    zone: Option<Zone>,
    pattern: &str,
) -> Result<String> {
    let local = zone.map_or(Ok(time), |zone| zone.local(time))?;
    let offset = zone.map_or(0, |zone| zone.offset(time));
    let part = |unit| extract(unit, local, offset.into());
    let amounts = Amounts {
        year: part(Unit::Year).abs(),
        month: part(Unit::Month),
        day: part(Unit::Day),
        day_of_year: part(Unit::Doy),
        micros: micros_of_day(local.time()),
    };
    let (month, day) = (
        MONTHS[amounts.month as usize - 1],
        WEEKDAYS[part(Unit::Isodow) as usize - 1],
    );
    let is_common_era = part(Unit::Year) > 0;
    print(pattern, |field| {
        Some(match field.key {
            "MONTH" => field.word(month, 9),
            "MON" => field.word(&month[..3], 0),
            "RM" => field.word(&roman(amounts.month), 4),
            "DAY" => field.word(day, 9),
            "DY" => field.word(&day[..3], 0),
            "D" => field.number(part(Unit::Dow) + 1, 1),
            "ID" => field.number(part(Unit::Isodow), 1),
            "IDDD" => field.number(part(Unit::Week) * 7 - 7 + part(Unit::Isodow), 3),
            "W" => field.number((amounts.day + 6) / 7, 1),
            "WW" => field.number((amounts.day_of_year + 6) / 7, 2),
            "IW" => field.number(part(Unit::Week), 2),
            "IYYY" => field.number(part(Unit::Isoyear), 4),
            "IYY" | "IY" | "I" => field.number(
                part(Unit::Isoyear) % 10_i64.pow(field.key.len() as u32),
                field.key.len(),
            ),
            "Q" => field.number(part(Unit::Quarter), 1),
            "CC" => field.number(part(Unit::Century), 2),
            "J" => field.number(part(Unit::Julian), 1),
            "AD" | "BC" => field.word(if is_common_era { "AD" } else { "BC" }, 0),
            "A.D." | "B.C." => field.word(if is_common_era { "A.D." } else { "B.C." }, 0),
            "TZ" => field.word(
                &zone.map(|zone| zone.abbreviation(time)).unwrap_or_default(),
                0,
            ),
            "TZH" => print_offset(offset)[..3].to_owned(),
            "TZM" => format!("{:02}", offset.abs() / 60 % 60),
            "OF" => print_offset(offset),
            _ => return amounts.print(field),
        })
    })
}

pub(crate) fn print_interval(interval: Interval, pattern: &str) -> Result<String> {
    let amounts = Amounts {
        year: interval.months / 12,
        month: interval.months % 12,
        day: interval.days,
        day_of_year: interval.months * 30 + interval.days,
        micros: interval.micros,
    };
    print(pattern, |field| amounts.print(field))
}

/// The fields that a text has given so far.
#[derive(Default)]
struct Found {
    numbers: Vec<(&'static str, i64)>,
    is_pm: Option<bool>,
}

impl Found {
    fn get(&self, keys: &[&str]) -> Option<i64> {
        self.numbers
            .iter()
            .find(|(key, _)| keys.contains(key))
            .map(|(_, number)| *number)
    }

    /// Reads one field from the start of `rest`, and returns what is left.
    fn read<'a>(
        &mut self,
        field: &Field,
        rest: &'a str,
        is_before_digits: bool,
    ) -> Option<&'a str> {
        let word = |words: &[&str], length: usize| {
            (1..).zip(words).find_map(|(number, word)| {
                let word = &word[..word.len().min(length)];
                let start = rest
                    .get(..word.len())
                    .filter(|start| start.eq_ignore_ascii_case(word))?;
                Some((number, &rest[start.len()..]))
            })
        };
        let (key, (number, rest)) = match field.key {
            "FX" => return Some(rest),
            "MONTH" => ("MM", word(&MONTHS, 9)?),
            "MON" => ("MM", word(&MONTHS, 3)?),
            "DAY" => ("D", word(&WEEKDAYS, 9)?),
            "DY" => ("D", word(&WEEKDAYS, 3)?),
            "AM" | "PM" | "A.M." | "P.M." => {
                let (number, rest) = word(&["AM", "PM", "A.M.", "P.M."], 4)?;
                self.is_pm = Some(number % 2 == 0);
                return Some(rest);
            }
            key => {
                let width = fraction_digits(key).unwrap_or(match key {
                    "HH24" | "HH12" | "TZH" | "TZM" => 2,
                    _ => key.len(),
                });
                let sign = usize::from(key == "TZH" && rest.starts_with(['+', '-']));
                let digits = rest[sign..].bytes().take_while(u8::is_ascii_digit).count();
                let digits = if is_before_digits {
                    digits.min(width)
                } else {
                    digits
                };
                let (written, rest) = rest.split_at(sign + digits);
                let number = i64::from(written.parse::<i32>().ok()?);
                let rest = rest.get(field.suffix.map_or(0, str::len)..)?;
                match key {
                    _ if fraction_digits(key).is_some() => (
                        "US",
                        (number * 10_i64.pow(6_u32.checked_sub(digits as u32)?), rest),
                    ),
                    // The nearest to 2020.
                    "YY" if digits < 4 => (
                        "YYYY",
                        (number + if number < 70 { 2000 } else { 1900 }, rest),
                    ),
                    "YY" => ("YYYY", (number, rest)),
                    _ => (key, (number, rest)),
                }
            }
        };
        self.numbers.push((key, number));
        Some(rest)
    }

    fn date(&self) -> Result<NaiveDate> {
        let year = self.get(&["YYYY", "IYYY"]).unwrap_or(0) as i32;
        let other = if let Some(week) = self.get(&["IW"]) {
            let monday = NaiveDate::from_isoywd_opt(year, week as u32, Weekday::Mon);
            monday.and_then(|monday| {
                monday
                    .iter_days()
                    .nth(self.get(&["ID"]).unwrap_or(1).clamp(1, 7) as usize - 1)
            })
        } else if let Some(day) = self.get(&["DDD"]) {
            NaiveDate::from_yo_opt(year, day as u32)
        } else if let Some(day) = self.get(&["J"]) {
            NaiveDate::from_epoch_days((day - JULIAN_EPOCH) as i32)
        } else if let Some(week) = self.get(&["WW"]) {
            NaiveDate::from_yo_opt(year, (week * 7 - 6) as u32)
        } else {
            let part = |key| self.get(&[key]).unwrap_or(1).max(1) as u32;
            NaiveDate::from_ymd_opt(year, part("MM"), part("DD"))
        };
        other.ok_or_else(|| out_of_range("date"))
    }

    fn micros(&self) -> Result<i64> {
        let hour = match (self.get(&["HH", "HH12"]), self.is_pm) {
            (Some(hour), _) if !(1..=12).contains(&hour) => return Err(out_of_range("time")),
            (None, None) => self.get(&["HH24"]).unwrap_or(0),
            (hour, is_pm) => {
                hour.or(self.get(&["HH24"])).unwrap_or(0) % 12 + 12 * i64::from(is_pm == Some(true))
            }
        };
        let part = |key| self.get(&[key]).unwrap_or(0);
        let seconds = self.get(&["SSSS", "SSSSS"]).unwrap_or(0);
        Ok(datetime::clock(hour, part("MI"), part("SS") as f64)? + seconds * SECOND + part("US"))
    }
}

/// The time as it is written, and the zone if one is.
pub(crate) fn parse(text: &str, pattern: &str) -> Result<(NaiveDateTime, Option<Zone>)> {
    const WORDS: &str = "MONTH MON DAY DY AM PM A.M. P.M. FX";
    const NUMBERS: &str =
        "YYYY YY IYYY MM DD DDD D ID IW WW J Q HH HH12 HH24 MI SS SSSS SSSSS TZH TZM";
    let is_among = |keys: &str, key| keys.split(' ').any(|known| known == key);
    let (parts, mut found, mut rest) = (parts(pattern), Found::default(), text.trim());
    for (at, part) in parts.iter().enumerate() {
        let next_key = match parts.get(at + 1) {
            Some(Part::Field(next)) => Some(next.key),
            _ => None,
        };
        rest = match part {
            _ if rest.is_empty() => break,
            Part::Literal(letter) if letter.is_alphanumeric() => {
                rest.strip_prefix(|_| true).unwrap_or(rest)
            }
            Part::Literal(_) if next_key == Some("TZH") && rest.starts_with(['+', '-']) => rest,
            Part::Literal(_) => rest
                .strip_prefix(|c: char| !c.is_alphanumeric())
                .unwrap_or(rest),
            Part::Field(field) => {
                let key = field.key;
                if !is_among(WORDS, key)
                    && !is_among(NUMBERS, key)
                    && fraction_digits(key).is_none()
                {
                    return Err(unsupported(
                        format!("reading {key}"),
                        "Use YYYY, MM, DD, HH24, MI, SS and TZH.",
                    ));
                }
                let is_before_digits = next_key.is_some_and(|key| !is_among(WORDS, key));
                found
                    .read(field, rest.trim_start(), is_before_digits)
                    .ok_or_else(|| {
                        Code::InvalidDatetime.because(format!(
                            "invalid value \"{rest}\" for \"{}\"",
                            field.written
                        ))
                    })?
            }
        };
    }
    let zone = found.get(&["TZH"]).map(|hours| {
        let minutes = found.get(&["TZM"]).unwrap_or(0).min(59) * if hours < 0 { -1 } else { 1 };
        Zone::Fixed((hours.clamp(-15, 15) * 3600 + minutes * 60) as i32)
    });
    Ok((add_micros(found.date()?.into(), found.micros()?)?, zone))
}
