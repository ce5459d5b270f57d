//! Between Arrow's arrays and single values.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, AsArray, BinaryArray, BooleanArray, ListArray,
    PrimitiveArray, StringArray, StructArray,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Decimal256Type, Float64Type, Int64Type,
    IntervalMonthDayNano, IntervalMonthDayNanoType, Time64MicrosecondType,
    TimestampMicrosecondType, i256,
};
use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, ToPrimitive};
use chrono::NaiveDate;

use super::interval::Interval;
use super::{Datum, datetime, number};
use crate::error::{Result, out_of_range};
use crate::types::{FREE_SCALE, Type};

/// `array` is of one of the types that [`Type::arrow`] gives.
pub(crate) fn read(array: &dyn Array, row: usize) -> Result<Datum> {
    fn at<T: ArrowPrimitiveType>(array: &dyn Array, row: usize) -> T::Native {
        array.as_primitive::<T>().value(row)
    }
    if array.is_null(row) {
        return Ok(Datum::Null);
    }
    Ok(match array.data_type() {
        DataType::Boolean => array.as_boolean().value(row).into(),
        DataType::Int64 => at::<Int64Type>(array, row).into(),
        DataType::Float64 => at::<Float64Type>(array, row).into(),
        DataType::Decimal128(_, scale) => {
            BigDecimal::new(at::<Decimal128Type>(array, row).into(), (*scale).into()).into()
        }
        DataType::Decimal256(_, scale) => {
            let digits =
                BigInt::from_signed_bytes_le(&at::<Decimal256Type>(array, row).to_le_bytes());
            number::trimmed(digits, (*scale).into()).into()
        }
        DataType::Utf8 => array.as_string::<i32>().value(row).into(),
        DataType::Binary => array.as_binary::<i32>().value(row).to_vec().into(),
        DataType::Date32 => NaiveDate::from_epoch_days(at::<Date32Type>(array, row))
            .ok_or_else(|| out_of_range("date"))?
            .into(),
        DataType::Time64(_) => datetime::time_of(at::<Time64MicrosecondType>(array, row)).into(),
        DataType::Timestamp(..) => {
            datetime::from_micros(at::<TimestampMicrosecondType>(array, row))?.into()
        }
        DataType::Interval(_) => {
            let IntervalMonthDayNano {
                months,
                days,
                nanoseconds,
            } = at::<IntervalMonthDayNanoType>(array, row);
            Interval::new(months.into(), days.into(), nanoseconds / 1000).into()
        }
        DataType::List(_) => {
            let items = array.as_list::<i32>().value(row);
            Datum::Array(
                (0..items.len())
                    .map(|at| read(&items, at))
                    .collect::<Result<_>>()?,
            )
        }
        DataType::Struct(_) => {
            let fields = array.as_struct().columns().iter();
            Datum::Array(
                fields
                    .map(|field| read(field, row))
                    .collect::<Result<_>>()?,
            )
        }
        _ => return Err(crate::error::cannot_run()),
    })
}

pub(crate) fn build(ty: &Type, values: &[&Datum]) -> Result<ArrayRef> {
    fn primitive<T: ArrowPrimitiveType>(
        ty: &Type,
        values: &[&Datum],
        native: impl Fn(&Datum) -> Option<T::Native>,
    ) -> Result<ArrayRef> {
        let native = |value| native(value).ok_or_else(|| out_of_range(ty.info().internal_name));
        let natives = values
            .iter()
            .map(|value| value.non_null().map(native).transpose());
        let array: PrimitiveArray<T> = natives.collect::<Result<_>>()?;
        Ok(Arc::new(array.with_data_type(ty.arrow())))
    }
    let present = values.iter().map(|value| value.non_null());
    let nulls = || {
        Some(NullBuffer::from_iter(
            present.clone().map(|value| value.is_some()),
        ))
    };
    match (ty, ty.arrow()) {
        (_, DataType::Boolean) => Ok(Arc::new(BooleanArray::from_iter(
            present.map(|value| value.map(|value| *value.bool())),
        ))),
        (_, DataType::Int64) => primitive::<Int64Type>(ty, values, |value| Some(*value.int())),
        (_, DataType::Float64) => {
            primitive::<Float64Type>(ty, values, |value| Some(*value.float()))
        }
        (_, DataType::Decimal128(_, scale)) => primitive::<Decimal128Type>(ty, values, |value| {
            let digits = number::digits(value.numeric(), scale.into()).to_i128()?;
            (digits.unsigned_abs() < 10_u128.pow(38)).then_some(digits)
        }),
        (_, DataType::Decimal256(..)) => primitive::<Decimal256Type>(ty, values, |value| {
            let digits = number::digits(value.numeric(), FREE_SCALE.into());
            let mut bytes = digits.to_signed_bytes_le();
            bytes.resize(32, if digits < BigInt::ZERO { 0xff } else { 0 });
            // Fewer bits than 76 digits have.
            (digits.bits() <= 252).then_some(i256::from_le_bytes(bytes.try_into().ok()?))
        }),
        (_, DataType::Utf8) => Ok(Arc::new(StringArray::from_iter(
            present.map(|value| value.map(Datum::text)),
        ))),
        (_, DataType::Binary) => Ok(Arc::new(BinaryArray::from_iter(
            present.map(|value| value.map(Datum::bytes)),
        ))),
        (_, DataType::Date32) => {
            primitive::<Date32Type>(ty, values, |value| Some(value.date().to_epoch_days()))
        }
        (_, DataType::Time64(_)) => primitive::<Time64MicrosecondType>(ty, values, |value| {
            Some(datetime::micros_of_day(*value.time()))
        }),
        (_, DataType::Timestamp(..)) => {
            primitive::<TimestampMicrosecondType>(ty, values, |value| {
                Some(datetime::micros(*value.timestamp()))
            })
        }
        (_, DataType::Interval(_)) => primitive::<IntervalMonthDayNanoType>(ty, values, |value| {
            let Interval {
                months,
                days,
                micros,
            } = *value.interval();
            Some(IntervalMonthDayNano::new(
                months.try_into().ok()?,
                days.try_into().ok()?,
                micros.checked_mul(1000)?,
            ))
        }),
        (Type::Array(element), DataType::List(field)) => {
            let lengths = present
                .clone()
                .map(|value| value.map_or(0, |value| value.array().len()));
            let items = Vec::from_iter(present.clone().flatten().flat_map(Datum::array));
            let (offsets, items) = (OffsetBuffer::from_lengths(lengths), build(element, &items)?);
            Ok(Arc::new(ListArray::try_new(
                field,
                offsets,
                items,
                nulls(),
            )?))
        }
        (Type::Record(types), DataType::Struct(fields)) => {
            let column = |(at, (_, ty)): (usize, &(String, Type))| {
                let cells = present
                    .clone()
                    .map(|value| value.map_or(&Datum::Null, |value| &value.array()[at]));
                build(ty, &Vec::from_iter(cells))
            };
            let columns = types
                .iter()
                .enumerate()
                .map(column)
                .collect::<Result<_>>()?;
            Ok(Arc::new(StructArray::try_new(fields, columns, nulls())?))
        }
        _ => Err(crate::error::cannot_run()),
    }
}
