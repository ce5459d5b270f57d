//! Turns events into rows of `events`, each exactly once.
//!
//! An event's key is its requestor, id and time. A repeat is dropped in one of two places:
//!
//! - within a batch, when its rows are sorted (`Rows::sorted`);
//! - against the table, by the keys of each file that overlaps the batch in time (`repeats.rs`).
//!   `dedup.rs` reads and caches those keys.
//!
//! The commit names the version that was checked. If another writer commits first, its files are
//! checked too before the next try. So no snapshot holds a repeat, whoever wrote it, and the keys
//! need no store of their own.

mod append;
mod batch;
mod columns;
mod dedup;
pub(crate) mod files;
mod import;
mod rejects;
mod repeats;
mod rows;
mod runs;

pub use append::{Advance, AppendError};
pub use batch::{Batch, Counts};
pub(crate) use dedup::{DedupIndex, KEY_COLUMNS, event_keys};
#[cfg(test)]
pub(crate) use import::Bounds;
pub(crate) use rejects::Arrival;
pub(crate) use repeats::HELD_SOURCE;
