//! Sees through the filters, aliases and projections between an aggregate and the scan of `events`.

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::{Expr, LogicalPlan, ident};

use crate::sql::sandbox::SandboxedTable;
use crate::sql::tables::TableName;

/// A chain of subqueries can double an expression at each step.
const MAX_NODES: usize = 20_000;

/// A plan, in terms of the unqualified columns of `events`.
pub(super) struct Flat<'a> {
    plan: &'a LogicalPlan,
    /// For each of the plan's columns.
    columns: Vec<Expr>,
    pub(super) conditions: Vec<Expr>,
}

impl<'a> Flat<'a> {
    pub(super) fn of(plan: &'a LogicalPlan) -> Option<Self> {
        let flat = match plan {
            LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
                let provider = source_as_provider(&scan.source).ok()?;
                let table: &SandboxedTable = (&*provider as &dyn std::any::Any).downcast_ref()?;
                let columns = plan
                    .schema()
                    .fields()
                    .iter()
                    .map(|field| ident(field.name()))
                    .collect();
                (table.name() == TableName::Events).then_some(Self {
                    plan,
                    columns,
                    conditions: Vec::new(),
                })?
            }
            LogicalPlan::SubqueryAlias(alias) => Self::of(&alias.input)?,
            LogicalPlan::Filter(filter) => {
                let mut flat = Self::of(&filter.input)?;
                flat.conditions.push(flat.inline(&filter.predicate)?);
                flat
            }
            LogicalPlan::Projection(projection) => {
                let flat = Self::of(&projection.input)?;
                Self {
                    columns: projection
                        .expr
                        .iter()
                        .map(|expr| flat.inline(expr))
                        .collect::<Option<_>>()?,
                    ..flat
                }
            }
            _ => return None,
        };
        Some(Self { plan, ..flat })
    }

    /// An expression over the plan's columns, over those of `events`. `None` unless a row alone decides its value.
    pub(super) fn inline(&self, expr: &Expr) -> Option<Expr> {
        let is_foreign = |part: &Expr| {
            Ok(matches!(
                part,
                Expr::Exists(_)
                    | Expr::InSubquery(_)
                    | Expr::SetComparison(_)
                    | Expr::ScalarSubquery(_)
                    | Expr::OuterReferenceColumn(..)
                    | Expr::Placeholder(_)
                    | Expr::GroupingSet(_)
                    | Expr::Unnest(_)
            ))
        };
        if expr.is_volatile() || expr.exists(is_foreign).ok()? {
            return None;
        }
        let source =
            |column: &Column| Ok(self.columns[self.plan.schema().index_of_column(column)?].clone());
        let inlined = expr
            .clone()
            .unalias_nested()
            .data
            .transform_up(|part| match &part {
                Expr::Column(column) => source(column).map(Transformed::yes),
                _ => Ok(Transformed::no(part)),
            });
        let (inlined, mut nodes) = (inlined.ok()?.data, 0);
        inlined
            .apply(|_| {
                nodes += 1;
                Ok(TreeNodeRecursion::Continue)
            })
            .ok()?;
        (nodes <= MAX_NODES).then_some(inlined)
    }
}
