//! A whole query: `WITH`, its body, `ORDER BY` and `LIMIT`.

use std::ops::ControlFlow;

use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, lit};
use datafusion::sql::sqlparser::ast::{
    self, LimitClause, OrderByExpr, OrderByKind, SetExpr, visit_relations,
};

use super::decorrelate::{any_node, is_volatile};
use super::names::{last_part, name_of};
use super::scope::{Column, Relation, Scope, only};
use super::{Binder, place_of};
use crate::error::{Code, Result, invalid, unsupported};
use crate::functions::windows::Window;
use crate::kernel::Value;
use crate::types::Type;
use crate::values::Datum;

impl Binder<'_> {
    pub(super) fn query(&self, query: &ast::Query, outer: &Scope) -> Result<Relation> {
        if !query.locks.is_empty() {
            return Err(Code::ReadOnlyTransaction
                .because("cannot lock rows, since the tables can only be read"));
        }
        if !query.pipe_operators.is_empty()
            || query.for_clause.is_some()
            || query.settings.is_some()
        {
            return Err(Code::Syntax.because("syntax error: this clause is not PostgreSQL's"));
        }
        let ctes = self.ctes(query, outer)?;
        let scope = Scope {
            ctes: &ctes,
            ..outer.inner(&[])
        };
        let order = match query.order_by.as_ref().map(|order| &order.kind) {
            Some(OrderByKind::Expressions(order)) => &order[..],
            Some(OrderByKind::All(_)) => {
                return Err(Code::Syntax.because("syntax error: ORDER BY ALL"));
            }
            None => &[],
        };
        let relation = match &*query.body {
            SetExpr::Select(select) => self.select(select, order, &scope)?,
            body => {
                let mut relation = self.body(body, &scope)?;
                if !order.is_empty() {
                    let scope = scope.inner(&relation.columns);
                    let keys = order.iter().map(|key| {
                        Ok(self.sort(
                            key,
                            &self.output_or_expr(&key.expr, &relation.columns, &scope)?,
                        ))
                    });
                    relation.order = keys.collect::<Result<_>>()?;
                }
                relation
            }
        };
        self.limit(relation, query, &scope)
    }

    fn ctes(&self, query: &ast::Query, outer: &Scope) -> Result<Vec<(String, Relation)>> {
        let mut ctes = Vec::new();
        for cte in query.with.iter().flat_map(|with| &with.cte_tables) {
            let (name, mut uses) = (name_of(&cte.alias.name), 0);
            let scope = Scope {
                ctes: &ctes,
                ..outer.inner(&[])
            };
            let mut relation = self
                .query(&cte.query, &scope)?
                .aliased(None, Some(&cte.alias))?;
            _ = visit_relations(query, |table| {
                uses += usize::from(last_part(table) == name);
                ControlFlow::<()>::Continue(())
            });
            if uses > 1
                && any_node(&relation.plan, |node| {
                    matches!(node, LogicalPlan::Limit(_)) || is_volatile(node)
                })
            {
                relation.plan = self.share(relation.plan)?;
            }
            ctes.push((name, relation));
        }
        Ok(ctes)
    }

    pub(super) fn sort(&self, key: &OrderByExpr, value: &Value) -> SortExpr {
        let ascends = key.options.asc.unwrap_or(true);
        self.cx
            .sort_key(value)
            .sort(ascends, key.options.nulls_first.unwrap_or(!ascends))
    }

    /// A key of `ORDER BY`: the number or the bare name of a column of the result, or else an expression.
    pub(super) fn output_or_expr(
        &self,
        key: &ast::Expr,
        outputs: &[Column],
        scope: &Scope,
    ) -> Result<Value> {
        self.at(place_of(key), || match key {
            ast::Expr::Identifier(ident)
                if let Some(output) = only(outputs.iter(), &name_of(ident))? =>
            {
                Ok(output.value.clone())
            }
            ast::Expr::Value(ast::ValueWithSpan {
                value: ast::Value::Number(number, _),
                ..
            }) => {
                let output = number
                    .parse::<usize>()
                    .ok()
                    .and_then(|number| outputs.get(number.checked_sub(1)?));
                let missing = || {
                    Code::UndefinedColumn
                        .because(format!("position {number} is not in the select list"))
                };
                Ok(output.ok_or_else(missing)?.value.clone())
            }
            ast::Expr::Nested(inner) => self.output_or_expr(inner, outputs, scope),
            _ => self.resolved(key, scope),
        })
    }

    /// `None` for `NULL`.
    pub(super) fn count(&self, expr: &ast::Expr, scope: &Scope) -> Result<Option<usize>> {
        self.at(place_of(expr), || {
            match self
                .cx
                .cast(&self.expr(expr, scope)?, &Type::Int8)?
                .constant()
            {
                Some(Datum::Int(count)) => usize::try_from(count)
                    .map(Some)
                    .map_err(|_| invalid("a number of rows must not be negative")),
                Some(_) => Ok(None),
                None => Err(unsupported(
                    "a number of rows that is not a constant",
                    "Filter on row_number().",
                )),
            }
        })
    }

    fn limit(&self, relation: Relation, query: &ast::Query, scope: &Scope) -> Result<Relation> {
        let count =
            |expr: Option<&ast::Expr>| expr.map_or(Ok(None), |expr| self.count(expr, scope));
        let (mut limit, offset) = match &query.limit_clause {
            Some(LimitClause::LimitOffset {
                limit,
                offset,
                limit_by,
            }) if limit_by.is_empty() => (
                count(limit.as_ref())?,
                count(offset.as_ref().map(|offset| &offset.value))?.unwrap_or(0),
            ),
            Some(_) => return Err(Code::Syntax.because("syntax error: write LIMIT … OFFSET …")),
            None => (None, 0),
        };
        let Relation {
            mut plan,
            columns,
            order,
        } = relation;
        if let Some(fetch) = &query.fetch {
            if fetch.percent {
                return Err(Code::Syntax.because("syntax error: FETCH takes no PERCENT"));
            }
            limit = fetch
                .quantity
                .as_ref()
                .map_or(Ok(Some(1)), |rows| self.count(rows, scope))?;
            if let Some(rows) = limit.take_if(|rows| fetch.with_ties && *rows > 0) {
                plan = self.first_rows(
                    plan,
                    "rank",
                    Window::new(Vec::new(), order.clone()),
                    0,
                    Some(offset + rows),
                )?;
            }
        }
        if limit.is_some() || offset > 0 {
            let sorted = Relation {
                plan,
                columns: Vec::new(),
                order: order.clone(),
            }
            .sorted()?;
            plan = LogicalPlanBuilder::from(sorted)
                .limit(offset, limit)?
                .build()?;
        }
        Ok(Relation {
            plan,
            columns,
            order,
        })
    }

    /// The rows of each partition whose number by `function` is above `after`, and at most `last`.
    pub(super) fn first_rows(
        &self,
        plan: LogicalPlan,
        function: &str,
        window: Window,
        after: usize,
        last: Option<usize>,
    ) -> Result<LogicalPlan> {
        let (call, number) = self.named(window.call(&self.cx, function, Vec::new())?);
        let is_kept = last.iter().fold(
            number.clone().gt(lit(after as u64)),
            |is_after: Expr, last| is_after.and(number.clone().lt_eq(lit(*last as u64))),
        );
        let kept = super::columns_of(&plan);
        Ok(LogicalPlanBuilder::from(plan)
            .window([call])?
            .filter(is_kept)?
            .project(kept)?
            .build()?)
    }
}
