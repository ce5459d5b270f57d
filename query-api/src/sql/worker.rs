//! The child process that runs SQL queries, one at a time. It ends at the first that does not succeed.

use std::convert::Infallible;
use std::io;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tokio::runtime::Runtime;

use super::job::{Job, Message, Outcome, end, say};
use super::parent::Parent;
use super::reader::DAMAGE;
use super::sandbox::READ_FAILURE;
use super::watchdog::Watch;
use super::{execute, session, watchdog};
use crate::config::MIB;

pub(super) const FLAG: &str = "--sql-worker";

/// The planner recurses. Only the part of a stack that is used takes memory.
const STACK_BYTES: usize = 32 * MIB;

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
        end(Outcome::Refused(esm_dialect::cannot_run()))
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
            match execute::run(&job, &parent, runtime) {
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
