//! The child process that runs SQL queries, one at a time. It ends at the first that does not succeed.

use std::convert::Infallible;
use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use arrow::array::{RecordBatch, StringArray};
use datafusion::error::DataFusionError;
use datafusion::prelude::{DataFrame, SQLOptions};
use futures::StreamExt;
use tokio::runtime::Runtime;

use super::index::Rewriter;
use super::job::{Job, Message, Outcome, end, say};
use super::parent::Parent;
use super::reader::DAMAGE;
use super::sandbox::READ_FAILURE;
use super::watchdog::Watch;
use super::{check, distinct, encode, session, watchdog};
use crate::answer::Compressor;
use crate::config::MIB;

pub(super) const FLAG: &str = "--sql-worker";

/// The planner recurses. Only the part of a stack that is used takes memory.
const STACK_BYTES: usize = 32 * MIB;
/// An error may quote a whole plan, or a huge value.
const MAX_MESSAGE_CHARS: usize = 2000;
/// How many milliseconds the tasks of a finished query get to end.
const WIND_DOWN_MS: usize = 5;

/// Whether an [`Engine`](crate::Engine) started this process. `main` must ask before all else.
pub fn is_sql_worker() -> bool {
    std::env::args_os()
        .nth(1)
        .is_some_and(|argument| argument == FLAG)
}

/// The `main` of a SQL worker process.
pub fn sql_worker() -> ExitCode {
    // Leave out the panic's message: it could reveal anything.
    std::panic::set_hook(Box::new(|_| {
        end(Outcome::Refused(
            "The SQL engine cannot run this query. Try writing it another way.".into(),
        ))
    }));
    let Err(error) = serve();
    end(Outcome::Failed(format!("{error:#}")))
}

fn serve() -> anyhow::Result<Infallible> {
    session::prepare();
    let (parent, mut runtime) = (Arc::new(Parent::connect()?), None);
    loop {
        let job = parent.next_job()?;
        // This thread keeps its priority, so that the watch has it too.
        let watch = Watch::start(&job)?;
        let work = || {
            watchdog::lower_priority();
            let runtime = match &runtime {
                Some(runtime) => runtime,
                None => runtime.insert(start_runtime()?),
            };
            match run(&job, &parent, runtime) {
                Ok(Outcome::Done) if is_fit_for_more(&job, runtime) => io::Result::Ok(()),
                Ok(outcome) => end(outcome),
                Err(error) => end(Outcome::Failed(format!("{error:#}"))),
            }
        };
        thread::scope(|scope| {
            let thread = thread::Builder::new()
                .stack_size(STACK_BYTES)
                .spawn_scoped(scope, work)?;
            thread
                .join()
                .unwrap_or_else(|_| Err(io::Error::other("a query panicked")))
        })?;
        drop(watch);
        say(&Message::Ready)?;
    }
}

fn start_runtime() -> io::Result<Runtime> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(session::threads())
        .max_blocking_threads(session::threads() * 2)
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()
}

/// Whether the query has left no work and no error behind, and little memory. A `LIMIT` can end it early.
fn is_fit_for_more(job: &Job, runtime: &Runtime) -> bool {
    let is_idle = (0..WIND_DOWN_MS).any(|_| {
        let is_idle = runtime.metrics().num_alive_tasks() == 0;
        if !is_idle {
            thread::sleep(Duration::from_millis(1));
        }
        is_idle
    });
    is_idle
        && DAMAGE.get().is_none()
        && READ_FAILURE.get().is_none()
        && watchdog::resident_bytes()
            .is_some_and(|bytes| bytes <= job.limits.sql_memory_mib * MIB / 4)
}

fn run(job: &Job, parent: &Arc<Parent>, runtime: &Runtime) -> anyhow::Result<Outcome> {
    let (statement, is_explained) = match check::parse(&job.sql, &job.limits) {
        Ok(statement) => statement,
        Err(refusal) => return Ok(shortened(refusal)),
    };

    let session = session::open(job, parent)?;
    let result = OpenOptions::new().write(true).open(job.result())?;
    let mut out = Spool {
        job,
        bytes: 0,
        out: Compressor::new(BufWriter::new(result), job.gzip),
    };

    let started = runtime.block_on(async {
        let state = session.state();
        let plan = state.statement_to_plan(statement).await?;
        let read_only = SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        read_only.verify_plan(&plan)?;
        let plan =
            distinct::make_spillable(Rewriter::new(&state, parent, job.zone)?.rewrite(plan)?)?;
        if is_explained {
            // The logical plan alone: a physical one tells of files and of other tenants' rows.
            let text = state.optimize(&plan)?.display_indent().to_string();
            let lines = StringArray::from(Vec::from_iter(text.lines()));
            return session
                .read_batch(RecordBatch::try_from_iter([(
                    "plan",
                    Arc::new(lines) as _,
                )])?)?
                .execute_stream()
                .await;
        }
        DataFrame::new(state, plan).execute_stream().await
    });
    let written = started.map_err(anyhow::Error::from).and_then(|mut stream| {
        let (schema, mut rows) = (stream.schema(), 0);
        let batches = std::iter::from_fn(|| runtime.block_on(stream.next())).map(|batch| {
            let batch = batch?;
            rows += batch.num_rows();
            if rows > job.limits.sql_rows {
                let limit = job.limits.sql_rows;
                return Err(anyhow!("The result has more rows than the limit of {limit} (query.sql_rows). Add a filter or a LIMIT."));
            }
            Ok(batch)
        });
        if job.has_bom { out.write_all(crate::spreadsheet::BYTE_ORDER_MARK)?; }
encode::write(&mut out, job.format, &schema, batches)
    });

    match written {
        Ok(()) => out.out.finish()?.flush().map(|()| Ok(Outcome::Done))?,
        Err(error) => Ok(shortened(explain(&error, job))),
    }
}

fn explain(error: &anyhow::Error, job: &Job) -> Outcome {
    if let Some(damage) = DAMAGE.get() {
        return Outcome::Damaged(damage.clone());
    }
    if let Some(failure) = READ_FAILURE.get() {
        return Outcome::Failed(failure.clone());
    }
    let Some(cause) = error.downcast_ref().map(DataFusionError::find_root) else {
        return Outcome::Refused(error.to_string());
    };
    let text = cause.message();
    match cause {
        _ if text.contains("used disk space during the spilling") => Outcome::Refused(format!(
            "The query needs more temporary files than the limit of {} MiB (query.sql_spill_mib). Filter on `day`.",
            job.limits.sql_spill_mib
        )),
        DataFusionError::ResourcesExhausted(_) => Outcome::out_of_memory(&job.limits),
        DataFusionError::IoError(_) => {
            Outcome::Failed(format!("cannot spill a SQL query: {cause}"))
        }
        DataFusionError::Plan(_) if text.starts_with("Invalid function") => {
            let name = text.split('\'').nth(1).unwrap_or_default();
            Outcome::Refused(format!(
                "The function {name} does not exist or is not allowed here."
            ))
        }
        DataFusionError::Plan(_) if text.starts_with("table '") => {
            let names: Vec<_> = job
                .sources
                .iter()
                .map(|source| source.table.name())
                .collect();
            Outcome::Refused(format!(
                "The {}. The tables are {}.",
                text.replace("esm.public.", "")
                    .replace("' not found", "' was not found"),
                names.join(", ")
            ))
        }
        _ => Outcome::Refused(cause.strip_backtrace()),
    }
}

fn shortened(outcome: Outcome) -> Outcome {
    match outcome {
        Outcome::Refused(text) => Outcome::Refused(text.chars().take(MAX_MESSAGE_CHARS).collect()),
        other => other,
    }
}

/// The result's file. It ends the process itself, as encoders would bury its error in their own.
struct Spool<'a> {
    job: &'a Job,
    bytes: usize,
    out: Compressor<BufWriter<File>>,
}

impl Write for Spool<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes += bytes.len();
        let limit = self.job.limits.sql_result_mib;
        if self.bytes > limit.saturating_mul(MIB) {
            end(Outcome::Refused(format!(
                "The result is larger than the limit of {limit} MiB (query.sql_result_mib). Select less, or ask for Parquet."
            )));
        }
        self.out
            .write_all(bytes)
            .unwrap_or_else(|error| cannot_spool(&error));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush().map_err(|error| cannot_spool(&error))
    }
}

fn cannot_spool(error: &io::Error) -> ! {
    end(Outcome::Failed(format!(
        "cannot spool the result of a SQL query: {error}"
    )))
}
