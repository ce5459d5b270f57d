//! From a log or a file to `events`, each event exactly once, and from `events` to exact figures.
//!
//! `events` is the record and never holds a repeat (`load`). A figure is always a recount of one of
//! its snapshots, whether or not rollups helped (`count`). All else is derived from it, and can be
//! thrown away (`upkeep`). Every call of [`Warehouse`] blocks.

mod calendar;
mod cores;
mod count;
mod load;
pub mod publish;
pub mod stream;
#[cfg(test)]
mod tests;
mod upkeep;
mod warehouse;

pub use count::{BUCKET, Filter, Question, TallyError};
pub use load::{Advance, AppendError, Batch, Counts};
pub use warehouse::{Options, Warehouse};
