//! The syntax of a call: its arguments, `FILTER`, `WITHIN GROUP` and `OVER`.

use datafusion::logical_expr::expr::Unnest;
use datafusion::logical_expr::{Expr, SortExpr, WindowFrame, WindowFrameBound, WindowFrameUnits};
use datafusion::scalar::ScalarValue;
use datafusion::sql::sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments, Ident, NamedWindowExpr, OrderByExpr, WindowSpec, WindowType,
};

use super::names::{last_part, name_of};
use super::scope::Scope;
use super::{Binder, grouping};
use crate::catalog::TypeName;
use crate::error::{Code, Result, unrecognized, unsupported};
use crate::functions::aggregates::{self, Clauses};
use crate::functions::dates::INTERVAL_PARTS;
use crate::functions::windows::{self, Window};
use crate::functions::{Call, sets};
use crate::kernel::Value;
use crate::types::Type;

impl Binder<'_> {
    pub(super) fn function(&self, function: &ast::Function, scope: &Scope) -> Result<Value> {
        let name = last_part(&function.name);
        let (args, list) = match &function.args {
            FunctionArguments::Subquery(query) if name == "array" => {
                return self.array_of_rows(query, scope);
            }
            FunctionArguments::Subquery(query) => {
                (vec![self.scalar(self.query(query, scope)?, scope)?], None)
            }
            FunctionArguments::List(list) => {
                (self.arguments(&name, &list.args, scope)?, Some(list))
            }
            FunctionArguments::None => (Vec::new(), None),
        };
        let call = Call {
            cx: &self.cx,
            name: &name,
            args: &args,
        };
        let clauses = self.clauses(function, list, scope)?;
        if let Some(window) = &clauses.window {
            let own = windows::bind(call, window)?;
            return own.map_or_else(
                || aggregates::bind(call, &clauses)?.ok_or_else(|| call.undefined()),
                Ok,
            );
        }
        if let Some(aggregate) = aggregates::bind(call, &clauses)? {
            if aggregate.expr.contains_outer() && !aggregate.expr.any_column_refs() {
                return Err(unsupported(
                    "an aggregate of an outer query's columns",
                    "Work it out in that query.",
                ));
            }
            return match grouping::has_aggregate(&Vec::from_iter(
                args.iter().map(|arg| arg.expr.clone()),
            )) {
                true => Err(Code::Grouping
                    .because("aggregate function calls cannot be nested")
                    .with_hint("Use a subquery, or OVER ().")),
                false => Ok(aggregate),
            };
        }
        if self.cx.engine.udwf(&name).is_ok() {
            return Err(
                Code::Windowing.because(format!("window function {name} requires an OVER clause"))
            );
        }
        if clauses.is_distinct || clauses.filter.is_some() || !clauses.order.is_empty() {
            return Err(call.undefined());
        }
        match (sets::bind(call)?.as_deref(), &args[..]) {
            (Some([(_, array)]), _) => {
                let element = array.ty.element().unwrap_or(&array.ty).clone();
                Ok(Value::new(
                    Expr::Unnest(Unnest::new(array.expr.clone())),
                    element,
                ))
            }
            (Some(_), _) => Err(unsupported(
                format!("{name} in a select list"),
                "Move it into FROM.",
            )),
            // `date(x)` is a cast.
            (None, [value]) if let Ok(ty) = TypeName::parse(&name) => self.cast_to(value, &ty),
            (None, _) => self.cx.call(&name, &args),
        }
    }

    pub(super) fn arguments(
        &self,
        function: &str,
        args: &[FunctionArg],
        scope: &Scope,
    ) -> Result<Vec<Value>> {
        let mut values = Vec::new();
        for arg in args {
            match arg {
                FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => {
                    values.push(self.expr(expr, scope)?)
                }
                FunctionArg::Unnamed(FunctionArgExpr::Wildcard) if function == "count" => {}
                FunctionArg::Unnamed(FunctionArgExpr::QualifiedWildcard(table)) => {
                    values.push(self.whole_row(scope.star(Some(&last_part(table)))?)?)
                }
                FunctionArg::ExprNamed {
                    name: ast::Expr::Identifier(name),
                    arg: FunctionArgExpr::Expr(expr),
                    ..
                } if function == "make_interval"
                    && let Some(at) = INTERVAL_PARTS
                        .iter()
                        .position(|part| *part == name_of(name)) =>
                {
                    values.resize(values.len().max(at + 1), Value::int(0));
                    values[at] = self.expr(expr, scope)?;
                }
                _ => {
                    return Err(unrecognized(
                        format!("the argument {arg}"),
                        "Give columns or values, by their position.",
                    ));
                }
            }
        }
        Ok(values)
    }

    fn order(&self, keys: &[OrderByExpr], scope: &Scope) -> Result<Vec<SortExpr>> {
        keys.iter()
            .map(|key| Ok(self.sort(key, &self.resolved(&key.expr, scope)?)))
            .collect()
    }

    fn clauses(
        &self,
        function: &ast::Function,
        list: Option<&ast::FunctionArgumentList>,
        scope: &Scope,
    ) -> Result<Clauses> {
        let order = match (
            list.map_or(&[][..], |list| &list.clauses),
            function.null_treatment,
        ) {
            ([FunctionArgumentClause::OrderBy(_)], None) if function.over.is_some() => {
                return Err(unrecognized(
                    "ORDER BY inside a window function",
                    "Put it into OVER (…).",
                ));
            }
            ([FunctionArgumentClause::OrderBy(keys)], None) => self.order(keys, scope)?,
            ([], None) if aggregates::ORDERED.contains(&last_part(&function.name).as_str()) => {
                scope.order.to_vec()
            }
            ([], None) => Vec::new(),
            _ => {
                return Err(
                    Code::Syntax.because("syntax error: this clause of a call is not PostgreSQL's")
                );
            }
        };
        let within_group = match &function.within_group[..] {
            [] => None,
            [key] => Some((
                self.resolved(&key.expr, scope)?,
                key.options.asc == Some(false),
            )),
            _ => {
                return Err(unsupported(
                    "WITHIN GROUP with several keys",
                    "Give it one.",
                ));
            }
        };
        Ok(Clauses {
            is_distinct: list
                .is_some_and(|list| list.duplicate_treatment == Some(DuplicateTreatment::Distinct)),
            filter: function
                .filter
                .as_ref()
                .map(|filter| self.condition(filter, scope, "FILTER"))
                .transpose()?,
            order,
            within_group,
            window: function
                .over
                .as_ref()
                .map(|over| self.window(over, &last_part(&function.name), scope))
                .transpose()?,
        })
    }

    fn window(&self, over: &WindowType, function: &str, scope: &Scope) -> Result<Window> {
        let spec = match over {
            WindowType::WindowSpec(spec) => with_base(spec, scope, scope.windows.len())?,
            WindowType::NamedWindow(name) => named_window(name, scope, scope.windows.len())?,
        };
        let partition_by = spec
            .partition_by
            .iter()
            .map(|key| Ok(self.cx.sort_key(&self.resolved(key, scope)?)));
        let mut window = Window::new(
            partition_by.collect::<Result<_>>()?,
            self.order(&spec.order_by, scope)?,
        );
        let Some(frame) = &spec.window_frame else {
            window.frame = WindowFrame::new((!window.order_by.is_empty()).then_some(false));
            // These go by the order of a sorted subquery, over all of its rows.
            let takes_order = [
                "row_number",
                "lag",
                "lead",
                "ntile",
                "first_value",
                "last_value",
            ]
            .contains(&function);
            if takes_order && spec.order_by.is_empty() && spec.partition_by.is_empty() {
                window.order_by = scope.order.to_vec();
            }
            return Ok(window);
        };
        let units = WindowFrameUnits::from(frame.units);
        let range_key = match (units, &spec.order_by[..]) {
            (WindowFrameUnits::Range, [by]) => {
                let key = self.range_key(&by.expr, frame, scope)?;
                window.order_by = vec![self.sort(by, &key)];
                Some(key.ty)
            }
            _ => None,
        };
        let offset = |offset: &Option<Box<ast::Expr>>| match (offset, units) {
            (None, WindowFrameUnits::Range) => Ok(ScalarValue::Null),
            (None, _) => Ok(ScalarValue::UInt64(None)),
            (Some(offset), WindowFrameUnits::Range) => {
                self.range_offset(offset, range_key.as_ref(), scope)
            }
            (Some(rows), _) => Ok(ScalarValue::UInt64(Some(
                self.count(rows, scope)?.unwrap_or(0) as u64,
            ))),
        };
        let bound = |bound: &ast::WindowFrameBound| match bound {
            ast::WindowFrameBound::CurrentRow => Ok(WindowFrameBound::CurrentRow),
            ast::WindowFrameBound::Preceding(size) => offset(size).map(WindowFrameBound::Preceding),
            ast::WindowFrameBound::Following(size) => offset(size).map(WindowFrameBound::Following),
        };
        let end = frame
            .end_bound
            .as_ref()
            .map_or(Ok(WindowFrameBound::CurrentRow), bound)?;
        window.frame = WindowFrame::new_bounds(units, bound(&frame.start_bound)?, end);
        let unordered = |_| Code::Windowing.because("this frame needs an ORDER BY");
        window
            .frame
            .regularize_order_bys(&mut window.order_by)
            .map_err(unordered)?;
        Ok(window)
    }

    /// What a `RANGE` frame is ordered by, in a type that can be moved by its offsets.
    fn range_key(&self, key: &ast::Expr, frame: &ast::WindowFrame, scope: &Scope) -> Result<Value> {
        use ast::WindowFrameBound::{Following, Preceding};
        let mut key = self.resolved(key, scope)?;
        for bound in std::iter::once(&frame.start_bound).chain(&frame.end_bound) {
            if let Preceding(Some(offset)) | Following(Some(offset)) = bound {
                let wider = match key.ty {
                    Type::Date => Some(Type::Timestamp),
                    _ => key
                        .ty
                        .common(&self.expr(offset, scope)?.ty)
                        .filter(Type::is_number),
                };
                key = self.cx.convert(&key, wider.as_ref().unwrap_or(&key.ty))?;
            }
        }
        Ok(key)
    }

    /// How far a `RANGE` frame reaches, in the type of its key.
    fn range_offset(
        &self,
        offset: &ast::Expr,
        key: Option<&Type>,
        scope: &Scope,
    ) -> Result<ScalarValue> {
        let Some(key) = key.cloned() else {
            return Err(
                Code::Windowing.because("RANGE with an offset needs exactly one ORDER BY column")
            );
        };
        let offset = match key {
            _ if key.is_number() => self.cx.convert(&self.expr(offset, scope)?, &key)?,
            _ if key.is_dated() => {
                self.cx
                    .require(&self.expr(offset, scope)?, &Type::Interval, "RANGE")?
            }
            _ => {
                return Err(unsupported(
                    format!("RANGE with an offset over {key}"),
                    "Order by a number, a date or a timestamp.",
                ));
            }
        };
        if let Some(crate::values::Datum::Interval(size)) = offset.constant() {
            let is_in_days = size.months != 0 || size.days != 0;
            if key == Type::Timestamptz
                && is_in_days
                && self.cx.time.zone != crate::values::zone::Zone::UTC
            {
                return Err(unsupported(
                    "this offset of a RANGE frame",
                    "Cast the ORDER BY column to timestamp.",
                ));
            }
        }
        offset
            .expr
            .as_literal()
            .cloned()
            .ok_or_else(|| Code::Windowing.because("the offset of a frame must be a constant"))
    }
}

/// A window may build on one of the first `before` definitions.
fn named_window(name: &Ident, scope: &Scope, before: usize) -> Result<WindowSpec> {
    let at = scope.windows[..before]
        .iter()
        .position(|window| name_of(&window.0) == name_of(name));
    let at = at.ok_or_else(|| {
        Code::UndefinedObject.because(format!("window \"{}\" does not exist", name_of(name)))
    })?;
    match &scope.windows[at].1 {
        NamedWindowExpr::NamedWindow(other) => named_window(other, scope, at),
        NamedWindowExpr::WindowSpec(spec) => with_base(spec, scope, at),
    }
}

fn with_base(spec: &WindowSpec, scope: &Scope, before: usize) -> Result<WindowSpec> {
    let mut spec = spec.clone();
    if let Some(base) = spec
        .window_name
        .take()
        .map(|name| named_window(&name, scope, before))
        .transpose()?
    {
        spec.partition_by = base.partition_by;
        spec.order_by.extend(base.order_by);
    }
    Ok(spec)
}
