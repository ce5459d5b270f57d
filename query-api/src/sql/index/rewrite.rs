//! Replaces one aggregate over `events` by one over the index's answer.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch, StringArray};
use arrow::datatypes::DataType;
use chrono_tz::Tz;
use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, DFSchemaRef};
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::error::Result;
use datafusion::execution::SessionState;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::sum;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Aggregate, Expr, ExprFunctionExt, ExprSchemable, LogicalPlan, LogicalPlanBuilder, cast, ident,
    lit, when,
};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use esm_schemas::{Dimension, EventKind, Field, Kinds, tables};

use super::flatten::Flat;
use super::table::as_events;
use super::time::{Buckets, buckets_in};
use crate::sql::conditions::{
    ALL_TIME, exact_times, exact_values, intersection, like_part, time_bounds,
};
use crate::sql::distinct::distinct_keys;
use crate::sql::job::{Figure, IndexRequest};
use crate::sql::parent::Parent;
use crate::sql::tables::Restriction;

/// What `EXPLAIN` shows in place of `events`, with a number: DataFusion takes scans of one name for the same.
const TABLE: &str = "esm_index";
const ID_COLUMNS: [Field; 3] = [Field::USER_ID, Field::DEVICE_ID, Field::SESSION_ID];
const EVERY_KIND: u16 = Kinds::ALL.bits();

pub(in crate::sql) struct Rewriter<'a> {
    state: &'a SessionState,
    parent: &'a Parent,
    zone: Tz,
    /// Of `events`, unqualified.
    schema: DFSchemaRef,
    simplifier: ExprSimplifier,
}

/// The plan over the index, as it is put together.
struct Draft {
    request: IndexRequest,
    /// What is left of the conditions.
    conditions: Vec<Expr>,
    aggregates: Vec<Expr>,
    /// All that is evaluated for each of the index's groups.
    per_group: Vec<Expr>,
}

fn is_dimension(column: &str) -> bool {
    Dimension::all().any(|dimension| dimension.column() == column)
}

fn sole_column(expr: &Expr) -> Option<&str> {
    match Vec::from_iter(expr.column_refs())[..] {
        [column] => Some(&column.name),
        _ => None,
    }
}

impl Draft {
    fn figure(&mut self, figure: Figure) -> Expr {
        let figures = &mut self.request.figures;
        let place = figures
            .iter()
            .position(|other| *other == figure)
            .unwrap_or_else(|| {
                figures.push(figure);
                figures.len() - 1
            });
        ident(Figure::column(place))
    }

    /// Adds an aggregate over the groups that pass `filter`, and returns its column.
    fn add(&mut self, call: Expr, filter: Option<Expr>) -> Option<Expr> {
        self.per_group.extend(filter.clone());
        let name = format!("__aggregate_{}", self.aggregates.len());
        let call = match filter {
            Some(filter) => call.filter(filter).build().ok()?,
            None => call,
        };
        self.aggregates.push(call.alias(&name));
        Some(ident(name))
    }

    fn total(&mut self, figure: Figure, filter: Option<Expr>) -> Option<Expr> {
        let column = self.figure(figure);
        Some(coalesce(vec![self.add(sum(column), filter)?, lit(0_i64)]))
    }
}

impl<'a> Rewriter<'a> {
    pub(in crate::sql) fn new(
        state: &'a SessionState,
        parent: &'a Parent,
        zone: Tz,
    ) -> Result<Self> {
        let schema = Arc::new(DFSchema::try_from(tables::events())?);
        let context = SimplifyContext::builder()
            .with_schema(schema.clone())
            .with_config_options(state.config_options().clone())
            .with_query_execution_start_time(state.execution_props().query_execution_start_time);
        Ok(Self {
            state,
            parent,
            zone,
            schema,
            simplifier: ExprSimplifier::new(context.build()),
        })
    }

    pub(in crate::sql) fn rewrite(&self, plan: LogicalPlan) -> Result<LogicalPlan> {
        let mut tables = 0;
        let rewritten = plan.transform_up_with_subqueries(|node| {
            let replacement = if let LogicalPlan::Aggregate(aggregate) = &node {
                tables += 1;
                self.replace(aggregate, &format!("{TABLE}_{tables}"))
            } else {
                None
            };
            Ok(replacement.map_or(Transformed::no(node), Transformed::yes))
        });
        Ok(rewritten?.data)
    }

    /// `None` if the index cannot answer, or if the query is wrong, which the usual plan then says.
    fn replace(&self, aggregate: &Aggregate, table: &str) -> Option<LogicalPlan> {
        let flat = Flat::of(&aggregate.input)?;
        let keys: Vec<_> = distinct_keys(aggregate)
            .into_iter()
            .map(|key| flat.inline(key))
            .collect::<Option<_>>()?;
        let request = IndexRequest {
            range: ALL_TIME,
            figures: vec![Figure::Events(EVERY_KIND)],
            ..IndexRequest::default()
        };
        let mut draft = Draft {
            request,
            conditions: Vec::new(),
            aggregates: Vec::new(),
            per_group: keys.clone(),
        };
        for condition in flat
            .conditions
            .iter()
            .cloned()
            .flat_map(split_conjunction_owned)
        {
            self.add_condition(&mut draft, condition)?;
        }
        let mut outputs: Vec<_> = (0..keys.len())
            .map(|place| ident(format!("__key_{place}")))
            .collect();
        for call in &aggregate.aggr_expr {
            let Expr::AggregateFunction(call) = flat.inline(call)? else {
                return None;
            };
            outputs.push(self.add_aggregate(&mut draft, call)?);
        }

        let has_distinct = draft
            .request
            .figures
            .iter()
            .any(|figure| matches!(figure, Figure::Distinct(..)));
        let is_key = |column: &str| {
            keys.iter()
                .any(|key| key.try_as_col().is_some_and(|key| key.name == column))
        };
        let listed = |condition: &mut Expr| {
            has_distinct
                && sole_column(condition)
                    .is_some_and(|column| is_dimension(column) && !is_key(column))
        };
        let to_list: Vec<_> = draft.conditions.extract_if(.., listed).collect();
        let (columns, buckets) = groups_for(draft.per_group.iter().chain(&draft.conditions))?;
        let is_key_of_time = |buckets: Buckets| {
            keys.iter()
                .any(|key| Buckets::of(key) == Some((buckets, true)))
        };
        if has_distinct
            && !(columns.iter().all(|column| is_key(column)) && buckets.is_none_or(is_key_of_time))
        {
            return None;
        }
        for condition in to_list {
            let passing = self.values_that_pass(&draft.request, condition)?;
            draft.request.filters.push(passing);
        }
        draft.request.group_by = columns.into_iter().collect();
        draft.request.grain = buckets.map(|buckets| buckets.grain.name().to_owned());
        draft.request.is_in_utc = buckets.is_some_and(|buckets| buckets.is_in_utc);

        let groups = self.ask(&draft.request)?;
        plan_over((table, groups), draft, keys, outputs, &aggregate.schema).ok()
    }

    fn ask(&self, request: &IndexRequest) -> Option<RecordBatch> {
        as_events(request, &self.parent.aggregate(request.clone())?, self.zone).ok()
    }

    /// Puts as much of the condition into the request as can go there.
    fn add_condition(&self, draft: &mut Draft, condition: Expr) -> Option<()> {
        if let Some(kinds) = self.kinds_that_pass(&condition) {
            let codes = EventKind::ALL
                .into_iter()
                .filter(|kind| kinds >> *kind as u16 & 1 == 1)
                .map(|kind| kind.code().to_owned());
            draft.request.filters.push(Restriction {
                column: "event".to_owned(),
                negated: false,
                values: codes.collect(),
            });
            return Some(());
        }
        let simple = self.simplified(condition.clone())?;
        draft.request.range =
            intersection(draft.request.range.clone(), time_bounds(&simple, self.zone));
        let mut is_covered = true;
        for part in split_conjunction_owned(simple) {
            draft.request.substrings.extend(
                like_part(&part)
                    .filter(|like| is_dimension(&like.column) && like.column != "event"),
            );
            match exact_values(&part)
                .filter(|values| is_dimension(&values.column) && values.column != "event")
            {
                Some(values) => draft.request.filters.push(values),
                None => is_covered &= exact_times(&part, self.zone).is_some(),
            }
        }
        draft.conditions.extend((!is_covered).then_some(condition));
        Some(())
    }

    /// Returns the expression that gives the call's value from the draft's aggregates.
    fn add_aggregate(&self, draft: &mut Draft, mut call: AggregateFunction) -> Option<Expr> {
        let ([value], []) = (&call.params.args.clone()[..], &call.params.order_by[..]) else {
            return None;
        };
        let (name, is_distinct) = (call.func.name().to_owned(), call.params.distinct);
        let filter = call.params.filter.take().map(|filter| *filter);
        let (kinds, other_filter) = match filter
            .as_ref()
            .and_then(|filter| self.kinds_that_pass(filter))
        {
            Some(kinds) => (kinds, None),
            None => (EVERY_KIND, filter.clone()),
        };
        // A sum of `bigint` is taken as a decimal, which cannot overflow.
        let sum_type = value.get_type(&*self.schema).ok()?;
        let column = match value {
            Expr::Cast(widened) if name == "sum" && sum_type == DataType::Decimal128(38, 0) => {
                &widened.expr
            }
            other => other,
        };
        let column = column.try_as_col().map_or("", |column| &column.name);
        match (name.as_str(), is_distinct, column) {
            ("count", true, _) if ID_COLUMNS.iter().any(|field| field.name() == column) => {
                draft.total(Figure::Distinct(column.to_owned(), kinds), other_filter)
            }
            ("count", false, "latency_ms") => draft.total(Figure::Timed(kinds), other_filter),
            ("sum" | "avg", false, "latency_ms") => {
                let timed = draft.total(Figure::Timed(kinds), other_filter.clone())?;
                let total = draft.total(Figure::Latency(kinds), other_filter)?;
                let mean =
                    cast(total.clone(), DataType::Float64) / cast(timed.clone(), DataType::Float64);
                when(
                    timed.gt(lit(0_i64)),
                    if name == "sum" {
                        cast(total, sum_type)
                    } else {
                        mean
                    },
                )
                .end()
                .ok()
            }
            ("count", false, _)
                if !value.nullable(&*self.schema).ok()?
                    && (!column.is_empty() || value.as_literal().is_some()) =>
            {
                draft.total(Figure::Events(kinds), other_filter)
            }
            ("count", false, _) => draft.total(
                Figure::Events(kinds),
                conjunction(
                    other_filter
                        .into_iter()
                        .chain([value.clone().is_not_null()]),
                ),
            ),
            ("sum", false, _)
                if matches!(sum_type, DataType::Int64 | DataType::Decimal128(38, 0)) =>
            {
                draft.per_group.push(value.clone());
                let events = draft.figure(Figure::Events(EVERY_KIND));
                draft.add(sum(value.clone() * cast(events, sum_type)), filter)
            }
            // These take no notice of how often a value occurs.
            ("count", true, _) | ("min" | "max", ..) => {
                draft.per_group.push(value.clone());
                draft.add(Expr::AggregateFunction(call), filter)
            }
            _ => None,
        }
    }

    /// For a condition on `event` alone, a bit for each kind that passes.
    fn kinds_that_pass(&self, condition: &Expr) -> Option<u16> {
        sole_column(condition).filter(|column| *column == "event")?;
        let names = StringArray::from_iter_values(EventKind::ALL.map(EventKind::name));
        let passes = self.evaluate(
            condition.clone(),
            &RecordBatch::try_from_iter([("event", Arc::new(names) as _)]).ok()?,
        )?;
        Some(
            passes
                .into_iter()
                .enumerate()
                .map(|(kind, passes)| u16::from(passes) << kind)
                .sum(),
        )
    }

    /// A condition on one dimension as a list. It runs only on values that the caller's own events have.
    fn values_that_pass(&self, request: &IndexRequest, condition: Expr) -> Option<Restriction> {
        let column = sole_column(&condition)?.to_owned();
        let groups = self.ask(&IndexRequest {
            group_by: vec![column.clone()],
            figures: vec![Figure::Events(EVERY_KIND)],
            ..request.clone()
        })?;
        let passing = groups
            .column(0)
            .as_string::<i32>()
            .iter()
            .zip(self.evaluate(condition, &groups)?)
            .filter(|(_, passes)| *passes);
        let values = passing
            .map(|(value, _)| value.unwrap_or_default().to_owned())
            .collect();
        (column != "event").then_some(Restriction {
            column,
            negated: false,
            values,
        })
    }

    fn simplified(&self, expr: Expr) -> Option<Expr> {
        self.simplifier
            .simplify(self.simplifier.coerce(expr, &self.schema).ok()?)
            .ok()
    }

    fn evaluate(&self, condition: Expr, rows: &RecordBatch) -> Option<Vec<bool>> {
        let physical = self
            .state
            .create_physical_expr(
                self.simplified(condition)?,
                &DFSchema::try_from(rows.schema()).ok()?,
            )
            .ok()?;
        let passes = physical
            .evaluate(rows)
            .ok()?
            .into_array(rows.num_rows())
            .ok()?;
        Some(
            passes
                .as_boolean_opt()?
                .iter()
                .map(|passes| passes == Some(true))
                .collect(),
        )
    }
}

/// The dimensions and buckets within which all these expressions are constant, if the index has such groups.
fn groups_for<'e>(
    exprs: impl Iterator<Item = &'e Expr>,
) -> Option<(BTreeSet<String>, Option<Buckets>)> {
    let (mut columns, mut buckets) = (BTreeSet::new(), Vec::new());
    for expr in exprs {
        buckets.extend(buckets_in(expr)?);
        let names = expr
            .column_refs()
            .into_iter()
            .map(|column| column.name.clone());
        columns.extend(names.filter(|name| name != "time" && name != "day"));
    }
    columns
        .iter()
        .all(|column| is_dimension(column))
        .then(|| (columns, buckets.into_iter().reduce(Buckets::and)))
}

fn plan_over(
    (name, groups): (&str, RecordBatch),
    draft: Draft,
    keys: Vec<Expr>,
    outputs: Vec<Expr>,
    wanted: &DFSchema,
) -> Result<LogicalPlan> {
    let table = MemTable::try_new(groups.schema(), vec![vec![groups]])?;
    let mut plan = LogicalPlanBuilder::scan(name, provider_as_source(Arc::new(table)), None)?;
    if let Some(condition) = conjunction(draft.conditions) {
        plan = plan.filter(condition)?;
    }
    let keys = keys
        .into_iter()
        .enumerate()
        .map(|(place, key)| key.alias(format!("__key_{place}")));
    // The nodes above refer to the aggregate's columns by name.
    let named = outputs
        .into_iter()
        .zip(wanted.iter())
        .map(|(output, (table, field))| output.alias_qualified(table.cloned(), field.name()));
    plan.aggregate(keys, draft.aggregates)?
        .project(named)?
        .build()
}
