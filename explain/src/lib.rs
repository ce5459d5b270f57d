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
//! slices that are new or gone. The crate reads events only through a [`Cube`], at most
//! [`MAX_CALLS`] times, and the same figures always give the same answer.
//!
//! What it cannot find: a cause that needs over three conditions or a set of values, and one so
//! small that it shows in none of its conditions alone. Two periods are all that it sees, so it does
//! not know that a slice swings like this every week.

mod cube;
mod explanation;
mod judge;
mod measure;
mod noise;
mod search;
mod shift;
mod tables;
mod thresholds;

pub use crate::cube::{Breakdown, Condition, Cube, Figures, Tally};
pub use crate::explanation::{Cause, Explanation, Kind, Verdict};
pub use crate::measure::Measure;
pub use crate::tables::MAX_CALLS;

use crate::tables::Tables;

/// Why the metric differs between the two periods of `cube`. Fails only if the cube does.
pub fn explain<C: Cube>(cube: &C, measure: Measure) -> Result<Explanation, C::Error> {
    let (mut tables, all) = Tables::open(cube)?;
    let total = all.total;
    if total.baseline.count == 0 || measure.values(total).contains(&None) {
        return Ok(Explanation::without_causes(
            Verdict::NothingToCompare,
            measure,
            total,
        ));
    }
    let mut suspects = search::find_suspects(&mut tables, measure, all)?;
    let findings = judge::judge(&mut tables, measure, total, &mut suspects)?;
    if findings.is_empty() {
        let verdict = judge::verdict_without_causes(measure, &suspects.calm);
        return Ok(Explanation::without_causes(verdict, measure, total));
    }
    Ok(Explanation::of(
        &findings,
        measure,
        total,
        suspects.calm.total,
    ))
}
