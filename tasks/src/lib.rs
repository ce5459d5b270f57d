//! Spreads work over the cores, and logs repeated failures once.

mod failure_log;
pub mod parallel;

pub use failure_log::FailureLog;
