//! The clock, the units of time, and the calendar of reports.
//!
//! No other crate reads the machine's time: each is given a [`Clock`], so a test can set it.
//! An instant is an `i64` of microseconds since the epoch, unless its name says otherwise.

#[cfg(feature = "zones")]
pub mod calendar;
mod clock;
mod grain;
mod interval;
#[cfg(feature = "zones")]
pub mod moment;
pub mod names;
mod units;

pub use clock::{Clock, ManualClock, TimeSource};
pub use grain::Grain;
pub use interval::Interval;
pub use units::{micros, seconds};
