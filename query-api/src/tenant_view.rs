//! Holds a report to its tenant's rows. This is the only way from a report to the warehouse, and it
//! adds the caller's filters to every query.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use chrono_tz::Tz;
use esm_access::Caller;
use esm_lake::{Damage, Snapshot};
use esm_schemas::{Dimension, EARLIEST_TIME, Grain, MAX_TIME_AHEAD, Metric};
use esm_time::calendar::{self, Calendar};
use esm_warehouse::{AggregateError, Filter, Query, Warehouse};

use crate::config::{MIB, QueryConfig};
use crate::error::QueryError;
use crate::visibility;

/// A group-by, before the caller's tenancy and the server's limits are put on it.
pub(crate) struct Grouping {
    pub(crate) zone: Tz,
    pub(crate) grain: Option<Grain>,
    pub(crate) range: Range<i64>,
    pub(crate) dimensions: Vec<Dimension>,
    pub(crate) filters: Vec<Filter>,
    pub(crate) metrics: Vec<&'static Metric>,
    pub(crate) approx: bool,
}

/// One caller's events at one snapshot.
pub(crate) struct TenantView<'a> {
    warehouse: &'a Warehouse,
    config: &'a QueryConfig,
    caller: &'a Caller,
    snapshot: Arc<Snapshot>,
    cancel: Arc<AtomicBool>,
}

impl<'a> TenantView<'a> {
    pub(crate) fn new(
        warehouse: &'a Warehouse,
        config: &'a QueryConfig,
        caller: &'a Caller,
        cancel: Arc<AtomicBool>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            warehouse,
            config,
            caller,
            snapshot: warehouse.events().snapshot()?,
            cancel,
        })
    }

    /// The days of the report zone on which a file starts or ends, in order. They are of all tenants, so
    /// they serve only to search by.
    pub(crate) fn days(&self) -> Vec<NaiveDate> {
        let mut calendar = Calendar::new(self.warehouse.lake().zone());
        let latest = self.warehouse.clock().micros() + 2 * MAX_TIME_AHEAD;
        let times = self
            .snapshot
            .files()
            .flat_map(|file| [*file.times().start(), *file.times().end()]);
        let days: BTreeSet<_> = times
            .map(|time| {
                calendar.day(if time == i64::MAX {
                    latest
                } else {
                    time.max(EARLIEST_TIME)
                })
            })
            .collect();
        days.into_iter().map(calendar::date).collect()
    }

    pub(crate) fn aggregate(&self, mut grouping: Grouping) -> Result<RecordBatch, QueryError> {
        grouping
            .filters
            .extend(visibility::own_events(self.caller.tenancy()));
        let memory = self.config.report_memory_mib;
        let query = Query {
            zone: grouping.zone,
            grain: grouping.grain,
            range: grouping.range,
            group_by: grouping.dimensions,
            filters: grouping.filters,
            metrics: grouping.metrics,
            approx: grouping.approx,
            max_bytes: memory * MIB,
            cancel: self.cancel.clone(),
        };
        let aggregated = self.warehouse.aggregate(&self.snapshot, &query);
        aggregated.map_err(|error| match error {
            AggregateError::TooWide | AggregateError::TooManyUsers => QueryError::too_wide(
                format!("it needs over {memory} MiB (query.report_memory_mib)"),
            ),

            AggregateError::Cancelled => QueryError::Busy("The report was cancelled.".into()),
            AggregateError::Failed(error) => self.explain(error),
        })
    }

    fn explain(&self, error: anyhow::Error) -> QueryError {
        let is_missing = error.downcast_ref().is_some_and(Damage::is_missing);
        if is_missing && matches!(self.warehouse.events().damage_in(&error), Ok(None)) {
            let cause = "The report outlasted the files that it began with (storage.grace).";
            return QueryError::Busy(format!("{cause} Try again."));
        }
        QueryError::Failed(error)
    }
}
