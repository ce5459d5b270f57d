//! Runs reports and SQL over one warehouse, a bounded number at a time.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::Context;
use esm_access::Caller;
use esm_aggregate::Warehouse;
use prometheus::{HistogramVec, register_histogram_vec};
use tokio::time::timeout;

use crate::answer::Answer;
use crate::config::QueryConfig;
use crate::error::QueryError;
use crate::negotiate::Wanted;
use crate::report::{self, Tallier};
use crate::sql;
use crate::turns::Turns;

/// A query can run for long, so its caller is better told to come back than kept waiting.
const SQL_WAIT: Duration = Duration::from_secs(3);

static SECONDS: LazyLock<HistogramVec> = LazyLock::new(|| {
    let help = "Time to answer or refuse a report or a SQL query, with the wait for its turn";
    let buckets = vec![
        0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 30.0,
    ];
    register_histogram_vec!("esm_query_seconds", help, &["kind"], buckets).expect("registered once")
});

/// Answers reports and SQL. Cheap to clone. Dropping a call's future stops its work.
#[derive(Clone)]
pub struct Engine {
    pub(crate) warehouse: Warehouse,
    pub(crate) config: Arc<QueryConfig>,
    report_turns: Arc<Turns>,
    sql_turns: Arc<Turns>,
}

impl Engine {
    pub fn new(warehouse: Warehouse, config: QueryConfig) -> anyhow::Result<Self> {
        config.check()?;
        Ok(Self {
            warehouse,
            report_turns: Arc::new(Turns::new(config.reports_at_once)),
            sql_turns: Arc::new(Turns::new(config.sql_at_once)),
            config: Arc::new(config),
        })
    }

    /// The report at `target`, which is what follows `/esm/v3` in its URL.
    pub async fn report(
        &self,
        caller: &Caller,
        target: &str,
        wanted: Wanted,
    ) -> Result<Answer, QueryError> {
        let _timer = SECONDS.with_label_values(&["report"]).start_timer();
        let zone = self.warehouse.lake().zone();
        let request =
            report::Request::parse(target, wanted, caller, zone, self.config.report_rows)?;
        self.in_turn(caller, move |tallier| report::answer(&request, tallier))
            .await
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
        let _turn = timeout(SQL_WAIT, self.sql_turns.take(caller.id())).await.map_err(|_| {
            QueryError::Busy(format!(
                "The server is at its limit of {} SQL queries at once (query.sql_at_once). Try again shortly.",
                self.config.sql_at_once
            ))
        })?;
        sql::answer(request, caller, self).await
    }

    /// Does blocking work over the caller's events, within the limits on reports.
    pub(crate) async fn in_turn<T: Send + 'static>(
        &self,
        caller: &Caller,
        work: impl FnOnce(&Tallier) -> Result<T, QueryError> + Send + 'static,
    ) -> Result<T, QueryError> {
        let patience = self.config.report_timeout;
        let turn = timeout(patience, self.report_turns.take(caller.id())).await.map_err(|_| {
            QueryError::Busy(format!(
                "The server is at its limit of {} reports at once (query.reports_at_once). Try again shortly.",
                self.config.reports_at_once
            ))
        })?;
        let cancel = CancelOnDrop(Arc::default());
        let (engine, caller, cancelled) = (self.clone(), caller.clone(), cancel.0.clone());
        let task = tokio::task::spawn_blocking(move || {
            // The turn ends with the work and not with the request, as its memory does.
            let _turn = turn;
            work(&Tallier::new(&engine, &caller, cancelled)?)
        });
        let finished = timeout(patience, task).await.map_err(|_| {
            let limit = humantime::format_duration(patience);
            QueryError::too_wide(format!("it takes over {limit} (query.report_timeout)"))
        })?;
        finished.context("a report panicked")?
    }
}

struct CancelOnDrop(Arc<AtomicBool>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
