//! Computes exact figures from one snapshot of `events`, in memory that follows the answer.
//!
//! Every query takes the same steps over the [index](crate::index):
//!
//! 1. `plan` says what its metrics need, and `sources` opens those parts of each file's segment.
//! 2. `keys` turns filters, groupings and the zone into three small tables for each segment. With them,
//!    `scan` maps any record to the *key* of its row, or drops it.
//! 3. `sums` adds up counters and latencies by key, from totals where it can (`filtered_totals`). The keys that have events are the `rows`.
//! 4. `distinct` makes the unique counts, a few shards of the ids at a time, with `tally` and `pairs`. Files that are
//!    often asked for together have their ids merged ahead, by `merge` and `merge_choice`; `sift` finds the newest ids among them.
//! 5. `metrics` writes the result.
//!
//! The kind of event is no part of a key. Sums are kept by kind, and unique counts by sets of kinds.
//!
//! Two other questions share steps 1 and 2: `audience` follows accounts from bucket to bucket, and `cube` holds a
//! period's `cells` in memory, to be broken down by every dimension many times over.

mod aggregate;
mod audience;
mod caches;
mod cells;
mod column;
mod combinations;
mod cube;
mod distinct;
mod filtered_totals;
mod histogram;
mod input;
mod keys;
mod lookup;
mod merge;
mod merge_cache;
mod merge_choice;
mod metrics;
mod pairs;
mod plan;
mod query;
mod rows;
mod scan;
mod sift;
mod sifted;
mod sources;
mod sums;
mod tally;
#[cfg(test)]
mod tests;
mod time_ranges;

pub use audience::{Audience, AudiencePeriod};
pub(crate) use caches::Caches;
pub use cube::{Breakdown, Cube};
pub(crate) use plan::Method;
pub use query::{AggregateError, BUCKET, Filter, Query, Substring};
