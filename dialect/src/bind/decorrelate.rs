//! Works out a correlated subquery for all outer rows at once.
//!
//! DataFusion does so only for a few shapes. This is the general way, from Neumann and Kemper's "Unnesting Arbitrary
//! Queries": the distinct values of the outer references, the *domain*, are joined to the subquery's tables, and each
//! step above carries them along, as more keys to group, number and join by.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    Aggregate, Expr, FetchType, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Operator,
    SkipType, binary_expr, lit,
};

use super::{Binder, SharedRows, columns_of, find_all, replace_all};
use crate::error::{Error, Result, unsupported};
use crate::functions::windows::Window;

/// The outer references of a subquery, and a plan with a row for each combination of their values.
struct Domain<'a> {
    refs: &'a [Column],
    plan: LogicalPlan,
}

fn is_reference(expr: &Expr) -> bool {
    matches!(expr, Expr::OuterReferenceColumn(..))
}

pub(super) fn any_node(plan: &LogicalPlan, is_it: impl Fn(&LogicalPlan) -> bool) -> bool {
    plan.exists(|node| Ok(is_it(node))).unwrap_or(true)
}

pub(super) fn is_volatile(node: &LogicalPlan) -> bool {
    node.expressions().iter().any(Expr::is_volatile)
}

pub(super) fn references(plan: &LogicalPlan) -> Vec<Column> {
    let mut columns = Vec::new();
    _ = plan.apply(|node| {
        for found in find_all(&node.expressions(), is_reference) {
            if let Expr::OuterReferenceColumn(_, column) = found
                && !columns.contains(&column)
            {
                columns.push(column);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    });
    columns
}

fn depends(plan: &LogicalPlan, refs: &[Column]) -> bool {
    references(plan).iter().any(|column| refs.contains(column))
}

/// The expressions with `values` in place of the references.
fn resolved(mut exprs: Vec<Expr>, refs: &[Column], values: &[Expr]) -> Result<Vec<Expr>> {
    let value_of = |found: Expr| match &found {
        Expr::OuterReferenceColumn(_, column) => Some((
            found.clone(),
            values[refs.iter().position(|known| known == column)?].clone(),
        )),
        _ => None,
    };
    let (old, new): (Vec<_>, Vec<_>) = find_all(&exprs, is_reference)
        .into_iter()
        .filter_map(value_of)
        .unzip();
    replace_all(&mut exprs, &old, &new).map(|()| exprs)
}

pub(super) fn join(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    conditions: Vec<Expr>,
) -> Result<LogicalPlan> {
    let left = LogicalPlanBuilder::from(left);
    Ok(match conjunction(conditions) {
        None if kind == JoinType::Inner => left.cross_join(right)?.build()?,
        condition => left
            .join_on(right, kind, [condition.unwrap_or(lit(true))])?
            .build()?,
    })
}

/// A null is a value of the domain like any other.
fn same_keys(left: &[Expr], right: &[Expr]) -> Vec<Expr> {
    left.iter()
        .zip(right)
        .map(|(a, b)| binary_expr(a.clone(), Operator::IsNotDistinctFrom, b.clone()))
        .collect()
}

fn too_hard() -> Error {
    unsupported(
        "this kind of correlated subquery",
        "Work it out for all rows in a WITH query, and join that.",
    )
}

/// A subquery that is only correlated in its `WHERE` needs no domain, since that can be the join's condition.
/// The rows beneath its `WHERE`, that condition, and the plan's columns in terms of those rows.
pub(super) fn pull_up(
    plan: &LogicalPlan,
    refs: &[Column],
    values: &[Expr],
) -> Result<Option<(LogicalPlan, Expr, Vec<Expr>)>> {
    let (mut node, mut columns) = (plan, columns_of(plan));
    while let LogicalPlan::Projection(projection) = node {
        let exprs = Vec::from_iter(projection.expr.iter().map(|expr| expr.clone().unalias()));
        replace_all(&mut columns, &columns_of(node), &exprs)?;
        node = &projection.input;
    }
    match node {
        LogicalPlan::Filter(filter) if !refs.is_empty() && !depends(&filter.input, refs) => {
            let parts = resolved(
                split_conjunction(&filter.predicate)
                    .into_iter()
                    .cloned()
                    .collect(),
                refs,
                values,
            )?;
            Ok(Some((
                (*filter.input).clone(),
                conjunction(parts).unwrap_or(lit(true)),
                resolved(columns, refs, values)?,
            )))
        }
        _ => Ok(None),
    }
}

impl Binder<'_> {
    /// A plan that reads the rows of this one, which is run once and before it.
    pub(super) fn share(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        if !references(&plan).is_empty() {
            return Ok(plan);
        }
        let fields = plan.schema().fields().iter().map(|field| {
            arrow::datatypes::Field::new(field.name(), field.data_type().clone(), true)
        });
        let table = Arc::new(MemTable::try_new(
            Arc::new(arrow::datatypes::Schema::new(Vec::from_iter(fields))),
            vec![Vec::new()],
        )?);
        let scan = LogicalPlanBuilder::scan(
            self.fresh_name("shared"),
            provider_as_source(table.clone()),
            None,
        )?;
        let columns = Vec::from_iter(
            scan.schema()
                .columns()
                .into_iter()
                .map(|column| Expr::Column(column.clone()).alias(column.name)),
        );
        self.shared.borrow_mut().push(SharedRows {
            logical: plan,
            table,
        });
        Ok(scan.project(columns)?.build()?)
    }

    /// A plan that gives the same rows each time that it is read, which a domain must be made from.
    pub(super) fn stable(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let may_vary = |node: &LogicalPlan| match node {
            LogicalPlan::Limit(_) | LogicalPlan::Window(_) => true,
            // The order of a sum of floats, or of an array, is not fixed.
            LogicalPlan::Aggregate(aggregate) => !aggregate.aggr_expr.is_empty(),
            other => is_volatile(other),
        };
        if any_node(&plan, may_vary) {
            self.share(plan)
        } else {
            Ok(plan)
        }
    }

    /// For `LATERAL`: both sides, and the conditions that join them.
    pub(super) fn decorrelate(
        &self,
        left: LogicalPlan,
        right: LogicalPlan,
        refs: &[Column],
        values: &[Expr],
    ) -> Result<(LogicalPlan, LogicalPlan, Vec<Expr>)> {
        let left = self.stable(left)?;
        let (right, conditions) = self.for_each(left.clone(), right, refs, values)?;
        Ok((left, right, conditions))
    }

    /// The subquery for each of the `values` that `rows` gives its references, and the conditions that join it to `rows`.
    pub(super) fn for_each(
        &self,
        rows: LogicalPlan,
        subquery: LogicalPlan,
        refs: &[Column],
        values: &[Expr],
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        if refs.is_empty() {
            return Ok((subquery, Vec::new()));
        }
        let (rows, columns) = self.project(rows, values.iter().cloned())?;
        let (plan, keys) = self.carry(
            &subquery,
            &Domain {
                refs,
                plan: self.aggregate(rows, &columns, &[])?.0,
            },
        )?;
        Ok((plan, same_keys(values, &keys)))
    }

    fn copy_of(&self, domain: &Domain) -> Result<(LogicalPlan, Vec<Expr>)> {
        self.project(domain.plan.clone(), columns_of(&domain.plan))
    }

    /// The plan for every row of the domain, and the columns that say which.
    fn carry(&self, plan: &LogicalPlan, domain: &Domain) -> Result<(LogicalPlan, Vec<Expr>)> {
        if !depends(plan, domain.refs) {
            let (copy, keys) = self.copy_of(domain)?;
            return Ok((join(copy, plan.clone(), JoinType::Inner, Vec::new())?, keys));
        }
        match plan {
            LogicalPlan::Join(join) => return self.carry_join(join, domain),
            LogicalPlan::Union(union) => {
                let mut all: Option<LogicalPlanBuilder> = None;
                for input in &union.inputs {
                    let (carried, keys) = self.carry(input, domain)?;
                    let carried = LogicalPlanBuilder::from(carried)
                        .project([columns_of(input), keys].concat())?;
                    all = Some(if let Some(all) = all {
                        all.union(carried.build()?)?
                    } else {
                        carried
                    });
                }
                let all = all.ok_or_else(too_hard)?.build()?;
                let keys = columns_of(&all).split_off(plan.schema().fields().len());
                return Ok((all, keys));
            }
            _ => {}
        }
        let (input, keys) = self.carry(plan.inputs().first().ok_or_else(too_hard)?, domain)?;
        let (builder, with_keys) = (
            LogicalPlanBuilder::from(input.clone()),
            |exprs: &[Expr]| resolved(exprs.to_vec(), domain.refs, &keys),
        );
        let carried = match plan {
            LogicalPlan::Projection(projection) => {
                builder.project([with_keys(&projection.expr)?, keys.clone()].concat())?
            }
            LogicalPlan::Filter(filter) => {
                builder.filter(with_keys(std::slice::from_ref(&filter.predicate))?.remove(0))?
            }
            LogicalPlan::Aggregate(aggregate) => {
                return self.carry_aggregate(aggregate, input, &keys, domain);
            }
            LogicalPlan::Window(window) => {
                let mut calls = with_keys(&window.window_expr)?;
                for call in &mut calls {
                    let Expr::Alias(alias) = call else {
                        return Err(too_hard());
                    };
                    let Expr::WindowFunction(call) = &mut *alias.expr else {
                        return Err(too_hard());
                    };
                    call.params.partition_by.extend(keys.iter().cloned());
                }
                builder.window(calls)?
            }
            // Only a limit, which is right above it, takes notice of it.
            LogicalPlan::Sort(_) => builder,
            LogicalPlan::Limit(limit) => {
                let (SkipType::Literal(skip), FetchType::Literal(fetch)) =
                    (limit.get_skip_type()?, limit.get_fetch_type()?)
                else {
                    return Err(too_hard());
                };
                let order = if let LogicalPlan::Sort(sort) = &*limit.input {
                    sort.expr.clone()
                } else {
                    Vec::new()
                };
                self.first_rows(
                    input,
                    "row_number",
                    Window::new(keys.clone(), order),
                    skip,
                    fetch.map(|fetch| skip + fetch),
                )?
                .into()
            }
            LogicalPlan::Unnest(unnest) => builder
                .unnest_columns_with_options(unnest.exec_columns.clone(), unnest.options.clone())?,
            _ => return Err(too_hard()),
        };
        Ok((carried.build()?, keys))
    }

    fn carry_aggregate(
        &self,
        aggregate: &Aggregate,
        input: LogicalPlan,
        keys: &[Expr],
        domain: &Domain,
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        if aggregate
            .group_expr
            .iter()
            .any(|key| matches!(key, Expr::GroupingSet(_)))
        {
            return Err(too_hard());
        }
        let with_keys = |exprs: &[Expr]| {
            resolved(
                exprs.iter().map(|expr| expr.clone().unalias()).collect(),
                domain.refs,
                keys,
            )
        };
        let (own_keys, calls) = (
            with_keys(&aggregate.group_expr)?,
            with_keys(&aggregate.aggr_expr)?,
        );
        let all_keys = find_all(own_keys.iter().chain(keys), |_| true);
        let (mut plan, key_columns, mut results) = self.aggregate(input, &all_keys, &calls)?;
        let column_of = |key: &Expr| {
            all_keys
                .iter()
                .position(|known| known == key)
                .map(|at| key_columns[at].clone())
        };
        let mut keys = keys.to_vec();
        // Without `GROUP BY`, no rows still make one group.
        if own_keys.is_empty() {
            let (copy, all) = self.copy_of(domain)?;
            plan = join(copy, plan, JoinType::Left, same_keys(&all, &keys))?;
            keys = all;
            for (result, call) in results.iter_mut().zip(&calls) {
                if matches!(call, Expr::AggregateFunction(call) if call.func.name().ends_with("count"))
                {
                    *result = coalesce(vec![result.clone(), lit(0_i64)]);
                }
            }
        }
        let columns = own_keys
            .iter()
            .filter_map(column_of)
            .chain(results)
            .zip(aggregate.schema.fields());
        let columns = Vec::from_iter(
            columns
                .map(|(column, field)| column.alias(field.name()))
                .chain(keys.clone()),
        );
        Ok((
            LogicalPlanBuilder::from(plan).project(columns)?.build()?,
            keys,
        ))
    }

    fn carry_join(&self, old: &Join, domain: &Domain) -> Result<(LogicalPlan, Vec<Expr>)> {
        let (left, keys) = self.carry(&old.left, domain)?;
        let conditions = Vec::from_iter(old.filter.clone());
        let keeps_right = matches!(old.join_type, JoinType::Right | JoinType::Full);
        if !keeps_right && !depends(&old.right, domain.refs) {
            return Ok((
                join(
                    left,
                    (*old.right).clone(),
                    old.join_type,
                    resolved(conditions, domain.refs, &keys)?,
                )?,
                keys,
            ));
        }
        let (right, right_keys) = self.carry(&old.right, domain)?;
        let conditions = [
            resolved(conditions, domain.refs, &keys)?,
            same_keys(&keys, &right_keys),
        ]
        .concat();
        let joined = join(left, right, old.join_type, conditions)?;
        match keeps_right {
            true => self.extend(
                joined,
                keys.into_iter()
                    .zip(right_keys)
                    .map(|(left, right)| coalesce(vec![left, right])),
            ),
            false => Ok((joined, keys)),
        }
    }
}
