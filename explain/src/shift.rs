//! Compares how a slice moved with how the events around it did.
//!
//! In each period a slice pulls a ratio away from that of the rest, by its part of the traffic
//! times the gap between their rates. With a tenth of the attempts and a conversion of 50% against
//! 90%, it pulls by 4 points. Its *excess* is the change in that pull, which is the same whether the
//! gap or the traffic changed, and needs no rate for a period in which the slice had no events.
//! For a counter, the excess is the events beyond those that the growth of the rest would give.

use crate::cube::{Figures, Tally};
use crate::measure::Measure;

#[derive(Clone, Copy, Default)]
pub(crate) struct Shift {
    /// How much further the metric moved than if the slice had gone along with the rest.
    pub(crate) excess: f64,
    /// The square of `excess` in standard errors, if events were independent.
    pub(crate) surprise: f64,
    /// Ranks the slices of one whole: the square of `excess` over its variance, up to a factor.
    /// Leaving out events that moved lowers it, and so does taking in events that did not.
    /// Unlike `surprise`, it does not err on the safe side for small or extreme slices.
    pub(crate) fit: f64,
    /// The part of `excess` that no reading of an even change, or of no change, accounts for.
    pub(crate) own: f64,
}

impl Shift {
    pub(crate) fn of(measure: Measure, part: Figures, whole: Figures) -> Self {
        if part.is_empty() || part == whole {
            return Self::default();
        }
        match measure {
            Measure::Counter { .. } => of_counter(measure, part, whole),
            _ => of_ratio(measure, part, whole),
        }
    }

    /// As `surprise`, for `own`.
    pub(crate) fn own_surprise(self) -> f64 {
        if self.own == 0.0 {
            return 0.0;
        }
        self.surprise * (self.own / self.excess).powi(2)
    }
}

fn of_counter(measure: Measure, part: Figures, whole: Figures) -> Shift {
    let (before, now) = (whole.baseline.count as f64, whole.current.count as f64);
    if before == 0.0 || now == 0.0 {
        return Shift::default();
    }
    let [w0, w1] = part.weights(whole);
    let excess = now * (w1 - w0) / (1.0 - w0).max(1.0 / before);
    let variance = |weight: f64| weight * (1.0 - weight) * (1.0 / before + 1.0 / now);
    // Pooling alone would trust a long baseline so far that a handful of new events were a surprise.
    let pooled = (w0 * before + w1 * now) / (before + now);
    let variance = variance(pooled).max(variance((w0 + w1) / 2.0));
    Shift {
        excess,
        surprise: quotient((w1 - w0).powi(2), variance),
        // On this scale, the variance of a weight does not depend on the weight.
        fit: (w1.sqrt().asin() - w0.sqrt().asin()).powi(2),
        own: nearest_zero(excess, measure.change(part)),
    }
}

fn of_ratio(measure: Measure, part: Figures, whole: Figures) -> Shift {
    let rest = whole - part;
    let (before, variance_before) = pull(measure, part.baseline, rest.baseline);
    let (now, variance_now) = pull(measure, part.current, rest.current);
    let excess = now - before;
    let weight = part.weight(whole);
    let of_rest = measure.spread(rest, whole);
    let of_part = measure.spread(part, whole).max(of_rest);

    // An even change may add to every rate, as `excess` assumes, or multiply them, or multiply the
    // failures. Slices with unusual rates would stand out under whichever it did not do.
    let mut own = excess;
    if let [Some(r0), Some(r1)] = measure.values(rest) {
        own = nearest_zero(own, measure.contribution(part, whole, r0));
        if r0 > 0.0 {
            own = nearest_zero(own, now - before * r1 / r0);
        }
        if measure == Measure::Conversion && r0 < 1.0 {
            own = nearest_zero(own, now - before * (1.0 - r1) / (1.0 - r0));
        }
    }
    Shift {
        excess,
        surprise: quotient(excess.powi(2), variance_before + variance_now),
        fit: quotient(
            excess.powi(2),
            weight * of_part + weight * weight / (1.0 - weight) * of_rest,
        ),
        own,
    }
}

/// How far `part` pulls the rate of one period away from that of `rest`, and the variance of that.
fn pull(measure: Measure, part: Tally, rest: Tally) -> (f64, f64) {
    let (Some(inside), Some(outside)) = (part.rate(), rest.rate()) else {
        return (0.0, 0.0);
    };
    let count = (part.count + rest.count) as f64;
    let (weight, gap) = (part.count as f64 / count, inside - outside);
    let usual = measure.event_variance(part + rest);
    let variance = weight * measure.event_variance(part).max(usual)
        + weight * weight / (1.0 - weight) * usual
        + weight * (1.0 - weight) * gap * gap;
    (weight * gap, variance / count)
}

/// The point between `a` and `b` that is nearest to 0.
fn nearest_zero(a: f64, b: f64) -> f64 {
    0.0_f64.clamp(a.min(b), a.max(b))
}

/// 0 where there is nothing to divide by.
fn quotient(square: f64, variance: f64) -> f64 {
    if variance > 0.0 {
        square / variance
    } else {
        0.0
    }
}
