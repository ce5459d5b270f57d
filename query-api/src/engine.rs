//! Runs reports and SQL over one warehouse, a bounded number at a time.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::Context;
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use esm_access::Caller;
use esm_warehouse::Warehouse;
use prometheus::{HistogramVec, register_histogram_vec};
use tokio::time::timeout;

use crate::admission::Admission;
use crate::answer::Answer;
use crate::cancel::CancelOnDrop;
use crate::config::QueryConfig;
use crate::error::QueryError;
use crate::negotiate::Wanted;
use crate::tenant_view::TenantView;
use crate::{audience, explain, report, sql, viewers};

/// A query can run for long, so a queued caller is soon told to retry.
const SQL_WAIT: Duration = Duration::from_secs(3);

static SECONDS: LazyLock<HistogramVec> = LazyLock::new(|| {
    let help = "Time to answer or refuse a query of each kind, with the wait for its turn";
    let buckets = vec![
        0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0,
    ];
    register_histogram_vec!("esm_query_seconds", help, &["kind"], buckets).expect("registered once")
});

/// Answers reports and SQL. Cheap to clone. Dropping a call's future stops its work.
///
/// ```
/// use esm_access::Caller;
/// use esm_query_api::{Engine, QueryConfig, Wanted};
///
/// # #[tokio::main] async fn main() -> anyhow::Result<()> {
/// # let directory = tempfile::tempdir()?;
/// # let lake = esm_lake::Lake::open(directory.path().to_str().unwrap(), None)?;
/// # let warehouse = esm_warehouse::Warehouse::open(lake, Default::default())?;
/// let engine = Engine::new(warehouse, QueryConfig::default())?;
/// let caller = Caller::unrestricted();
/// let answer = engine.report(&caller, "/?metrics=count", Wanted::format("csv")).await?;
/// assert_eq!(std::io::read_to_string(answer.into_reader())?, "count\n0\n");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Engine {
    pub(crate) warehouse: Warehouse,
    pub(crate) config: Arc<QueryConfig>,
    reports: Arc<Admission>,
    queries: Arc<Admission>,
    workers: Arc<sql::Workers>,
    pub(crate) is_simulated: bool,
}

impl Engine {
    pub fn new(warehouse: Warehouse, config: QueryConfig) -> anyhow::Result<Self> {
        config.check()?;
        Ok(Self {
            warehouse,
            reports: Arc::new(Admission::new(config.reports_at_once)),
            queries: Arc::new(Admission::new(config.sql_at_once)),
            workers: Arc::default(),
            config: Arc::new(config),
            is_simulated: false,
        })
    }

    /// Whether to tell callers that the events are simulated.
    #[must_use]
    pub fn with_simulated_events(self, is_simulated: bool) -> Self {
        Self {
            is_simulated,
            ..self
        }
    }

    /// The report at `target`, which is what follows `/esm/v3` in its URL.
    pub async fn report(
        &self,
        caller: &Caller,
        target: &str,
        wanted: Wanted,
    ) -> Result<Answer, QueryError> {
        let _timer = SECONDS.with_label_values(&["report"]).start_timer();
        let (zone, now) = self.zone_and_time();
        let request =
            report::Request::parse(target, wanted, caller, zone, self.config.report_rows, now)?;
        self.with_view(caller, move |view| report::answer(&request, view))
            .await
    }

    /// Why a metric moved, as JSON. `query` is that of `/v1/explain`.
    pub async fn explain(
        &self,
        caller: &Caller,
        query: &str,
        wanted: Wanted,
    ) -> Result<Answer, QueryError> {
        let _timer = SECONDS.with_label_values(&["explain"]).start_timer();
        let (zone, now) = self.zone_and_time();
        let request = explain::Request::parse(query, caller.tenancy(), zone, now)?;
        self.with_view(caller, move |view| {
            Answer::json(&request.answer(view)?, wanted.gzip)
        })
        .await
    }

    /// New, returning and lapsed accounts, as JSON. `query` is that of `/v1/audience`.
    pub async fn audience(
        &self,
        caller: &Caller,
        query: &str,
        wanted: Wanted,
    ) -> Result<Answer, QueryError> {
        let _timer = SECONDS.with_label_values(&["audience"]).start_timer();
        let (zone, now) = self.zone_and_time();
        let request = audience::Request::parse(query, caller.tenancy(), zone, now)?;
        self.with_view(caller, move |view| {
            Answer::json(&request.answer(view)?, wanted.gzip)
        })
        .await
    }

    pub(crate) async fn viewer(
        &self,
        caller: &Caller,
        id: Option<&str>,
        query: &str,
        wanted: Wanted,
    ) -> Result<Answer, QueryError> {
        let _timer = SECONDS.with_label_values(&["viewer"]).start_timer();
        let (zone, now) = self.zone_and_time();
        let request = viewers::Request::parse(id, query, caller.tenancy(), zone, now)?;
        self.with_view(caller, move |view| {
            Answer::json(&request.answer(view)?, wanted.gzip)
        })
        .await
    }

    fn zone_and_time(&self) -> (Tz, DateTime<Utc>) {
        (self.warehouse.lake().zone(), self.warehouse.clock().utc())
    }

    /// The result of one SQL query. It runs in a child process: see [`sql_worker`](crate::sql_worker).
    pub async fn sql(
        &self,
        caller: &Caller,
        text: &str,
        wanted: Wanted,
    ) -> Result<Answer, QueryError> {
        let _timer = SECONDS.with_label_values(&["sql"]).start_timer();
        let request = sql::Request::new(text, &wanted, &self.config)?;
        let _permit = timeout(SQL_WAIT, self.queries.admit(caller.id())).await.map_err(|_| {
            QueryError::Busy(format!(
                "The server is at its limit of {} SQL queries at once (query.sql_at_once). Try again shortly.",
                self.config.sql_at_once
            ))
        })?;
        sql::answer(
            request,
            caller,
            &self.warehouse,
            &self.config,
            &self.workers,
        )
        .await
    }

    /// Does blocking work over the caller's events, within the limits on reports.
    pub(crate) async fn with_view<T: Send + 'static>(
        &self,
        caller: &Caller,
        work: impl FnOnce(&TenantView) -> Result<T, QueryError> + Send + 'static,
    ) -> Result<T, QueryError> {
        let time_limit = self.config.report_timeout;
        let permit = timeout(time_limit, self.reports.admit(caller.id())).await.map_err(|_| {
            QueryError::Busy(format!(
                "The server is at its limit of {} reports at once (query.reports_at_once). Try again shortly.",
                self.config.reports_at_once
            ))
        })?;
        let cancel = CancelOnDrop::default();
        let (engine, caller, cancelled) = (self.clone(), caller.clone(), cancel.flag());
        let task = tokio::task::spawn_blocking(move || {
            // Held until the work ends, even if the request is dropped: the work still holds memory.
            let _permit = permit;
            work(&TenantView::new(
                &engine.warehouse,
                &engine.config,
                &caller,
                cancelled,
            )?)
        });
        let finished = timeout(time_limit, task).await.map_err(|_| {
            let limit = humantime::format_duration(time_limit);
            QueryError::too_wide(format!("it takes over {limit} (query.report_timeout)"))
        })?;
        finished.context("a report panicked")?
    }
}
