//! What the server and its SQL worker say to each other. Both are one binary, so it has no version.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::encode::Format;
use super::tables::TableName;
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

/// A table at one snapshot, as one caller may see it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Source {
    pub(super) table: TableName,
    pub(super) columns: Vec<String>,
    pub(super) restrictions: Vec<Restriction>,
    /// Paths in the data directory, and sizes.
    pub(super) files: Vec<(String, u64)>,
    pub(super) rows: u64,
}

/// Keeps the rows whose column is among the values, or is not.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Restriction {
    pub(super) column: String,
    pub(super) negated: bool,
    pub(super) values: Vec<String>,
}

/// One line on the worker's standard error, as it ends.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Verdict {
    Done,
    /// The query's fault, in words for the caller.
    Refused(String),
    /// The server's fault, in words for the operator.
    Failed(String),
}

impl Verdict {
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
