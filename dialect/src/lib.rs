//! PostgreSQL's SQL, run by DataFusion: a query means what it means there, or is refused.
//!
//! DataFusion's own planner has no place for PostgreSQL's types, and those decide what a query means:
//! `sum(a) / sum(b)` has decimals where `a` is a `bigint`, and none where it is an `integer`. So this crate resolves
//! names and types itself, and hands DataFusion a logical plan to optimize and run.
//!
//! - `parse` reads the text;
//! - `bind` turns its clauses into a plan, in which every subquery has become a join;
//! - `functions` gives each call, operator and cast its type and its expression. Those that mean the same
//!   in DataFusion are DataFusion's;
//! - `values` does the others' work, a value at a time, and reads and writes PostgreSQL's formats;
//! - `catalog` is `pg_catalog` and `information_schema`;
//! - `engine` keeps DataFusion's optimizer from changing an answer.
//!
//! It knows nothing of events or tenants, and reads only the tables that it is given.

mod bind;
mod catalog;
mod context;
mod engine;
mod error;
mod functions;
mod kernel;
mod parse;
mod session;
mod settings;
mod types;
mod values;
mod wire;

pub use bind::{Plan, SharedRows, plan};
pub use catalog::DATABASE;
pub use engine::with_safeguards;
pub use error::{Code, Error, Place, cannot_run, unsupported};
pub use parse::{Word, parse, split};
pub use session::{Parameter, Session, Table};
pub use settings::Settings;
pub use types::Type;
pub use wire::Formats;
