//! DataFusion merges two lists of `IN` on one value, and where nothing is left of them forgets that the value may be null.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::opaque::opaque;

/// For the lists that meet only once a subquery's columns are put in their place.
#[derive(Debug)]
pub(super) struct KeepListsApart;

impl OptimizerRule for KeepListsApart {
    fn name(&self) -> &str {
        "keep_lists_apart"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let meet = |expr: &Expr| expr.exists(|part| Ok(would_merge(part))).unwrap_or(true);
        if !plan.expressions().iter().any(meet) {
            return Ok(Transformed::no(plan));
        }
        let names = NamePreserver::new(&plan);
        plan.map_expressions(|expr| {
            let name = names.save(&expr);
            let apart = expr.transform_up(|part| Ok(Transformed::yes(keep_apart(part))))?;
            Ok(apart.update_data(|expr| name.restore(expr)))
        })
    }
}

/// For one `AND` or `OR`.
pub(crate) fn keep_apart(expr: Expr) -> Expr {
    match (would_merge(&expr), expr) {
        (true, Expr::BinaryExpr(both)) => Expr::BinaryExpr(BinaryExpr {
            right: opaque(*both.right).into(),
            ..both
        }),
        (_, other) => other,
    }
}

fn would_merge(expr: &Expr) -> bool {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::And | Operator::Or,
        right,
    }) = expr
    else {
        return false;
    };
    let is_comparison =
        |side: &Expr| matches!(side, Expr::BinaryExpr(side) if !side.op.is_logic_operator());
    let values = as_list(left).zip(as_list(right));
    // Their union is right.
    values.is_some_and(|(left, right)| left.0 == right.0)
        && !is_comparison(left)
        && !is_comparison(right)
        && as_list(expr).is_none()
}

/// If DataFusion can write the condition as a list: its value, and whether it is `NOT IN`.
fn as_list(expr: &Expr) -> Option<(&Expr, bool)> {
    match expr {
        Expr::InList(list) => Some((&list.expr, list.negated)),
        Expr::Not(list) => as_list(list).map(|(value, is_negated)| (value, !is_negated)),
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => match op {
            Operator::Eq | Operator::NotEq => {
                let value = if left.as_literal().is_some() {
                    right
                } else {
                    left
                };
                Some((value, *op == Operator::NotEq))
            }
            Operator::And | Operator::Or => {
                let list = as_list(right).filter(|list| list.1 == (*op == Operator::And))?;
                (as_list(left)? == list).then_some(list)
            }
            _ => None,
        },
        _ => None,
    }
}
