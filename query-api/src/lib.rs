//! Answers questions about the events: ESM v3 reports, SQL, explanations, audiences, viewers' timelines, and the dashboard that shows them.
//!
//! Every answer is made from one snapshot, and from no rows but its caller's. Over HTTP it is whole before its
//! first byte is sent. Each is bounded in memory and time, and stops when its caller goes away.

mod admission;
mod answer;
mod audience;
mod cancel;
mod catalog;
mod config;
mod dashboard;
mod engine;
mod error;
mod explain;
mod negotiate;
mod openapi;
mod parameters;
mod postgres;
mod report;
mod routes;
mod spreadsheet;
mod sql;
mod tenant_view;
mod viewers;
mod visibility;

pub use answer::Answer;
pub use config::QueryConfig;
pub use engine::Engine;
pub use error::QueryError;
pub use negotiate::Wanted;
pub use openapi::openapi;
pub use postgres::{PostgresConfig, PostgresServer};
pub use report::WIDENED_TO;
pub use routes::router;
pub use spreadsheet::BYTE_ORDER_MARK;
pub use sql::{is_sql_worker, sql_worker};
