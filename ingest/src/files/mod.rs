//! Reads the files that people bring, as they are.
//!
//! A file is first *surveyed*: its format, columns and date order are worked out, and whatever
//! would spoil every row is one error, before anything is imported. It is then read as
//! [`Chunk`](esm_schemas::Chunk)s, which any core can decode. Each row becomes an event or a reject
//! that names the cause, and every assumption that was made ends up in [`Input::remarks`].
//!
//! ```text
//! source ─► unpack ─┬─► text ─► rows ─► json | table ─┬─► draft ─► event or reject
//!                   ├─► workbook ─► rows ─► table ────┤
//!                   └─► columnar (Parquet) ───────────┘
//! ```

mod cells;
mod columnar;
mod columns;
mod dates;
mod draft;
mod epoch;
mod folder;
mod header;
mod identity;
mod input;
mod json;
mod options;
mod reading;
mod rows;
mod source;
mod survey;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod tidy;
mod time;
mod time_scan;
mod unpack;
mod workbook;

pub use input::{Chunks, Input};
pub use options::{Constant, Options, Rename};
pub use time::DateOrder;

pub(crate) use input::read_csv;
