//! Spreads work over the cores, and logs repeated failures once.

mod failure_log;
mod panics;
pub mod parallel;

pub use failure_log::FailureLog;
pub use panics::catch_panic;
