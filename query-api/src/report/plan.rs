//! From a report's unsorted groups to one page of its rows, as a DataFusion plan.
//!
//! The order is total, so pages neither overlap nor leave rows out.

use std::sync::{Arc, LazyLock};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use arrow::datatypes::DataType;
use chrono::NaiveDateTime;
use datafusion::datasource::{MemTable, provider_as_source};
use datafusion::error::Result;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::functions::datetime::expr_fn::{date_part, date_trunc};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, cast, ident, lit};
use datafusion::physical_plan::collect;
use datafusion::prelude::SessionConfig;
use datafusion::scalar::ScalarValue;
use esm_warehouse::BUCKET;
use tokio::runtime::Handle;

use super::request::Request;
use crate::parameters::Column;

/// A session without optimizers. The plan is a straight line whose types already agree, and
/// optimizing it would take longer than most reports do.
static SESSION: LazyLock<(SessionState, Arc<TaskContext>)> = LazyLock::new(|| {
    let config = SessionConfig::new()
        .with_target_partitions(1)
        .with_batch_size(1 << 17);
    let builder = SessionStateBuilder::new().with_config(config);
    let state = builder.with_physical_optimizer_rules(Vec::new()).build();
    let task = state.task_ctx();
    (state, task)
});

pub(super) struct Page {
    /// The request's columns and then its metrics, under their names in the API.
    pub(super) rows: RecordBatch,
    pub(super) has_more: bool,
}

/// Call it on a blocking thread of the runtime.
pub(super) fn page(request: &Request, groups: RecordBatch) -> Result<Page> {
    let logical = plan(request, groups)?;
    let (state, task) = &*SESSION;
    let rows = Handle::current().block_on(async {
        let physical = state
            .query_planner()
            .create_physical_plan(&logical, state)
            .await?;
        let schema = physical.schema();
        Result::<_>::Ok(concat_batches(
            &schema,
            &collect(physical, task.clone()).await?,
        )?)
    })?;
    Ok(Page {
        has_more: rows.num_rows() > request.limit,
        rows: rows.slice(0, rows.num_rows().min(request.limit)),
    })
}

fn plan(request: &Request, groups: RecordBatch) -> Result<LogicalPlan> {
    let count = groups.num_rows();
    let table = MemTable::try_new(groups.schema(), vec![vec![groups]])?;
    let mut plan = LogicalPlanBuilder::scan("groups", provider_as_source(Arc::new(table)), None)?;

    if let Some(buckets) = request.period.buckets() {
        let wall = |time: &NaiveDateTime| {
            lit(ScalarValue::TimestampSecond(
                Some(time.and_utc().timestamp()),
                None,
            ))
        };
        let from = ident(BUCKET).gt_eq(wall(buckets.start()));
        plan = plan.filter(from.and(ident(BUCKET).lt_eq(wall(buckets.end()))))?;
    }

    let columns = request.columns.iter().map(|column| match column {
        Column::Time(grain) => date_part(lit(grain.name()), ident(BUCKET)).alias(column.name()),
        Column::Week => {
            let monday = cast(date_trunc(lit("week"), ident(BUCKET)), DataType::Date32);
            cast(monday, DataType::Utf8).alias(column.name())
        }
        Column::Dimension(dimension) => ident(dimension.column()).alias(column.name()),
    });
    let metrics = request
        .metrics
        .iter()
        .map(|metric| ident(metric.column()).alias(metric.name));
    plan = plan.project(columns.chain(metrics))?;

    // One row past the page tells whether there is another.
    let (skip, fetch) = (request.offset, request.limit + 1);
    if count > 1 {
        let asked = request
            .sort
            .iter()
            .map(|key| ident(key.name).sort(!key.descending, false));
        let ties = (request.columns.iter())
            .filter(|column| request.sort.iter().all(|key| key.name != column.name()))
            .map(|column| ident(column.name()).sort(true, false));
        // Keeping a heap of the top rows beats sorting them all only when they are few.
        let top = Some(skip + fetch).filter(|top| top * 4 < count);
        plan = plan.sort_with_limit(asked.chain(ties).collect::<Vec<_>>(), top)?;
    }
    plan.limit(skip, Some(fetch))?.build()
}
