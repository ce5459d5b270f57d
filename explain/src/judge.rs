//! Decides which suspects are causes.
//!
//! A cause matters to the overall change, and stands out from the noise. For the latter, the events
//! that only this suspect has are compared with those that no suspect has, so one that merely
//! overlapped the real causes falls away. Suspects are judged last found first. One that is cleared
//! rejoins the calm events, and counts as noise for those that are judged after it.

use crate::cube::{Cube, Figures};
use crate::explanation::{Finding, Verdict};
use crate::measure::Measure;
use crate::noise::Noise;
use crate::search::Suspects;
use crate::shift::Shift;
use crate::tables::{Key, Slice, Table, Tables, widenings};
use crate::thresholds::{
    CHANGE_SIGMAS, LEAST_SHARE, LUMP, MAIN_SHARE, MOST_SHARE, SIGMAS, TOTAL_SIGMAS,
    VARIANT_STRENGTH,
};

/// The causes, best first. Leaves in `suspects.calm` the events that are in none of them.
pub(crate) fn judge<C: Cube>(
    tables: &mut Tables<C>,
    measure: Measure,
    total: Figures,
    suspects: &mut Suspects,
) -> Result<Vec<Finding>, C::Error> {
    let mut causes = suspects.slices.clone();
    for place in (0..causes.len()).rev() {
        let slice = causes.remove(place);
        let Some(alone) = tables.outside(&slice, &causes, 0)? else {
            continue;
        };
        let figures = tables.figures(&slice).unwrap_or_default();
        if matters(measure, figures, suspects.calm.total, total)
            && stands_out(measure, &slice, &alone, &suspects.calm)
        {
            causes.insert(place, slice);
        } else {
            suspects.calm = suspects.calm.clone().plus(&alone);
        }
    }

    // Those that moved with the metric come before those that held it back.
    let against = |slice: &Slice| {
        let shift = tables
            .figures(slice)
            .map(|part| Shift::of(measure, part, total));
        shift.is_some_and(|shift| shift.excess * measure.change(total) < 0.0)
    };
    causes.sort_by_key(against);
    let mut named: Vec<_> = causes.iter().map(|slice| (slice.clone(), None)).collect();
    for (index, cause) in causes.iter().enumerate() {
        for variant in variants(tables, measure, cause, &suspects.slices, total) {
            if named.iter().all(|(slice, _)| *slice != variant) {
                named.push((variant, Some(index)));
            }
        }
    }
    let finding = |(slice, variant_of): (Slice, _)| Finding {
        conditions: tables.conditions(&slice),
        figures: tables.figures(&slice).unwrap_or_default(),
        variant_of,
    };
    Ok(named.into_iter().map(finding).collect())
}

pub(crate) fn verdict_without_causes(measure: Measure, all: &Table) -> Verdict {
    // Not the greatest noise: titles that replace each other hardly shake their sum.
    let variance = Noise::of(measure, all, &[]).middle() * measure.change_variance(all.total);
    if measure.change(all.total).powi(2) > CHANGE_SIGMAS.powi(2) * variance {
        Verdict::Even
    } else {
        Verdict::Noise
    }
}

fn matters(measure: Measure, part: Figures, calm: Figures, total: Figures) -> bool {
    let moved = Shift::of(measure, part, calm + part).own * measure.leverage(calm + part, total);
    (LEAST_SHARE..=MOST_SHARE).contains(&(moved / measure.change(total)).abs())
}

fn stands_out(measure: Measure, slice: &[Key], part: &Table, calm: &Table) -> bool {
    let noise = Noise::of(measure, calm, slice);
    let whole = calm.total + part.total;
    let shift = Shift::of(measure, part.total, whole);
    let mut threshold = SIGMAS.powi(2) * noise.of_slice(slice, part, calm);
    if moves_whole(measure, shift, &noise, [whole, calm.total]) {
        // Chance would have to shake the whole metric, and not just one slice of thousands.
        threshold = SIGMAS.powi(2) * noise.within(slice);
    }
    let overall_variance = noise.within(slice) * measure.change_variance(whole);
    shift.own_surprise() >= threshold
        && shift.own.powi(2) >= TOTAL_SIGMAS.powi(2) * overall_variance
        && surprise_without_lump(measure, part, calm.total) >= threshold / 2.0
}

/// Whether a slice alone makes up most of the change, and that is far beyond the noise of any dimension.
fn moves_whole(measure: Measure, shift: Shift, noise: &Noise, [whole, calm]: [Figures; 2]) -> bool {
    // A slow slice raises the variance of a mean, but not the noise that the other events make.
    let variance = measure.change_variance(if measure == Measure::Mean {
        calm
    } else {
        whole
    });
    shift.own / measure.change(whole) >= MAIN_SHARE
        && shift.own.powi(2) >= SIGMAS.powi(2) * noise.greatest() * variance
}

/// What is left of a slice's surprise without the one small value that adds most to it. A very slow
/// call, or a device that retries all day, lies in a single value of every dimension.
fn surprise_without_lump(measure: Measure, part: &Table, calm: Figures) -> f64 {
    let is_small = |value: &&Figures| value.weight(part.total) <= LUMP;
    let surprise = |value: &Figures| {
        let left = part.total - *value;
        Shift::of(measure, left, calm + left).own_surprise()
    };
    let small = part.dimensions.iter().flatten().filter(is_small);
    small.map(surprise).fold(f64::INFINITY, f64::min)
}

/// Other ways to draw `cause`, as the edge of a real fault is seldom sharp: the suspects inside it,
/// where it is worst, and the wider slices that it dominates.
fn variants<C: Cube>(
    tables: &Tables<C>,
    measure: Measure,
    cause: &[Key],
    suspects: &[Slice],
    total: Figures,
) -> Vec<Slice> {
    let strength = |slice: &[Key]| {
        let part = tables.figures(slice).unwrap_or_default();
        Shift::of(measure, part, total).own / part.weight(total)
    };
    let is_inside = |suspect: &&Slice| cause.iter().all(|key| suspect.contains(key));
    let mut wider: Vec<_> = widenings(cause)
        .map(|slice| (strength(&slice) / strength(cause), slice))
        .filter(|(relative, _)| *relative >= VARIANT_STRENGTH)
        .collect();
    wider.sort_by(|a, b| b.0.total_cmp(&a.0));
    let inside = suspects.iter().filter(is_inside).cloned();
    inside
        .chain(wider.into_iter().map(|(_, slice)| slice))
        .collect()
}
