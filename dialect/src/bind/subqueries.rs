//! Subqueries in expressions.
//!
//! Binding leaves a stand-in, a call whose arguments are all that the subquery needs from the row. So grouping
//! rewrites those like any other. The step that needs the value then joins the subquery to its rows.

use std::sync::Arc;

use datafusion::common::{Column, Spans};
use datafusion::functions_aggregate::expr_fn::{count, first_value, max};
use datafusion::logical_expr::{self, Expr, LogicalPlan, LogicalPlanBuilder, lit, when};
use datafusion::sql::sqlparser::ast;

use super::decorrelate::references;
use super::scope::{Relation, Scope};
use super::{Binder, Kind, Subquery, find_all, unnamed};
use crate::error::{Code, Result, cannot_run, more_than_one_row};
use crate::functions::{Call, aggregates};
use crate::kernel::{self, Value};
use crate::types::Type;
use crate::values::Datum;

const STAND_IN: &str = "subquery#";

impl Binder<'_> {
    fn stand_in(
        &self,
        plan: LogicalPlan,
        kind: Kind,
        operands: Vec<Expr>,
        ty: Type,
        scope: &Scope,
    ) -> Value {
        let is_own = |column: &Column| {
            scope
                .columns
                .iter()
                .any(|own| own.value.expr.column_refs().contains(column))
        };
        let refs = Vec::from_iter(references(&plan).into_iter().filter(is_own));
        let args = refs.iter().cloned().map(Expr::Column).chain(operands);
        self.stand_in_with(
            Subquery {
                plan,
                refs: refs.clone(),
                kind,
            },
            args.collect(),
            ty,
        )
    }

    fn stand_in_with(&self, subquery: Subquery, args: Vec<Expr>, ty: Type) -> Value {
        let mut subqueries = self.subqueries.borrow_mut();
        subqueries.push(subquery);
        let args = args
            .into_iter()
            .map(|arg| Value::new(arg, Type::Unknown))
            .collect();
        kernel::call(
            &format!("{STAND_IN}{}", subqueries.len() - 1),
            args,
            ty,
            None,
            |_, _| Err(cannot_run()),
        )
    }

    /// The subquery that an expression stands for, and its arguments.
    pub(super) fn subquery(&self, expr: &Expr) -> Option<(Subquery, Vec<Expr>)> {
        let Expr::ScalarFunction(call) = expr else {
            return None;
        };
        let number: usize = call.name().strip_prefix(STAND_IN)?.parse().ok()?;
        Some((self.subqueries.borrow()[number].clone(), call.args.clone()))
    }

    pub(super) fn is_subquery(&self, expr: &Expr) -> bool {
        matches!(expr, Expr::ScalarFunction(call) if call.name().starts_with(STAND_IN))
    }

    pub(super) fn has_subquery(&self, expr: &Expr) -> bool {
        !find_all([expr], |part| self.is_subquery(part)).is_empty()
    }

    fn sole_value(&self, relation: &Relation) -> Result<Value> {
        match &self.cx.resolved(&relation.values())?[..] {
            [value] => Ok(value.clone()),
            _ => Err(Code::Syntax.because("subquery must return only one column")),
        }
    }

    /// An expression over aggregates of all the plan's rows.
    fn summary(&self, plan: LogicalPlan, mut value: Value) -> Result<(LogicalPlan, Value)> {
        let plan = self.group(
            plan,
            Default::default(),
            std::slice::from_mut(&mut value.expr),
        )?;
        let (plan, mut columns) = self.project(plan, [value.expr])?;
        Ok((plan, Value::new(columns.remove(0), value.ty)))
    }

    fn summarize(&self, plan: LogicalPlan, value: Value, scope: &Scope) -> Result<Value> {
        let (plan, value) = self.summary(plan, value)?;
        match references(&plan).is_empty() {
            true => self.scalar(Relation::new(plan, vec![unnamed(value)]), scope),
            false => Ok(self.stand_in(plan, Kind::Row(value.expr), Vec::new(), value.ty, scope)),
        }
    }

    pub(super) fn scalar(&self, relation: Relation, scope: &Scope) -> Result<Value> {
        let value = self.sole_value(&relation)?;
        if references(&relation.plan).is_empty() {
            let subquery = Arc::new(self.project(relation.plan, [value.expr])?.0);
            let subquery = logical_expr::Subquery {
                subquery,
                outer_ref_columns: Vec::new(),
                spans: Spans::new(),
            };
            return Ok(Value::new(Expr::ScalarSubquery(subquery), value.ty));
        }
        let args = vec![
            Value::new(first_value(value.expr, Vec::new()), value.ty.clone()),
            Value::new(count(lit(1_i64)), Type::Int8),
        ];
        let only = self.cx.lax("only_row", args, value.ty, |row| {
            if *row[1].int() > 1 {
                Err(more_than_one_row())
            } else {
                Ok(row[0].clone())
            }
        });
        self.summarize(relation.plan, only, scope)
    }

    /// `ARRAY(SELECT …)`.
    pub(super) fn array_of_rows(&self, query: &ast::Query, scope: &Scope) -> Result<Value> {
        let relation = self.query(query, scope)?;
        let call = Call {
            cx: &self.cx,
            name: "array_agg",
            args: &[self.sole_value(&relation)?],
        };
        let clauses = aggregates::Clauses {
            order: relation.order,
            ..Default::default()
        };
        let array = aggregates::bind(call, &clauses)?.ok_or_else(cannot_run)?;
        let empty = Value::literal(Datum::Array(Vec::new()), array.ty.clone())?;
        self.summarize(
            relation.plan,
            self.cx.call("coalesce", &[array, empty])?,
            scope,
        )
    }

    /// Whether a row of the relation equals the operands. It is never null, and with no operands it is `EXISTS`.
    pub(super) fn matches(
        &self,
        operands: &[Value],
        relation: Relation,
        scope: &Scope,
    ) -> Result<Expr> {
        if operands.is_empty() && references(&relation.plan).is_empty() {
            let first = LogicalPlanBuilder::from(relation.plan)
                .limit(0, Some(1))?
                .build()?;
            return Ok(self
                .summarize(first, Value::bool(count(lit(1_i64)).gt(lit(0_i64))), scope)?
                .expr);
        }
        check_width(operands, &relation)?;
        let pairs = operands
            .iter()
            .zip(self.cx.resolved(&relation.values())?)
            .map(|(operand, value)| {
                let keys = self.cx.comparable("=", &[operand.clone(), value])?;
                Ok((keys[0].clone(), keys[1].clone()))
            });
        let (operands, keys) = pairs.collect::<Result<(Vec<_>, Vec<_>)>>()?;
        Ok(self
            .stand_in(
                relation.plan,
                Kind::Exists(keys),
                operands,
                Type::Bool,
                scope,
            )
            .expr)
    }

    /// `operands op ANY (SELECT …)`, or `ALL`.
    pub(super) fn quantified(
        &self,
        operands: &[Value],
        symbol: &str,
        query: &ast::Query,
        is_all: bool,
        scope: &Scope,
    ) -> Result<Value> {
        let relation = self.query(query, scope)?;
        check_width(operands, &relation)?;
        let unknown = Value::null(Type::Bool)?.expr;
        if let [operand] = operands
            && symbol == if is_all { "<>" } else { "=" }
        {
            let found = self.matches(operands, relation.clone(), scope)?;
            // Null if it has no rows, and otherwise whether one is null.
            let has_null = Value::bool(max(relation.columns[0].value.expr.clone().is_null()));
            let has_null = self.summarize(relation.plan, has_null, scope)?.expr;
            let is_null = self
                .cx
                .resolved(std::slice::from_ref(operand))?
                .remove(0)
                .expr
                .is_null();
            let is_open = has_null.clone().is_not_null().and(has_null.or(is_null));
            return Ok(self.cx.not(
                when(found, lit(true))
                    .when(is_open, unknown)
                    .otherwise(lit(false))?,
                is_all,
            ));
        }
        // The operands go into the subquery as outer references, and each of its rows gives a verdict.
        let operands =
            operands
                .iter()
                .zip(&relation.columns)
                .map(|(operand, column)| match operand.ty {
                    Type::Unknown => self.cx.cast(operand, &column.value.ty.or_text()),
                    _ => Ok(operand.clone()),
                });
        let operands = operands.collect::<Result<Vec<_>>>()?;
        let names = Vec::from_iter(
            operands
                .iter()
                .map(|_| Column::from_name(self.fresh_name("operand"))),
        );
        let inner = operands.iter().zip(&names).map(|(operand, name)| {
            Value::new(
                logical_expr::out_ref_col(operand.ty.arrow(), name.clone()),
                operand.ty.clone(),
            )
        });
        let verdict = self.compare_rows(&Vec::from_iter(inner), symbol, &relation.values())?;
        let rank = when(verdict.clone().is_null(), lit(1_i64))
            .when(self.cx.not(verdict, is_all).expr, lit(2_i64))
            .otherwise(lit(0_i64))?;
        let (ranked, mut rank) = self.project(relation.plan, [rank])?;
        let answer = logical_expr::case(max(rank.remove(0)))
            .when(lit(2_i64), lit(!is_all))
            .when(lit(1_i64), unknown)
            .otherwise(lit(is_all))?;
        let (plan, answer) = self.summary(ranked, Value::bool(answer))?;
        let own = self.stand_in(
            plan.clone(),
            Kind::Row(answer.expr.clone()),
            Vec::new(),
            Type::Bool,
            scope,
        );
        let (Subquery { refs, kind, .. }, args) =
            self.subquery(&own.expr).ok_or_else(cannot_run)?;
        let args = args
            .into_iter()
            .chain(operands.into_iter().map(|operand| operand.expr))
            .collect();
        Ok(self.stand_in_with(
            Subquery {
                plan,
                refs: [refs, names].concat(),
                kind,
            },
            args,
            Type::Bool,
        ))
    }
}

fn check_width(operands: &[Value], relation: &Relation) -> Result<()> {
    match operands.is_empty() || operands.len() == relation.columns.len() {
        true => Ok(()),
        false => Err(Code::Syntax.because("the subquery has too many or too few columns")),
    }
}
