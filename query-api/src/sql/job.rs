//! The protocol between the server and its SQL worker. Both are one binary, so it has no version.

use std::io::{self, Write, stderr};
use std::ops::Range;
use std::path::PathBuf;

use esm_dialect::{Code, Error, Session, Type};
use esm_lake::Damage;
use serde::{Deserialize, Serialize};

use super::encode::Format;
use super::tables::{Restriction, Source, TableName};
use crate::config::QueryConfig;

/// One query, and what its caller wants back.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Statement {
    pub(crate) sql: String,
    pub(crate) session: Session,
    pub(crate) output: Output,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) enum Output {
    /// The body of an answer over HTTP.
    File {
        format: Format,
        gzip: bool,
        has_bom: bool,
    },
    /// For each row its length, and then its cells as PostgreSQL's protocol has them in text.
    Rows,
}

/// The names and types of a result's columns, and the types of the query's parameters.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Shape {
    pub(crate) columns: Vec<(String, Type)>,
    pub(crate) parameters: Vec<Type>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Job {
    pub(super) statement: Statement,
    pub(super) location: String,
    pub(super) sources: Vec<Source>,
    /// For what does not fit into memory, and for the [`result`](Self::result).
    pub(super) spill: PathBuf,
    pub(super) limits: QueryConfig,
}

impl Job {
    /// An empty file, which the server makes and the worker fills.
    pub(super) fn result(&self) -> PathBuf {
        self.spill.join("result")
    }
}

/// One line on the worker's standard error.
#[derive(Serialize, Deserialize)]
pub(super) enum Message {
    Files(FileRequest),
    Index(IndexRequest),
    Incidents,
    /// These two are for [`Output::Rows`], and get no reply.
    Planned(Shape),
    /// How many rows the result has so far.
    Written(usize),
    /// The worker's last message.
    End(Outcome),
    /// The query is done, and the worker waits for another.
    Ready,
}

/// One line on its standard input: a job, and then a reply to each request.
#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Job(Box<Job>),
    Files(FileList),
    /// An Arrow stream of this length follows.
    Rows {
        bytes: usize,
    },
    TooWide,
}

/// For the files that may have rows within `range`, and with one of some values in a column of ids.
#[derive(Serialize, Deserialize)]
pub(super) struct FileRequest {
    pub(super) table: TableName,
    pub(super) range: Range<i64>,
    pub(super) ids: Option<(String, Vec<String>)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct FileList {
    pub(super) files: Vec<SourceFile>,
    /// Of all files. Those of some would tell a caller when other tenants are busy.
    pub(super) table_rows: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct SourceFile {
    /// In the table's folder.
    pub(super) name: String,
    /// As DataFusion spells it.
    pub(super) path: String,
    pub(super) size: u64,
    pub(super) digest: Option<u64>,
    pub(super) rows: u64,
    /// The rows that can have the ids that were asked for, if that is known.
    pub(super) selection: Option<Vec<Range<u64>>>,
}

/// A group-by over the caller's events. A kind of event is its short code, and null is the empty string.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct IndexRequest {
    pub(super) range: Range<i64>,
    pub(super) grain: Option<String>,
    /// Otherwise buckets are of the report zone.
    pub(super) is_in_utc: bool,
    pub(super) group_by: Vec<String>,
    pub(super) filters: Vec<Restriction>,
    pub(super) substrings: Vec<LikePart>,
    pub(super) figures: Vec<Figure>,
}

/// Text without which a value cannot match a pattern.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct LikePart {
    pub(super) column: String,
    pub(super) text: String,
    pub(super) ignores_case: bool,
}

/// Each has a bit for each kind of event that it takes in.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Figure {
    Events(u16),
    Timed(u16),
    Latency(u16),
    Distinct(String, u16),
}

impl Figure {
    pub(super) fn column(place: usize) -> String {
        format!("figure_{place}")
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Outcome {
    Done,
    /// The query's fault, in words for the caller.
    Refused(Error),
    /// The server's fault, in words for the operator.
    Failed(String),
    Damaged(Damage),
}

impl Outcome {
    pub(super) fn out_of_memory(limits: &QueryConfig) -> Self {
        Self::Refused(Code::OutOfMemory.because(format!(
            "The query needs more memory than the limit of {} MiB (query.sql_memory_mib). \
             Filter on `day`, or group before you join.",
            limits.sql_memory_mib
        )))
    }

    pub(super) fn too_deep(limits: &QueryConfig) -> Self {
        Self::Refused(super::check::too_deep(limits))
    }
}

/// Writes the message on a line of its own.
pub(super) fn say(message: &Message) -> io::Result<()> {
    stderr().write_all(format!("\n{}\n", serde_json::to_string(message)?).as_bytes())
}

/// Reports the outcome and exits at once, whatever other threads are doing.
pub(super) fn end(outcome: Outcome) -> ! {
    // The lock is never given back, so no other outcome follows.
    let _errors = stderr().lock();
    let _ = say(&Message::End(outcome));
    std::process::exit(0)
}
