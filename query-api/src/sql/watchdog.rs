//! Keeps the SQL worker from harming the machine: its memory and its priority.

use std::fs;
use std::io;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use super::job::{Job, Outcome, end};
use crate::config::MIB;

/// A thread touches about 10 MiB of new memory in this time.
const INTERVAL: Duration = Duration::from_millis(4);

/// Ends the process if it outgrows the job's memory, until this is dropped.
pub(super) struct Watch {
    _running: Sender<()>,
}

impl Watch {
    pub(super) fn start(job: &Job) -> io::Result<Self> {
        // Resident memory, since an allocator reserves far more address space than it uses.
        let (limits, (running, ended)) = (job.limits.clone(), mpsc::channel());
        thread::Builder::new()
            .name("memory-watch".to_owned())
            .spawn(move || {
                while let Some(bytes) = resident_bytes() {
                    if bytes > limits.sql_memory_mib * MIB {
                        end(Outcome::out_of_memory(&limits));
                    }
                    if ended.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                        return;
                    }
                }
            })?;
        Ok(Self { _running: running })
    }
}

/// For this thread, and those that it starts.
pub(super) fn lower_priority() {
    // If the machine runs short all the same, the kernel should pick this process and not the server.
    let _ = fs::write("/proc/self/oom_score_adj", "1000");
    #[expect(unsafe_code, reason = "the standard library cannot set a priority")]
    // SAFETY: `nice` takes no pointer and changes nothing but the scheduling priority.
    let _ = unsafe { libc::nice(10) };
}

/// `None` where there is no `/proc`. There, DataFusion's memory pool is the only bound.
pub(super) fn resident_bytes() -> Option<usize> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = |key: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(key))?;
        line.split_whitespace().next()?.parse::<usize>().ok()
    };
    // `VmRSS` also counts the program's own code, but some container runtimes give no other.
    Some(kibibytes("RssAnon:").or_else(|| kibibytes("VmRSS:"))? * 1024)
}
