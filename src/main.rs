//! The `esm` binary: reads the command line and the configuration, and wires the crates together.

mod allocator;
mod backend;
mod cli;
mod commands;
mod listener;
mod logging;
mod remote;
mod roles;
mod server;
mod settings;
mod table;
mod target;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

fn main() -> ExitCode {
    if esm_query_api::is_sql_worker() {
        return esm_query_api::sql_worker();
    }
    allocator::keep_freed_memory();
    let cli = cli::Cli::read();
    #[cfg(debug_assertions)]
    arm_failpoints();
    match cli.run() {
        Ok(code) => code,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "esm: {}", logging::one_line(&error));
            ExitCode::FAILURE
        }
    }
}

/// Only a bare I/O error counts: a connection that broke under an HTTP client is a failure.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// In a dev build, `FAILPOINTS=name=panic` crashes the process at that point, as `kill -9` would.
/// With `FAILPOINTS_UNWIND` set, it is an ordinary panic.
#[cfg(debug_assertions)]
fn arm_failpoints() {
    if std::env::var_os("FAILPOINTS").is_some() {
        std::mem::forget(fail::FailScenario::setup());
        if std::env::var_os("FAILPOINTS_UNWIND").is_none() {
            std::panic::set_hook(Box::new(|panic| {
                eprintln!("{panic}");
                std::process::abort();
            }));
        }
    }
}
