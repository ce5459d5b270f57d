//! The server's end of a worker process.
//!
//! A worker only ever serves one client, with one view of the tables, so nothing of one tenant's query is left
//! for another's. Starting one takes longer than most queries, so a few wait for their client's next query,
//! and one that has served nobody is started ahead of time.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result};
use parking_lot::Mutex;

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Split};
use tokio::process::{Child, ChildStderr, ChildStdin, Command};

use super::job::{Message, Outcome, Reply};
use super::tables::Source;
use super::worker::FLAG;
use crate::config::QueryConfig;

pub(super) const NO_ROOM: &str =
    "cannot make a temporary file for SQL; set TMPDIR to a writable directory";

/// How many workers may wait for their client's next query.
const MOST_KEPT: usize = 4;

/// A client's id, and what it sees.
pub(super) type Owner = (Option<String>, Vec<Source>);

/// Dropping it kills the process.
pub(super) struct Worker {
    process: Child,
    /// Held open to the end: the worker treats end of input as the death of this process.
    input: ChildStdin,
    messages: Split<BufReader<ChildStderr>>,
}

#[derive(Default)]
pub(crate) struct Workers {
    /// The spare, and whether any query has run.
    unused: Mutex<(Option<Worker>, bool)>,
    /// The longest idle first.
    kept: Mutex<VecDeque<(Owner, Worker)>>,
}

impl Workers {
    pub(super) fn take(&self, owner: &Owner) -> Result<Worker> {
        if let Some(worker) = self.take_kept(owner) {
            return Ok(worker);
        }
        let (spare, has_run) = &mut *self.unused.lock();
        let worker = spare
            .take_if(Worker::is_running)
            .map_or_else(Worker::start, Ok)?;
        // A command runs only one query.
        if std::mem::replace(has_run, true) {
            *spare = Worker::start().ok();
        }
        Ok(worker)
    }

    fn take_kept(&self, owner: &Owner) -> Option<Worker> {
        let mut kept = self.kept.lock();
        kept.retain_mut(|(_, worker)| worker.is_running());
        let place = kept.iter().rposition(|(other, _)| other == owner)?;
        kept.remove(place).map(|(_, worker)| worker)
    }

    /// For a worker that has said that it is ready.
    pub(super) fn keep(&self, owner: Owner, worker: Worker) {
        let mut kept = self.kept.lock();
        if kept.len() == MOST_KEPT {
            kept.pop_front();
        }
        kept.push_back((owner, worker));
    }
}

impl Worker {
    fn is_running(&mut self) -> bool {
        matches!(self.process.try_wait(), Ok(None))
    }

    fn start() -> Result<Self> {
        let mut process = Command::new(own_program()?)
            .arg(FLAG)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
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
        })
    }

    /// If the worker has died, [`next`](Self::next) tells why.
    pub(super) async fn send(&mut self, line: &Reply, bytes: &[u8]) -> Result<()> {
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
