//! Finds the suspects, one after another.
//!
//! A call to the cube gives every slice that has one condition more than the slice asked for. So
//! the search asks for the best few slices of one condition, then for the best few of two, and has
//! then seen the likely slices of three. It takes the best of all, drops any condition that adds
//! nothing, and starts again without those events.

use crate::cube::{Cube, Figures};
use crate::measure::Measure;
use crate::noise::Noise;
use crate::shift::Shift;
use crate::tables::{Key, Slice, Table, Tables, narrowed, widenings};
use crate::thresholds::{CONDITION_GAIN, CONDITION_SIGMAS, LEAST_SHARE, SIGMAS, TRADE};

const MAX_SUSPECTS: usize = 5;
/// A dimension that is in so many suspects has crowded others out.
const CROWD: usize = 3;
const MAX_CONDITIONS: usize = 3;
/// How many slices of each length are looked into.
const BEAM: usize = 6;
/// How many of the best slices a round tries before it gives up.
const TRIES: usize = 3;

pub(crate) struct Suspects {
    /// In the order found.
    pub(crate) slices: Vec<Slice>,
    /// The events in none of them.
    pub(crate) calm: Table,
}

impl Suspects {
    /// The dimensions that took up most of the search.
    pub(crate) fn crowding(&self) -> Vec<usize> {
        let named = || self.slices.iter().flatten().map(|key| key.dimension);
        let is_crowd =
            |dimension: &usize| named().filter(|other| other == dimension).count() >= CROWD;
        (0..self.calm.dimensions.len()).filter(is_crowd).collect()
    }
}

/// No suspect names a dimension of `skipped`.
pub(crate) fn find_suspects<C: Cube>(
    tables: &mut Tables<C>,
    measure: Measure,
    all: Table,
    skipped: &[usize],
) -> Result<Suspects, C::Error> {
    // Half of what a cause needs, as the causes that are still among the rest hide some of it.
    let least_excess = LEAST_SHARE / 2.0 * measure.change(all.total).abs();
    let (mut slices, mut calm) = (Vec::new(), all);
    while slices.len() < MAX_SUSPECTS {
        let round = Round {
            measure,
            taken: &slices,
            skipped,
            left: &calm,
            least_excess,
            dispersion: match measure {
                Measure::Mean => Noise::of(measure, &calm, &[]).least().min(1.0),
                _ => 1.0,
            },
        };
        let Some((slice, table)) = round.suspect(tables)? else {
            break;
        };
        slices.push(slice);
        calm = calm.minus(&table);
    }
    Ok(Suspects { slices, calm })
}

/// The search for one suspect.
struct Round<'a> {
    measure: Measure,
    taken: &'a [Slice],
    skipped: &'a [usize],
    /// The events outside `taken`.
    left: &'a Table,
    least_excess: f64,
    /// The least that the noise can be.
    dispersion: f64,
}

struct Candidate {
    slice: Slice,
    figures: Figures,
    score: f64,
    /// One that is not may still hold a slice that is.
    is_suspect: bool,
    /// Another value of its last dimension made up for it.
    is_trade: bool,
}

impl Round<'_> {
    /// The best slice, and its events outside `taken`.
    fn suspect<C: Cube>(&self, tables: &mut Tables<C>) -> Result<Option<(Slice, Table)>, C::Error> {
        let mut seen = self.explore(tables)?;
        let trades: Vec<_> = seen
            .extract_if(.., |candidate| candidate.is_trade)
            .collect();
        seen.retain(|candidate| candidate.is_suspect);
        rank(&mut seen);
        for best in seen.into_iter().take(TRIES) {
            // By chance, a part of a trade may not look like one.
            let is_no_trade =
                |(slice, _): &(Slice, _)| trades.iter().all(|trade| trade.slice != *slice);
            if let Some(suspect) = self.simplify(tables, best.slice)?.filter(is_no_trade) {
                return Ok(Some(suspect));
            }
        }
        Ok(None)
    }

    fn explore<C: Cube>(&self, tables: &mut Tables<C>) -> Result<Vec<Candidate>, C::Error> {
        let mut level = self.children(&[], self.left);
        let mut seen = Vec::new();
        for _ in 1..MAX_CONDITIONS {
            // Later rounds need calls too, and so does `simplify`.
            let reserve = tables.calls_left() * 3 / 4;
            rank(&mut level);
            let mut next = Vec::new();
            for parent in level.iter().filter(|parent| !parent.is_trade).take(BEAM) {
                if let Some(table) = tables.outside(&parent.slice, self.taken, reserve)? {
                    next.extend(self.children(&parent.slice, &table));
                }
            }
            seen.append(&mut level);
            level = next;
        }
        seen.append(&mut level);
        Ok(seen)
    }

    /// The slices with one condition more than `parent`, whose events are `table`.
    fn children(&self, parent: &[Key], table: &Table) -> Vec<Candidate> {
        let threshold = SIGMAS.powi(2) * self.dispersion;
        let mut children = Vec::new();
        let dimensions = table.dimensions.iter().enumerate();
        for (dimension, values) in
            dimensions.filter(|(dimension, _)| !self.skipped.contains(dimension))
        {
            let shifts: Vec<_> = values.iter().map(|&value| self.shift(value)).collect();
            let rise = shifts.iter().map(|shift| shift.own).fold(0.0, f64::max);
            let fall = shifts.iter().map(|shift| -shift.own).fold(0.0, f64::max);
            for (value, (&figures, shift)) in values.iter().zip(shifts).enumerate() {
                let opposed = if shift.excess > 0.0 { fall } else { rise };
                // Below the threshold it is kept, as noise among its peers can hide what is inside.
                let is_trade = opposed > TRADE * shift.excess.abs() && shift.surprise > threshold;
                if figures == table.total || shift.excess.abs() <= self.least_excess {
                    continue;
                }
                children.push(Candidate {
                    slice: narrowed(parent, Key { dimension, value }),
                    figures,
                    is_trade,
                    score: shift.fit / CONDITION_GAIN.powi(parent.len() as i32),
                    is_suspect: shift.own.abs() > self.least_excess
                        && shift.own_surprise() > threshold,
                });
            }
        }
        children
    }

    /// Drops the conditions that add nothing. `None` if the calls run out.
    fn simplify<C: Cube>(
        &self,
        tables: &mut Tables<C>,
        mut slice: Slice,
    ) -> Result<Option<(Slice, Table)>, C::Error> {
        loop {
            let Some(table) = tables.outside(&slice, self.taken, 0)? else {
                return Ok(None);
            };
            let mut as_good = Vec::new();
            for wider in widenings(&slice) {
                let Some(around) = tables.outside(&wider, self.taken, 0)? else {
                    return Ok(None);
                };
                let fit = self.shift(around.total).fit;
                let contrast = Shift::of(self.measure, table.total, around.total).surprise;
                if self.shift(table.total).fit < CONDITION_GAIN * fit
                    || contrast < CONDITION_SIGMAS.powi(2) * self.dispersion
                {
                    as_good.push((fit, wider));
                }
            }
            match as_good.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((_, wider)) => slice = wider,
                None => return Ok(Some((slice, table))),
            }
        }
    }

    fn shift(&self, part: Figures) -> Shift {
        Shift::of(self.measure, part, self.left.total)
    }
}

/// Best first. Of slices with the same figures, such as those of a copied dimension, one is kept.
fn rank(candidates: &mut Vec<Candidate>) {
    candidates.sort_by(|a, b| {
        b.score
            .total_cmp(&a.score)
            .then_with(|| a.slice.cmp(&b.slice))
    });
    candidates.dedup_by_key(|candidate| candidate.figures);
}
