//! The patterns of `to_char` for numbers.

use bigdecimal::{BigDecimal, Signed, ToPrimitive, Zero};

use super::number;
use crate::error::{Result, unsupported};

#[derive(Clone, Copy, PartialEq)]
enum Part<'a> {
    Key(&'a str),
    Literal(char),
}

const KEYS: [&str; 17] = [
    "EEEE", "FM", "MI", "PL", "PR", "RN", "SG", "TH", "9", "0", ".", ",", "D", "G", "L", "S", "V",
];

fn parts(mut rest: &str) -> Vec<Part<'_>> {
    let (mut parts, mut is_quoted) = (Vec::new(), false);
    while let Some(first) = rest.chars().next() {
        let key = KEYS.iter().find_map(|key| {
            rest.get(..key.len())
                .filter(|start| start == key || *start == key.to_lowercase())
        });
        let key = key.filter(|_| !is_quoted);
        match (key, first) {
            (Some("th"), _) => parts.push(Part::Key("th")),
            (Some("rn"), _) => parts.push(Part::Key("rn")),
            (Some("D" | "d"), _) => parts.push(Part::Key(".")),
            (Some("G" | "g"), _) => parts.push(Part::Key(",")),
            (Some(key), _) => parts.extend(
                KEYS.iter()
                    .find(|known| known.eq_ignore_ascii_case(key))
                    .map(|key| Part::Key(key)),
            ),
            (None, '"') => is_quoted = !is_quoted,
            (None, _) => parts.push(Part::Literal(first)),
        }
        rest = &rest[key.map_or(first.len_utf8(), str::len)..];
    }
    parts
}

pub(crate) fn ordinal_suffix(number: i64) -> &'static str {
    match (number.unsigned_abs() / 10 % 10, number.unsigned_abs() % 10) {
        (1, _) | (_, 0 | 4..) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        _ => "rd",
    }
}

pub(crate) fn roman(mut number: i64) -> String {
    if !(1..4000).contains(&number) {
        return "#".repeat(15);
    }
    let values = [1000, 900, 500, 400, 100, 90, 50, 40, 10, 9, 5, 4, 1];
    let mut text = String::new();
    for (value, letters) in values
        .into_iter()
        .zip("M CM D CD C XC L XL X IX V IV I".split(' '))
    {
        text += &letters.repeat((number / value) as usize);
        number %= value;
    }
    text
}

/// What stands at each of the pattern's digits and at its point. `None` is a blank.
fn cells(size: &BigDecimal, places: &[&str], is_unpadded: bool) -> Vec<Option<char>> {
    let before = places
        .iter()
        .position(|place| *place == ".")
        .unwrap_or(places.len());
    let text = size.to_plain_string();
    let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
    // The zero before the point is left out, unless no other digit would be shown.
    let is_alone = fraction.is_empty() || is_unpadded && size.is_zero();
    let whole = if whole == "0" && (!is_alone || before == 0) {
        ""
    } else {
        whole
    };
    if whole.len() > before {
        return places
            .iter()
            .map(|place| Some(if *place == "." { '.' } else { '#' }))
            .collect();
    }
    let zeros_from = places
        .iter()
        .position(|place| *place == "0")
        .unwrap_or(places.len());
    let zeros_to = places.iter().rposition(|place| *place == "0").unwrap_or(0);
    let padding = (0..before - whole.len()).map(|at| (at >= zeros_from).then_some('0'));
    let point = (before < places.len()).then_some('.');
    let mut cells: Vec<_> = padding
        .chain(whole.chars().chain(point).chain(fraction.chars()).map(Some))
        .collect();
    while is_unpadded && cells.len() > before.max(zeros_to) + 1 && cells.last() == Some(&Some('0'))
    {
        cells.pop();
    }
    cells
}

pub(crate) fn print(value: &BigDecimal, pattern: &str) -> Result<String> {
    let parts = parts(pattern);
    let has = |key| parts.contains(&Part::Key(key));
    if has("EEEE") || has("V") {
        return Err(unsupported(
            "EEEE or V in a pattern",
            "Multiply or round the number, and use 9 and 0.",
        ));
    }
    let places = Vec::from_iter(parts.iter().filter_map(|part| match part {
        Part::Key(key @ ("9" | "0" | ".")) => Some(*key),
        _ => None,
    }));
    let decimals = places
        .iter()
        .skip_while(|place| **place != ".")
        .skip(1)
        .count();
    let value = number::round(value, decimals as i64);
    let (is_negative, whole) = (value.is_negative(), value.to_i64().unwrap_or(0));
    let blank = if has("FM") { "" } else { " " };
    let sign = |minus, plus| if is_negative { minus } else { plus };

    // These stand right beside the digits, wherever those start.
    let first_place = parts
        .iter()
        .position(|part| matches!(part, Part::Key("9" | "0" | ".")));
    let (opening, closing) = match parts.iter().position(|part| *part == Part::Key("S")) {
        Some(at) if Some(at) < first_place => (sign("-", "+"), ""),
        Some(_) => ("", sign("-", "+")),
        None if has("PR") => (sign("<", blank), sign(">", blank)),
        None if has("MI") || has("SG") => ("", ""),
        None => (sign("-", blank), ""),
    };

    let mut cells = cells(&value.abs(), &places, has("FM")).into_iter();
    let (mut text, mut has_started, mut places_left) = (String::new(), false, places.len());
    for part in &parts {
        match *part {
            Part::Literal(letter) => text.push(letter),
            Part::Key("9" | "0" | ".") => {
                match cells.next().flatten() {
                    Some(digit) => {
                        text += if std::mem::replace(&mut has_started, true) {
                            ""
                        } else {
                            opening
                        };
                        text.push(digit);
                    }
                    None => text += blank,
                }
                places_left -= 1;
                text += if places_left == 0 { closing } else { "" };
            }
            Part::Key(",") => text += if has_started { "," } else { blank },
            Part::Key("L") => text += " ",
            Part::Key("MI") => text += sign("-", blank),
            Part::Key("PL") => text += sign(blank, "+"),
            Part::Key("SG") => text += sign("-", "+"),
            Part::Key("th") if !is_negative && decimals == 0 => text += ordinal_suffix(whole),
            Part::Key("TH") if !is_negative && decimals == 0 => {
                text += &ordinal_suffix(whole).to_uppercase()
            }
            Part::Key(key @ ("RN" | "rn")) => {
                let numeral = format!("{:>1$}", roman(whole), 15 * blank.len());
                text += &if key == "rn" {
                    numeral.to_lowercase()
                } else {
                    numeral
                };
            }
            Part::Key(_) => {}
        }
    }
    Ok(text)
}
