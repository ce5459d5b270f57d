//! The only way from a report to the events, so none can miss its caller's tenancy.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use arrow::array::RecordBatch;
use chrono_tz::Tz;
use esm_access::Caller;
use esm_aggregate::{Filter, Question, TallyError};
use esm_lake::Snapshot;
use esm_schemas::{Dimension, Grain, Metric};

use crate::config::MIB;
use crate::engine::Engine;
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
pub(crate) struct Tallier<'a> {
    engine: &'a Engine,
    caller: &'a Caller,
    snapshot: Arc<Snapshot>,
    cancel: Arc<AtomicBool>,
}

impl<'a> Tallier<'a> {
    pub(crate) fn new(
        engine: &'a Engine,
        caller: &'a Caller,
        cancel: Arc<AtomicBool>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            engine,
            caller,
            snapshot: engine.warehouse.events().snapshot()?,
            cancel,
        })
    }

    pub(crate) fn tally(&self, mut grouping: Grouping) -> Result<RecordBatch, QueryError> {
        grouping
            .filters
            .extend(visibility::own_events(self.caller.tenancy()));
        let memory = self.engine.config.report_memory_mib;
        let question = Question {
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
        let tallied = self.engine.warehouse.tally(&self.snapshot, &question);
        tallied.map_err(|error| match error {
            TallyError::TooWide => QueryError::too_wide(format!(
                "it needs over {memory} MiB (query.report_memory_mib)"
            )),
            TallyError::TooManyUsers => {
                QueryError::too_wide(format!("{error}, which uniques=approx does not need"))
            }
            TallyError::Cancelled => QueryError::Busy("The report was cancelled.".into()),
            TallyError::Failed(error) => QueryError::Failed(error),
        })
    }
}
