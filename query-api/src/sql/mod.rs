//! SQL that is safe to hand to analysts.
//!
//! DataFusion's own options are no sandbox: a query can allocate outside the memory pool, overflow
//! the stack, or plan for ever without a point at which to cancel it. So each query runs in a child
//! process of low priority, which is killed at its deadline or when its caller goes, and whose
//! death costs the server nothing. This module is the parent's side; `worker` is the child's.
//! What a query means is the business of `esm-dialect`.
//!
//! The worker asks the server which files to read, and for the aggregates that the `index` can answer.

mod check;
mod child;
mod conditions;
mod distinct;
mod encode;
mod execute;
mod incidents;
mod index;
mod job;
mod parent;
mod reader;
mod released;
mod sandbox;
mod service;
mod session;
mod spool;
mod tables;
mod watchdog;
mod worker;

use std::fs::File;
use std::sync::Arc;

use anyhow::{Context, anyhow};
use esm_access::Caller;
use esm_dialect::{Code, Error, Session, Settings};
use esm_lake::Damage;
use esm_warehouse::Warehouse;
use tokio::sync::watch;
use tokio::task::spawn_blocking;

pub(crate) use self::check::WRITES;
pub(crate) use self::child::Workers;
use self::child::{NO_ROOM, Worker};
pub(crate) use self::encode::{FORMATS, Format};
use self::job::{Job, Message, Outcome, Reply};
pub(crate) use self::job::{Output, Shape, Statement};
pub(crate) use self::service::IncidentRows;
use self::service::Service;
pub(crate) use self::tables::Listing;
pub use self::worker::{is_sql_worker, sql_worker};
use crate::cancel::CancelOnDrop;
use crate::config::{MIB, QueryConfig};

/// What a query runs on, and within.
pub(crate) struct Sandbox<'a> {
    pub(crate) warehouse: &'a Warehouse,
    pub(crate) config: &'a QueryConfig,
    pub(crate) workers: &'a Workers,
    pub(crate) incidents: Option<&'a IncidentRows>,
}

pub(crate) enum Failure {
    /// The query's fault, or a limit.
    Refused(Error),
    /// The server's fault, in words for the operator.
    Failed(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(error)
    }
}

/// How far a query with [`Output::Rows`] has got.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) shape: Option<Shape>,
    pub(crate) file: Option<Arc<File>>,
    /// How many are in the file.
    pub(crate) rows: usize,
}

pub(crate) fn check_length(sql: &str, config: &QueryConfig) -> Result<(), Error> {
    if sql.len() > config.sql_length {
        Err(too_long(config))
    } else {
        Ok(())
    }
}

pub(crate) fn too_long(config: &QueryConfig) -> Error {
    Code::ProgramLimit.because(format!(
        "The query is over the limit of {} bytes (query.sql_length). Shorten it.",
        config.sql_length
    ))
}

/// For a query without parameters that starts now.
pub(crate) fn session(warehouse: &Warehouse, user: &str, settings: Settings) -> Session {
    Session {
        user: user.to_owned(),
        connection: 0,
        settings,
        now: warehouse.clock().utc(),
        report_zone: warehouse.lake().zone(),
        parameters: Vec::new(),
        is_unbound: false,
        has_float_fractions: false,
    }
}

/// The whole result. A damaged file of `daily` or `monthly` is made again, and the query is then run once more.
pub(crate) async fn answer(
    sandbox: &Sandbox<'_>,
    caller: &Caller,
    statement: &Statement,
    progress: &watch::Sender<Progress>,
) -> Result<File, Failure> {
    let error = match run(sandbox, caller, statement, progress).await {
        Err(Failure::Failed(error)) if error.is::<Damage>() => error,
        other => return other,
    };
    let (repairing, has_rows) = (sandbox.warehouse.clone(), progress.borrow().rows > 0);
    let repair = move || {
        for records in [repairing.events(), repairing.rejects()] {
            if records.damage_in(&error)?.is_some() {
                return Err(error);
            }
        }
        // Rows that may have been sent cannot be taken back.
        match repairing.repair_summaries() {
            Ok(_) if !has_rows => Ok(()),
            _ => Err(error),
        }
    };
    spawn_blocking(repair)
        .await
        .context("a repair panicked")??;
    run(sandbox, caller, statement, progress).await
}

async fn run(
    sandbox: &Sandbox<'_>,
    caller: &Caller,
    statement: &Statement,
    progress: &watch::Sender<Progress>,
) -> Result<File, Failure> {
    let (config, workers) = (sandbox.config, sandbox.workers);
    let spill = tempfile::Builder::new()
        .prefix("esm-sql-")
        .tempdir()
        .context(NO_ROOM)?;
    let job = Job {
        statement: statement.clone(),
        location: sandbox.warehouse.lake().location().to_owned(),
        sources: tables::sources(caller),
        spill: spill.path().to_owned(),
        limits: QueryConfig::clone(config),
    };
    let cancel = CancelOnDrop::default();
    let service = Service {
        warehouse: sandbox.warehouse.clone(),
        incidents: sandbox.incidents.cloned(),
        caller: caller.clone(),
        // The worker holds the answer several times over. Beyond this, it reads the events and can spill.
        max_bytes: config.sql_memory_mib * MIB / 4,
        cancel: cancel.flag(),
        snapshots: Default::default(),
    };
    let result = File::create_new(job.result()).context(NO_ROOM)?;
    let reader = result.try_clone().context(NO_ROOM)?;
    progress.send_modify(|progress| progress.file = Some(reader.into()));
    let owner = (caller.id().map(str::to_owned), job.sources.clone());
    let mut worker = workers.take(&owner)?;
    let running = converse(&mut worker, &job, Arc::new(service), progress);
    let ended = tokio::time::timeout(config.sql_timeout, running).await.map_err(|_| {
        Failure::Refused(Code::QueryCanceled.because(format!(
            "The query ran over the limit of {} (query.sql_timeout). Filter on `day`, or use `daily` or `monthly`.",
            humantime::format_duration(config.sql_timeout)
        )))
    })?;
    let outcome = ended?.unwrap_or_else(|| {
        workers.keep(owner, worker);
        Outcome::Done
    });
    match outcome {
        Outcome::Done => Ok(result),
        Outcome::Refused(cause) => Err(Failure::Refused(cause)),
        Outcome::Failed(cause) => Err(anyhow!(cause).into()),
        Outcome::Damaged(damage) => Err(Failure::Failed(damage.into())),
    }
}

/// Gives the worker its job, and answers its requests until the query is over. `None` if it succeeded, and
/// the worker is ready for another.
async fn converse(
    worker: &mut Worker,
    job: &Job,
    service: Arc<Service>,
    progress: &watch::Sender<Progress>,
) -> anyhow::Result<Option<Outcome>> {
    worker.send(&Reply::Job(Box::new(job.clone())), &[]).await?;
    loop {
        let service = service.clone();
        let (reply, bytes) = match worker.next(&job.limits).await? {
            Message::End(outcome) => return Ok(Some(outcome)),
            Message::Ready => return Ok(None),
            Message::Planned(shape) => {
                progress.send_modify(|progress| progress.shape = Some(shape));
                continue;
            }
            Message::Written(rows) => {
                progress.send_modify(|progress| progress.rows = rows);
                continue;
            }
            Message::Incidents => spawn_blocking(move || service.incidents()).await??,
            Message::Files(request) => (
                spawn_blocking(move || service.files(&request)).await??,
                Vec::new(),
            ),
            Message::Index(request) => spawn_blocking(move || service.aggregate(request)).await??,
        };
        worker.send(&reply, &bytes).await?;
    }
}
