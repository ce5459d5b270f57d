//! Finds why a metric moved between a baseline and a current period.
//!
//! A *slice* is the events that meet one to three conditions, such as `mvpd = Northlink` and
//! `platform = roku`. It is a cause if it moved apart from the other events by more than their own
//! slices do, and by enough to matter. [`explain`] goes in three steps:
//!
//! 1. `search` finds the slice that best fits "this changed, and the rest did not", sets its events
//!    aside, and looks again. It takes events as independent, so it suspects too much.
//! 2. `judge` tests each suspect against the events that are left, with the `noise` that those
//!    show. Judging after the search keeps one cause from passing for the noise around another.
//! 3. `explanation` gives each cause its figures, its share and its kind.
//!
//! One statistic, in `shift`, serves for changed rates, for changed mixes of traffic, and for
//! slices that are new or gone. The search reads events only through a [`Cube`], at most
//! [`MAX_CALLS`] times, and the same figures always give the same answer.
//!
//! A [`Question`] runs it over a warehouse, and gives an [`Answer`] in the API's names.
//!
//! What it cannot find: a cause that needs over three conditions or a set of values, and one so
//! small that it shows in none of its conditions alone. Two periods are all that it sees, so it does
//! not know that a slice swings like this every week.

mod answer;
mod cube;
mod explanation;
mod judge;
mod measure;
mod noise;
mod question;
mod search;
mod shift;
mod steps;
mod tables;
mod thresholds;

pub use crate::answer::{Answer, NamedCause, Reason};
pub use crate::cube::{Breakdown, Condition, Cube, Figures, Tally};
pub use crate::explanation::{Cause, Explanation, Kind, Verdict};
pub use crate::measure::Measure;
pub use crate::question::Question;
pub use crate::steps::explain;
pub use crate::tables::MAX_CALLS;
