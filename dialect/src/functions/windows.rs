//! The functions that only a window has.

use datafusion::logical_expr::expr::{WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{Expr, SortExpr, WindowFrame, when};

use super::Call;
use crate::context::Context;
use crate::error::{Result, unsupported};
use crate::kernel::Value;
use crate::types::Type::{self, Float8, Int4, Int8};

#[derive(Clone)]
pub(crate) struct Window {
    pub(crate) partition_by: Vec<Expr>,
    pub(crate) order_by: Vec<SortExpr>,
    pub(crate) frame: WindowFrame,
}

impl Window {
    /// For a function that takes no notice of frames.
    pub(crate) fn new(partition_by: Vec<Expr>, order_by: Vec<SortExpr>) -> Self {
        Self {
            partition_by,
            order_by,
            frame: WindowFrame::new(None),
        }
    }

    /// The same frames, in the opposite order if they all end at the last row.
    pub(crate) fn growing(self) -> Self {
        if !self.frame.end_bound.is_unbounded()
            || self.frame.start_bound.is_unbounded()
            || self.order_by.is_empty()
        {
            return self;
        }
        Self {
            order_by: self.order_by.iter().map(SortExpr::reverse).collect(),
            frame: self.frame.reverse(),
            ..self
        }
    }

    pub(crate) fn call(&self, cx: &Context, name: &str, args: Vec<Expr>) -> Result<Expr> {
        let Self {
            partition_by,
            order_by,
            frame,
        } = self.clone();
        Ok(Expr::from(WindowFunction {
            fun: cx.engine.udwf(name)?.into(),
            params: WindowFunctionParams {
                args,
                partition_by,
                order_by,
                window_frame: frame,
                filter: None,
                null_treatment: None,
                distinct: false,
            },
        }))
    }
}

/// `None` if there is no such function.
pub(crate) fn bind(call: Call, window: &Window) -> Result<Option<Value>> {
    let (cx, ty) = (call.cx, call.ty(0).or_text());
    let of = |args: &[Value], returns: Type| {
        let args = args.iter().map(|arg| arg.expr.clone()).collect();
        Ok(Value::converted(window.call(cx, call.name, args)?, returns))
    };
    let with_constant = |types: &[Type]| {
        let args = call.args_as(types)?;
        match args
            .get(types.len() - 1)
            .is_none_or(|count| count.constant().is_some())
        {
            true => Ok(args),
            false => Err(unsupported(
                format!("{} with a number that is not a constant", call.name),
                "Join on row_number().",
            )),
        }
    };
    let value = match (call.name, call.args.len()) {
        ("row_number" | "rank" | "dense_rank", 0) => of(&[], Int8),
        ("percent_rank" | "cume_dist", 0) => of(&[], Float8),
        ("ntile", 1) => of(&with_constant(&[Int8])?, Int4),
        ("first_value" | "last_value", 1) | ("nth_value", 2) | ("lag" | "lead", 1 | 2) => {
            of(&with_constant(&[ty.clone(), Int8])?, ty)
        }
        // DataFusion's default must be a constant.
        ("lag" | "lead", 3) => {
            let (values, ty) = cx.unify(&[call.args[0].clone(), call.args[2].clone()])?;
            let offset = with_constant(&[ty.clone(), Int8])?.remove(1);
            let is_within = of(
                &[Value::literal(true, Type::Bool)?, offset.clone()],
                Type::Bool,
            )?
            .expr;
            let found = of(&[values[0].clone(), offset], ty.clone())?.expr;
            Ok(Value::new(
                when(is_within, found).otherwise(values[1].expr.clone())?,
                ty,
            ))
        }
        _ => return Ok(None),
    };
    value.map(Some)
}
