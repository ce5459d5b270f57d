//! Holds a report, an explanation, an audience or a timeline to its tenant's rows. This is their only way to the
//! warehouse, and it adds the caller's filters to every query.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arrow::array::RecordBatch;
use chrono::NaiveDate;
use chrono_tz::Tz;
use esm_access::Caller;
use esm_explain::Question;
use esm_lake::{Damage, Snapshot};
use esm_schemas::{Dimension, EARLIEST_TIME, Field, MAX_TIME_AHEAD, Metric};
use esm_time::Interval;
use esm_time::calendar::{self, Calendar};
use esm_warehouse::{AggregateError, Audience, Filter, Paging, Query, Timeline, Warehouse};

use crate::config::{MIB, QueryConfig};
use crate::error::QueryError;
use crate::visibility;

/// A group-by, before the caller's tenancy and the server's limits are put on it.
pub(crate) struct Grouping {
    pub(crate) zone: Tz,
    pub(crate) interval: Option<Interval>,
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

    pub(crate) fn aggregate(&self, grouping: Grouping) -> Result<RecordBatch, QueryError> {
        let query = Query {
            zone: grouping.zone,
            range: grouping.range,
            group_by: grouping.dimensions,
            metrics: grouping.metrics,
            approx: grouping.approx,
            ..self.query(grouping.filters)
        };
        let aggregated =
            self.warehouse
                .aggregate_by_interval(&self.snapshot, &query, grouping.interval);
        aggregated.map_err(|error| self.describe(error))
    }

    pub(crate) fn explain(
        &self,
        mut question: Question,
    ) -> Result<esm_explain::Answer, QueryError> {
        let query = self.query(question.filters);
        (question.filters, question.max_bytes, question.cancel) =
            (query.filters, query.max_bytes, query.cancel);
        question
            .dimensions
            .retain(|field| visibility::shows_dimension(self.caller.tenancy(), (*field).into()));
        question
            .answer(self.warehouse, &self.snapshot)
            .map_err(|error| self.describe(error))
    }

    pub(crate) fn audience(
        &self,
        filters: Vec<Filter>,
        zone: Tz,
        interval: Interval,
        days: RangeInclusive<NaiveDate>,
    ) -> Result<Audience, QueryError> {
        let query = Query {
            zone,
            ..self.query(filters)
        };
        self.warehouse
            .audience(&self.snapshot, &query, interval, days)
            .map_err(|error| self.describe(error))
    }

    /// With only the columns that the caller sees.
    pub(crate) fn timeline(
        &self,
        filters: Vec<Filter>,
        range: Range<i64>,
        viewer: (&[Field], &str),
        paging: Paging,
    ) -> Result<Timeline, QueryError> {
        let query = Query {
            range,
            ..self.query(filters)
        };
        let timeline = self
            .warehouse
            .timeline(&self.snapshot, &query, viewer, paging);
        let mut timeline = timeline.map_err(|error| self.describe(error))?;
        let schema = timeline.events.schema();
        let shown = (0..schema.fields().len())
            .filter(|&at| visibility::shows_column(self.caller.tenancy(), schema.field(at).name()));
        timeline.events = timeline
            .events
            .project(&Vec::from_iter(shown))
            .map_err(anyhow::Error::from)?;
        Ok(timeline)
    }

    /// Over the caller's own events that pass `filters`, within the server's limits.
    fn query(&self, mut filters: Vec<Filter>) -> Query {
        filters.extend(visibility::own_events(self.caller.tenancy()));
        Query {
            filters,
            max_bytes: self.config.report_memory_mib * MIB,
            cancel: self.cancel.clone(),
            ..Query::new(self.warehouse.lake().zone(), Vec::new())
        }
    }

    fn describe(&self, error: AggregateError) -> QueryError {
        let memory = self.config.report_memory_mib;
        let error = match error {
            AggregateError::TooWide | AggregateError::TooManyUsers => {
                return QueryError::too_wide(format!(
                    "it needs over {memory} MiB (query.report_memory_mib)"
                ));
            }
            AggregateError::Cancelled => {
                return QueryError::Busy("The report was cancelled.".into());
            }
            AggregateError::Failed(error) => error,
        };
        let is_missing = error.downcast_ref().is_some_and(Damage::is_missing);
        if is_missing && matches!(self.warehouse.events().damage_in(&error), Ok(None)) {
            let cause = "The report outlasted the files that it began with (storage.grace).";
            return QueryError::Busy(format!("{cause} Try again."));
        }
        QueryError::Failed(error)
    }
}
