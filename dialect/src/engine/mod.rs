//! Keeps DataFusion 55 from changing an answer as it optimizes and runs a plan.
//!
//! Each module names one assumption of DataFusion's that does not hold. `tests/postgres/queries/optimizer.sql` has
//! queries that go wrong without it, and so shows when a later DataFusion has made it needless.

mod constants;
pub(crate) mod frames;
mod guards;
mod lists;
mod null_keys;
mod opaque;
mod uniqueness;

use std::sync::Arc;

use datafusion::execution::SessionStateBuilder;
use datafusion::optimizer::{Optimizer, OptimizerRule};
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

pub(crate) use self::lists::keep_apart;
pub(crate) use self::opaque::opaque;

/// The session that runs a [`Plan`](crate::Plan) must be built with these.
pub fn with_safeguards(builder: SessionStateBuilder) -> SessionStateBuilder {
    let mut logical = Optimizer::new().rules;
    let mut insert = |before: &str, rule: Arc<dyn OptimizerRule + Send + Sync>| {
        let at = logical.iter().position(|known| known.name() == before);
        logical.insert(at.expect("DataFusion has this rule"), rule);
    };
    insert("simplify_expressions", Arc::new(lists::KeepListsApart));
    insert("extract_equijoin_predicate", Arc::new(null_keys::NullKeys));
    insert(
        "common_sub_expression_eliminate",
        Arc::new(guards::GuardsFirst),
    );

    let mut physical = PhysicalOptimizer::new().rules;
    physical.insert(0, Arc::new(constants::ForgetConstants));
    builder
        .with_analyzer_rule(Arc::new(uniqueness::ForgetUniqueness))
        .with_optimizer_rules(logical)
        .with_query_planner(Arc::new(guards::LazyPlanner))
        .with_physical_optimizer_rules(physical)
}
