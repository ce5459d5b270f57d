//! Expressions, by their syntax. What they mean is in `functions`.

use datafusion::logical_expr::{Case, Expr};
use datafusion::sql::sqlparser::ast::{self, AccessExpr, CeilFloorKind, Ident, Subscript};

use super::names::{fields_of, last_part, name_of, symbol, trim_function};
use super::scope::{Column, Scope};
use super::{Binder, place_of};
use crate::catalog::TypeName;
use crate::error::{Code, Result, unrecognized, unsupported};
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
            _ => Err(unrecognized(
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
                        Ok(row) if error.code == Code::UndefinedColumn => match &row[..] {
                            [column] if column.is_whole_row => Ok(column.value.clone()),
                            _ => self.whole_row(row),
                        },
                        _ => Err(error),
                    })
            }
            [] => Err(crate::error::cannot_run()),
        }
    }

    /// That of a table with no match in an outer join is null.
    pub(super) fn whole_row(&self, columns: Vec<Column>) -> Result<Value> {
        let marker = columns.first().and_then(|first| first.marker.clone());
        let marker = marker.filter(|marker| {
            columns
                .iter()
                .all(|column| column.marker.as_ref() == Some(marker))
        });
        let row = self.cx.record(
            columns
                .into_iter()
                .map(|column| (column.name, column.value))
                .collect(),
        )?;
        Ok(match marker {
            Some(marker) => {
                self.cx
                    .strict("matched_row", vec![row.clone(), marker], row.ty, |args| {
                        Ok(args[0].clone())
                    })
            }
            None => row,
        })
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
