//! SQL that is safe to hand to analysts.
//!
//! DataFusion's own options are no sandbox: a query can allocate outside the memory pool, overflow
//! the stack, or plan for ever without a point at which to cancel it. So each query runs in a child
//! process of low priority, which is killed at its deadline or when its caller goes, and whose
//! death costs the server nothing. This module is the parent's side; `worker` is the child's.

mod check;
mod distinct;
mod encode;
mod job;
mod reader;
mod sandbox;
mod session;
mod tables;
mod watchdog;
mod worker;

use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};

use anyhow::{Context, anyhow};
use esm_access::Caller;
use esm_lake::Damage;
use esm_warehouse::Warehouse;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use self::encode::{FORMATS, Format};
use self::job::{Job, Outcome};
pub(crate) use self::tables::Listing;
pub use self::worker::{is_sql_worker, sql_worker};
use crate::answer::Answer;
use crate::config::QueryConfig;
use crate::error::QueryError;
use crate::negotiate::{Offer, Wanted};

pub(crate) struct Request<'a> {
    text: &'a str,
    format: &'static Offer<Format>,
    gzip: bool,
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
        Ok(Self { text, format, gzip })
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
) -> Result<Answer, QueryError> {
    let error = match run(&request, caller, warehouse, config).await {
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
    tokio::task::spawn_blocking(repair)
        .await
        .context("a repair panicked")??;
    run(&request, caller, warehouse, config).await
}

async fn run(
    request: &Request<'_>,
    caller: &Caller,
    warehouse: &Warehouse,
    config: &QueryConfig,
) -> Result<Answer, QueryError> {
    let location = warehouse.lake().location().to_owned();
    let (warehouse, caller) = (warehouse.clone(), caller.clone());
    let sources = tokio::task::spawn_blocking(move || tables::sources(&warehouse, &caller));
    let sources = sources
        .await
        .context("listing the tables' files panicked")??;

    let no_room = "cannot make a temporary file for SQL; set TMPDIR to a writable directory";
    let spill = tempfile::Builder::new()
        .prefix("esm-sql-")
        .tempdir()
        .context(no_room)?;
    let result = tempfile::tempfile().context(no_room)?;
    let job = Job {
        sql: request.text.to_owned(),
        format: request.format.0,
        gzip: request.gzip,
        location,
        sources,
        spill: spill.path().to_owned(),
        limits: config.clone(),
    };
    let time_limit = job.limits.sql_timeout;
    let running = run_worker(&job, result.try_clone().context(no_room)?);
    let ended = tokio::time::timeout(time_limit, running).await.map_err(|_| {
        QueryError::Invalid(format!(
            "The query ran over the limit of {} (query.sql_timeout). Filter on `day`, or use `daily` or `monthly`.",
            humantime::format_duration(time_limit)
        ))
    })?;
    match outcome(
        &ended.context("cannot run the process for a SQL query")?,
        &job.limits,
    ) {
        Outcome::Done => {
            Ok(Answer::from_file(result, request.format.2[0], request.gzip).context(no_room)?)
        }
        Outcome::Refused(cause) => Err(QueryError::Invalid(cause)),
        Outcome::Failed(cause) => Err(anyhow!(cause).into()),
        Outcome::Damaged(damage) => Err(QueryError::Failed(damage.into())),
    }
}

/// Dropping the future kills the process.
async fn run_worker(job: &Job, result: std::fs::File) -> anyhow::Result<Output> {
    let mut child = Command::new(own_program()?)
        .arg(worker::FLAG)
        .stdin(Stdio::piped())
        .stdout(result)
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    // Held open to the end: the worker treats end of input as the death of this process.
    let mut input = child.stdin.take().context("the worker has no input")?;
    input
        .write_all((serde_json::to_string(job)? + "\n").as_bytes())
        .await?;
    Ok(child.wait_with_output().await?)
}

fn own_program() -> std::io::Result<PathBuf> {
    // This name still leads to the running version after an upgrade has replaced its file.
    let running = Path::new("/proc/self/exe");
    if running.exists() {
        Ok(running.to_owned())
    } else {
        std::env::current_exe()
    }
}

/// The outcome that the worker reported, or else one inferred from how it died.
fn outcome(ended: &Output, limits: &QueryConfig) -> Outcome {
    let said = String::from_utf8_lossy(&ended.stderr);
    if let Some(outcome) = said
        .lines()
        .find_map(|line| serde_json::from_str(line).ok())
    {
        outcome
    } else if said.contains("memory allocation of") {
        Outcome::out_of_memory(limits)
    } else if said.contains("overflowed its stack") {
        Outcome::too_deep(limits)
    } else {
        Outcome::Failed(format!(
            "the process for a SQL query ended with {}: {said}",
            ended.status
        ))
    }
}
