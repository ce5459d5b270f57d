//! Supervises background tasks, spreads work over the cores, and logs repeated failures once.

mod failure_log;
pub mod heartbeat;
pub mod parallel;
pub mod supervisor;
mod watch;

pub use failure_log::FailureLog;
pub use supervisor::Task;
