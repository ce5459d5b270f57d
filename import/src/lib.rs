//! Reads events from JSON, CSV, TSV, Parquet and xlsx files, as other tools export them.
//!
//! A file is first *sniffed* ([`Input::sniff`]): its format, columns and date order are detected,
//! and a problem that would affect every row is reported as one error, before anything is imported.
//! It is then read as [`Chunk`](esm_schemas::Chunk)s, which any core can decode. Each row becomes
//! an event or a reject that names the cause, and every assumption is listed in [`Input::remarks`].
//!
//! ```text
//! open/                       formats/
//! source ─► decompress ─┬─► (UTF-8) ──► rows ─► json | table ─┬─► event_builder ─► event or reject
//!                       ├─► workbook ─► rows ─► table ────────┤      ▲       ▲
//!                       └─► parquet ──────────────────────────┘   columns/  times/
//! ```
//!
//! The files at the top span the stages. `sniff` samples a file to choose its path above, and
//! `input` drives both passes. `options` and `context` hold what all rows share, and `row_hash`
//! derives the ids of rows that have none.

mod columns;
mod context;
mod event_builder;
mod formats;
mod input;
mod open;
mod options;
mod row_hash;
mod sniff;
#[cfg(test)]
mod tests;
mod times;

pub use input::{Chunks, Input, read_csv};
pub use options::{Constant, Options, Rename};
pub use times::DateOrder;
