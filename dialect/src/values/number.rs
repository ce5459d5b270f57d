//! `numeric` and the floats: reading, writing, rounding, and how many digits a quotient has.

use std::str::FromStr;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Signed, Zero};

use crate::error::{Code, Result, division_by_zero, out_of_range};

/// Beyond this, a power of ten would take long to write out.
const MAX_EXPONENT: i64 = 1000;

pub(crate) fn parse(text: &str) -> Option<BigDecimal> {
    let is_plain = text.bytes().all(|byte| b"0123456789+-.eE".contains(&byte));
    let number = BigDecimal::from_str(text).ok().filter(|_| is_plain)?;
    let scale = number.fractional_digit_count();
    (scale.abs() <= MAX_EXPONENT).then(|| number.with_scale(scale.max(0)))
}

/// Halves go away from zero. The scale may be negative.
pub(crate) fn round(number: &BigDecimal, scale: i64) -> BigDecimal {
    rescale(number, scale, RoundingMode::HalfUp)
}

pub(crate) fn rescale(number: &BigDecimal, scale: i64, mode: RoundingMode) -> BigDecimal {
    let scale = scale.clamp(-MAX_EXPONENT, MAX_EXPONENT);
    number
        .with_scale_round(scale, mode)
        .with_scale(scale.max(0))
}

/// The number times 10 to the `scale`, rounded.
pub(crate) fn digits(number: &BigDecimal, scale: i64) -> BigInt {
    round(number, scale).into_bigint_and_scale().0
}

/// Without zeros at the end of its fraction.
pub(crate) fn trimmed(mut digits: BigInt, mut scale: i64) -> BigDecimal {
    for step in [16, 16, 8, 4, 2, 1, 1] {
        let power = 10_u64.pow(step);
        if scale >= step.into() && (&digits % power).is_zero() {
            digits /= power;
            scale -= i64::from(step);
        }
    }
    BigDecimal::new(digits, scale)
}

/// Rounded to at least 16 significant digits, and to no fewer decimals than either operand has.
pub(crate) fn divide(a: &BigDecimal, b: &BigDecimal) -> Result<BigDecimal> {
    if b.is_zero() {
        return Err(division_by_zero());
    }
    let ((a_weight, a_first), (b_weight, b_first)) = (leading_group(a), leading_group(b));
    let weight = a_weight - b_weight - i64::from(a_first <= b_first);
    let ((a, a_scale), (b, b_scale)) = (a.as_bigint_and_scale(), b.as_bigint_and_scale());
    let scale = (16 - 4 * weight).max(a_scale).max(b_scale);
    let dividend = a.abs() * power_of_ten(scale + b_scale - a_scale);
    let quotient: BigInt = (dividend * 2 + b.abs()) / (b.abs() * 2);
    Ok(BigDecimal::new(quotient * a.signum() * b.signum(), scale))
}

/// PostgreSQL keeps digits in groups of four. The place of the first group, and its value.
fn leading_group(number: &BigDecimal) -> (i64, BigInt) {
    if number.is_zero() {
        return (0, BigInt::ZERO);
    }
    let (digits, scale) = number.as_bigint_and_scale();
    let weight = (number.digits() as i64 - 1 - scale).div_euclid(4);
    let group = match scale + 4 * weight {
        after @ 0.. => digits.abs() / power_of_ten(after),
        missing => digits.abs() * power_of_ten(-missing),
    };
    (weight, group)
}

fn power_of_ten(exponent: i64) -> BigInt {
    match 10_u128.checked_pow(exponent as u32) {
        Some(small) => small.into(),
        None => BigInt::from(10).pow(exponent as u32),
    }
}

/// The sign is the dividend's.
pub(crate) fn remainder(a: &BigDecimal, b: &BigDecimal) -> Result<BigDecimal> {
    if b.is_zero() {
        return Err(division_by_zero());
    }
    Ok(a % b)
}

pub(crate) fn to_float(number: &BigDecimal) -> f64 {
    let (digits, scale) = number.as_bigint_and_scale();
    format!("{digits}e{}", -scale).parse().unwrap_or(f64::NAN)
}

/// Keeps so many significant digits.
pub(crate) fn from_float(float: f64, digits: usize) -> Result<BigDecimal> {
    if !float.is_finite() {
        return Err(Code::NumericOutOfRange
            .because("a numeric cannot be NaN or Infinity")
            .with_hint("Keep it as double precision."));
    }
    let number =
        parse(&format!("{float:.*e}", digits - 1)).ok_or_else(|| out_of_range("numeric"))?;
    let (digits, scale) = number.into_bigint_and_scale();
    Ok(trimmed(digits, scale))
}

/// The fewest digits that read back the same, with an exponent if it is very small or large.
pub(crate) fn print_float(float: f64, is_single: bool) -> String {
    if float.is_nan() {
        return "NaN".to_owned();
    }
    if float.is_infinite() {
        return if float > 0.0 { "Infinity" } else { "-Infinity" }.to_owned();
    }
    let (scientific, plain, most) = match is_single {
        true => (format!("{:e}", float as f32), (float as f32).to_string(), 6),
        false => (format!("{float:e}"), float.to_string(), 15),
    };
    let (digits, exponent) = scientific.split_once('e').unwrap_or_default();
    match exponent.parse::<i32>() {
        Ok(exponent) if !(-4..most).contains(&exponent) => format!("{digits}e{exponent:+03}"),
        _ => plain,
    }
}
