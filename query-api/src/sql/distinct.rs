//! Lets `count(DISTINCT …)` spill to disk when it stands beside other aggregates.
//!
//! DataFusion then keeps a set for each group, which it cannot split, so "users and devices by
//! MVPD" runs out of memory on a month of events. Rows of a group-by can be spilled, so
//!
//! ```sql
//! SELECT k, count(DISTINCT a), count(DISTINCT b), sum(x) FROM t GROUP BY k
//! ```
//!
//! becomes a count of the rows of `GROUP BY GROUPING SETS ((k, a), (k, b), (k))`: `a` is null in
//! every set but its own, and the last set holds `sum(x)`.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::Result;
use datafusion::functions_aggregate::expr_fn::{count, grouping, max};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprFunctionExt, LogicalPlan, LogicalPlanBuilder, grouping_set, ident, lit,
    when,
};

/// These keep a few bytes a row, so it does little harm that every grouping set works them out.
const PLAIN: [&str; 5] = ["count", "sum", "min", "max", "avg"];
/// DataFusion's grouping sets have at most 64 columns, and each set is a pass over every batch.
const MAX_COLUMNS: usize = 32;

enum Part {
    /// The values to count, each once.
    Distinct(Expr),
    Plain(Expr),
}

pub(super) fn make_spillable(plan: LogicalPlan) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up(|node| match &node {
        LogicalPlan::Aggregate(aggregate) => Ok(match parts(aggregate) {
            Some(parts) => Transformed::yes(as_grouping_sets(aggregate, parts)?),
            None => Transformed::no(node),
        }),
        _ => Ok(Transformed::no(node)),
    });
    Ok(rewritten?.data)
}

/// A key that a query names twice is one column of the aggregate.
pub(super) fn distinct_keys(aggregate: &Aggregate) -> Vec<&Expr> {
    let keys = &aggregate.group_expr;
    (0..)
        .zip(keys)
        .filter(|(place, key)| !keys[..*place].contains(key))
        .map(|(_, key)| key)
        .collect()
}

/// `None` if the aggregate is better left as it is.
fn parts(aggregate: &Aggregate) -> Option<Vec<Part>> {
    let part = |expr: &Expr| {
        let Expr::AggregateFunction(call) = expr.clone().unalias() else {
            return None;
        };
        let params = &call.params;
        match (
            call.func.name(),
            params.distinct,
            &params.args[..],
            &params.filter,
        ) {
            ("count", true, [value], None) => Some(Part::Distinct(value.clone())),
            ("count", true, [value], Some(filter)) => when((**filter).clone(), value.clone())
                .end()
                .ok()
                .map(Part::Distinct),
            (name, false, ..) if PLAIN.contains(&name) => {
                Some(Part::Plain(Expr::AggregateFunction(call)))
            }
            _ => None,
        }
    };
    let parts: Vec<_> = aggregate
        .aggr_expr
        .iter()
        .map(part)
        .collect::<Option<_>>()?;
    let distinct = parts
        .iter()
        .filter(|part| matches!(part, Part::Distinct(_)))
        .count();
    let keys = &aggregate.group_expr;
    // DataFusion does as much by itself for a lone count. Without keys there is one set of each
    // kind, which is compact, and a row is owed even for no input.
    let is_worthwhile = distinct > 0 && parts.len() > 1 && !keys.is_empty();
    let fits = keys.len() + distinct <= MAX_COLUMNS
        && !keys.iter().any(|key| matches!(key, Expr::GroupingSet(_)));
    (is_worthwhile && fits).then_some(parts)
}

fn as_grouping_sets(aggregate: &Aggregate, parts: Vec<Part>) -> Result<LogicalPlan> {
    let mut inputs: Vec<_> = aggregate
        .input
        .schema()
        .columns()
        .into_iter()
        .map(Expr::Column)
        .collect();
    let mut add_input = |expr: Expr| {
        let name = format!("__input_{}", inputs.len());
        inputs.push(expr.unalias().alias(&name));
        ident(name)
    };
    let keys: Vec<_> = distinct_keys(aggregate)
        .into_iter()
        .cloned()
        .map(&mut add_input)
        .collect();

    let (mut sets, mut inner, mut outer) = (Vec::new(), Vec::new(), Vec::new());
    let mut is_last_set = lit(true);
    let mut plain_at = Vec::new();
    for (at, part) in parts.into_iter().enumerate() {
        let name = format!("__part_{at}");
        match part {
            Part::Distinct(value) => {
                let column = add_input(value);
                sets.push([&keys[..], std::slice::from_ref(&column)].concat());
                inner.push(grouping(column.clone()).alias(&name));
                is_last_set = is_last_set.and(ident(name).eq(lit(1)));
                outer.push(count(column));
            }
            Part::Plain(call) => {
                inner.push(call.alias(&name));
                plain_at.push(at);
                outer.push(max(ident(name)));
            }
        }
    }
    for &at in &plain_at {
        outer[at] = outer[at].clone().filter(is_last_set.clone()).build()?;
    }
    sets.extend((!plain_at.is_empty()).then(|| keys.clone()));

    let grouped = LogicalPlanBuilder::from(aggregate.input.clone())
        .project(inputs)?
        .aggregate([grouping_set(sets)], inner)?
        .aggregate(keys, outer)?;
    // The nodes above refer to the aggregate's columns by name.
    let names = grouped
        .schema()
        .columns()
        .into_iter()
        .zip(aggregate.schema.iter());
    let renamed = names.map(|(column, (table, field))| {
        Expr::Column(column).alias_qualified(table.cloned(), field.name())
    });
    let renamed: Vec<_> = renamed.collect();
    grouped.project(renamed)?.build()
}
