//! Aggregates, over groups and over windows. Most are one of DataFusion's, or are worked out from a few.

use std::sync::Arc;

use datafusion::functions_aggregate::{array_agg, count, first_last, min_max, sum};
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::{AggregateUDF, Expr, SortExpr, lit, when};

use super::json::{array_of, encoded, family, object_of};
use super::tally::{self, Statistic};
use super::windows::Window;
use super::{Call, arrays};
use crate::context::Context;
use crate::engine::frames::plainly;
use crate::error::{Code, Result, invalid, unsupported};
use crate::kernel::Value;
use crate::types::Type::{self, Bool, Float8, Int8, Text};
use crate::values::Datum;
use crate::values::interval::Interval;

/// Those whose result depends on the order of their rows.
pub(crate) const ORDERED: [&str; 6] = [
    "array_agg",
    "string_agg",
    "json_agg",
    "jsonb_agg",
    "json_object_agg",
    "jsonb_object_agg",
];

/// Those that stay exact as rows leave a frame, unless it is a sum of floats.
const SLIDING: [&str; 4] = ["count", "sum", "min", "max"];

/// What is written with an aggregate besides its arguments.
#[derive(Clone, Default)]
pub(crate) struct Clauses {
    pub(crate) is_distinct: bool,
    pub(crate) filter: Option<Expr>,
    pub(crate) order: Vec<SortExpr>,
    /// The value of `WITHIN GROUP`, and whether it descends.
    pub(crate) within_group: Option<(Value, bool)>,
    pub(crate) window: Option<Window>,
}

impl Clauses {
    fn apply(&self, function: Arc<AggregateUDF>, args: Vec<Expr>) -> Expr {
        self.call(SLIDING.contains(&function.name()), function, args)
    }

    fn call(&self, is_sliding: bool, function: Arc<AggregateUDF>, args: Vec<Expr>) -> Expr {
        let filter = self.filter.clone().map(Box::new);
        // A frame that only grows is worked out once, and one that only shrinks grows when it is read backwards.
        let may_turn = !is_sliding
            && !["array_agg", "first_value", "last_value", "nth_value"].contains(&function.name());
        match self
            .window
            .clone()
            .map(|window| if may_turn { window.growing() } else { window })
        {
            None => Expr::AggregateFunction(AggregateFunction::new_udf(
                function,
                args,
                self.is_distinct,
                filter,
                self.order.clone(),
                None,
            )),
            Some(Window {
                partition_by,
                order_by,
                frame,
            }) => Expr::from(WindowFunction {
                fun: if is_sliding {
                    function
                } else {
                    plainly(function)
                }
                .into(),
                params: WindowFunctionParams {
                    args,
                    partition_by,
                    order_by,
                    window_frame: frame,
                    filter,
                    null_treatment: None,
                    distinct: self.is_distinct,
                },
            }),
        }
    }

    fn of(&self, function: Arc<AggregateUDF>, value: &Value, returns: Type) -> Value {
        let is_sliding = SLIDING.contains(&function.name())
            && !(function.name() == "sum" && value.ty.is_float());
        Value::new(
            self.call(is_sliding, function, vec![value.expr.clone()]),
            returns,
        )
    }

    /// DataFusion works out an argument for every row, also where the filter is there to keep it from failing.
    fn guarded(&self, value: &Value) -> Result<Value> {
        match (&self.filter, &value.expr) {
            (None, _) | (_, Expr::Column(_) | Expr::Literal(..) | Expr::Placeholder(_)) => {
                Ok(value.clone())
            }
            (Some(filter), expr) => Ok(Value::new(
                when(filter.clone(), expr.clone()).end()?,
                value.ty.clone(),
            )),
        }
    }

    /// Distinct values are collected in their own order, unless another is asked for.
    fn collect(&self, cx: &Context, value: &Value) -> Value {
        let is_sorted = self.is_distinct && self.window.is_none();
        let direction = self
            .order
            .first()
            .map_or((true, false), |sort| (sort.asc, sort.nulls_first));
        let (function, order) = match (is_sorted, array_agg::array_agg_udaf()) {
            (true, function) => (
                plainly(function),
                vec![value.expr.clone().sort(direction.0, direction.1)],
            ),
            (false, function) => (function, self.order.clone()),
        };
        let list = Self {
            order,
            ..self.clone()
        }
        .apply(function, vec![value.expr.clone()]);
        let list = Value::converted(list, value.ty.clone().array());
        match is_sorted && matches!(value.ty, Type::Interval | Type::Jsonb) {
            true => arrays::sorted(cx, list, direction.0),
            false => list,
        }
    }
}

/// `None` if there is no such aggregate.
pub(crate) fn bind(call: Call, clauses: &Clauses) -> Result<Option<Value>> {
    let args = call
        .args
        .iter()
        .map(|arg| clauses.guarded(arg))
        .collect::<Result<Vec<_>>>()?;
    let (call, cx, ty) = (
        Call {
            args: &args,
            ..call
        },
        call.cx,
        call.ty(0).clone(),
    );
    if let Some((value, is_descending)) = &clauses.within_group {
        return of_ordered_set(call, clauses, &clauses.guarded(value)?, *is_descending).map(Some);
    }
    let unordered = &Clauses {
        order: Vec::new(),
        ..clauses.clone()
    };
    let native = |name: &str, types: &[Type], returns| {
        let args = call
            .args_as(types)?
            .into_iter()
            .map(|arg| arg.expr)
            .collect();
        Ok(Value::converted(
            unordered.apply(cx.engine.udaf(name)?, args),
            returns,
        ))
    };
    let value = match (call.name, args.len()) {
        ("count", 0) => Ok(Value::new(
            unordered.apply(count::count_udaf(), vec![lit(1_i64)]),
            Int8,
        )),
        ("count", 1) => Ok(Value::new(
            unordered.apply(
                count::count_udaf(),
                vec![cx.sort_key(&cx.resolved(&args)?[0])],
            ),
            Int8,
        )),
        ("sum", 1) => total(call, unordered),
        ("avg" | "mean", 1) => {
            let count = unordered.of(count::count_udaf(), &args[0], Int8);
            let sum = match total(call, unordered)? {
                sum if ty.is_integer() => cx.cast(&sum, &Type::FREE)?,
                sum if ty.is_float() => cx.cast(&sum, &Float8)?,
                sum => sum,
            };
            cx.operate("/", &[sum, count])
        }
        ("min" | "max", 1) if ty == Type::Interval && clauses.window.is_none() => {
            let order = vec![cx.sort_key(&args[0]).sort(call.name == "min", false)];
            Ok(Clauses {
                order,
                is_distinct: false,
                ..clauses.clone()
            }
            .of(first_last::first_value_udaf(), &args[0], ty))
        }
        ("min" | "max", 1) if ty == Type::Interval => {
            let sign = if call.name == "min" { 1 } else { -1 };
            Ok(cx.strict(
                call.name,
                vec![unordered.collect(cx, &args[0])],
                ty,
                move |row| {
                    let items = row[0].array().iter().filter_map(Datum::non_null);
                    Ok(items
                        .min_by_key(|item| item.interval().span() * sign)
                        .cloned())
                },
            ))
        }
        ("min" | "max", 1) => {
            let function = if call.name == "min" {
                min_max::min_udaf()
            } else {
                min_max::max_udaf()
            };
            Ok(unordered.of(function, &cx.resolved(&args)?[0], ty.or_text()))
        }
        ("bool_and" | "every", 1) => native("bool_and", &[Bool], Bool),
        ("bool_or", 1) => native("bool_or", &[Bool], Bool),
        ("bit_and" | "bit_or" | "bit_xor", 1) => native(call.name, &[Int8], ty),
        ("variance", 1) => native("var_samp", &[Float8], Float8),
        ("stddev" | "stddev_samp" | "stddev_pop" | "var_samp" | "var_pop", 1) => {
            native(call.name, &[Float8], Float8)
        }
        // A flat line fits a constant perfectly.
        ("regr_r2", 2) => {
            let [fit, of_x, of_y] = ["regr_r2", "regr_sxx", "regr_syy"]
                .map(|name| native(name, &[Float8, Float8], Float8));
            let is_flat = of_x?.expr.gt(lit(0.0)).and(of_y?.expr.eq(lit(0.0)));
            Ok(Value::new(
                when(is_flat, lit(1.0)).otherwise(fit?.expr)?,
                Float8,
            ))
        }
        ("regr_count", 2) => native(call.name, &[Float8, Float8], Int8),
        (name, 2)
            if name == "corr"
                || name.starts_with("covar_")
                || name.starts_with("regr_") && cx.engine.udaf(name).is_ok() =>
        {
            native(name, &[Float8, Float8], Float8)
        }
        ("grouping", 1..) => Ok(Value::converted(
            clauses.apply(
                cx.engine.udaf("grouping")?,
                args.iter().map(|arg| arg.expr.clone()).collect(),
            ),
            Type::Int4,
        )),
        ("array_agg", 1) => {
            arrays::array_of(&ty).and_then(|_| Ok(clauses.collect(cx, &cx.resolved(&args)?[0])))
        }
        ("string_agg", 2) => {
            let args = call.args_as(&[Text, Text])?;
            if args[1].constant().is_none() {
                return Err(unsupported(
                    "a separator that is not a constant",
                    "Put it into the value, as in string_agg(separator || x, '').",
                ));
            }
            // DataFusion's own cannot stand beside another that has another order.
            Ok(cx.lax(
                "string_agg",
                vec![clauses.collect(cx, &args[0]), args[1].clone()],
                Text,
                |row| {
                    let items = row[0].non_null().into_iter().flat_map(Datum::array);
                    let texts = Vec::from_iter(
                        items.filter_map(|item| Some(item.non_null()?.text().as_str())),
                    );
                    let separator = row[1].non_null().map_or("", |separator| separator.text());
                    Ok((!texts.is_empty()).then(|| texts.join(separator)).into())
                },
            ))
        }
        (name, _) if ORDERED.contains(&name) => to_json(call, clauses),
        (name, _) if let Ok(function) = cx.engine.udaf(name) => call
            .engine_result(call.engine_args()?, |args| {
                clauses.apply(function.clone(), args)
            }),
        _ => return Ok(None),
    };
    value.map(Some)
}

fn total(call: Call, clauses: &Clauses) -> Result<Value> {
    let (cx, value) = (call.cx, &call.args[0]);
    let sum = |value: &Value, returns| clauses.of(sum::sum_udaf(), value, returns);
    match &value.ty {
        Type::Int2 | Type::Int4 => Ok(sum(value, Int8)),
        Int8 => Ok(sum(&cx.cast(value, &Type::FREE)?, Type::WHOLE)),
        Type::Interval if !clauses.is_distinct => {
            let part = |name, part: fn(&Interval) -> i64| {
                sum(
                    &cx.strict(name, vec![value.clone()], Int8, move |row| {
                        Ok(part(row[0].interval()))
                    }),
                    Int8,
                )
            };
            let parts = vec![
                part("months", |it| it.months),
                part("days", |it| it.days),
                part("microseconds", |it| it.micros),
            ];
            Ok(cx.strict("interval", parts, Type::Interval, |row| {
                Ok(Interval::new(*row[0].int(), *row[1].int(), *row[2].int()))
            }))
        }
        ty if ty.is_number() => Ok(sum(value, ty.clone())),
        _ => Err(call.undefined()),
    }
}

fn to_json(call: Call, clauses: &Clauses) -> Result<Value> {
    let cx = call.cx;
    let (name, ty) = family(call.name).ok_or_else(|| call.undefined())?;
    let collect = |value: Value| clauses.collect(cx, &value);
    let json = match (name, call.args.len()) {
        ("agg", 1) => {
            let (value, time) = (cx.resolved(call.args)?.remove(0), cx.time);
            let element = value.ty.clone();
            cx.strict("json_array", vec![collect(value)], Type::Json, move |row| {
                let items = row[0]
                    .array()
                    .iter()
                    .map(|item| Ok(crate::values::to_json::of(item, &element, time)?.into()));
                Ok(array_of(&items.collect::<Result<Vec<_>>>()?))
            })
        }
        ("object_agg", 2) => {
            let pairs = collect(
                cx.record(
                    encoded(call)?
                        .into_iter()
                        .map(|part| (String::new(), part))
                        .collect(),
                )?,
            );
            cx.strict("json_object", vec![pairs], Type::Json, |row| {
                object_of(
                    &Vec::from_iter(row[0].array().iter().flat_map(|pair| pair.array().clone())),
                    " ",
                )
            })
        }
        _ => return Err(call.undefined()),
    };
    cx.cast(&json, &ty)
}

fn of_ordered_set(
    call: Call,
    clauses: &Clauses,
    value: &Value,
    is_descending: bool,
) -> Result<Value> {
    let cx = call.cx;
    let of = |statistic, value: &Value| {
        clauses.of(
            tally::aggregate(statistic, is_descending, value.ty.clone()),
            value,
            value.ty.clone(),
        )
    };
    let (statistic, value): (fn(u64) -> Statistic, _) = match (call.name, call.args.len()) {
        ("mode", 0) => return Ok(of(Statistic::Mode, value)),
        ("percentile_disc", 1) => (Statistic::Discrete, value.clone()),
        ("percentile_cont" | "quantile_cont", 1) if value.ty == Type::Interval => {
            (Statistic::Continuous, value.clone())
        }
        ("percentile_cont" | "quantile_cont", 1) => (
            Statistic::Continuous,
            cx.require(value, &Float8, call.name)?,
        ),
        (name, _) => {
            let function = cx
                .engine
                .udaf(name)
                .ok()
                .filter(|function| function.supports_within_group_clause());
            let function = function.ok_or_else(|| {
                Code::UndefinedFunction
                    .because(format!("{name} cannot be used with WITHIN GROUP"))
                    .with_hint("percentile_cont, percentile_disc and mode can.")
            })?;
            let call = Call {
                args: &[std::slice::from_ref(value), call.args].concat(),
                ..call
            };
            return call.engine_result(call.engine_args()?, |args| {
                Clauses {
                    order: vec![args[0].clone().sort(!is_descending, is_descending)],
                    ..clauses.clone()
                }
                .apply(function.clone(), args)
            });
        }
    };
    let percentile = |fraction: &Datum| match fraction {
        Datum::Float(fraction) if (0.0..=1.0).contains(fraction) => {
            Ok(of(statistic(fraction.to_bits()), &value))
        }
        // It still makes its query one that aggregates.
        Datum::Null => Ok(of(Statistic::Mode, &Value::null(value.ty.clone())?)),
        _ => Err(invalid("a percentile must be between 0 and 1")),
    };
    let ty = if call.ty(0).element().is_some() {
        Float8.array()
    } else {
        Float8
    };
    match call.args_as(&[ty])?[0].constant() {
        Some(Datum::Array(fractions)) => {
            let each = fractions.iter().map(percentile).collect::<Result<_>>()?;
            Ok(
                cx.lax("percentiles", each, value.ty.clone().array(), |row| {
                    Ok((!row.iter().all(Datum::is_null))
                        .then(|| row.to_vec())
                        .into())
                }),
            )
        }
        Some(fraction) => percentile(&fraction),
        None => Err(unsupported(
            "a percentile that is not a constant",
            "List several in an array, as in ARRAY[0.5, 0.95].",
        )),
    }
}
