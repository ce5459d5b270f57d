//! Expressions that are conditions by their syntax: comparisons of rows, `IS`, `IN`, `BETWEEN`, `ANY` and `LIKE`.

use datafusion::logical_expr::{Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, UnaryOperator};

use super::Binder;
use super::names::{fields_of, last_part, symbol};
use super::scope::Scope;
use crate::engine::keep_apart;
use crate::error::{Code, Result};
use crate::functions::compare;
use crate::kernel::Value;
use crate::types::Type;

impl Binder<'_> {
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
    pub(super) fn predicate(&self, expr: &ast::Expr, scope: &Scope) -> Result<Option<Value>> {
        use ast::Expr as Sql;
        let cx = &self.cx;
        let truth = |expr| self.condition(expr, scope, "a logical operator");
        let every_field = |row, test: fn(Expr) -> Expr| -> Result<Expr> {
            let fields = match &self.row(row, scope)?[..] {
                [
                    record @ Value {
                        ty: Type::Record(fields),
                        ..
                    },
                ] if fields_of(row).is_none() => {
                    let each = fields
                        .iter()
                        .map(|(name, _)| cx.field(record.clone(), name));
                    each.collect::<Result<_>>()?
                }
                fields => fields.to_vec(),
            };
            Ok(cx
                .resolved(&fields)?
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
            } => keep_apart(truth(left)?.and(truth(right)?)),
            Sql::BinaryOp {
                left,
                op: BinaryOperator::Or,
                right,
            } => keep_apart(truth(left)?.or(truth(right)?)),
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
}
