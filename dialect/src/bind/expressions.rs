//! Expressions, by their syntax. What they mean is in `functions`.

use datafusion::logical_expr::{Case, Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::{
    self, AccessExpr, BinaryOperator, CeilFloorKind, Ident, Subscript, UnaryOperator,
};

use super::names::{last_part, name_of, trim_function};
use super::scope::Scope;
use super::{Binder, place_of};
use crate::catalog::TypeName;
use crate::error::{Code, Result, unsupported};
use crate::functions::compare;
use crate::kernel::Value;
use crate::types::Type;

/// Functions that are written without parentheses.
const BARE_FUNCTIONS: [&str; 6] = [
    "current_schema",
    "current_catalog",
    "current_role",
    "current_user",
    "session_user",
    "user",
];

fn symbol(op: &BinaryOperator) -> String {
    match op {
        BinaryOperator::PGCustomBinaryOperator(name) => name.last().cloned().unwrap_or_default(),
        other => other.to_string(),
    }
}

/// The fields of `(a, b)` or `ROW(a, b)`.
fn fields_of(expr: &ast::Expr) -> Option<Vec<&ast::Expr>> {
    match expr {
        ast::Expr::Tuple(fields) => Some(fields.iter().collect()),
        ast::Expr::Function(ast::Function {
            name,
            args: ast::FunctionArguments::List(list),
            ..
        }) if last_part(name) == "row" => {
            let fields = list.args.iter().map(|arg| match arg {
                ast::FunctionArg::Unnamed(ast::FunctionArgExpr::Expr(field)) => Some(field),
                _ => None,
            });
            fields.collect()
        }
        _ => None,
    }
}

impl Binder<'_> {
    pub(super) fn expr(&self, expr: &ast::Expr, scope: &Scope) -> Result<Value> {
        self.at(place_of(expr), || match self.predicate(expr, scope)? {
            Some(value) => Ok(value),
            None => self.value(expr, scope),
        })
    }

    pub(super) fn exprs<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e ast::Expr>,
        scope: &Scope,
    ) -> Result<Vec<Value>> {
        exprs
            .into_iter()
            .map(|expr| self.expr(expr, scope))
            .collect()
    }

    /// For a place that takes any type.
    pub(super) fn resolved(&self, expr: &ast::Expr, scope: &Scope) -> Result<Value> {
        Ok(self.cx.resolved(&[self.expr(expr, scope)?])?.remove(0))
    }

    pub(super) fn condition(&self, expr: &ast::Expr, scope: &Scope, clause: &str) -> Result<Expr> {
        self.at(place_of(expr), || {
            Ok(self
                .cx
                .require(&self.expr(expr, scope)?, &Type::Bool, clause)?
                .expr)
        })
    }

    /// The fields of a row, or else the one value.
    pub(super) fn row(&self, expr: &ast::Expr, scope: &Scope) -> Result<Vec<Value>> {
        self.exprs(fields_of(expr).unwrap_or(vec![expr]), scope)
    }

    pub(super) fn compare_rows(
        &self,
        left: &[Value],
        symbol: &str,
        right: &[Value],
    ) -> Result<Expr> {
        match (compare::operator(symbol), left, right) {
            (Some(op), ..) => self.cx.compare_rows(left, op, right),
            (None, [left], [right]) => Ok(self
                .cx
                .require(
                    &self.cx.operate(symbol, &[left.clone(), right.clone()])?,
                    &Type::Bool,
                    symbol,
                )?
                .expr),
            _ => Err(Code::UndefinedFunction
                .because(format!("operator does not exist: record {symbol} record"))),
        }
    }

    /// `None` unless the syntax makes it a condition.
    fn predicate(&self, expr: &ast::Expr, scope: &Scope) -> Result<Option<Value>> {
        use ast::Expr as Sql;
        let cx = &self.cx;
        let truth = |expr| self.condition(expr, scope, "a logical operator");
        let every_field = |row, test: fn(Expr) -> Expr| -> Result<Expr> {
            Ok(cx
                .resolved(&self.row(row, scope)?)?
                .into_iter()
                .map(|field| test(field.expr))
                .reduce(Expr::and)
                .unwrap_or(lit(true)))
        };
        let compared = |left, op, right| {
            cx.compare_rows(&self.row(left, scope)?, op, &self.row(right, scope)?)
        };
        Ok(Some(Value::bool(match expr {
            Sql::BinaryOp {
                left,
                op: BinaryOperator::And,
                right,
            } => truth(left)?.and(truth(right)?),
            Sql::BinaryOp {
                left,
                op: BinaryOperator::Or,
                right,
            } => truth(left)?.or(truth(right)?),
            Sql::UnaryOp {
                op: UnaryOperator::Not,
                expr,
            } => !truth(expr)?,
            Sql::BinaryOp { left, op, right }
                if fields_of(left).is_some() && fields_of(right).is_some() =>
            {
                let (left, right) = (self.row(left, scope)?, self.row(right, scope)?);
                match op {
                    BinaryOperator::Overlaps => cx.call("overlaps", &[left, right].concat())?.expr,
                    _ => self.compare_rows(&left, &symbol(op), &right)?,
                }
            }
            Sql::IsNull(row) => every_field(row, Expr::is_null)?,
            Sql::IsNotNull(row) => every_field(row, Expr::is_not_null)?,
            Sql::IsTrue(expr) => truth(expr)?.is_true(),
            Sql::IsNotTrue(expr) => truth(expr)?.is_not_true(),
            Sql::IsFalse(expr) => truth(expr)?.is_false(),
            Sql::IsNotFalse(expr) => truth(expr)?.is_not_false(),
            Sql::IsUnknown(expr) => truth(expr)?.is_null(),
            Sql::IsNotUnknown(expr) => truth(expr)?.is_not_null(),
            Sql::IsDistinctFrom(left, right) => compared(left, Operator::IsDistinctFrom, right)?,
            Sql::IsNotDistinctFrom(left, right) => {
                compared(left, Operator::IsNotDistinctFrom, right)?
            }
            Sql::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let value = self.row(expr, scope)?;
                let bound = |op, bound| cx.compare_rows(&value, op, &self.row(bound, scope)?);
                cx.not(
                    bound(Operator::GtEq, low)?.and(bound(Operator::LtEq, high)?),
                    *negated,
                )
                .expr
            }
            Sql::InList {
                expr,
                list,
                negated,
            } if fields_of(expr).is_some() => {
                let each = list
                    .iter()
                    .map(|row| Ok(Value::bool(compared(expr, Operator::Eq, row)?)));
                cx.not(cx.any(each.collect::<Result<_>>()?, false).expr, *negated)
                    .expr
            }
            Sql::InList {
                expr,
                list,
                negated,
            } => {
                cx.not(
                    cx.is_in(&self.expr(expr, scope)?, &self.exprs(list, scope)?)?,
                    *negated,
                )
                .expr
            }
            Sql::InSubquery {
                expr,
                subquery,
                negated,
            } => {
                self.quantified(
                    &self.row(expr, scope)?,
                    if *negated { "<>" } else { "=" },
                    subquery,
                    *negated,
                    scope,
                )?
                .expr
            }
            Sql::Exists { subquery, negated } => {
                cx.not(
                    self.matches(&[], self.query(subquery, scope)?, scope)?,
                    *negated,
                )
                .expr
            }
            Sql::AnyOp {
                left,
                compare_op,
                right,
                ..
            } => {
                self.any_or_all(left, &symbol(compare_op), right, false, scope)?
                    .expr
            }
            Sql::AllOp {
                left,
                compare_op,
                right,
            } => {
                self.any_or_all(left, &symbol(compare_op), right, true, scope)?
                    .expr
            }
            Sql::Like {
                negated,
                any,
                expr: text,
                pattern,
                escape_char,
            }
            | Sql::ILike {
                negated,
                any,
                expr: text,
                pattern,
                escape_char,
            } => {
                let symbol = format!(
                    "{}~~{}",
                    if *negated { "!" } else { "" },
                    if matches!(expr, Sql::ILike { .. }) {
                        "*"
                    } else {
                        ""
                    }
                );
                self.like(text, &symbol, pattern, *any, escape_char.as_ref(), scope)?
                    .expr
            }
            Sql::SimilarTo {
                negated,
                expr,
                pattern,
                escape_char,
            } => {
                let escape = escape_char
                    .as_ref()
                    .map_or(Ok(Value::text("\\")), |escape| self.literal(&escape.value))?;
                let pattern = cx.similar_pattern(self.expr(pattern, scope)?, escape)?;
                cx.operate(
                    if *negated { "!~" } else { "~" },
                    &[self.expr(expr, scope)?, pattern],
                )?
                .expr
            }
            _ => return Ok(None),
        })))
    }

    fn any_or_all(
        &self,
        left: &ast::Expr,
        symbol: &str,
        right: &ast::Expr,
        is_all: bool,
        scope: &Scope,
    ) -> Result<Value> {
        match right {
            ast::Expr::Subquery(query) => {
                self.quantified(&self.row(left, scope)?, symbol, query, is_all, scope)
            }
            ast::Expr::Nested(inner) => self.any_or_all(left, symbol, inner, is_all, scope),
            _ => self.cx.quantified(
                &self.expr(left, scope)?,
                symbol,
                &self.expr(right, scope)?,
                is_all,
            ),
        }
    }

    fn like(
        &self,
        text: &ast::Expr,
        symbol: &str,
        pattern: &ast::Expr,
        is_any: bool,
        escape: Option<&ast::ValueWithSpan>,
        scope: &Scope,
    ) -> Result<Value> {
        match pattern {
            _ if is_any => return self.any_or_all(text, symbol, pattern, false, scope),
            // The parser takes `ALL (…)` for a call.
            ast::Expr::Function(ast::Function {
                name,
                args: ast::FunctionArguments::List(list),
                ..
            }) if last_part(name) == "all" => {
                if let [patterns] = &self.arguments("all", &list.args, scope)?[..] {
                    return self
                        .cx
                        .quantified(&self.expr(text, scope)?, symbol, patterns, true);
                }
            }
            _ => {}
        }
        let mut pattern = self.expr(pattern, scope)?;
        if let Some(escape) = escape {
            pattern = self
                .cx
                .like_pattern(pattern, self.literal(&escape.value)?)?;
        }
        self.cx.operate(symbol, &[self.expr(text, scope)?, pattern])
    }

    fn value(&self, expr: &ast::Expr, scope: &Scope) -> Result<Value> {
        use ast::Expr as Sql;
        let cx = &self.cx;
        let call = |name: &str, args: &[Option<&ast::Expr>]| {
            cx.call(name, &self.exprs(args.iter().copied().flatten(), scope)?)
        };
        if let Some(fields) = fields_of(expr) {
            return cx.record(
                (1..)
                    .map(|number| format!("f{number}"))
                    .zip(self.exprs(fields, scope)?)
                    .collect(),
            );
        }
        match expr {
            Sql::Nested(inner) => self.expr(inner, scope),
            Sql::Identifier(ident) => self.identifier(std::slice::from_ref(ident), scope),
            Sql::CompoundIdentifier(parts) => self.identifier(parts, scope),
            Sql::CompoundFieldAccess { root, access_chain } => {
                self.access(root, access_chain, scope)
            }
            Sql::Value(value) => self.literal(&value.value),
            Sql::TypedString(typed) => self.cast_to(
                &self.literal(&typed.value.value)?,
                &TypeName::parse(&typed.data_type.to_string())?,
            ),
            Sql::Interval(interval) => self.interval(interval, scope),
            Sql::Cast {
                kind,
                expr,
                data_type,
                array: false,
                format: None,
            } => self.cast(expr, data_type, kind, scope),
            Sql::BinaryOp { left, op, right } => {
                cx.operate(&symbol(op), &self.exprs([&**left, right], scope)?)
            }
            Sql::UnaryOp { op, expr } => cx.operate(&op.to_string(), &[self.expr(expr, scope)?]),
            Sql::Function(function) => self.function(function, scope),
            Sql::Case {
                operand,
                conditions,
                else_result,
                ..
            } => self.case(
                operand.as_deref(),
                conditions,
                else_result.as_deref(),
                scope,
            ),
            Sql::Subquery(query) => self.scalar(self.query(query, scope)?, scope),
            Sql::Array(array) => cx.array(&self.exprs(&array.elem, scope)?, None),
            Sql::Collate { expr, collation } => match last_part(collation).as_str() {
                "C" | "POSIX" | "default" | "ucs_basic" | "C.utf8" | "C.UTF-8" => {
                    self.expr(expr, scope)
                }
                other => Err(unsupported(
                    format!("the collation \"{other}\""),
                    "Text sorts by its bytes. ORDER BY lower(x) ignores case.",
                )),
            },
            Sql::AtTimeZone {
                timestamp,
                time_zone,
            } => call("timezone", &[Some(time_zone), Some(timestamp)]),
            Sql::Extract { field, expr, .. } => cx.call(
                "extract",
                &[
                    Value::text(field.to_string().trim_matches('\'')),
                    self.expr(expr, scope)?,
                ],
            ),
            Sql::Ceil {
                expr,
                field: CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime),
            } => call("ceil", &[Some(expr)]),
            Sql::Floor {
                expr,
                field: CeilFloorKind::DateTimeField(ast::DateTimeField::NoDateTime),
            } => call("floor", &[Some(expr)]),
            Sql::Position { expr, r#in } => call("strpos", &[Some(r#in), Some(expr)]),
            Sql::Substring {
                expr,
                substring_from: None,
                substring_for: Some(count),
                ..
            } => cx.call(
                "substr",
                &[
                    self.expr(expr, scope)?,
                    Value::int(1),
                    self.expr(count, scope)?,
                ],
            ),
            Sql::Substring {
                expr,
                substring_from,
                substring_for,
                shorthand,
                ..
            } => call(
                if *shorthand { "substr" } else { "substring" },
                &[
                    Some(expr),
                    substring_from.as_deref(),
                    substring_for.as_deref(),
                ],
            ),
            Sql::Trim {
                trim_where,
                trim_what,
                expr,
                trim_characters,
            } => call(
                trim_function(trim_where.as_ref()),
                &[
                    Some(expr),
                    trim_what.as_deref(),
                    trim_characters.iter().flatten().next(),
                ],
            ),
            Sql::Overlay {
                expr,
                overlay_what,
                overlay_from,
                overlay_for,
            } => call(
                "overlay",
                &[
                    Some(expr),
                    Some(overlay_what),
                    Some(overlay_from),
                    overlay_for.as_deref(),
                ],
            ),
            _ => Err(unsupported(
                "this kind of expression",
                "The manual for analysts lists what there is.",
            )),
        }
    }

    /// A column, or else a whole row of a table.
    fn identifier(&self, parts: &[Ident], scope: &Scope) -> Result<Value> {
        match parts {
            [.., table, column] => scope.column(Some(&name_of(table)), column),
            [bare]
                if bare.quote_style.is_none()
                    && BARE_FUNCTIONS.contains(&name_of(bare).as_str()) =>
            {
                self.cx.call(&name_of(bare), &[])
            }
            [ident] => {
                scope
                    .column(None, ident)
                    .or_else(|error| match scope.star(Some(&name_of(ident))) {
                        Ok(row) if error.code == Code::UndefinedColumn => self.cx.record(
                            row.into_iter()
                                .map(|column| (column.name, column.value))
                                .collect(),
                        ),
                        _ => Err(error),
                    })
            }
            [] => Err(crate::error::cannot_run()),
        }
    }

    /// Subscripts and fields, as in `t.tags[1]` and `(pair).x`.
    fn access(&self, root: &ast::Expr, mut chain: &[AccessExpr], scope: &Scope) -> Result<Value> {
        let mut value = match root {
            ast::Expr::Identifier(first) => {
                let mut parts = vec![first.clone()];
                while let [AccessExpr::Dot(ast::Expr::Identifier(part)), rest @ ..] = chain {
                    parts.push(part.clone());
                    chain = rest;
                }
                self.identifier(&parts, scope)?
            }
            other => self.expr(other, scope)?,
        };
        for step in chain {
            let bound = |bound: &Option<ast::Expr>, open| {
                bound
                    .as_ref()
                    .map_or(Ok(Value::int(open)), |bound| self.expr(bound, scope))
            };
            value = match step {
                AccessExpr::Dot(ast::Expr::Identifier(field)) => {
                    self.cx.field(value, &name_of(field))?
                }
                AccessExpr::Subscript(Subscript::Index { index }) => {
                    self.cx.subscript(&[value, self.expr(index, scope)?])?
                }
                AccessExpr::Subscript(Subscript::Slice {
                    lower_bound,
                    upper_bound,
                    stride: None,
                }) => self.cx.subscript(&[
                    value,
                    bound(lower_bound, 1)?,
                    bound(upper_bound, i64::MAX)?,
                ])?,
                _ => return Err(Code::Syntax.because("syntax error in a subscript")),
            };
        }
        Ok(value)
    }

    fn case(
        &self,
        operand: Option<&ast::Expr>,
        arms: &[ast::CaseWhen],
        otherwise: Option<&ast::Expr>,
        scope: &Scope,
    ) -> Result<Value> {
        let tests = arms.iter().map(|arm| &arm.condition);
        let mut tests = match operand {
            Some(operand) => self.cx.comparable(
                "=",
                &self.exprs(std::iter::once(operand).chain(tests), scope)?,
            )?,
            None => tests
                .map(|test| self.condition(test, scope, "CASE/WHEN"))
                .collect::<Result<_>>()?,
        };
        let operand = operand.map(|_| Box::new(tests.remove(0)));
        let (results, ty) = self
            .cx
            .unify(&self.exprs(arms.iter().map(|arm| &arm.result).chain(otherwise), scope)?)?;
        let mut results = results.into_iter().map(|result| Box::new(result.expr));
        let arms = tests.into_iter().map(Box::new).zip(&mut results).collect();
        Ok(Value::new(
            Expr::Case(Case::new(operand, arms, results.next())),
            ty,
        ))
    }
}
