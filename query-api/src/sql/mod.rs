//! SQL that is safe to hand to analysts.
//!
//! DataFusion's own options are no sandbox: a query can allocate outside the memory pool, overflow
//! the stack, or plan for ever without a point at which to cancel it. So each query runs in a child
//! process of low priority, which is killed at its deadline or when its caller goes, and whose
//! death costs the server nothing. This module is the parent's side; `worker` is the child's.
//!
//! The worker asks the server which files to read, and for the aggregates that the `index` can answer.

mod check;
mod child;
mod conditions;
mod distinct;
mod encode;
mod index;
mod job;
mod parent;
mod reader;
mod sandbox;
mod service;
mod session;
mod tables;
mod watchdog;
mod worker;

use std::fs::File;
use std::sync::Arc;

use anyhow::{Context, anyhow};
use esm_access::Caller;
use esm_lake::Damage;
use esm_warehouse::Warehouse;
use tokio::task::spawn_blocking;

pub(crate) use self::child::Workers;
use self::child::{NO_ROOM, Worker};
use self::encode::{FORMATS, Format};
use self::job::{Job, Message, Outcome, Reply};
use self::service::Service;
pub(crate) use self::tables::Listing;
pub use self::worker::{is_sql_worker, sql_worker};
use crate::answer::Answer;
use crate::cancel::CancelOnDrop;
use crate::config::{MIB, QueryConfig};
use crate::error::QueryError;
use crate::negotiate::{Offer, Wanted};

pub(crate) struct Request<'a> {
    text: &'a str,
    format: &'static Offer<Format>,
    gzip: bool,
    has_bom: bool,
}

impl<'a> Request<'a> {
    pub(crate) fn new(
        text: &'a str,
        wanted: &Wanted,
        config: &QueryConfig,
    ) -> Result<Self, QueryError> {
        if text.len() > config.sql_length {
            return Err(too_long(config));
        }
        let format = wanted.choose(FORMATS)?;
        let gzip = wanted.gzip && format.0 != Format::Parquet;
        let has_bom = wanted.has_bom && format.0 == Format::Csv;
        Ok(Self {
            text,
            format,
            gzip,
            has_bom,
        })
    }
}

pub(crate) fn too_long(config: &QueryConfig) -> QueryError {
    QueryError::Invalid(format!(
        "The query is over the limit of {} bytes (query.sql_length). Shorten it.",
        config.sql_length
    ))
}

/// A damaged file of `daily` or `monthly` is made again, and the query is then run once more.
pub(crate) async fn answer(
    request: Request<'_>,
    caller: &Caller,
    warehouse: &Warehouse,
    config: &QueryConfig,
    workers: &Workers,
) -> Result<Answer, QueryError> {
    let error = match run(&request, caller, warehouse, config, workers).await {
        Err(QueryError::Failed(error)) if error.is::<Damage>() => error,
        other => return other,
    };
    let repairing = warehouse.clone();
    let repair = move || {
        for records in [repairing.events(), repairing.rejects()] {
            if records.damage_in(&error)?.is_some() {
                return Err(error);
            }
        }
        repairing.repair_summaries().map_err(|_| error)
    };
    spawn_blocking(repair)
        .await
        .context("a repair panicked")??;
    run(&request, caller, warehouse, config, workers).await
}

async fn run(
    request: &Request<'_>,
    caller: &Caller,
    warehouse: &Warehouse,
    config: &QueryConfig,
    workers: &Workers,
) -> Result<Answer, QueryError> {
    let spill = tempfile::Builder::new()
        .prefix("esm-sql-")
        .tempdir()
        .context(NO_ROOM)?;
    let job = Job {
        sql: request.text.to_owned(),
        format: request.format.0,
        gzip: request.gzip,
        has_bom: request.has_bom,
        location: warehouse.lake().location().to_owned(),
        zone: warehouse.lake().zone(),
        sources: tables::sources(caller),
        spill: spill.path().to_owned(),
        limits: config.clone(),
    };
    let cancel = CancelOnDrop::default();
    let service = Service {
        warehouse: warehouse.clone(),
        caller: caller.clone(),
        // The worker holds the answer several times over. Beyond this, it reads the events and can spill.
        max_bytes: config.sql_memory_mib * MIB / 4,
        cancel: cancel.flag(),
        snapshots: Default::default(),
    };
    let result = File::create_new(job.result()).context(NO_ROOM)?;
    let owner = (caller.id().map(str::to_owned), job.sources.clone());
    let mut worker = workers.take(&owner)?;
    let running = converse(&mut worker, &job, Arc::new(service));
    let ended = tokio::time::timeout(config.sql_timeout, running).await.map_err(|_| {
        QueryError::Invalid(format!(
            "The query ran over the limit of {} (query.sql_timeout). Filter on `day`, or use `daily` or `monthly`.",
            humantime::format_duration(config.sql_timeout)
        ))
    })?;
    let outcome = ended?.unwrap_or_else(|| {
        workers.keep(owner, worker);
        Outcome::Done
    });
    match outcome {
        Outcome::Done => {
            Ok(Answer::from_file(result, request.format.2[0], request.gzip).context(NO_ROOM)?)
        }
        Outcome::Refused(cause) => Err(QueryError::Invalid(cause)),
        Outcome::Failed(cause) => Err(anyhow!(cause).into()),
        Outcome::Damaged(damage) => Err(QueryError::Failed(damage.into())),
    }
}

/// Gives the worker its job, and answers its requests until the query is over. `None` if it succeeded, and
/// the worker is ready for another.
async fn converse(
    worker: &mut Worker,
    job: &Job,
    service: Arc<Service>,
) -> anyhow::Result<Option<Outcome>> {
    worker.send(&Reply::Job(Box::new(job.clone())), &[]).await?;
    loop {
        let service = service.clone();
        let (reply, bytes) = match worker.next(&job.limits).await? {
            Message::End(outcome) => return Ok(Some(outcome)),
            Message::Ready => return Ok(None),
            Message::Files(request) => (
                spawn_blocking(move || service.files(&request)).await??,
                Vec::new(),
            ),
            Message::Index(request) => spawn_blocking(move || service.aggregate(request)).await??,
        };
        worker.send(&reply, &bytes).await?;
    }
}
