//! `GROUP BY`, with its `ROLLUP`, `CUBE` and `GROUPING SETS`.

use std::collections::HashSet;

use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, grouping_set, lit};
use datafusion::sql::sqlparser::ast::{self, GroupByExpr};

use super::scope::Scope;
use super::{Binder, columns_of, find_all, place_of, replace_all, stem_of};
use crate::error::{Code, Place, Result};

/// As in PostgreSQL.
const MAX_SETS: usize = 4096;

/// Each set is a list of keys. Without `ROLLUP` and its like there is one.
pub(super) struct Grouping(Vec<Vec<Expr>>);

impl Default for Grouping {
    fn default() -> Self {
        Self(vec![Vec::new()])
    }
}

fn is_aggregate(expr: &Expr) -> bool {
    matches!(expr, Expr::AggregateFunction(_))
}

pub(super) fn has_aggregate(exprs: &[Expr]) -> bool {
    !find_all(exprs, is_aggregate).is_empty()
}

pub(super) fn refuse_aggregates(exprs: &[Expr], clause: &str) -> Result<()> {
    let found = find_all(exprs, |part| {
        matches!(
            part,
            Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::Unnest(_)
        )
    });
    let (code, what, hint) = match found.first() {
        None => return Ok(()),
        Some(Expr::AggregateFunction(_)) => (
            Code::Grouping,
            "aggregate",
            "Use HAVING, or work it out in a subquery.",
        ),
        Some(Expr::WindowFunction(_)) => (Code::Windowing, "window", "Work it out in a subquery."),
        Some(_) if clause == "GROUP BY" => return Ok(()),
        Some(_) => (
            Code::FeatureNotSupported,
            "set-returning",
            "Move it into FROM.",
        ),
    };
    Err(code
        .because(format!("{what} functions are not allowed in {clause}"))
        .with_hint(hint))
}

pub(super) fn has_sets(clause: &GroupByExpr) -> bool {
    let is_of_sets = |item: &ast::Expr| {
        matches!(
            item,
            ast::Expr::Rollup(_) | ast::Expr::Cube(_) | ast::Expr::GroupingSets(_)
        )
    };
    matches!(clause, GroupByExpr::Expressions(items, _) if items.iter().any(is_of_sets))
}

/// Each of `sets` with each of `more`.
fn product(sets: &[Vec<Expr>], more: &[Vec<Expr>]) -> Result<Vec<Vec<Expr>>> {
    if sets.len() * more.len() > MAX_SETS {
        return Err(Code::ProgramLimit.because(format!(
            "there are more grouping sets than the limit of {MAX_SETS}"
        )));
    }
    Ok(sets
        .iter()
        .flat_map(|set| more.iter().map(move |added| [&set[..], added].concat()))
        .collect())
}

impl Binder<'_> {
    pub(super) fn grouping(&self, clause: &GroupByExpr, scope: &Scope) -> Result<Option<Grouping>> {
        let items = match clause {
            GroupByExpr::Expressions(items, modifiers) if modifiers.is_empty() => items,
            GroupByExpr::Expressions(..) => {
                return Err(Code::Syntax.because("syntax error: write GROUP BY ROLLUP (…)"));
            }
            GroupByExpr::All(_) => {
                let outputs = scope.outputs.iter().map(|output| output.value.expr.clone());
                let is_key =
                    |expr: &Expr| refuse_aggregates(std::slice::from_ref(expr), "GROUP BY").is_ok();
                return Ok(Some(Grouping(vec![outputs.filter(is_key).collect()])));
            }
        };
        let mut sets = Grouping::default().0;
        for item in items {
            sets = product(
                &sets,
                &self.at(place_of(item), || self.sets_of(item, scope))?,
            )?;
        }
        Ok((!items.is_empty()).then_some(Grouping(sets)))
    }

    fn sets_of(&self, item: &ast::Expr, scope: &Scope) -> Result<Vec<Vec<Expr>>> {
        let lists = |lists: &[Vec<ast::Expr>]| {
            lists
                .iter()
                .map(|list| self.keys(list, scope))
                .collect::<Result<Vec<_>>>()
        };
        match item {
            ast::Expr::GroupingSets(sets) => lists(sets),
            ast::Expr::Rollup(parts) => lists(parts).map(|parts| {
                (0..=parts.len())
                    .rev()
                    .map(|end| parts[..end].concat())
                    .collect()
            }),
            ast::Expr::Cube(parts) => lists(parts)?
                .into_iter()
                .try_fold(vec![Vec::new()], |sets, part| {
                    product(&sets, &[part, Vec::new()])
                }),
            ast::Expr::Tuple(keys) => Ok(vec![self.keys(keys, scope)?]),
            key => Ok(vec![self.keys(std::slice::from_ref(key), scope)?]),
        }
    }

    /// Here a column of the tables goes before one of the result that has its name.
    fn keys(&self, keys: &[ast::Expr], scope: &Scope) -> Result<Vec<Expr>> {
        let key = |key: &ast::Expr| match key {
            ast::Expr::Identifier(_) => Ok(self.expr(key, scope)?.expr),
            _ => Ok(self.output_or_expr(key, scope.outputs, scope)?.expr),
        };
        let keys = keys.iter().map(key).collect::<Result<Vec<_>>>()?;
        refuse_aggregates(&keys, "GROUP BY").map(|()| keys)
    }

    /// Groups the rows, and rewrites `exprs` in terms of the groups.
    pub(super) fn group(
        &self,
        plan: LogicalPlan,
        Grouping(sets): Grouping,
        exprs: &mut [Expr],
    ) -> Result<LogicalPlan> {
        let mut written = find_all(sets.iter().flatten(), |_| true);
        let key_count = written.len();
        written.extend(find_all(&*exprs, is_aggregate));
        let mut inputs = written.clone();
        let plan = self.attach(plan, &mut inputs)?;
        let plan = self.expand_sets(plan, &mut inputs[..key_count])?;
        let (keys, calls) = inputs.split_at_mut(key_count);

        let is_grouping = |call: &Expr| matches!(call, Expr::AggregateFunction(call) if call.func.name() == "grouping");
        let (plan, keys, results) = if sets.len() == 1 && !calls.iter().any(is_grouping) {
            self.aggregate(plan, keys, calls)?
        } else {
            // Copies, since a key is null in the sets that lack it, and an aggregate still needs its value.
            let (plan, copies) = self.extend(plan, keys.iter().cloned())?;
            for call in calls.iter_mut().filter(|call| is_grouping(call)) {
                replace_all(std::slice::from_mut(call), keys, &copies)?;
            }
            let of_set = |set: &Vec<Expr>| {
                written
                    .iter()
                    .zip(&copies)
                    .filter(|(key, _)| set.contains(key))
                    .map(|(_, copy)| copy.clone())
                    .collect()
            };
            let (plan, results) = self.aggregate_by(
                plan,
                vec![grouping_set(sets.iter().map(of_set).collect())],
                &copies,
                calls,
            )?;
            (plan, copies, results)
        };
        replace_all(exprs, &written, &[keys, results].concat())?;

        let is_ungrouped = |part: &Expr| {
            part.try_as_col()
                .is_some_and(|column| !plan.schema().has_column(column))
        };
        match find_all(&*exprs, is_ungrouped)
            .first()
            .and_then(Expr::try_as_col)
        {
            None => Ok(plan),
            Some(column) => {
                let name = stem_of(&column.name);
                let start = column.spans.first().map(|span| Place {
                    line: span.start.line as usize,
                    column: span.start.column as usize,
                });
                let message = format!(
                    "column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate function"
                );
                Err(Code::Grouping.because(message).at(start))
            }
        }
    }

    /// The plan, the column of each key, and that of each call. A key that is a column keeps its name.
    pub(super) fn aggregate(
        &self,
        plan: LogicalPlan,
        keys: &[Expr],
        calls: &[Expr],
    ) -> Result<(LogicalPlan, Vec<Expr>, Vec<Expr>)> {
        let named = keys.iter().map(|key| {
            if key.try_as_col().is_some() {
                (key.clone(), key.clone())
            } else {
                self.named(key.clone())
            }
        });
        let (keys, columns): (Vec<_>, Vec<_>) = named.unzip();
        let (plan, results) = self.aggregate_by(plan, keys, &columns, calls)?;
        Ok((plan, columns, results))
    }

    fn aggregate_by(
        &self,
        plan: LogicalPlan,
        keys: Vec<Expr>,
        key_columns: &[Expr],
        calls: &[Expr],
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        // DataFusion optimizes a call only while it has no alias, and leaves casts out of its name.
        let mut names = HashSet::new();
        let distinct = |call: &Expr| {
            if names.insert(call.schema_name().to_string()) {
                call.clone()
            } else {
                self.named(call.clone()).0
            }
        };
        let mut calls = Vec::from_iter(calls.iter().map(distinct));
        let wanted = calls.len();
        if keys.is_empty() && calls.is_empty() {
            calls.push(count(lit(1_i64)));
        }
        let grouped = LogicalPlanBuilder::from(plan)
            .aggregate(keys, calls.clone())?
            .build()?;
        let made = columns_of(&grouped);
        let (results, mut columns): (Vec<_>, Vec<_>) = made[made.len() - calls.len()..]
            .iter()
            .map(|made| self.named_result(made))
            .unzip();
        columns.truncate(wanted);
        Ok((
            LogicalPlanBuilder::from(grouped)
                .project([key_columns, &results].concat())?
                .build()?,
            columns,
        ))
    }

    fn named_result(&self, column: &Expr) -> (Expr, Expr) {
        let name = self.fresh_name(
            column
                .try_as_col()
                .and_then(|column| column.name.split('(').next())
                .unwrap_or_default(),
        );
        (
            column.clone().alias(&name),
            datafusion::logical_expr::ident(name),
        )
    }
}
