//! A join of DataFusion's has one rule for nulls, which it applies to every key that it moves there. So a join on
//! `IS NOT DISTINCT FROM` and one on `=` take on each other's meaning. Here the first becomes two of the second.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::error::Result;
use datafusion::logical_expr::utils::{
    conjunction, find_valid_equijoin_key_pair, split_conjunction_owned,
};
use datafusion::logical_expr::{
    BinaryExpr, Expr, ExprSchemable, Join, LogicalPlan, Operator, lit, when,
};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

#[derive(Debug)]
pub(super) struct NullKeys;

impl OptimizerRule for NullKeys {
    fn name(&self) -> &str {
        "null_keys"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let LogicalPlan::Join(mut join) = plan else {
            return Ok(Transformed::no(plan));
        };
        let mut conditions = Vec::from_iter(
            join.filter
                .clone()
                .into_iter()
                .flat_map(split_conjunction_owned),
        );
        let mut has_changed = false;
        for condition in &mut conditions {
            if let Some(equalities) = as_equalities(condition, &join)? {
                (*condition, has_changed) = (equalities, true);
            }
        }
        if has_changed {
            join.filter = conjunction(conditions);
        }
        Ok(Transformed::new_transformed(
            LogicalPlan::Join(join),
            has_changed,
        ))
    }
}

fn as_equalities(condition: &Expr, join: &Join) -> Result<Option<Expr>> {
    let Expr::BinaryExpr(BinaryExpr {
        left,
        op: Operator::IsNotDistinctFrom,
        right,
    }) = condition
    else {
        return Ok(None);
    };
    let (of_left, of_right) = (join.left.schema(), join.right.schema());
    let Some((left, right)) = find_valid_equijoin_key_pair(left, right, of_left, of_right)? else {
        return Ok(None);
    };
    let same_value = never_null(&left, of_left)?.eq(never_null(&right, of_right)?);
    Ok(Some(same_value.and(left.is_null().eq(right.is_null()))))
}

fn never_null(key: &Expr, schema: &DFSchema) -> Result<Expr> {
    let filler = ScalarValue::new_default(&key.get_type(schema)?)?;
    when(key.clone().is_not_null(), key.clone()).otherwise(lit(filler))
}
