//! The server's end of a worker process.
//!
//! A worker runs one query and ends, so nothing of one tenant's query is left for another's. To spare the
//! query its start-up, the next worker is started ahead of time.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use serde::Serialize;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Split};
use tokio::process::{Child, ChildStderr, ChildStdin, Command};

use super::job::{Message, Outcome};
use super::worker::FLAG;
use crate::config::QueryConfig;

pub(super) const NO_ROOM: &str =
    "cannot make a temporary file for SQL; set TMPDIR to a writable directory";

/// Dropping it kills the process.
pub(super) struct Worker {
    process: Child,
    /// Held open to the end: the worker treats end of input as the death of this process.
    input: ChildStdin,
    messages: Split<BufReader<ChildStderr>>,
    /// Its standard output.
    pub(super) result: File,
}

#[derive(Default)]
pub(crate) struct Workers(Mutex<(Option<Worker>, bool)>);

impl Workers {
    pub(super) fn take(&self) -> Result<Worker> {
        let (spare, has_run) = &mut *self.0.lock();
        let waiting = spare.take_if(|worker| matches!(worker.process.try_wait(), Ok(None)));
        let worker = waiting.map_or_else(Worker::start, Ok)?;
        // A command runs only one query.
        if std::mem::replace(has_run, true) {
            *spare = Worker::start().ok();
        }
        Ok(worker)
    }
}

impl Worker {
    fn start() -> Result<Self> {
        let result = tempfile::tempfile().context(NO_ROOM)?;
        let mut process = Command::new(own_program()?)
            .arg(FLAG)
            .stdin(Stdio::piped())
            .stdout(result.try_clone()?)
            .stderr(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .context("cannot run the process for a SQL query")?;
        let (input, errors) = process
            .stdin
            .take()
            .zip(process.stderr.take())
            .context("the worker has no pipes")?;
        Ok(Self {
            process,
            input,
            messages: BufReader::new(errors).split(b'\n'),
            result,
        })
    }

    /// If the worker has died, [`next`](Self::next) tells why.
    pub(super) async fn send(&mut self, line: &impl Serialize, bytes: &[u8]) -> Result<()> {
        let message = [&serde_json::to_vec(line)?[..], b"\n", bytes].concat();
        _ = self.input.write_all(&message).await;
        Ok(())
    }

    /// The worker's next message, or else an outcome that is inferred from how it died.
    pub(super) async fn next(&mut self, limits: &QueryConfig) -> Result<Message> {
        let mut said = String::new();
        while let Some(line) = self.messages.next_segment().await? {
            match serde_json::from_slice(&line) {
                Ok(message) => return Ok(message),
                Err(_) => said += &format!("{} ", String::from_utf8_lossy(&line)),
            }
        }
        Ok(Message::End(if said.contains("memory allocation of") {
            Outcome::out_of_memory(limits)
        } else if said.contains("overflowed its stack") {
            Outcome::too_deep(limits)
        } else {
            Outcome::Failed(format!(
                "the process for a SQL query ended with {}: {said}",
                self.process.wait().await?
            ))
        }))
    }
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
