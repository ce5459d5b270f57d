//! `to_char`, and the functions that read what it writes.

use std::fmt::Write;

use chrono::FixedOffset;

use super::Call;
use crate::error::{Code, Result, invalid, out_of_range};
use crate::kernel::Value;
use crate::types::Type::{self, Text, Timestamp, Timestamptz};
use crate::values::{date_pattern, number, number_pattern};

/// Whether it is a pattern of `strftime`, such as `%Y-%m`.
fn has_percent_fields(pattern: &str) -> bool {
    let is_field = |after: &str| {
        after
            .trim_start_matches(['-', '_', '.', ':', '0', '3', '6', '9'])
            .starts_with(|letter: char| letter.is_ascii_alphabetic() || letter == '+')
    };
    pattern.split('%').skip(1).any(is_field)
}

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let (zone, ty) = (call.cx.time.zone, call.ty(0));
    let is_strftime = call
        .args
        .get(1)
        .and_then(Value::constant_text)
        .is_some_and(|pattern| has_percent_fields(&pattern));
    let is_empty = call.args.get(1).and_then(Value::constant_text).as_deref() == Some("");
    let value = match (call.name, call.args.len()) {
        ("to_char", 2) if is_empty && !ty.is_number() => Value::null(Text),
        ("to_char", 2) if ty.is_number() => {
            let args = vec![
                call.cx.cast(&call.args[0], &Type::FREE)?,
                call.cx.require(&call.args[1], &Text, "to_char")?,
            ];
            Call {
                args: &args,
                ..call
            }
            .strict(&[Type::FREE, Text], Text, |row| {
                number_pattern::print(row[0].numeric(), row[1].text())
            })
        }
        ("to_char" | "date_format", 2) if ty.is_dated() => {
            let (from, zone) = if *ty == Timestamp {
                (Timestamp, None)
            } else {
                (Timestamptz, Some(zone))
            };
            call.strict(&[from, Text], Text, move |row| {
                let (time, pattern, mut text) = (*row[0].timestamp(), row[1].text(), String::new());
                if !has_percent_fields(pattern) {
                    return date_pattern::print_timestamp(time, zone, pattern);
                }
                let written = match zone.map(|zone| FixedOffset::east_opt(zone.offset(time))) {
                    Some(offset) => {
                        let name = zone.map(|zone| zone.abbreviation(time)).unwrap_or_default();
                        let time = time
                            .and_utc()
                            .with_timezone(&offset.ok_or_else(|| out_of_range("timestamp"))?);
                        write!(text, "{}", time.format(&pattern.replace("%Z", &name)))
                    }
                    None => write!(text, "{}", time.format(pattern)),
                };
                written
                    .map(|()| text)
                    .map_err(|_| invalid(format!("cannot write this time as \"{pattern}\"")))
            })
        }
        _ if is_strftime => return Ok(None),
        ("to_char", 2) => call.strict(&[Type::Interval, Text], Text, |row| {
            date_pattern::print_interval(*row[0].interval(), row[1].text())
        }),
        ("to_date", 2) => call.strict(&[Text, Text], Type::Date, |row| {
            Ok(date_pattern::parse(row[0].text(), row[1].text())?.0.date())
        }),
        ("to_timestamp", 2) => call.strict(&[Text, Text], Timestamptz, move |row| {
            let (local, written) = date_pattern::parse(row[0].text(), row[1].text())?;
            written.unwrap_or(zone).instant(local)
        }),
        ("to_number", 2) => call.strict(&[Text, Text], Type::FREE, |row| {
            read_number(row[0].text(), row[1].text())
        }),
        _ => return Ok(None),
    };
    value.map(Some)
}

/// It reads no more digits than the pattern has places for.
fn read_number(text: &str, pattern: &str) -> Result<bigdecimal::BigDecimal> {
    let (before, after) = pattern.split_once(['.', 'D', 'd']).unwrap_or((pattern, ""));
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = |text: &str| {
        text.chars()
            .filter(char::is_ascii_digit)
            .collect::<String>()
    };
    let (whole, mut fraction) = (digits(whole), digits(fraction));
    fraction.truncate(digits(after).len());
    let sign = if text.contains(['-', '<']) { "-" } else { "" };
    let fits = whole.len() <= digits(before).len() && whole.len() + fraction.len() > 0;
    number::parse(&format!("{sign}0{whole}.{fraction}0"))
        .filter(|_| fits)
        .ok_or_else(|| {
            Code::InvalidText
                .because(format!("\"{text}\" does not fit the pattern \"{pattern}\""))
                .with_hint("Give the pattern a 9 for each digit.")
        })
}
