//! SQL that is safe to hand to analysts.
//!
//! DataFusion's own options are no sandbox: a query can allocate outside the memory pool, overflow
//! the stack, or plan for ever without a point at which to cancel it. So each query runs in a child
//! process of low priority, which is killed at its deadline or when its caller goes, and whose
//! death costs the server nothing. This module is the parent's side; `worker` is the child's.

mod check;
mod distinct;
mod encode;
mod fence;
mod job;
mod session;
mod tables;
mod watchdog;
mod worker;

use std::path::{Path, PathBuf};
use std::process::{Output, Stdio};

use anyhow::{Context, anyhow};
use esm_access::Caller;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;

use self::encode::{FORMATS, Format};
use self::job::{Job, Verdict};
pub(crate) use self::tables::Listing;
pub use self::worker::{is_sql_worker, sql_worker};
use crate::answer::Answer;
use crate::config::QueryConfig;
use crate::engine::Engine;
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

pub(crate) async fn answer(
    request: Request<'_>,
    caller: &Caller,
    engine: &Engine,
) -> Result<Answer, QueryError> {
    let (warehouse, caller) = (engine.warehouse.clone(), caller.clone());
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
        location: engine.warehouse.lake().location().to_owned(),
        sources,
        spill: spill.path().to_owned(),
        limits: (*engine.config).clone(),
    };
    let patience = job.limits.sql_timeout;
    let running = run_worker(&job, result.try_clone().context(no_room)?);
    let ended = tokio::time::timeout(patience, running).await.map_err(|_| {
        QueryError::Invalid(format!(
            "The query ran over the limit of {} (query.sql_timeout). Filter on `day`, or use `daily` or `monthly`.",
            humantime::format_duration(patience)
        ))
    })?;
    match verdict(
        &ended.context("cannot run the process for a SQL query")?,
        &job.limits,
    ) {
        Verdict::Done => {
            Ok(Answer::from_file(result, request.format.2[0], request.gzip).context(no_room)?)
        }
        Verdict::Refused(cause) => Err(QueryError::Invalid(cause)),
        Verdict::Failed(cause) => Err(anyhow!(cause).into()),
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
    // Held open to the end: the worker takes its closing for the death of this process.
    let mut lifeline = child.stdin.take().context("the worker has no input")?;
    lifeline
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

/// What the worker said last, or what its death says.
fn verdict(ended: &Output, limits: &QueryConfig) -> Verdict {
    let said = String::from_utf8_lossy(&ended.stderr);
    if let Some(verdict) = said
        .lines()
        .find_map(|line| serde_json::from_str(line).ok())
    {
        verdict
    } else if said.contains("memory allocation of") {
        Verdict::out_of_memory(limits)
    } else if said.contains("overflowed its stack") {
        Verdict::too_deep(limits)
    } else {
        Verdict::Failed(format!(
            "the process for a SQL query ended with {}: {said}",
            ended.status
        ))
    }
}
