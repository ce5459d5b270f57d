//! Computes exact figures from one snapshot of `events`.
//!
//! Each file is reduced to a *cube*: a cell for each combination of some dimensions, holding partial
//! aggregates that can be merged (sums, sets of users, histograms). A *rollup* is a stored cube. It
//! depends only on its one file, which never changes. So a rollup cannot be stale, and a late event,
//! which makes a new file, needs no watermark. A file that no rollup fits is scanned instead.
//!
//! ```text
//! aggregate ─┬─► rollups ───────┬─► merge ─► metrics
//!            └─► scan ─► build ─┘
//! ```
//!
//! A unique count is the size of a union of sets of users: `lists::Bitmap::count`.

mod aggregate;
mod build;
mod cube;
mod group;
mod histogram;
mod interner;
mod lists;
mod merge;
mod metrics;
mod query;
mod rollup_file;
mod rollups;
mod scan;
mod time_ranges;

pub use query::{AggregateError, BUCKET, Filter, Query};
pub(crate) use rollups::Rollups;
