//! What an explanation reads: the figures of a slice in two periods, by every dimension.

use std::ops::{Add, Sub};

/// The events of the two periods.
pub trait Cube {
    /// Ends the explanation, and is handed back as it is.
    type Error;

    /// The figures of the events that meet every condition: all events, if there is none.
    ///
    /// All calls must see the same events. Conditions come in order of dimension, one for each at
    /// most. There can be more than three, to find what two slices have in common.
    fn breakdown(&self, slice: &[Condition]) -> Result<Breakdown, Self::Error>;
}

/// One value of one dimension.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Condition {
    /// An index into [`Breakdown::dimensions`].
    pub dimension: usize,
    pub value: String,
}

/// The figures of one slice.
#[derive(Clone, Debug, Default)]
pub struct Breakdown {
    pub total: Figures,
    /// For each dimension, its values in any order. Those without events may be left out.
    ///
    /// Where two dimensions name the same events, a cause uses the earlier one.
    pub dimensions: Vec<Vec<(String, Figures)>>,
}

/// Some events, in both periods.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Figures {
    pub baseline: Tally,
    pub current: Tally,
}

/// Some events of one period. [`Measure`](crate::Measure) says what the two numbers hold.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub count: u64,
    pub sum: u64,
}

impl Figures {
    pub(crate) fn is_empty(self) -> bool {
        self == Self::default()
    }

    /// The part of `whole`'s count that this is, in the baseline and now.
    pub(crate) fn weights(self, whole: Self) -> [f64; 2] {
        [
            self.baseline.count as f64 / whole.baseline.count.max(1) as f64,
            self.current.count as f64 / whole.current.count.max(1) as f64,
        ]
    }

    /// The mean of [`weights`](Self::weights).
    pub(crate) fn weight(self, whole: Self) -> f64 {
        let [before, now] = self.weights(whole);
        (before + now) / 2.0
    }
}

impl Tally {
    pub(crate) fn rate(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum as f64 / self.count as f64)
    }
}

impl Add for Tally {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            count: self.count.saturating_add(other.count),
            sum: self.sum.saturating_add(other.sum),
        }
    }
}

impl Add for Figures {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            baseline: self.baseline + other.baseline,
            current: self.current + other.current,
        }
    }
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            count: self.count.saturating_sub(other.count),
            sum: self.sum.saturating_sub(other.sum),
        }
    }
}

impl Sub for Figures {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self {
            baseline: self.baseline - other.baseline,
            current: self.current - other.current,
        }
    }
}
