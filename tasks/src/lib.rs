//! Supervises background tasks, spreads work over the cores, and logs repeated failures once.

mod failure_log;
pub mod heartbeat;
mod panics;
pub mod parallel;
pub mod supervisor;
mod watch;

pub use failure_log::FailureLog;
pub use panics::catch_panic;
pub use supervisor::Task;
