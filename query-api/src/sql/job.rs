//! The protocol between the server and its SQL worker. Both are one binary, so it has no version.

use std::io::{Write, stderr};
use std::path::PathBuf;

use esm_lake::Damage;
use serde::{Deserialize, Serialize};

use super::encode::Format;
use super::tables::Source;
use crate::config::QueryConfig;

/// One line on the worker's standard input. The result goes to its standard output.
#[derive(Serialize, Deserialize)]
pub(super) struct Job {
    pub(super) sql: String,
    pub(super) format: Format,
    pub(super) gzip: bool,
    pub(super) location: String,
    pub(super) sources: Vec<Source>,
    pub(super) spill: PathBuf,
    pub(super) limits: QueryConfig,
}

/// One line on the worker's standard error, as it ends.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Outcome {
    Done,
    /// The query's fault, in words for the caller.
    Refused(String),
    /// The server's fault, in words for the operator.
    Failed(String),
    Damaged(Damage),
}

impl Outcome {
    pub(super) fn out_of_memory(limits: &QueryConfig) -> Self {
        Self::Refused(format!(
            "The query needs more memory than the limit of {} MiB (query.sql_memory_mib). \
             Filter on `day`, or group before you join.",
            limits.sql_memory_mib
        ))
    }

    pub(super) fn too_deep(limits: &QueryConfig) -> Self {
        Self::Refused(format!(
            "The query nests or chains deeper than the limit of {} (query.sql_depth). \
             In place of a long chain of OR, write IN (…).",
            limits.sql_depth
        ))
    }
}

/// Reports the outcome and exits at once, whatever other threads are doing.
pub(super) fn end(outcome: &Outcome) -> ! {
    // The lock is never given back, so there is one outcome only.
    let mut errors = stderr().lock();
    let _ = writeln!(
        errors,
        "\n{}",
        serde_json::to_string(outcome).unwrap_or_default()
    );
    std::process::exit(0)
}
