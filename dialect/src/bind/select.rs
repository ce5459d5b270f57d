//! One `SELECT`, whose steps are `FROM`, `WHERE`, groups, `HAVING`, windows, the select list and `DISTINCT`.

use datafusion::common::{NullHandling, UnnestOptions};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, lit};
use datafusion::sql::sqlparser::ast::{
    self, Distinct, ExcludeSelectItem, OrderByExpr, SelectItem, SelectItemQualifiedWildcardKind,
    WildcardAdditionalOptions,
};

use super::grouping::{has_aggregate, has_sets, refuse_aggregates};
use super::names::{column_name, last_part, name_of};
use super::scope::{Column, Relation, Scope};
use super::{Binder, find_all, place_of, replace_all};
use crate::engine::opaque;
use crate::error::{Code, Place, Result};
use crate::functions::windows::Window;
use crate::kernel::Value;

fn is_window(expr: &Expr) -> bool {
    matches!(expr, Expr::WindowFunction(_))
}

impl Binder<'_> {
    pub(super) fn select(
        &self,
        select: &ast::Select,
        order_by: &[OrderByExpr],
        outer: &Scope,
    ) -> Result<Relation> {
        self.at(Place::of(select.select_token.0.span.start), || {
            let from = self.from(&select.from, outer)?;
            let scope = Scope {
                windows: &select.named_window,
                order: &from.order,
                ..outer.inner(&from.columns)
            };
            let conditions = self.conditions(select.selection.as_ref(), &scope, "WHERE")?;
            let plan = self.filter(from.plan.clone(), conditions)?;
            let mut outputs = self.select_list(&select.projection, &scope)?;
            // A constant that is a key is null in the sets that lack it, so it must be told from others of its value.
            if has_sets(&select.group_by) {
                let exprs = outputs.iter_mut().map(|output| &mut output.value.expr);
                for constant in exprs.filter(|expr| expr.as_literal().is_some()) {
                    *constant = opaque(constant.clone());
                }
            }
            self.finish(
                plan,
                select,
                order_by,
                &Scope {
                    outputs: &outputs,
                    ..scope
                },
            )
        })
    }

    fn select_list(&self, items: &[SelectItem], scope: &Scope) -> Result<Vec<Column>> {
        let mut outputs = Vec::new();
        for item in items {
            let (expr, name) = match item {
                SelectItem::UnnamedExpr(expr) => (expr, column_name(expr)),
                SelectItem::ExprWithAlias { expr, alias } => (expr, name_of(alias)),
                _ => {
                    outputs.extend(self.at(place_of(item), || star(item, scope))?);
                    continue;
                }
            };
            // A literal stays of unknown type, for `UNION` to decide.
            let value = if matches!(expr, ast::Expr::Value(value) if !matches!(value.value, ast::Value::Placeholder(_)))
            {
                self.expr(expr, scope)?
            } else {
                self.resolved(expr, scope)?
            };
            outputs.push(Column::new(&name, value));
        }
        Ok(outputs)
    }

    /// The steps after `WHERE`. Each replaces parts of the expressions that are still to come by its columns.
    fn finish(
        &self,
        mut plan: LogicalPlan,
        select: &ast::Select,
        order_by: &[OrderByExpr],
        scope: &Scope,
    ) -> Result<Relation> {
        let outputs = scope.outputs;
        let key = |expr| self.output_or_expr(expr, outputs, scope);
        let mut order = order_by
            .iter()
            .map(|by| Ok(self.sort(by, &key(&by.expr)?)))
            .collect::<Result<Vec<_>>>()?;
        let distinct_on = match &select.distinct {
            Some(Distinct::On(keys)) => keys
                .iter()
                .map(|expr| Ok(self.cx.sort_key(&key(expr)?)))
                .collect::<Result<_>>()?,
            _ => Vec::new(),
        };
        let is_distinct = select.distinct == Some(Distinct::Distinct);
        let is_selected = |key: &SortExpr| {
            outputs
                .iter()
                .any(|output| self.cx.sort_key(&output.value) == key.expr)
        };
        if is_distinct && !order.iter().all(is_selected) {
            return Err(Code::UndefinedColumn
                .because("for SELECT DISTINCT, ORDER BY expressions must appear in select list"));
        }
        let grouping = self.grouping(&select.group_by, scope)?;
        let [having, qualify] = [(&select.having, "HAVING"), (&select.qualify, "QUALIFY")].map(
            |(condition, clause)| {
                condition.as_ref().map_or(Ok(lit(true)), |condition| {
                    self.condition(condition, scope, clause)
                })
            },
        );

        let mut exprs = Vec::from_iter(outputs.iter().map(|output| output.value.expr.clone()));
        exprs.extend(
            distinct_on
                .iter()
                .cloned()
                .chain(order.iter().map(|key| key.expr.clone())),
        );
        exprs.extend([qualify?, having?]);
        let is_grouped = select.having.is_some() || grouping.is_some() || has_aggregate(&exprs);
        if is_grouped {
            plan = self.group(plan, grouping.unwrap_or_default(), &mut exprs)?;
        }
        plan = self.filter(plan, Vec::from_iter(exprs.pop()))?;
        let has_windows = !find_all(&exprs, is_window).is_empty();
        if order.is_empty() && !is_grouped && !has_windows && select.distinct.is_none() {
            order = scope.order.to_vec();
            exprs.splice(
                outputs.len()..outputs.len(),
                order.iter().map(|key| key.expr.clone()),
            );
        }
        plan = self.windows(plan, &mut exprs)?;
        plan = self.filter(plan, Vec::from_iter(exprs.pop()))?;
        plan = self.attach(plan, &mut exprs)?;
        plan = self.expand_sets(plan, &mut exprs)?;

        // An expression that stands twice is worked out once, so `ORDER BY` sees the `random()` that is shown.
        let is_first = |at: &usize| {
            !exprs[..*at].contains(&exprs[*at]) || *at < outputs.len() && exprs[*at].is_volatile()
        };
        let distinct = Vec::from_iter((0..exprs.len()).filter(is_first));
        let (projected, made) = self.project(plan, distinct.iter().map(|at| exprs[*at].clone()))?;
        let source = |at: usize| {
            distinct
                .iter()
                .position(|own| *own == at)
                .or_else(|| distinct.iter().position(|other| exprs[*other] == exprs[at]))
        };
        let mut columns = (0..exprs.len()).filter_map(|at| Some(made[source(at)?].clone()));
        let outputs = outputs.iter().zip(&mut columns).map(|(output, expr)| {
            Column::new(&output.name, Value::new(expr, output.value.ty.clone()))
        });
        let outputs = Vec::from_iter(outputs);
        let partition = Vec::from_iter(columns.by_ref().take(distinct_on.len()));
        order
            .iter_mut()
            .zip(columns)
            .for_each(|(key, column)| key.expr = column);

        plan = if is_distinct {
            self.aggregate(projected, &made, &[])?.0
        } else if partition.is_empty() {
            projected
        } else {
            self.first_rows(
                projected,
                "row_number",
                Window::new(partition, order.clone()),
                0,
                Some(1),
            )?
        };
        Ok(Relation {
            plan,
            columns: outputs,
            order,
        })
    }

    fn windows(&self, plan: LogicalPlan, exprs: &mut [Expr]) -> Result<LogicalPlan> {
        let written = find_all(&*exprs, is_window);
        let (mut calls, mut columns) = (written.clone(), Vec::new());
        let mut plan = LogicalPlanBuilder::from(self.attach(plan, &mut calls)?);
        for call in calls {
            let (call, column) = self.named(call);
            plan = plan.window([call])?;
            columns.push(column);
        }
        replace_all(exprs, &written, &columns)?;
        Ok(plan.build()?)
    }

    /// Gives a row for each element of the functions that return rows. Several go side by side.
    pub(super) fn expand_sets(
        &self,
        mut plan: LogicalPlan,
        exprs: &mut [Expr],
    ) -> Result<LogicalPlan> {
        let is_set = |expr: &Expr| matches!(expr, Expr::Unnest(_));
        loop {
            let innermost = find_all(
                &*exprs,
                |expr| matches!(expr, Expr::Unnest(set) if find_all([&*set.expr], is_set).is_empty()),
            );
            let arrays = Vec::from_iter(innermost.iter().filter_map(|set| match set {
                Expr::Unnest(set) => Some((*set.expr).clone()),
                _ => None,
            }));
            if arrays.is_empty() {
                return Ok(plan);
            }
            let elements;
            (plan, elements) = self.unnest(plan, arrays)?;
            replace_all(exprs, &innermost, &elements)?;
        }
    }

    pub(super) fn unnest(
        &self,
        plan: LogicalPlan,
        arrays: Vec<Expr>,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let (plan, elements) = self.extend(plan, arrays)?;
        let columns = elements
            .iter()
            .filter_map(|column| column.try_as_col().cloned())
            .collect();
        let options = UnnestOptions::new().with_null_handling(NullHandling::Drop);
        Ok((
            LogicalPlanBuilder::from(plan)
                .unnest_columns_with_options(columns, options)?
                .build()?,
            elements,
        ))
    }

    /// The conditions that a clause joins with `AND`. It may use no aggregate, window or set.
    pub(super) fn conditions(
        &self,
        clause: Option<&ast::Expr>,
        scope: &Scope,
        name: &str,
    ) -> Result<Vec<Expr>> {
        let (mut rest, mut conditions) = (Vec::from_iter(clause), Vec::new());
        while let Some(expr) = rest.pop() {
            match expr {
                ast::Expr::Nested(inner) => rest.push(inner),
                ast::Expr::BinaryOp {
                    left,
                    op: ast::BinaryOperator::And,
                    right,
                } => rest.extend([&**right, &**left]),
                _ => self.at(place_of(expr), || {
                    let condition = match expr {
                        // Here null is as good as false.
                        ast::Expr::InSubquery {
                            expr,
                            subquery,
                            negated: false,
                        } => self.matches(
                            &self.row(expr, scope)?,
                            self.query(subquery, scope)?,
                            scope,
                        )?,
                        _ => self.condition(expr, scope, name)?,
                    };
                    refuse_aggregates(std::slice::from_ref(&condition), name)?;
                    conditions.push(condition);
                    Ok(())
                })?,
            }
        }
        Ok(conditions)
    }
}

/// `*` or `table.*`, less what DataFusion's `EXCLUDE` or `EXCEPT` names.
fn star(item: &SelectItem, scope: &Scope) -> Result<Vec<Column>> {
    let (
        table,
        WildcardAdditionalOptions {
            opt_exclude,
            opt_except,
            ..
        },
    ) = match item {
        SelectItem::Wildcard(options) => (None, options),
        SelectItem::QualifiedWildcard(
            SelectItemQualifiedWildcardKind::ObjectName(table),
            options,
        ) => (Some(last_part(table)), options),
        _ => {
            return Err(crate::error::unrecognized(
                "this item of a select list",
                "Name each column.",
            ));
        }
    };
    let left_out: Vec<String> = match (opt_exclude, opt_except) {
        (Some(ExcludeSelectItem::Single(name)), _) => vec![last_part(name)],
        (Some(ExcludeSelectItem::Multiple(names)), _) => names.iter().map(last_part).collect(),
        (None, except) => except
            .iter()
            .flat_map(|except| {
                std::iter::once(&except.first_element).chain(&except.additional_elements)
            })
            .map(name_of)
            .collect(),
    };
    let columns = scope.star(table.as_deref())?;
    if let Some(name) = left_out
        .iter()
        .find(|name| columns.iter().all(|column| column.name != **name))
    {
        return Err(Code::UndefinedColumn.because(format!("column \"{name}\" does not exist")));
    }
    let kept = columns
        .into_iter()
        .filter(|column| !left_out.contains(&column.name));
    Ok(Vec::from_iter(
        kept.map(|column| Column::new(&column.name, column.value)),
    ))
}
