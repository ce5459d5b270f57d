//! Parses event kinds and latencies, accepting the lenient spellings that imports allow.

use esm_schemas::{EventKind, MAX_LATENCY_MS};

use super::target::same_name;

#[inline]
pub(crate) fn parse_event_kind(text: &str) -> Result<EventKind, String> {
    let loose_match = || {
        let is = |kind: &EventKind| same_name(text, kind.name()) || same_name(text, kind.code());
        EventKind::ALL.into_iter().find(is)
    };
    EventKind::parse(text).or_else(loose_match).ok_or_else(|| {
        format!(
            "is an unknown event; use one of {}",
            EventKind::ALL.map(EventKind::name).join(", ")
        )
    })
}

#[inline]
pub(crate) fn parse_latency(text: &str) -> Result<Option<i64>, String> {
    let text = text.trim();
    let number = match text.parse::<i64>() {
        Ok(number) => number,
        Err(_) => match parse_formatted_latency(text)? {
            Some(number) => number,
            None => return Ok(None),
        },
    };
    if !(0..=MAX_LATENCY_MS).contains(&number) {
        return Err(not_a_latency());
    }
    Ok(Some(number))
}

fn parse_formatted_latency(text: &str) -> Result<Option<i64>, String> {
    let no_value = ["", "-", "NA", "N/A", "#N/A", "NaN", "NULL", "None"];
    if no_value.iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return Ok(None);
    }
    let text = text.strip_suffix("ms").unwrap_or(text).trim_end();
    check_separator(text, ',')?;
    let number = text
        .replace(',', ".")
        .replace([' ', '\'', '\u{a0}', '\u{202f}'], "")
        .parse::<f64>();
    match number {
        Ok(number) if number.is_finite() => Ok(Some(number.round() as i64)),
        _ => Err(not_a_latency()),
    }
}

/// Refuses a latency in which `mark` could be either a thousands or a decimal separator.
pub(crate) fn check_separator(text: &str, mark: char) -> Result<(), String> {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    match text.split_once(mark) {
        Some((whole, fraction))
            if (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && fraction.len() == 3
                && digits(whole)
                && digits(fraction) =>
        {
            Err(format!(
                "may be {whole}{fraction} or about {whole} milliseconds; write it without a separator"
            ))
        }
        _ => Ok(()),
    }
}

fn not_a_latency() -> String {
    format!("is not a number of milliseconds from 0 to {MAX_LATENCY_MS}")
}
