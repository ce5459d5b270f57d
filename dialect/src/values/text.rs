//! Values as PostgreSQL writes and reads them in text.

use super::datetime::{self, SessionTime, print_date, print_time};
use super::interval::Interval;
use super::json::{self, Json};
use super::unit::Unit;
use super::zone::print_offset;
use super::{Datum, number};
use crate::error::{Code, Error, Result, out_of_range, unsupported};
use crate::types::Type;

/// Null is the empty text.
pub(crate) fn print(datum: &Datum, ty: &Type, session: SessionTime) -> Result<String> {
    Ok(match datum {
        Datum::Null => String::new(),
        Datum::Bool(truth) => if *truth { "t" } else { "f" }.to_owned(),
        Datum::Int(number) => number.to_string(),
        Datum::Float(float) => number::print_float(*float, *ty == Type::Float4),
        Datum::Numeric(number) => number.to_plain_string(),
        Datum::Text(text) => text.clone(),
        Datum::Bytes(bytes) => format!("\\x{}", hex::encode(bytes)),
        Datum::Date(date) => print_date(*date, ""),
        Datum::Time(time) => print_time(*time),
        Datum::Timestamp(time) if *ty == Type::Timestamptz => {
            let (local, offset) = (
                session.zone.local(*time)?,
                print_offset(session.zone.offset(*time)),
            );
            print_date(
                local.date(),
                &format!(" {}{offset}", print_time(local.time())),
            )
        }
        Datum::Timestamp(time) => print_date(time.date(), &format!(" {}", print_time(time.time()))),
        Datum::Interval(interval) => interval.to_string(),
        Datum::Array(values) if let Type::Record(fields) = ty => {
            let cells = values.iter().zip(fields).map(|(value, (_, ty))| {
                let text = print(value, ty, session)?;
                Ok(match !value.is_null() && needs_quotes(&text, "()") {
                    true => format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\"\"")),
                    false => text,
                })
            });
            format!("({})", cells.collect::<Result<Vec<_>>>()?.join(","))
        }
        Datum::Array(items) => {
            let cells = items.iter().map(|item| {
                let text = print(item, ty.element().unwrap_or(ty), session)?;
                Ok(match item {
                    Datum::Null => "NULL".to_owned(),
                    _ if needs_quotes(&text, "{}") || text.eq_ignore_ascii_case("null") => {
                        format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
                    }
                    _ => text,
                })
            });
            format!("{{{}}}", cells.collect::<Result<Vec<_>>>()?.join(","))
        }
    })
}

fn needs_quotes(text: &str, brackets: &str) -> bool {
    let is_special =
        |c: char| c.is_ascii_whitespace() || "\",\\".contains(c) || brackets.contains(c);
    text.is_empty() || text.contains(is_special)
}

fn not_a(ty: &Type, text: &str) -> Error {
    Code::InvalidText.because(format!("invalid input syntax for type {ty}: \"{text}\""))
}

pub(crate) fn checked_integer(number: i64, ty: &Type) -> Result<i64> {
    match ty {
        Type::Int2 if i16::try_from(number).is_err() => Err(out_of_range("smallint")),
        Type::Int4 if i32::try_from(number).is_err() => {
            Err(out_of_range("integer").with_hint("Cast one of the numbers to bigint."))
        }
        _ => Ok(number),
    }
}

pub(crate) fn parse(text: &str, ty: &Type, session: SessionTime) -> Result<Datum> {
    let (word, wrong) = (text.trim(), || not_a(ty, text));
    Ok(match ty {
        Type::Unknown | Type::Text => text.into(),
        Type::Bool => match word.to_lowercase().as_str() {
            "t" | "tr" | "tru" | "true" | "y" | "ye" | "yes" | "on" | "1" => true.into(),
            "f" | "fa" | "fal" | "fals" | "false" | "n" | "no" | "of" | "off" | "0" => false.into(),
            _ => return Err(wrong()),
        },
        Type::Numeric(_) if word.parse::<f64>().is_ok_and(|float| !float.is_finite()) => {
            number::from_float(f64::NAN, 1)?.into()
        }
        Type::Numeric(_) => number::parse(word).ok_or_else(wrong)?.into(),
        Type::Float4 => f64::from(word.parse::<f32>().map_err(|_| wrong())?).into(),
        Type::Float8 => word.parse::<f64>().map_err(|_| wrong())?.into(),
        Type::Bytea => match text.strip_prefix("\\x") {
            Some(digits) => hex::decode(digits).map_err(|_| wrong())?.into(),
            None if text.contains('\\') => {
                return Err(unsupported("an escape in bytea", "Write it as '\\x0a0b'."));
            }
            None => text.as_bytes().to_vec().into(),
        },
        Type::Date => datetime::parse(text, ty, session)?.0.date().into(),
        Type::Time => datetime::parse_time(text, session)?.into(),
        Type::Timestamp => datetime::parse(text, ty, session)?.0.into(),
        Type::Timestamptz => {
            let (local, zone) = datetime::parse(text, ty, session)?;
            zone.unwrap_or(session.zone).instant(local)?.into()
        }
        Type::Interval => Interval::parse(text, Unit::Second)?.into(),
        Type::Json => Json::parse(text).map(|_| text)?.into(),
        Type::Jsonb => json::normalize(text)?.into(),
        Type::Array(element) => {
            let items = array_items(word).ok_or_else(|| {
                Code::InvalidText
                    .because(format!("malformed array literal: \"{text}\""))
                    .with_hint("Write it as '{a,b}' or ARRAY['a', 'b'], in one dimension.")
            })?;
            let items = items.iter().map(|item| {
                item.as_ref()
                    .map_or(Ok(Datum::Null), |item| parse(item, element, session))
            });
            Datum::Array(items.collect::<Result<_>>()?)
        }
        Type::Record(_) => return Err(unsupported("a record as text", "Write it as ROW(a, b).")),
        _ => checked_integer(word.parse().map_err(|_| wrong())?, ty)?.into(),
    })
}

fn array_items(text: &str) -> Option<Vec<Option<String>>> {
    let (mut rest, mut items) = (
        text.strip_prefix('{')?.strip_suffix('}')?.trim(),
        Vec::new(),
    );
    while !rest.is_empty() {
        let (is_quoted, mut item) = (rest.starts_with('"'), String::new());
        let mut chars = rest[usize::from(is_quoted)..].chars();
        loop {
            let before = chars.clone();
            match chars.next() {
                Some('\\') => item.push(chars.next()?),
                Some('"') if is_quoted => break,
                Some(',') | None if !is_quoted => break chars = before,
                Some('{' | '}' | '"') if !is_quoted => return None,
                other => item.push(other?),
            }
        }
        items.push(match item.trim() {
            _ if is_quoted => Some(item),
            "" => return None,
            word => (!word.eq_ignore_ascii_case("null")).then(|| word.to_owned()),
        });
        rest = match chars.as_str().trim() {
            "" => "",
            more => Some(more.strip_prefix(',')?.trim()).filter(|more| !more.is_empty())?,
        };
    }
    Some(items)
}
