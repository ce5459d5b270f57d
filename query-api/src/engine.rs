//! Runs reports and SQL over one warehouse, a bounded number at a time.

use std::fs::File;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::Context;
use arrow::array::RecordBatch;
use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use esm_access::Caller;
use esm_dialect::{Code, Settings};
use esm_warehouse::Warehouse;
use prometheus::{HistogramVec, register_histogram_vec};
use tokio::sync::watch;
use tokio::time::timeout;

use crate::admission::Admission;
use crate::answer::Answer;
use crate::cancel::CancelOnDrop;
use crate::config::QueryConfig;
use crate::error::QueryError;
use crate::negotiate::Wanted;
use crate::sql::{Failure, Format, Output, Progress, Statement};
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
    incidents: Option<sql::IncidentRows>,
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
            incidents: None,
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

    /// Where SQL gets a caller's rows of `incidents`, which have the columns of [`esm_schemas::tables::incidents`].
    #[must_use]
    pub fn with_incidents(
        self,
        rows: impl Fn(&Caller) -> anyhow::Result<RecordBatch> + Send + Sync + 'static,
    ) -> Self {
        Self {
            incidents: Some(Arc::new(rows)),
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
        let (format, _, media_types) = *wanted.choose(sql::FORMATS)?;
        let gzip = wanted.gzip && format != Format::Parquet;
        let output = Output::File {
            format,
            gzip,
            has_bom: wanted.has_bom && format == Format::Csv,
        };
        let result = async {
            let mut settings = Settings::default();
            settings
                .set("TimeZone", wanted.zone.as_deref().unwrap_or("UTC"))
                .map_err(Failure::Refused)?;
            let session = sql::session(
                &self.warehouse,
                caller.id().unwrap_or(esm_dialect::DATABASE),
                settings,
            );
            let statement = Statement {
                sql: text.to_owned(),
                session,
                output,
            };
            self.run_sql(caller, &statement, SQL_WAIT, &watch::Sender::default())
                .await
        };
        match result.await {
            Ok(file) => Ok(Answer::from_file(file, media_types[0], gzip)
                .context("cannot read the result of a query")?),
            Err(Failure::Refused(busy)) if busy.code == Code::InsufficientResources => {
                Err(QueryError::Busy(busy.message))
            }
            Err(Failure::Refused(refusal)) => Err(QueryError::Invalid(refusal.explain(text))),
            Err(Failure::Failed(error)) => Err(error.into()),
        }
    }

    /// Waits up to `patience` for its turn.
    pub(crate) async fn run_sql(
        &self,
        caller: &Caller,
        statement: &Statement,
        patience: Duration,
        progress: &watch::Sender<Progress>,
    ) -> Result<File, Failure> {
        let _timer = SECONDS.with_label_values(&["sql"]).start_timer();
        sql::check_length(&statement.sql, &self.config).map_err(Failure::Refused)?;
        let _permit = timeout(patience, self.queries.admit(caller.id())).await.map_err(|_| {
            Failure::Refused(Code::InsufficientResources.because(format!(
                "The server is at its limit of {} SQL queries at once (query.sql_at_once). Try again shortly.",
                self.config.sql_at_once
            )))
        })?;
        let sandbox = sql::Sandbox {
            warehouse: &self.warehouse,
            config: &self.config,
            workers: &self.workers,
            incidents: self.incidents.as_ref(),
        };
        sql::answer(&sandbox, caller, statement, progress).await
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
