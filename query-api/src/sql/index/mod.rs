//! Hands the index every aggregate over `events` that it can answer.
//!
//! The index groups events by the columns that the aggregate mentions. The query's own expressions then
//! run over those groups in place of the events, so they mean just what they would have meant:
//!
//! ```sql
//! SELECT lower(mvpd), count(*)    FROM events    WHERE day >= '2026-03-01' AND dc LIKE 'us%' GROUP BY 1
//! SELECT lower(mvpd), sum(events) FROM esm_index WHERE dc LIKE 'us%' GROUP BY 1
//! ```
//!
//! Unique counts cannot be added up, so with one of those the index's groups must be the query's own.
//!
//! - `flatten` writes an aggregate in terms of the columns of `events`;
//! - `time` works out which buckets of time its expressions need;
//! - `rewrite` makes the request, and the plan over its answer, which `table` turns into a table.

mod flatten;
mod rewrite;
mod table;
mod time;

pub(super) use rewrite::Rewriter;
