//! Functions of text and of bytes.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, StringArray};
use aws_lc_rs::digest;
use base64::prelude::{BASE64_STANDARD, Engine};
use datafusion::logical_expr::ColumnarValue;

use super::Call;
use crate::error::{Code, Result, invalid};
use crate::kernel::{self, Value};
use crate::types::Type::{self, Bool, Bytea, Int4, Int8, Text};
use crate::values::{Datum, text};

/// The longest text that `repeat`, `lpad`, `rpad` and `format` make.
const MAX_CHARS: i64 = 1 << 20;

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let (cx, is_bytes) = (call.cx, *call.ty(0) == Bytea);
    let value = match (call.name, call.args.len()) {
        ("length" | "octet_length", 1) if is_bytes => {
            call.strict(&[Bytea], Int4, |row| Ok(row[0].bytes().len()))
        }
        (
            "length" | "char_length" | "character_length" | "octet_length" | "bit_length" | "ascii",
            1,
        ) => call.native(&[Text], Int4),
        ("btrim" | "ltrim" | "rtrim", 1 | 2) | ("replace" | "translate", 3) | ("reverse", 1) => {
            call.native(&[Text, Text, Text], Text)
        }
        ("left" | "right", 2) => call.native(&[Text, Int8], Text),
        ("split_part", 3) => call.native(&[Text, Text, Int8], Text),
        ("strpos", 2) => call.native(&[Text, Text], Int4),
        ("starts_with", 2) => call.native(&[Text, Text], Bool),
        ("chr", 1) => call.strict(&[Int8], Text, |row| {
            let letter = u32::try_from(*row[0].int()).ok().and_then(char::from_u32);
            let letter = letter.filter(|letter| *letter != '\0').map(String::from);
            letter.ok_or_else(|| invalid(format!("there is no character {}", row[0].int())))
        }),
        ("substring", 2 | 3)
            if call.ty(1).is_text() && call.args[1].expr.as_literal().is_some()
                || *call.ty(1) == Text =>
        {
            super::patterns::substring(call)
        }
        ("substr" | "substring", 2 | 3) => call.strict(&[Text, Int8, Int8], Text, |row| {
            substring(
                row[0].text(),
                *row[1].int(),
                row.get(2).map(|count| *count.int()),
            )
        }),
        ("overlay", 3 | 4) => call.strict(&[Text, Text, Int8, Int8], Text, |row| {
            let (whole, new, start) = (row[0].text(), row[1].text(), *row[2].int());
            let count = row
                .get(3)
                .map_or(new.chars().count() as i64, |count| *count.int());
            Ok(substring(whole, 1, Some(start.saturating_sub(1)))?
                + new
                + &substring(whole, start.saturating_add(count), None)?)
        }),
        ("upper", 1) => change_case(call, <[u8]>::to_ascii_uppercase, upper),
        ("lower", 1) => change_case(call, <[u8]>::to_ascii_lowercase, lower),
        ("initcap", 1) => call.strict(&[Text], Text, |row| {
            let mut is_in_word = false;
            let change =
                |letter: char| match std::mem::replace(&mut is_in_word, letter.is_alphanumeric()) {
                    true => lower(letter),
                    false => upper(letter),
                };
            Ok(row[0].text().chars().map(change).collect::<String>())
        }),
        ("repeat", 2) => call.strict(&[Text, Int8], Text, |row| {
            let times = length(*row[1].int())?;
            length((row[0].text().chars().count() * times) as i64)
                .map(|_| row[0].text().repeat(times))
        }),
        ("lpad" | "rpad", 2 | 3) => {
            let is_left = call.name == "lpad";
            call.strict(&[Text, Int8, Text], Text, move |row| {
                let (width, fill) = (
                    length(*row[1].int())?,
                    row.get(2).map_or(" ", |fill| fill.text()),
                );
                let kept: String = row[0].text().chars().take(width).collect();
                let padding: String = fill
                    .chars()
                    .cycle()
                    .take(width - kept.chars().count())
                    .collect();
                Ok(if is_left {
                    padding + &kept
                } else {
                    kept + &padding
                })
            })
        }
        ("concat", 1..) | ("concat_ws", 2..) | ("format", 1..) => Ok(cx.lax(
            call.name,
            printed(call)?,
            Text,
            match call.name {
                "concat" => |row: &[Datum]| Ok(joined(row, "").into()),
                "concat_ws" => |row: &[Datum]| {
                    Ok(row[0]
                        .non_null()
                        .map(|separator| joined(&row[1..], separator.text()))
                        .into())
                },
                _ => |row: &[Datum]| {
                    Ok(row[0]
                        .non_null()
                        .map(|pattern| format(pattern.text(), &row[1..]))
                        .transpose()?
                        .into())
                },
            },
        )),
        ("quote_ident", 1) => call.strict(&[Text], Text, |row| Ok(quote_ident(row[0].text()))),
        ("quote_literal", 1) => Ok(cx.strict(
            call.name,
            vec![cx.cast(&call.args[0], &Text)?],
            Text,
            |row| Ok(quote_nullable(&row[0])),
        )),
        ("quote_nullable", 1) => Ok(cx.lax(
            call.name,
            vec![cx.cast(&call.args[0], &Text)?],
            Text,
            |row| Ok(quote_nullable(&row[0]).into()),
        )),
        ("to_hex", 1) if *call.ty(0) == Int8 => {
            call.strict(&[Int8], Text, |row| Ok(format!("{:x}", row[0].int())))
        }
        ("to_hex", 1) => call.strict(&[Int8], Text, |row| {
            Ok(format!("{:x}", *row[0].int() as i32))
        }),
        ("md5", 1) if is_bytes => call.strict(&[Bytea], Text, |row| {
            Ok(hex::encode(*md5::compute(row[0].bytes())))
        }),
        ("md5", 1) => call.strict(&[Text], Text, |row| {
            Ok(hex::encode(*md5::compute(row[0].text())))
        }),
        ("sha256" | "sha512", 1) => {
            let algorithm = if call.name == "sha256" {
                &digest::SHA256
            } else {
                &digest::SHA512
            };
            call.strict(&[Bytea], Bytea, |row| {
                Ok(digest::digest(algorithm, row[0].bytes()).as_ref().to_vec())
            })
        }
        ("encode", 2) => call.strict(&[Bytea, Text], Text, |row| {
            encode(row[0].bytes(), row[1].text())
        }),
        ("decode", 2) => call.strict(&[Text, Text], Bytea, |row| {
            decode(row[0].text(), row[1].text())
        }),
        ("convert_to", 2) => call.strict(&[Text, Text], Bytea, |row| {
            utf8(row[1].text()).map(|()| row[0].text().clone().into_bytes())
        }),
        ("convert_from", 2) => call.strict(&[Bytea, Text], Text, |row| {
            utf8(row[1].text())?;
            String::from_utf8(row[0].bytes().clone())
                .map_err(|_| invalid("invalid byte sequence for encoding \"UTF8\""))
        }),
        _ => return Ok(None),
    };
    value.map(Some)
}

fn length(chars: i64) -> Result<usize> {
    match chars {
        ..=MAX_CHARS => Ok(chars.max(0) as usize),
        _ => Err(Code::ProgramLimit.because(format!(
            "the text would be longer than the limit of {MAX_CHARS} characters"
        ))),
    }
}

fn substring(text: &str, start: i64, count: Option<i64>) -> Result<String> {
    let end = match count {
        Some(..0) => return Err(invalid("negative substring length not allowed")),
        Some(count) => start.saturating_add(count),
        None => i64::MAX,
    };
    let (skipped, end) = (start.max(1) as usize - 1, end.max(1) as usize - 1);
    Ok(text.chars().take(end).skip(skipped).collect())
}

/// One letter for one, so `ß` stays.
fn upper(letter: char) -> char {
    let mut changed = letter.to_uppercase();
    if changed.len() == 1 {
        changed.next().unwrap_or(letter)
    } else {
        letter
    }
}

fn lower(letter: char) -> char {
    letter.to_lowercase().next().unwrap_or(letter)
}

fn change_case(
    call: Call,
    of_ascii: fn(&[u8]) -> Vec<u8>,
    of_letter: fn(char) -> char,
) -> Result<Value> {
    let body = move |args: &[ColumnarValue], rows| -> Result<ArrayRef> {
        let array = args[0].to_array(rows)?;
        let texts = array.as_string::<i32>();
        Ok(Arc::new(match texts.values().is_ascii() {
            true => StringArray::try_new(
                texts.offsets().clone(),
                of_ascii(texts.values()).into(),
                arrow::array::Array::nulls(texts).cloned(),
            )?,
            false => texts
                .iter()
                .map(|text| Some(text?.chars().map(of_letter).collect::<String>()))
                .collect(),
        }))
    };
    Ok(kernel::call(
        call.name,
        call.args_as(&[Text])?,
        Text,
        None,
        body,
    ))
}

/// The arguments as they would be shown, which for a boolean is `t` or `f`.
fn printed(call: Call) -> Result<Vec<Value>> {
    let (cx, time) = (call.cx, call.cx.time);
    let print = |arg: &Value| match arg.ty {
        Bool => Ok(cx.strict("print", vec![arg.clone()], Text, move |row| {
            text::print(&row[0], &Bool, time)
        })),
        _ => cx.cast(arg, &Type::Text),
    };
    call.args.iter().map(print).collect()
}

fn joined(texts: &[Datum], separator: &str) -> String {
    Vec::from_iter(
        texts
            .iter()
            .filter_map(|text| Some(text.non_null()?.text().as_str())),
    )
    .join(separator)
}

fn format(pattern: &str, args: &[Datum]) -> Result<String> {
    let specifier = crate::values::regex::compile(r"%(?:([0-9]+)\$)?(-?)([0-9]*)(.?)", "")?;
    let (mut out, mut end, mut next) = (String::new(), 0, 0_usize);
    for found in specifier.captures_iter(pattern) {
        let whole = found.get_match();
        out += &pattern[std::mem::replace(&mut end, whole.end())..whole.start()];
        if whole.as_str() == "%%" {
            out.push('%');
            continue;
        }
        next = found
            .get(1)
            .map_or(next + 1, |position| position.as_str().parse().unwrap_or(0));
        let arg = next.checked_sub(1).and_then(|at| args.get(at));
        let text = match (
            &found[4],
            arg.ok_or_else(|| invalid("too few arguments for format()"))?,
        ) {
            ("s", arg) => joined(std::slice::from_ref(arg), ""),
            ("L", arg) => quote_nullable(arg),
            ("I", Datum::Text(name)) => quote_ident(name.as_str()),
            _ => {
                return Err(
                    invalid(format!("format() cannot use \"{}\" here", whole.as_str()))
                        .with_hint("Use %s, %I, %L or %%."),
                );
            }
        };
        let padding =
            " ".repeat(length(found[3].parse().unwrap_or(0))?.saturating_sub(text.chars().count()));
        out += &if found[2].is_empty() {
            padding + &text
        } else {
            text + &padding
        };
    }
    Ok(out + &pattern[end..])
}

/// The keywords that cannot be the bare name of anything.
pub(crate) const KEYWORDS: &str = "all analyse analyze and any array as asc asymmetric authorization between bigint \
    binary bit boolean both case cast char character check coalesce collate collation column concurrently constraint \
    create cross current_catalog current_date current_role current_schema current_time current_timestamp \
    current_user dec decimal default deferrable desc distinct do else end except exists extract false fetch float for \
    foreign freeze from full grant greatest group grouping having ilike in initially inner inout int integer \
    intersect interval into is isnull join lateral leading least left like limit localtime localtimestamp national \
    natural nchar none normalize not notnull null nullif numeric offset on only or order out outer overlaps overlay \
    placing position precision primary real references returning right row select session_user setof similar \
    smallint some substring symmetric table tablesample then time timestamp to trailing treat trim true union unique \
    user using values varchar variadic verbose when where window with";

pub(super) fn quote_ident(name: &str) -> String {
    let is_plain = name.starts_with(|first: char| !first.is_ascii_digit())
        && name
            .bytes()
            .all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
        && !KEYWORDS.split_whitespace().any(|keyword| keyword == name);
    if is_plain {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

fn quote_nullable(text: &Datum) -> String {
    match text {
        Datum::Text(text) if text.contains('\\') => {
            format!("E'{}'", text.replace('\\', r"\\").replace('\'', "''"))
        }
        Datum::Text(text) => format!("'{}'", text.replace('\'', "''")),
        _ => "NULL".to_owned(),
    }
}

fn utf8(encoding: &str) -> Result<()> {
    match encoding.to_uppercase().as_str() {
        "UTF8" | "UTF-8" => Ok(()),
        _ => Err(crate::error::unsupported(
            format!("the encoding {encoding}"),
            "Use 'UTF8'.",
        )),
    }
}

fn encode(bytes: &[u8], format: &str) -> Result<String> {
    let escaped = |byte: &u8| match byte {
        b'\\' => r"\\".to_owned(),
        0 | 128.. => format!("\\{byte:03o}"),
        _ => char::from(*byte).to_string(),
    };
    match format.to_lowercase().as_str() {
        "hex" => Ok(hex::encode(bytes)),
        // Lines have 76 characters.
        "base64" => Ok(bytes
            .chunks(57)
            .map(|line| BASE64_STANDARD.encode(line) + if line.len() == 57 { "\n" } else { "" })
            .collect()),
        "escape" => Ok(bytes.iter().map(escaped).collect()),
        _ => Err(invalid(format!("unrecognized encoding: \"{format}\""))),
    }
}

fn decode(text: &str, format: &str) -> Result<Vec<u8>> {
    let digits: String = text.split_whitespace().collect();
    let bytes = match format.to_lowercase().as_str() {
        "hex" => hex::decode(digits).ok(),
        "base64" => BASE64_STANDARD.decode(digits).ok(),
        _ => None,
    };
    bytes.ok_or_else(|| {
        invalid(format!("cannot decode the text as {format}"))
            .with_hint("It reads 'hex' and 'base64'.")
    })
}
