//! `+`, `-`, `*`, `/` and `%`, on numbers and on times.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Decimal256Array, Float64Array, Int64Array};
use arrow::compute::kernels::arity::try_binary;
use arrow::compute::kernels::numeric;
use arrow::datatypes::{Decimal128Type, Float64Type, Int64Type, i256};
use arrow::error::ArrowError;
use chrono::{NaiveDate, TimeDelta};
use datafusion::logical_expr::ColumnarValue;

use super::Call;
use crate::error::{Result, division_by_zero, out_of_range};
use crate::kernel::{self, Value};
use crate::types::{FREE_SCALE, Type};
use crate::values::datetime::{self, micros_of_day, time_of};
use crate::values::interval::Interval;
use crate::values::zone::Zone;
use crate::values::{Datum, number};

/// A product with more decimals has a free scale, which leaves more room before the point.
const MAX_PRODUCT_SCALE: u8 = 12;

pub(super) fn bind(call: Call) -> Result<Value> {
    let is_number = |ty: &Type| ty.is_number() || *ty == Type::Unknown;
    if !is_number(call.ty(0)) || !is_number(call.ty(1)) {
        return of_times(call);
    }
    let (args, ty) = call.unified()?;
    match ty {
        _ if ty.is_integer() => of_integers(call, args, ty),
        Type::Numeric(scale) if call.cx.session.has_float_fractions && scale != Some(0) => {
            of_floats(call, Type::Float8)
        }
        Type::Numeric(_) => of_numerics(call, args, ty),
        // A `real` stays one only beside another.
        Type::Float4
            if call
                .args
                .iter()
                .all(|arg| matches!(arg.ty, Type::Float4 | Type::Unknown)) =>
        {
            of_floats(call, ty)
        }
        _ if ty.is_float() => of_floats(call, Type::Float8),
        _ => Err(call.undefined()),
    }
}

/// A function of two whole columns.
fn on_columns(
    call: Call,
    args: Vec<Value>,
    returns: Type,
    function: impl Fn(&ArrayRef, &ArrayRef) -> Result<ArrayRef> + Send + Sync + 'static,
) -> Value {
    let body = move |args: &[ColumnarValue], rows| {
        function(&args[0].to_array(rows)?, &args[1].to_array(rows)?)
    };
    kernel::call(name_of(call.name), args, returns, call.cx.place.get(), body)
}

/// For `EXPLAIN`.
fn name_of(symbol: &str) -> &'static str {
    match symbol {
        "+" => "add",
        "-" => "subtract",
        "*" => "multiply",
        "/" => "divide",
        _ => "mod",
    }
}

fn of_integers(call: Call, args: Vec<Value>, ty: Type) -> Result<Value> {
    // DataFusion's own operators wrap around.
    let checked = match call.name {
        "+" => i64::checked_add,
        "-" => i64::checked_sub,
        "*" => i64::checked_mul,
        "/" => i64::checked_div,
        _ => |a: i64, b| (b != 0).then(|| a.wrapping_rem(b)),
    };
    let result = on_columns(call, args, ty, move |a, b| {
        let each = |a, b| {
            checked(a, b).ok_or_else(|| {
                if b == 0 {
                    ArrowError::DivideByZero
                } else {
                    ArrowError::ArithmeticOverflow(String::new())
                }
            })
        };
        let result: Int64Array = try_binary(
            a.as_primitive::<Int64Type>(),
            b.as_primitive::<Int64Type>(),
            each,
        )?;
        Ok(Arc::new(result))
    });
    Ok(match result.constant() {
        Some(Datum::Int(number)) if i32::try_from(number).is_err() => Value::int(number),
        _ => result,
    })
}

fn of_floats(call: Call, ty: Type) -> Result<Value> {
    let operate = match call.name {
        "+" => |a: f64, b: f64| a + b,
        "-" => |a, b| a - b,
        "*" => |a, b| a * b,
        "/" => |a, b| a / b,
        _ => |a, b| a % b,
    };
    let refuses_zero = ["/", "%"].contains(&call.name) && !call.cx.session.has_float_fractions;
    let (args, is_single) = (call.args_as(&[ty.clone(), ty.clone()])?, ty == Type::Float4);
    Ok(on_columns(call, args, ty, move |a, b| {
        let each = |a, b| match operate(a, b) {
            _ if refuses_zero && b == 0.0 => Err(ArrowError::DivideByZero),
            result if is_single => Ok(f64::from(result as f32)),
            result => Ok(result),
        };
        let result: Float64Array = try_binary(
            a.as_primitive::<Float64Type>(),
            b.as_primitive::<Float64Type>(),
            each,
        )?;
        Ok(Arc::new(result))
    }))
}

fn of_numerics(call: Call, unified: Vec<Value>, ty: Type) -> Result<Value> {
    let (cx, own) = (call.cx, call.args_as(&[Type::FREE, Type::FREE])?);
    Ok(match (call.name, &own[0].ty, &own[1].ty) {
        ("+", ..) => on_columns(call, unified, ty, |a, b| Ok(numeric::add(a, b)?)),
        ("-", ..) => on_columns(call, unified, ty, |a, b| Ok(numeric::sub(a, b)?)),
        ("%", ..) => cx.strict("mod", own, ty, |row| {
            number::remainder(row[0].numeric(), row[1].numeric())
        }),
        ("*", &Type::Numeric(Some(a)), &Type::Numeric(Some(b))) if a + b <= MAX_PRODUCT_SCALE => {
            on_columns(call, own, Type::Numeric(Some(a + b)), |a, b| {
                Ok(numeric::mul(a, b)?)
            })
        }
        ("*", ..) => cx.strict("multiply", own, Type::FREE, |row| {
            Ok(row[0].numeric() * row[1].numeric())
        }),
        (_, a, b) => {
            let scales = [a, b].map(|ty| {
                if let Type::Numeric(scale) = ty {
                    *scale
                } else {
                    None
                }
            });
            let exactly = kernel::by_row(Type::FREE, |row| match (&row[0], &row[1]) {
                (Datum::Numeric(a), Datum::Numeric(b)) => Ok(number::divide(a, b)?.into()),
                _ => Ok(Datum::Null),
            });
            on_columns(call, own, Type::FREE, move |a, b| {
                let quickly = scales[0]
                    .zip(scales[1])
                    .and_then(|scales| divide_small(a, b, scales));
                quickly.map_or_else(
                    || exactly(&[a.clone().into(), b.clone().into()], a.len()),
                    Ok,
                )
            })
        }
    })
}

/// What [`number::divide`] gives, without allocating. `None` if a row needs more than 128 bits, or divides by zero.
fn divide_small(a: &ArrayRef, b: &ArrayRef, (a_scale, b_scale): (u8, u8)) -> Option<ArrayRef> {
    let (a_scale, b_scale) = (i32::from(a_scale), i32::from(b_scale));
    let powers = Vec::from_iter((0..=38).map(|exponent| 10_u128.pow(exponent)));
    let power = |exponent: i32| powers.get(usize::try_from(exponent).ok()?).copied();
    let leading_group = |size: u128, scale: i32| {
        let weight = size
            .checked_ilog10()
            .map_or(0, |digits| (digits as i32 - scale).div_euclid(4));
        let after = scale + 4 * weight;
        Some((
            weight,
            if after < 0 {
                size * power(-after)?
            } else {
                size / power(after)?
            },
        ))
    };
    let divide = |a: i128, b: i128| {
        let (top, bottom) = (a.unsigned_abs(), b.unsigned_abs());
        let (first, second) = (
            leading_group(top, a_scale)?,
            leading_group(bottom, b_scale)?,
        );
        let weight = first.0 - second.0 - i32::from(first.1 <= second.1);
        let scale = (16 - 4 * weight).max(a_scale).max(b_scale);
        let rounded = top
            .checked_mul(power(scale + b_scale - a_scale)?)?
            .checked_add(bottom / 2)?;
        let quotient = i128::try_from(rounded.checked_div(bottom)?).ok()? * a.signum() * b.signum();
        Some(
            i256::from_i128(quotient)
                .wrapping_mul(i256::from_parts(power(i32::from(FREE_SCALE) - scale)?, 0)),
        )
    };
    let each = |a, b| divide(a, b).ok_or(ArrowError::DivideByZero);
    let (a, b) = (
        a.as_primitive::<Decimal128Type>(),
        b.as_primitive::<Decimal128Type>(),
    );
    let quotients: Decimal256Array = try_binary(a, b, each).ok()?;
    Some(Arc::new(quotients.with_data_type(Type::FREE.arrow())))
}

pub(super) fn negate(call: Call) -> Result<Value> {
    let value = &call.args[0];
    match value.ty {
        Type::Interval => call.strict(&[Type::Interval], Type::Interval, |row| {
            Ok(row[0].interval().negated())
        }),
        // The smallest `integer` is written as the negation of a `bigint`.
        Type::Int4 | Type::Int8
            if value
                .expr
                .as_literal()
                .and_then(|number| number.to_string().parse::<i64>().ok())
                == Some(1 << 31) =>
        {
            Ok(Value::int(i32::MIN.into()))
        }
        _ if value.ty.is_number() => {
            let minus_one = call.cx.cast(
                &Value::int(-1).retyped(Type::Int2),
                if value.ty.is_float() {
                    &value.ty
                } else {
                    &Type::Int2
                },
            )?;
            call.cx.operate("*", &[value.clone(), minus_one])
        }
        _ => Err(call.undefined()),
    }
}

fn add_days(date: &Datum, days: i64) -> Result<NaiveDate> {
    let later = TimeDelta::try_days(days).and_then(|days| date.date().checked_add_signed(days));
    later.ok_or_else(|| out_of_range("date"))
}

fn of_times(call: Call) -> Result<Value> {
    use Type::{Date, Float8, Int8, Interval as Span, Time, Timestamp, Timestamptz, Unknown};
    let (cx, left, right) = (call.cx, call.ty(0), call.ty(1));
    let is_whole = |ty: &Type| ty.is_integer() || *ty == Type::WHOLE;
    let signed = move |interval: &Datum, is_minus| {
        if is_minus {
            interval.interval().negated()
        } else {
            *interval.interval()
        }
    };
    let is_minus = call.name == "-";
    match (call.name, left, right) {
        ("+" | "-", Date, days) if is_whole(days) || !is_minus && *days == Unknown => {
            call.strict(&[Date, Int8], Date, move |row| {
                add_days(
                    &row[0],
                    row[1].int().saturating_mul(if is_minus { -1 } else { 1 }),
                )
            })
        }
        ("-", Date | Unknown, Date | Unknown) => call.strict(&[Date, Date], Type::Int4, |row| {
            Ok((*row[0].date() - *row[1].date()).num_days())
        }),
        ("-", Time, Time | Unknown) => call.strict(&[Time, Time], Span, |row| {
            Ok(Interval::of_micros(
                micros_of_day(*row[0].time()) - micros_of_day(*row[1].time()),
            ))
        }),
        (
            "-",
            Date | Timestamp | Timestamptz | Unknown,
            Date | Timestamp | Timestamptz | Unknown,
        ) => Ok(cx.strict("-", call.unified()?.0, Span, |row| {
            let micros = datetime::micros(*row[0].timestamp())
                .saturating_sub(datetime::micros(*row[1].timestamp()));
            Ok(Interval::of_micros(micros).justify_hours())
        })),
        ("+" | "-", Date | Timestamp | Timestamptz, Span | Time | Unknown) => {
            let (ty, zone) = if *left == Timestamptz {
                (Timestamptz, cx.time.zone)
            } else {
                (Timestamp, Zone::UTC)
            };
            call.strict(&[ty.clone(), Span], ty, move |row| {
                signed(&row[1], is_minus).after(*row[0].timestamp(), zone)
            })
        }
        ("+" | "-", Time, Span | Unknown) => call.strict(&[Time, Span], Time, move |row| {
            Ok(time_of(
                micros_of_day(*row[0].time()).saturating_add(signed(&row[1], is_minus).micros),
            ))
        }),
        ("+" | "-", Span | Unknown, Span | Unknown) => {
            call.strict(&[Span, Span], Span, move |row| {
                Ok(row[0].interval().plus(signed(&row[1], is_minus)))
            })
        }
        ("*", Span | Time, _) => call.strict(&[Span, Float8], Span, |row| {
            row[0].interval().times(*row[1].float())
        }),
        ("/", Span | Time, _) => call.strict(&[Span, Float8], Span, |row| {
            row[0].interval().divided(*row[1].float())
        }),
        ("+", _, Date | Time | Timestamp | Timestamptz) | ("*", _, Span)
            if !left.is_dated() && left != right =>
        {
            cx.operate(call.name, &[call.args[1].clone(), call.args[0].clone()])
        }
        ("-", Type::Jsonb | Type::Text, _) => super::json::delete(call),
        _ => Err(call.undefined()),
    }
}

/// For the functions that divide.
pub(super) fn nonzero(divisor: f64) -> Result<f64> {
    if divisor == 0.0 {
        Err(division_by_zero())
    } else {
        Ok(divisor)
    }
}

#[cfg(test)]
mod tests {
    use bigdecimal::BigDecimal;
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::values::columns;

    #[test]
    fn the_quick_division_gives_what_the_exact_one_does() {
        let (mut rng, mut compared) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..5000 {
            let [(a, a_scale), (b, b_scale)] = [(); 2].map(|()| {
                let (size, scale) = (
                    10_i64.pow(rng.random_range(0..15)),
                    rng.random_range(0..7_u8),
                );
                (
                    BigDecimal::new(rng.random_range(-size..=size).into(), scale.into()),
                    scale,
                )
            });
            let column = |number: &BigDecimal, scale| {
                columns::build(&Type::Numeric(Some(scale)), &[&number.clone().into()]).unwrap()
            };
            if let Some(quick) = divide_small(
                &column(&a, a_scale),
                &column(&b, b_scale),
                (a_scale, b_scale),
            ) {
                assert_eq!(
                    columns::read(&quick, 0).unwrap(),
                    number::divide(&a, &b).unwrap().into(),
                    "{a} / {b}"
                );
                compared += 1;
            }
        }
        assert!(compared > 4000, "{compared}");
    }
}
