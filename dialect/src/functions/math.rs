//! Functions of numbers.

use bigdecimal::{BigDecimal, RoundingMode, Signed, ToPrimitive, Zero};

use super::Call;
use super::arithmetic::nonzero;
use crate::error::{Result, invalid, out_of_range};
use crate::kernel::Value;
use crate::types::Type::{self, Float8, Int4, Int8};
use crate::values::{Datum, number};

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let (cx, is_numeric) = (call.cx, call.ty(0).is_numeric());
    let value = match (call.name, call.args.len()) {
        ("round" | "trunc", 2) => round(call),
        ("round" | "trunc" | "floor" | "ceil" | "ceiling", 1) if is_numeric => round(call),
        ("round", 1) => of_float(call, |x| Ok(x.round_ties_even())),
        ("trunc", 1) => of_float(call, |x| Ok(x.trunc())),
        ("floor", 1) => of_float(call, |x| Ok(x.floor())),
        ("ceil" | "ceiling", 1) => of_float(call, |x| Ok(x.ceil())),
        ("sign", 1) if is_numeric => call.strict(&[Type::FREE], Type::WHOLE, |row| {
            Ok(row[0].numeric().signum())
        }),
        ("sign", 1) => of_float(call, |x| Ok(if x == 0.0 { 0.0 } else { x.signum() })),
        ("abs", 1) if call.ty(0).is_number() => {
            call.native(&[call.ty(0).clone()], call.ty(0).clone())
        }
        ("mod", 2) => cx.operate("%", call.args),
        ("div", 2) => call.strict(&[Type::FREE, Type::FREE], Type::WHOLE, |row| {
            let (a, b) = (row[0].numeric(), row[1].numeric());
            number::divide(&(a - number::remainder(a, b)?), b)
        }),
        ("gcd" | "lcm", 2) => call.native(&[Int8, Int8], call.unified()?.1),
        ("factorial", 1) => call.strict(&[Int8], Type::WHOLE, |row| {
            let product = (1..=i128::from(*row[0].int()))
                .try_fold(1, i128::checked_mul)
                .filter(|_| *row[0].int() >= 0);
            product
                .map(BigDecimal::from)
                .ok_or_else(|| out_of_range("numeric"))
        }),
        ("power" | "pow", 2) => power(call),
        ("sqrt", 1) => of_float(call, |x| {
            within(x >= 0.0, x.sqrt(), "the square root of a negative number")
        }),
        ("exp", 1) => of_float(call, |x| Ok(x.exp())),
        ("ln", 1) => of_float(call, |x| logarithm(x, f64::ln)),
        ("log" | "log10", 1) => of_float(call, |x| logarithm(x, f64::log10)),
        ("log", 2) => call.strict(&[Float8, Float8], Float8, |row| {
            let [base, x] = [0, 1].map(|at| logarithm(*row[at].float(), f64::ln));
            // Rounded, so that a whole power is one.
            Ok(number::to_float(&number::from_float(
                x? / nonzero(base?)?,
                15,
            )?))
        }),
        ("asin", 1) => of_float(call, |x| {
            within(x.abs() <= 1.0, x.asin(), "the arcsine of this number")
        }),
        ("acos", 1) => of_float(call, |x| {
            within(x.abs() <= 1.0, x.acos(), "the arccosine of this number")
        }),
        (
            "cbrt" | "degrees" | "radians" | "sin" | "cos" | "tan" | "cot" | "atan" | "sinh"
            | "cosh" | "tanh",
            1,
        )
        | ("atan2", 2)
        | ("pi" | "random", 0) => call.native(&[Float8, Float8], Float8),
        ("trim_scale", 1) => cx.convert(&call.args[0], &Type::FREE),
        ("width_bucket", 4) => width_bucket(call),
        _ => return Ok(None),
    };
    value.map(Some)
}

fn of_float(call: Call, function: fn(f64) -> Result<f64>) -> Result<Value> {
    call.strict(&[Float8], Float8, move |row| function(*row[0].float()))
}

fn within(is_defined: bool, result: f64, what: &str) -> Result<f64> {
    if is_defined {
        Ok(result)
    } else {
        Err(invalid(format!("cannot take {what}")))
    }
}

fn logarithm(x: f64, function: fn(f64) -> f64) -> Result<f64> {
    within(
        x > 0.0,
        function(x),
        "the logarithm of zero or of a negative number",
    )
}

fn round(call: Call) -> Result<Value> {
    // PostgreSQL has no such function for floats. DataFusion's keeps them floats.
    if call.ty(0).is_float() {
        return call.native(&[Float8, Int8], Float8);
    }
    let mode = match call.name {
        "round" => RoundingMode::HalfUp,
        "trunc" => RoundingMode::Down,
        "floor" => RoundingMode::Floor,
        _ => RoundingMode::Ceiling,
    };
    let args = call.args_as(&[Type::FREE, Int8])?;
    let returns = match args.get(1).map(Value::constant) {
        None => Type::WHOLE,
        Some(Some(Datum::Int(scale))) => Type::numeric(scale),
        Some(_) => Type::FREE,
    };
    Ok(call.cx.strict(call.name, args, returns, move |row| {
        Ok(number::rescale(
            row[0].numeric(),
            row.get(1).map_or(0, |scale| *scale.int()),
            mode,
        ))
    }))
}

/// Exact for a `numeric` to a small whole power, and otherwise a float.
fn power(call: Call) -> Result<Value> {
    let exponent = call.args[1]
        .constant()
        .filter(|_| call.ty(0).is_numeric() && call.ty(1).is_integer());
    if let Some(Datum::Int(exponent @ 0..=3)) = exponent {
        return call.strict(&[Type::FREE, Int8], Type::FREE, move |row| {
            let base = row[0].numeric();
            let product = (0..exponent).fold(BigDecimal::from(1), |product, _| product * base);
            Ok(number::round(
                &product,
                base.fractional_digit_count().max(16),
            ))
        });
    }
    call.strict(&[Float8, Float8], Float8, |row| {
        let (base, exponent) = (*row[0].float(), *row[1].float());
        let is_defined =
            (base != 0.0 || exponent >= 0.0) && (base >= 0.0 || exponent.fract() == 0.0);
        within(
            is_defined,
            base.powf(exponent),
            "this power of zero or of a negative number",
        )
    })
}

fn width_bucket(call: Call) -> Result<Value> {
    let is_exact = call.args.iter().any(|arg| arg.ty.is_numeric())
        && !call.args.iter().any(|arg| arg.ty.is_float());
    let ty = if is_exact { Type::FREE } else { Float8 };
    call.strict(&[ty.clone(), ty.clone(), ty, Int8], Int4, move |row| {
        let count = *row[3].int();
        if count <= 0 || row[1] == row[2] {
            return Err(invalid(
                "width_bucket needs a count above zero, and bounds that differ",
            ));
        }
        let before = if is_exact {
            let (low, high) = (row[1].numeric(), row[2].numeric());
            let scaled = (row[0].numeric() - low) * BigDecimal::from(count);
            let share = if scaled.is_zero() {
                scaled
            } else {
                scaled / (high - low)
            };
            number::rescale(&share, 0, RoundingMode::Floor)
                .to_f64()
                .unwrap_or(0.0)
        } else {
            let [x, low, high] = [0, 1, 2].map(|at| *row[at].float());
            (count as f64 * (x - low) / (high - low)).floor()
        };
        Ok((before as i64).clamp(-1, count) + 1)
    })
}
