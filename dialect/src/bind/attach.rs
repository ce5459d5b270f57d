//! Joins a subquery to the rows that need its value, in place of its stand-in.

use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, lit};

use super::decorrelate::{self, join};
use super::{Binder, Kind, Subquery, columns_of, find_all, replace_all};
use crate::error::{Result, cannot_run, unsupported};

impl Binder<'_> {
    /// Joins to the plan each subquery that the expressions have, and puts its column in its place.
    pub(super) fn attach(&self, mut plan: LogicalPlan, exprs: &mut [Expr]) -> Result<LogicalPlan> {
        // The rows that a subquery is worked out for come from here, without the joins of the others.
        let mut base = None;
        while let Some(stand_in) = self.innermost_subquery(exprs) {
            let (subquery, args) = self.subquery(&stand_in).ok_or_else(cannot_run)?;
            if base.is_none() && !subquery.refs.is_empty() {
                plan = self.stable(plan)?;
                base = Some(plan.clone());
            }
            let has_args = |base: &&LogicalPlan| {
                args.iter()
                    .flat_map(Expr::column_refs)
                    .all(|column| base.schema().has_column(column))
            };
            let rows = base.as_ref().filter(has_args).unwrap_or(&plan).clone();
            let (right, conditions) = self.right_side(rows, &subquery, &args)?;
            let value;
            (plan, value) = match subquery.kind {
                Kind::Row(value) => {
                    let kept = columns_of(&plan);
                    let (value, column) = self.named(value);
                    let joined = join(plan, right, JoinType::Left, conditions)?;
                    (
                        LogicalPlanBuilder::from(joined)
                            .project([kept, vec![value]].concat())?
                            .build()?,
                        column,
                    )
                }
                Kind::Exists(_) => {
                    let joined = join(plan, right, JoinType::LeftMark, conditions)?;
                    let mut columns = columns_of(&joined);
                    let (mark, column) = self.named(columns.pop().ok_or_else(cannot_run)?);
                    (
                        LogicalPlanBuilder::from(joined)
                            .project([columns, vec![mark]].concat())?
                            .build()?,
                        column,
                    )
                }
            };
            replace_all(exprs, &[stand_in], &[value])?;
        }
        Ok(plan)
    }

    fn innermost_subquery(&self, exprs: &[Expr]) -> Option<Expr> {
        let is_innermost = |expr: &Expr| {
            self.subquery(expr)
                .is_some_and(|(_, args)| !args.iter().any(|arg| self.has_subquery(arg)))
        };
        find_all(exprs, is_innermost).into_iter().next()
    }

    /// The subquery for all of `rows` at once, and the conditions that join it to them.
    fn right_side(
        &self,
        rows: LogicalPlan,
        subquery: &Subquery,
        args: &[Expr],
    ) -> Result<(LogicalPlan, Vec<Expr>)> {
        let (values, operands) = args.split_at(subquery.refs.len());
        let Kind::Exists(keys) = &subquery.kind else {
            return self.for_each(rows, subquery.plan.clone(), &subquery.refs, values);
        };
        let (plan, keys) = self.project(subquery.plan.clone(), keys.iter().cloned())?;
        if let Some((input, condition, keys)) = decorrelate::pull_up(&plan, &subquery.refs, values)?
        {
            let (right, renamed) = self.project(input.clone(), columns_of(&input))?;
            let mut exprs = [vec![condition], keys].concat();
            replace_all(&mut exprs, &columns_of(&input), &renamed)?;
            let equal = operands
                .iter()
                .zip(exprs.split_off(1))
                .map(|(operand, key)| operand.clone().eq(key));
            return Ok((right, exprs.into_iter().chain(equal).collect()));
        }
        let (right, mut conditions) = self.for_each(rows, plan, &subquery.refs, values)?;
        conditions.extend(
            operands
                .iter()
                .zip(keys)
                .map(|(operand, key)| operand.clone().eq(key)),
        );
        Ok((right, conditions))
    }

    /// For the conditions of an outer join, whose subqueries may each use one side only.
    pub(super) fn attach_to_sides(
        &self,
        mut sides: [LogicalPlan; 2],
        conditions: &mut [Expr],
    ) -> Result<(LogicalPlan, LogicalPlan)> {
        while let Some(stand_in) = self.innermost_subquery(conditions) {
            let has_args = |side: &&mut LogicalPlan| {
                stand_in
                    .column_refs()
                    .iter()
                    .all(|column| side.schema().has_column(column))
            };
            let side = sides.iter_mut().find(has_args).ok_or_else(|| {
                unsupported(
                    "a subquery that uses both sides of an outer join",
                    "Join with LATERAL, and put it into its WHERE.",
                )
            })?;
            let mut value = [stand_in.clone()];
            *side = self.attach(side.clone(), &mut value)?;
            replace_all(conditions, &[stand_in], &value)?;
        }
        Ok(sides.into())
    }

    /// Keeps the rows that pass every condition.
    pub(super) fn filter(
        &self,
        mut plan: LogicalPlan,
        conditions: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        let (later, mut plain): (Vec<_>, Vec<_>) = conditions
            .into_iter()
            .partition(|condition| self.has_subquery(condition));
        plain.retain(|condition| *condition != lit(true));
        if let Some(condition) = conjunction(plain) {
            plan = LogicalPlanBuilder::from(plan).filter(condition)?.build()?;
        }
        for mut condition in later {
            let (test, kind) = match &condition {
                Expr::Not(test) => (&**test, JoinType::LeftAnti),
                test => (test, JoinType::LeftSemi),
            };
            plan = match self.subquery(test) {
                Some((
                    subquery @ Subquery {
                        kind: Kind::Exists(_),
                        ..
                    },
                    mut args,
                )) => {
                    plan = self.attach(plan, &mut args)?;
                    plan = if subquery.refs.is_empty() {
                        plan
                    } else {
                        self.stable(plan)?
                    };
                    let (right, conditions) = self.right_side(plan.clone(), &subquery, &args)?;
                    join(plan, right, kind, conditions)?
                }
                _ => LogicalPlanBuilder::from(
                    self.attach(plan, std::slice::from_mut(&mut condition))?,
                )
                .filter(condition)?
                .build()?,
            };
        }
        Ok(plan)
    }
}
