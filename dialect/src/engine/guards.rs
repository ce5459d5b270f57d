//! DataFusion works out both sides of `AND` and `OR` for all rows, and turns a `CASE` of conditions into those. So
//! `b > 0 AND a / b > 1` would divide by zero. Here what can fail runs only on the rows that its guards let through.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::{conjunction, split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, case, lit, when};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion::scalar::ScalarValue;

/// The functions that fail on ordinary values, so that queries guard them.
const PARTIAL_FUNCTIONS: &str = "cast numeric divide div mod / ln log log10 sqrt power pow asin acos width_bucket \
    to_date to_timestamp to_number make_date timezone json_array_length jsonb_array_length substr substring decode";

/// Reading text as JSON can fail, but mostly stands in a guard itself, as in `extra ? 'key'`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Risk {
    None,
    Json,
    Partial,
}

fn risk(expr: &Expr) -> Risk {
    let calls = |names: &str| {
        let is_it = |name: &str| names.split_whitespace().any(|known| known == name);
        expr.exists(|part| Ok(matches!(part, Expr::ScalarFunction(call) if is_it(call.name()))))
            .unwrap_or(true)
    };
    match (calls(PARTIAL_FUNCTIONS), calls("jsonb")) {
        (true, _) => Risk::Partial,
        (_, true) => Risk::Json,
        _ => Risk::None,
    }
}

fn can_fail(expr: &Expr) -> bool {
    risk(expr) != Risk::None
}

/// Puts the conditions of a filter that can fail after the others, also after those that came from a subquery.
#[derive(Debug)]
pub(super) struct GuardsFirst;

impl OptimizerRule for GuardsFirst {
    fn name(&self) -> &str {
        "guards_first"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if let LogicalPlan::Filter(filter) = &mut plan
            && !split_conjunction(&filter.predicate)
                .into_iter()
                .is_sorted_by_key(risk)
        {
            let mut conditions =
                Vec::from_iter(split_conjunction(&filter.predicate).into_iter().cloned());
            conditions.sort_by_key(risk);
            filter.predicate = conjunction(conditions).unwrap_or(lit(true));
            return Ok(Transformed::yes(plan));
        }
        Ok(Transformed::no(plan))
    }
}

/// It comes after the optimizer, which needs plain conditions to move them and to find the keys of joins.
#[derive(Debug)]
pub(super) struct LazyPlanner;

#[async_trait]
impl QueryPlanner for LazyPlanner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = made_lazy(plan.clone())?;
        DefaultPhysicalPlanner::default()
            .create_physical_plan(&plan, session)
            .await
    }
}

fn made_lazy(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut has_changed = false;
    let rewritten = plan.transform_up_with_subqueries(|node| {
        if !has_changed && !node.expressions().iter().any(can_fail) {
            return Ok(Transformed::no(node));
        }
        let (names, filters) = (
            NamePreserver::new(&node),
            matches!(node, LogicalPlan::Filter(_) | LogicalPlan::Join(_)),
        );
        let node = node.map_expressions(|expr| {
            let name = names.save(&expr);
            let in_turn = match &expr {
                Expr::BinaryExpr(BinaryExpr {
                    op: Operator::And, ..
                }) if filters && can_fail(&expr) => {
                    Transformed::yes(one_after_another(split_conjunction_owned(expr))?)
                }
                _ => Transformed::no(expr),
            };
            let lazy = in_turn.transform_data(|expr| expr.transform_up(short_circuit))?;
            Ok(lazy.update_data(|expr| name.restore(expr)))
        })?;
        has_changed |= node.transformed;
        // A `CASE` may be null where the condition was not.
        match has_changed {
            true => node.data.recompute_schema().map(Transformed::yes),
            false => Ok(node),
        }
    });
    Ok(rewritten?.data)
}

/// In a filter, a null is as good as false.
fn one_after_another(conditions: Vec<Expr>) -> Result<Expr> {
    let (risky, safe): (Vec<_>, Vec<_>) = conditions.into_iter().partition(can_fail);
    let mut last_first = conjunction(safe).into_iter().chain(risky).rev();
    let last = last_first.next().unwrap_or(lit(true));
    last_first.try_fold(last, |rest, guard| when(guard, rest).otherwise(lit(false)))
}

fn short_circuit(expr: Expr) -> Result<Transformed<Expr>> {
    match expr {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::And | Operator::Or),
            right,
        }) if can_fail(&right) => {
            let (decides, unknown) = (op == Operator::Or, lit(ScalarValue::Boolean(None)));
            case(*left)
                .when(lit(decides), lit(decides))
                .when(lit(!decides), (*right).clone())
                .otherwise(Expr::BinaryExpr(BinaryExpr::new(right, op, unknown.into())))
                .map(Transformed::yes)
        }
        other => Ok(Transformed::no(other)),
    }
}
