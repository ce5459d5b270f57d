//! Estimates noise from the events that are not under suspicion.
//!
//! Events are not independent: one viewer makes many, and titles come and go. So variances are
//! multiplied by a *dispersion*. A dimension's is the mean surprise of its values, which would be 1
//! for independent events.
//!
//! A slice does not simply get the greatest. Fickle titles shake a channel, which is made of
//! titles, but not an MVPD, which has its usual part of each. So each dimension's noise counts as
//! far as the slice is aligned with its values.

use crate::cube::Figures;
use crate::measure::Measure;
use crate::shift::Shift;
use crate::tables::{Key, Table};

/// A dimension's dispersion is pulled towards the typical one as if by this many more values.
const PRIOR_VALUES: f64 = 3.0;
/// The degrees of freedom, of all dimensions together, from which the typical dispersion is taken as measured.
const ENOUGH_VALUES: f64 = 6.0;

pub(crate) struct Noise {
    dimensions: Vec<Scatter>,
    /// The median dispersion.
    typical: f64,
}

/// How much the values of one dimension differ in their change.
#[derive(Clone, Copy, Default)]
struct Scatter {
    dispersion: f64,
    /// Degrees of freedom: one less than the number of values, if they are of one size.
    freedom: f64,
    /// The weight of the value that an average event has.
    value_weight: f64,
}

impl Noise {
    /// What is left in `calm` of the values that `suspect` names is not taken for noise: a fault
    /// that is worst in a slice often reaches its neighbours.
    pub(crate) fn of(measure: Measure, calm: &Table, suspect: &[Key]) -> Self {
        let scatter = |(dimension, values): (usize, &Vec<Figures>)| {
            let (mut values, mut total) = (values.clone(), calm.total);
            if let Some(key) = suspect.iter().find(|key| key.dimension == dimension) {
                total = total - values.remove(key.value);
            }
            Scatter::of(measure, &values, total)
        };
        let mut dimensions: Vec<_> = calm.dimensions.iter().enumerate().map(scatter).collect();
        let least = measure.least_dispersion();
        // A few values show a large dispersion by chance, so events are then taken as nearer to independent.
        let freedom: f64 = dimensions.iter().map(|scatter| scatter.freedom).sum();
        let measured = median_dispersion(&dimensions).max(least);
        let typical =
            measured - (measured - 1.0).max(0.0) * (1.0 - freedom / ENOUGH_VALUES).max(0.0);
        for scatter in &mut dimensions {
            let trust = scatter.trust();
            // No further than its own values allow, as the typical one may be that of fickle titles.
            let most = Scatter {
                dispersion: scatter.dispersion.max(1.0),
                ..*scatter
            }
            .upper_bound();
            scatter.dispersion = (trust * scatter.dispersion + (1.0 - trust) * typical)
                .min(most)
                .max(least);
        }
        Self {
            dimensions,
            typical,
        }
    }

    pub(crate) fn least(&self) -> f64 {
        self.dispersions().fold(self.typical, f64::min)
    }

    /// Unlike the typical dispersion, it gives a dimension of many values no more say than another.
    pub(crate) fn middle(&self) -> f64 {
        let varied = self
            .dimensions
            .iter()
            .filter(|scatter| scatter.freedom > 0.0);
        let mut sorted: Vec<_> = varied.map(|scatter| scatter.dispersion).collect();
        sorted.sort_by(f64::total_cmp);
        sorted
            .get(sorted.len().saturating_sub(1) / 2)
            .copied()
            .unwrap_or(self.typical)
    }

    pub(crate) fn greatest(&self) -> f64 {
        self.dispersions().fold(self.typical, f64::max)
    }

    /// The noise that any slice has, of viewers who make many events. It shows in each of the
    /// slice's dimensions, so the least of those bounds it.
    pub(crate) fn within(&self, slice: &[Key]) -> f64 {
        let own = slice
            .iter()
            .map(|key| self.dimensions[key.dimension].dispersion);
        own.fold(self.typical, f64::min)
    }

    /// The dispersion of `slice`, whose events are `part`, against the `calm` ones.
    pub(crate) fn of_slice(&self, slice: &[Key], part: &Table, calm: &Table) -> f64 {
        let base = self.within(slice);
        // Noise that reached the slice would show in its own dimensions too. That of app versions,
        // which trade viewers within a platform, does not show between platforms.
        let own = slice
            .iter()
            .map(|key| self.dimensions[key.dimension].upper_bound());
        let ceiling = own.fold(base, f64::max);
        let added = |(dimension, scatter): (usize, &Scatter)| {
            (scatter.dispersion.min(ceiling) - base) * scatter.exposure(dimension, part, calm)
        };
        base + self
            .dimensions
            .iter()
            .enumerate()
            .map(added)
            .fold(0.0, f64::max)
    }

    fn dispersions(&self) -> impl Iterator<Item = f64> {
        self.dimensions.iter().map(|scatter| scatter.dispersion)
    }
}

impl Scatter {
    fn of(measure: Measure, values: &[Figures], total: Figures) -> Self {
        let (mut surprise, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for &value in values {
            let weight = value.weight(total);
            let vote = weight * (1.0 - weight);
            surprise += vote * Shift::of(measure, value, total).surprise;
            sum += vote;
            squares += vote * vote;
        }
        if sum <= 0.0 {
            return Self {
                value_weight: 1.0,
                ..Self::default()
            };
        }
        Self {
            dispersion: surprise / sum,
            freedom: (sum * sum / squares - 1.0).max(0.0),
            value_weight: squares / sum,
        }
    }

    /// How much of this dimension's noise reaches `part`: 0 if it has an even share of each value,
    /// and 1 if it is made of whole values. More if those are larger than the ones measured, as a
    /// swing of some percent is the more surprising the more events it has.
    fn exposure(self, dimension: usize, part: &Table, calm: &Table) -> f64 {
        let whole = part.total + calm.total;
        let weight = part.total.weight(whole);
        let (mut alignment, mut value_weight) = (0.0, 0.0);
        for (&inside, &outside) in part.dimensions[dimension]
            .iter()
            .zip(&calm.dimensions[dimension])
        {
            let of_value = (inside + outside).weight(whole);
            if of_value > 0.0 {
                let lean =
                    (inside.weight(whole) - weight * of_value).powi(2) / (weight * (1.0 - weight));
                alignment += lean / of_value;
                value_weight += lean;
            }
        }
        // At most as if the noise of all the other values fell on this one.
        let larger = (value_weight / self.value_weight).min(1.0 / weight);
        larger.min(larger.powf(self.trust())).max(alignment)
    }

    /// Two standard errors above the estimate, on a scale of logarithms.
    fn upper_bound(self) -> f64 {
        self.dispersion * (2.0 * (2.0 / self.freedom).sqrt()).exp()
    }

    /// From 0 to 1: how far the dispersion is measured, rather than assumed.
    fn trust(self) -> f64 {
        self.freedom / (self.freedom + PRIOR_VALUES)
    }
}

/// Dimensions with few values count for less. With none that varies, events are taken as independent.
fn median_dispersion(dimensions: &[Scatter]) -> f64 {
    let mut sorted: Vec<_> = dimensions
        .iter()
        .filter(|scatter| scatter.freedom > 0.0)
        .collect();
    sorted.sort_by(|a, b| a.dispersion.total_cmp(&b.dispersion));
    let mut left = sorted.iter().map(|scatter| scatter.trust()).sum::<f64>() / 2.0;
    for scatter in sorted {
        left -= scatter.trust();
        if left < 0.0 {
            return scatter.dispersion;
        }
    }
    1.0
}
