//! DataFusion takes the key of a `GROUP BY` to be unique still after an `unnest`, and drops rows by that.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection};
use datafusion::optimizer::AnalyzerRule;

use super::opaque;

#[derive(Debug)]
pub(super) struct ForgetUniqueness;

impl AnalyzerRule for ForgetUniqueness {
    fn name(&self) -> &str {
        "forget_uniqueness"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let mut has_changed = false;
        let rewritten = plan.transform_up_with_subqueries(|mut node| {
            if let LogicalPlan::Unnest(unnest) = &mut node
                && unnest
                    .input
                    .exists(|below| Ok(matches!(below, LogicalPlan::Aggregate(_))))?
            {
                let hidden = unnest.input.schema().columns().into_iter().map(|column| {
                    opaque(Expr::Column(column.clone()))
                        .alias_qualified(column.relation, column.name)
                });
                let hidden = Projection::try_new(hidden.collect(), unnest.input.clone())?;
                unnest.input = Arc::new(LogicalPlan::Projection(hidden));
                has_changed = true;
            }
            // Each node keeps what it knows of its keys in its schema.
            match has_changed {
                true => node.recompute_schema().map(Transformed::yes),
                false => Ok(Transformed::no(node)),
            }
        });
        Ok(rewritten?.data)
    }
}
