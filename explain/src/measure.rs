//! The kinds of metric, and the arithmetic of their values and changes.

use std::time::Duration;

use crate::cube::{Figures, Tally};

/// How a metric follows from a [`Tally`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// `count`, compared per unit of time. `sum` is not used.
    Counter {
        /// The length of the baseline.
        baseline: Duration,
        /// The length of the current period.
        current: Duration,
    },
    /// `sum` successes over `count` attempts. Successes may outnumber attempts.
    Conversion,
    /// The mean of `count` amounts that add up to `sum`.
    Mean,
}

impl Measure {
    /// The metric in the baseline and now. A counter's baseline is scaled to the current length.
    pub(crate) fn values(self, figures: Figures) -> [Option<f64>; 2] {
        match self {
            Self::Counter { .. } => [
                Some(figures.baseline.count as f64 * self.stretch()).filter(|n| n.is_finite()),
                Some(figures.current.count as f64),
            ],
            _ => [figures.baseline.rate(), figures.current.rate()],
        }
    }

    /// How far the metric moved: 0 if it lacks a value.
    pub(crate) fn change(self, figures: Figures) -> f64 {
        match self.values(figures) {
            [Some(before), Some(now)] => now - before,
            _ => 0.0,
        }
    }

    /// The variance of [`change`](Self::change), if events were independent.
    pub(crate) fn change_variance(self, figures: Figures) -> f64 {
        let Figures { baseline, current } = figures;
        match self {
            Self::Counter { .. } => (baseline.count + current.count) as f64 * self.stretch(),
            _ => {
                let variance = |tally: Tally| self.event_variance(tally) / tally.count as f64;
                variance(baseline) + variance(current)
            }
        }
    }

    /// What `part` adds to the change of `whole`. Parts that share no event add up.
    ///
    /// For a ratio, traffic adds by how far its rate is from `usual`.
    pub(crate) fn contribution(self, part: Figures, whole: Figures, usual: f64) -> f64 {
        let above = |part: Tally, whole: Tally| {
            (part.sum as f64 - usual * part.count as f64) / whole.count.max(1) as f64
        };
        match self {
            Self::Counter { .. } => self.change(part),
            _ => above(part.current, whole.current) - above(part.baseline, whole.baseline),
        }
    }

    /// How far the metric of `whole` moves when that of `part` moves by one.
    pub(crate) fn leverage(self, part: Figures, whole: Figures) -> f64 {
        match self {
            Self::Counter { .. } => 1.0,
            _ => part.weight(whole),
        }
    }

    /// The variance of one of these events. For a mean it is right only up to a factor, which is
    /// estimated with the rest of the noise.
    pub(crate) fn event_variance(self, tally: Tally) -> f64 {
        let rate = tally.rate().unwrap_or(0.0);
        let variance = match self {
            Self::Conversion => rate * (1.0 - rate).abs(),
            _ => rate * rate,
        };
        variance.max(least_variance(tally))
    }

    /// The variance of an event as [`Shift::fit`](crate::shift::Shift::fit) takes it: midway between
    /// the periods, and for a mean in proportion to it. With the square of the mean, a slow slice
    /// would fit better the more quick events were stirred into it.
    pub(crate) fn spread(self, part: Figures, whole: Figures) -> f64 {
        let [w0, w1] = part.weights(whole);
        let [r0, r1] = self.values(part).map(|rate| rate.unwrap_or(0.0));
        let rate = (w0 * r0 + w1 * r1) / (w0 + w1).max(f64::MIN_POSITIVE);
        let spread = match self {
            Self::Conversion => rate * (1.0 - rate).abs(),
            _ => rate,
        };
        spread.max(least_variance(part.baseline + part.current))
    }

    /// The least factor by which real variance is taken to exceed that of independent events.
    pub(crate) fn least_dispersion(self) -> f64 {
        match self {
            // Amounts that differ by a tenth of their mean.
            Self::Mean => 0.01,
            _ => 1.0,
        }
    }

    fn stretch(self) -> f64 {
        match self {
            Self::Counter { baseline, current } => current.div_duration_f64(baseline),
            _ => 1.0,
        }
    }
}

/// That no event differed does not show that none can.
fn least_variance(tally: Tally) -> f64 {
    1.0 / (tally.count as f64 + 4.0)
}
