//! Operators, by their symbols.

use datafusion::logical_expr::{Expr, Operator, binary_expr};

use super::{Call, arithmetic, arrays, compare, json, patterns};
use crate::context::Context;
use crate::error::Result;
use crate::kernel::Value;
use crate::types::Type;

impl Context<'_> {
    /// With one argument, the operator is a prefix.
    pub(crate) fn operate(&self, symbol: &str, args: &[Value]) -> Result<Value> {
        let call = Call {
            cx: self,
            name: symbol,
            args,
        };
        if let (Some(op), [left, right]) = (compare::operator(symbol), args) {
            return Ok(Value::bool(self.compare(left, op, right)?));
        }
        let has_array = args.iter().any(|arg| arg.ty.element().is_some());
        match (symbol, args.len()) {
            ("+", 1) if call.ty(0).is_number() => Ok(args[0].clone()),
            ("-", 1) => arithmetic::negate(call),
            ("@", 1) => self.call("abs", args),
            ("|/", 1) => self.call("sqrt", args),
            ("||/", 1) => self.call("cbrt", args),
            ("~", 1) => call.strict(&[Type::Int8], call.ty(0).clone(), |row| Ok(!row[0].int())),
            (_, 1) => Err(call.undefined()),
            ("+" | "-" | "*" | "/" | "%", _) => arithmetic::bind(call),
            ("^", _) => self.call("power", args),
            ("^@", _) => self.call("starts_with", args),
            ("&" | "|" | "#" | "<<" | ">>", _) => on_bits(call),
            ("||" | "@>" | "<@" | "&&", _) if has_array => arrays::operate(call),
            ("||", _)
                if !args
                    .iter()
                    .all(|arg| matches!(arg.ty, Type::Jsonb | Type::Unknown))
                    || !call.ty(0).is_json() && !call.ty(1).is_json() =>
            {
                concatenate(call)
            }
            _ if symbol.contains('~') => patterns::operate(call),
            _ => json::operate(call),
        }
    }

    pub(crate) fn not(&self, condition: Expr, is_negated: bool) -> Value {
        Value::bool(if is_negated { !condition } else { condition })
    }
}

fn concatenate(call: Call) -> Result<Value> {
    if call.args.iter().all(|arg| arg.ty == Type::Bytea) {
        return call.strict(&[Type::Bytea, Type::Bytea], Type::Bytea, |row| {
            Ok([&row[0].bytes()[..], row[1].bytes()].concat())
        });
    }
    let [left, right] = [0, 1].map(|at| call.cx.cast(&call.args[at], &Type::Text));
    let (left, right) = (left?, right?);
    Ok(match left.constant_text().zip(right.constant_text()) {
        Some((left, right)) => Value::text(&(left + &right)),
        None => Value::new(
            binary_expr(left.expr, Operator::StringConcat, right.expr),
            Type::Text,
        ),
    })
}

fn on_bits(call: Call) -> Result<Value> {
    let is_shift = call.name.len() == 2;
    let ty = if is_shift {
        call.ty(0).clone()
    } else {
        call.unified()?.1
    };
    let operate = match (call.name, &ty) {
        _ if !ty.is_integer() => return Err(call.undefined()),
        ("&", _) => |a: i64, b: i64| a & b,
        ("|", _) => |a, b| a | b,
        ("#", _) => |a, b| a ^ b,
        ("<<", Type::Int8) => |a: i64, b| a.wrapping_shl(b as u32),
        (_, Type::Int8) => |a: i64, b| a.wrapping_shr(b as u32),
        ("<<", _) => |a, b| (a as i32).wrapping_shl(b as u32).into(),
        _ => |a, b| (a as i32).wrapping_shr(b as u32).into(),
    };
    call.strict(&[Type::Int8, Type::Int8], ty, move |row| {
        Ok(operate(*row[0].int(), *row[1].int()))
    })
}
