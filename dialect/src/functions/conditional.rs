//! `coalesce` and the other functions that choose among their arguments.

use datafusion::functions::core::expr_fn::{coalesce, greatest, least};
use datafusion::logical_expr::{Operator, when};

use super::Call;
use crate::error::Result;
use crate::kernel::Value;
use crate::types::Type;
use crate::values::Datum;

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let cx = call.cx;
    Ok(Some(match (call.name, call.args.len()) {
        ("coalesce", 1..) | ("nvl" | "ifnull", 2) => {
            let (mut args, ty) = cx.unify(call.args)?;
            args.retain(|arg| arg.constant() != Some(Datum::Null));
            match &args[..] {
                [] => Value::null(ty)?,
                [first, rest @ ..] if rest.is_empty() || first.constant().is_some() => {
                    first.clone()
                }
                _ => Value::new(coalesce(args.into_iter().map(|arg| arg.expr).collect()), ty),
            }
        }
        ("nullif", 2) => {
            let (args, _) = call.unified()?;
            // An integer is compared with another, and with a float, as it is.
            let is_kept = call.ty(0).is_number()
                && (call.ty(0).is_numeric() || call.ty(0).is_float() || call.ty(1).is_integer())
                || call.ty(0).is_dated();
            let first = if is_kept { &call.args[0] } else { &args[0] };
            let is_same = cx.compare(&args[0], Operator::Eq, &args[1])?;
            let chosen =
                when(is_same, Value::null(first.ty.clone())?.expr).otherwise(first.expr.clone())?;
            Value::new(chosen, first.ty.clone())
        }
        ("greatest" | "least", 1..) => {
            let ((args, ty), is_greatest) = (cx.unify(call.args)?, call.name == "greatest");
            if ty == Type::Interval {
                return Ok(Some(cx.lax(call.name, args, ty, move |row| {
                    let rank =
                        |item: &&Datum| item.interval().span() * if is_greatest { -1 } else { 1 };
                    Ok(row
                        .iter()
                        .filter_map(Datum::non_null)
                        .min_by_key(rank)
                        .cloned()
                        .into())
                })));
            }
            let choose = if is_greatest { greatest } else { least };
            Value::new(choose(args.into_iter().map(|arg| arg.expr).collect()), ty)
        }
        ("num_nulls" | "num_nonnulls", 1..) => {
            let counts_nulls = call.name == "num_nulls";
            cx.lax(call.name, cx.resolved(call.args)?, Type::Int4, move |row| {
                Ok(row
                    .iter()
                    .filter(|item| item.is_null() == counts_nulls)
                    .count()
                    .into())
            })
        }
        _ => return Ok(None),
    }))
}

impl crate::context::Context<'_> {
    /// For a function that takes any type: what is still unknown is text.
    pub(crate) fn resolved(&self, values: &[Value]) -> Result<Vec<Value>> {
        values
            .iter()
            .map(|value| self.convert(value, &value.ty.or_text()))
            .collect()
    }
}
