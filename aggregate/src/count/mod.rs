//! Exact figures from one snapshot of `events`.
//!
//! Each file is reduced to a *cube*: a cell for each combination of some dimensions, holding parts
//! that can be merged (sums, sets of users, histograms). A tally merges cells into its rows. A rollup
//! is a stored cube, and depends on nothing but its one file, which never changes. So a rollup cannot
//! be stale, and a late event, which makes a new file, needs no watermark. A file that no rollup
//! fits is scanned into a cube on the spot.

mod build;
mod cube;
mod figures;
mod group;
mod histogram;
mod interner;
mod lists;
mod lru;
mod merge;
mod question;
mod rollup_file;
mod rollups;
mod scan;
mod stretches;
mod tally;

pub(crate) use lru::SizedLru;
pub use question::{BUCKET, Filter, Question, TallyError};
pub(crate) use rollups::Rollups;
