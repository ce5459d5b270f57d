//! Values in the binary format of PostgreSQL's protocol.

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, Signed};
use chrono::NaiveDate;
use esm_time::micros::DAY;

use super::interval::Interval;
use super::{Datum, datetime, number};
use crate::error::{Result, unsupported};
use crate::types::Type;

/// Dates and times count from 2000-01-01, which is so many days after 1970-01-01.
const EPOCH_DAYS: i32 = 10_957;
const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * DAY;
const NEGATIVE: u16 = 0x4000;
const JSONB_VERSION: u8 = 1;

/// Appends the value's length, and then the value.
pub(crate) fn write(datum: &Datum, ty: &Type, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    out.extend((-1_i32).to_be_bytes());
    match (datum, ty) {
        (Datum::Null, _) => return Ok(()),
        (Datum::Bool(truth), _) => out.push(u8::from(*truth)),
        (Datum::Int(number), _) => out.extend(&number.to_be_bytes()[8 - ty.length() as usize..]),
        (Datum::Float(float), Type::Float4) => out.extend((*float as f32).to_be_bytes()),
        (Datum::Float(float), _) => out.extend(float.to_be_bytes()),
        (Datum::Numeric(number), _) => write_numeric(number, out),
        (Datum::Text(text), _) => {
            out.extend((*ty == Type::Jsonb).then_some(JSONB_VERSION));
            out.extend(text.as_bytes());
        }
        (Datum::Bytes(bytes), _) => out.extend(bytes),
        (Datum::Date(date), _) => out.extend((date.to_epoch_days() - EPOCH_DAYS).to_be_bytes()),
        (Datum::Time(time), _) => out.extend(datetime::micros_of_day(*time).to_be_bytes()),
        (Datum::Timestamp(time), _) => {
            out.extend((datetime::micros(*time) - EPOCH_MICROS).to_be_bytes())
        }
        (Datum::Interval(interval), _) => {
            out.extend(interval.micros.to_be_bytes());
            out.extend(
                [interval.days, interval.months]
                    .into_iter()
                    .flat_map(|part| (part as i32).to_be_bytes()),
            );
        }
        (Datum::Array(items), Type::Array(element)) => {
            let mut head = vec![
                u32::from(!items.is_empty()),
                items.contains(&Datum::Null).into(),
                element.oid(),
            ];
            head.extend(if items.is_empty() {
                vec![]
            } else {
                vec![items.len() as u32, 1]
            });
            out.extend(head.into_iter().flat_map(u32::to_be_bytes));
            items
                .iter()
                .try_for_each(|item| write(item, element, out))?;
        }
        (Datum::Array(_), _) => {
            return Err(unsupported("a record in binary", "Select its fields."));
        }
    }
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_be_bytes());
    Ok(())
}

/// Groups of four digits, counted from the point.
fn write_numeric(value: &BigDecimal, out: &mut Vec<u8>) {
    let scale = value.fractional_digit_count();
    let groups_after = (scale + 3) / 4;
    let digits = number::digits(&value.abs(), groups_after * 4).to_string();
    let group = |digits: &[u8]| {
        digits
            .iter()
            .fold(0, |group, digit| group * 10 + u16::from(digit - b'0'))
    };
    let mut groups = Vec::from_iter(digits.as_bytes().rchunks(4).rev().map(group));
    let weight = groups.len() as i64 - 1 - groups_after;
    while groups.pop_if(|group| *group == 0).is_some() {}
    let head = [
        groups.len() as u16,
        if groups.is_empty() { 0 } else { weight as u16 },
        if value.is_negative() { NEGATIVE } else { 0 },
        scale as u16,
    ];
    out.extend(head.into_iter().chain(groups).flat_map(u16::to_be_bytes));
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// `None` if the bytes are no such value.
pub(crate) fn read(mut bytes: &[u8], ty: &Type) -> Option<Datum> {
    let rest = &mut bytes;
    let datum = match ty {
        Type::Bool => (take(rest)? != [0]).into(),
        Type::Int2 => i64::from(i16::from_be_bytes(take(rest)?)).into(),
        Type::Int4 => i64::from(i32::from_be_bytes(take(rest)?)).into(),
        Type::Int8 => i64::from_be_bytes(take(rest)?).into(),
        _ if ty.is_oid() => i64::from(u32::from_be_bytes(take(rest)?)).into(),
        Type::Float4 => f64::from(f32::from_be_bytes(take(rest)?)).into(),
        Type::Float8 => f64::from_be_bytes(take(rest)?).into(),
        Type::Numeric(_) => read_numeric(rest)?.into(),
        Type::Bytea => std::mem::take(rest).to_vec().into(),
        Type::Date => {
            NaiveDate::from_epoch_days(i32::from_be_bytes(take(rest)?).checked_add(EPOCH_DAYS)?)?
                .into()
        }
        Type::Time => datetime::time_of(i64::from_be_bytes(take(rest)?)).into(),
        Type::Timestamp | Type::Timestamptz => {
            datetime::from_micros(i64::from_be_bytes(take(rest)?).checked_add(EPOCH_MICROS)?)
                .ok()?
                .into()
        }
        Type::Interval => {
            let (micros, days) = (
                i64::from_be_bytes(take(rest)?),
                i32::from_be_bytes(take(rest)?),
            );
            Interval::new(i32::from_be_bytes(take(rest)?).into(), days.into(), micros).into()
        }
        Type::Array(element) => Datum::Array(read_items(rest, element)?),
        Type::Jsonb => std::str::from_utf8(std::mem::take(rest).strip_prefix(&[JSONB_VERSION])?)
            .ok()?
            .into(),
        Type::Record(_) => return None,
        _ => std::str::from_utf8(std::mem::take(rest)).ok()?.into(),
    };
    rest.is_empty().then_some(datum)
}

fn read_numeric(rest: &mut &[u8]) -> Option<BigDecimal> {
    let mut next = || Some(i64::from(i16::from_be_bytes(take(rest)?)));
    let (count, weight, sign, scale) = (next()?, next()?, next()?, next()?);
    // The other signs are NaN and the infinities.
    let is_plain =
        (0..250).contains(&count) && weight.abs() < 250 && [0, NEGATIVE.into()].contains(&sign);
    let digits = (0..is_plain.then_some(count)?)
        .try_fold(BigInt::ZERO, |digits, _| Some(digits * 10_000 + next()?))?;
    let size = number::round(&BigDecimal::new(digits, (count - 1 - weight) * 4), scale);
    Some(if sign == 0 { size } else { -size })
}

fn read_items(rest: &mut &[u8], element: &Type) -> Option<Vec<Datum>> {
    let count = match (u32::from_be_bytes(take(rest)?), take::<8>(rest)?) {
        (0, _) => 0,
        (1, _) => (u32::from_be_bytes(take(rest)?), take::<4>(rest)?).0,
        _ => return None,
    };
    let item = |_| match usize::try_from(i32::from_be_bytes(take(rest)?)) {
        Ok(length) => read(rest.split_off(..length)?, element),
        Err(_) => Some(Datum::Null),
    };
    (0..count).map(item).collect()
}
