//! Reads a time that is written as one number.
//!
//! The number's magnitude gives its unit. That is safe because events date from 2000 to the day of
//! their arrival, and over that span no two units overlap.

use chrono::NaiveDate;
use esm_time::micros::{DAY, MILLISECOND, SECOND};

use super::timestamp::{NANOS_PER_MICRO, Timestamp, not_a_time, wall_time};

/// 1970-01-01, as a spreadsheet counts days.
const SHEET_EPOCH_DAY: i128 = 25_569;
/// Seconds since the epoch take this many digits; with fewer, the time is not exact to the second.
const EPOCH_SECONDS_DIGITS: usize = 10;
/// Numbers are fixed-point, multiplied by this scale, so that no digit goes through a float.
const SCALE: i128 = 1_000_000_000_000;

/// None if the text is not a number.
pub(super) fn parse_number(text: &str) -> Option<Result<Timestamp, String>> {
    // How PowerShell and .NET write JSON dates. The number is UTC, whatever offset follows it.
    let text = match text.strip_prefix("/Date(") {
        Some(inner) => inner.strip_suffix(")/")?.split(['+', '-']).next()?,
        None => text,
    };
    let (whole, rest) = split_digits(text);
    if whole.is_empty() || rest.starts_with(['-', '/']) {
        return None;
    }
    let (fraction, rest) = rest
        .strip_prefix(['.', ','])
        .map_or(("", rest), split_digits);
    let exponent = match rest.strip_prefix(['e', 'E']) {
        Some(exponent) => exponent.parse::<u8>().ok()?,
        None if rest.is_empty() => 0,
        None => return ungrouped(text).and_then(|digits| parse_number(&digits)),
    };
    if exponent > 0 && whole.len() + fraction.len() < EPOCH_SECONDS_DIGITS {
        return Some(Err(
            "has lost digits, as a number does in a spreadsheet; export the column \
                         again as text"
                .to_owned(),
        ));
    }
    Some(
        scaled(whole, fraction, exponent)
            .ok_or_else(not_a_time)
            .and_then(by_magnitude),
    )
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}

/// The digits of a number such as 1,773,515,625.
fn ungrouped(text: &str) -> Option<String> {
    let separator = split_digits(text)
        .1
        .chars()
        .next()
        .filter(|&mark| ",.' \u{a0}\u{202f}".contains(mark))?;
    let is_group = |group: &str| group.len() == 3 && split_digits(group).1.is_empty();
    text.split(separator)
        .skip(1)
        .all(is_group)
        .then(|| text.replace(separator, ""))
}

fn scaled(whole: &str, fraction: &str, exponent: u8) -> Option<i128> {
    let decimals = usize::from(exponent) + SCALE.ilog10() as usize;
    let fraction = &fraction[..fraction.len().min(decimals)];
    let digits = whole
        .bytes()
        .chain(fraction.bytes())
        .try_fold(0_i128, |value, digit| {
            value.checked_mul(10)?.checked_add(i128::from(digit - b'0'))
        })?;
    digits.checked_mul(10_i128.checked_pow((decimals - fraction.len()) as u32)?)
}

fn by_magnitude(number: i128) -> Result<Timestamp, String> {
    let whole = u64::try_from(number / SCALE).map_err(|_| not_a_time())?;
    let nanos_per_unit = match whole {
        20_000..100_000 => return spreadsheet_day(number),
        // YYYYMMDD and YYYYMMDDhhmm are padded with zeros to YYYYMMDDhhmmss.
        20_000_101..21_000_000 => return packed(whole * 1_000_000),
        200_001_010_000..210_000_000_000 => return packed(whole * 100),
        20_000_101_000_000..21_000_000_000_000 => return packed(whole),
        100_000_000..100_000_000_000 => SECOND * NANOS_PER_MICRO,
        100_000_000_000..100_000_000_000_000 => MILLISECOND * NANOS_PER_MICRO,
        100_000_000_000_000..100_000_000_000_000_000 => NANOS_PER_MICRO,
        100_000_000_000_000_000.. => 1,
        _ => return Err(not_a_time()),
    };
    let micros = number * i128::from(nanos_per_unit) / (SCALE * i128::from(NANOS_PER_MICRO));
    i64::try_from(micros)
        .map(Timestamp::Instant)
        .map_err(|_| not_a_time())
}

/// Rounds to the millisecond, as spreadsheets do: 10:00 is stored as slightly less.
fn spreadsheet_day(number: i128) -> Result<Timestamp, String> {
    let millis_per_day = i128::from(DAY / MILLISECOND);
    let millis = ((number - SHEET_EPOCH_DAY * SCALE) * millis_per_day + SCALE / 2) / SCALE;
    wall_time(millis as i64 * MILLISECOND).map(Timestamp::Wall)
}

/// A time such as 20260314191345.
fn packed(digits: u64) -> Result<Timestamp, String> {
    let pair = |place: u32| (digits / 100_u64.pow(place) % 100) as u32;
    NaiveDate::from_ymd_opt((digits / 100_u64.pow(5)) as i32, pair(4), pair(3))
        .and_then(|date| date.and_hms_opt(pair(2), pair(1), pair(0)))
        .map(Timestamp::Wall)
        .ok_or_else(not_a_time)
}
