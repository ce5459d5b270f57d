//! Seeded audiences. Each viewer repeats one event up to five times, so events are not independent.

use std::time::Duration;

use esm_explain::{Condition, Explanation, Figures, Measure, Tally};

use crate::cells::{Cell, explain_cells};

pub(crate) const MVPD: usize = 0;
pub(crate) const PLATFORM: usize = 1;
pub(crate) const REQUESTOR: usize = 2;
pub(crate) const TITLE: usize = 3;

const MVPDS: usize = 8;
const PLATFORMS: usize = 4;
const TITLES: usize = 24;
const REQUESTORS: usize = 3;
const VIEWERS: usize = 20_000;

const DAY: Duration = Duration::from_secs(86_400);
pub(crate) const COUNTER: Measure = Measure::Counter {
    baseline: DAY,
    current: DAY,
};

/// A viewer's value in each dimension. After the four that have names come the platform's
/// system, a copy of the MVPD, and a constant.
pub(crate) type Values = [usize; 7];

/// How viewers differ from the usual.
#[derive(Clone, Copy)]
pub(crate) struct Effect {
    /// A factor on their number.
    pub(crate) traffic: f64,
    /// A factor on their latency, and a divisor of their conversion.
    pub(crate) trouble: f64,
}

pub(crate) const USUAL: Effect = Effect {
    traffic: 1.0,
    trouble: 1.0,
};

/// Explains an audience that has the effects that `plant` gives, in the baseline and now.
pub(crate) fn explain_audience(
    seed: u64,
    measure: Measure,
    plant: impl Fn(&Values) -> [Effect; 2],
) -> Explanation {
    let mut rng = Rng(seed);
    let mut cells = Vec::new();
    for number in 0..MVPDS * PLATFORMS * TITLES {
        let (mvpd, platform) = (number % MVPDS, number / MVPDS % PLATFORMS);
        let title = number / MVPDS / PLATFORMS;
        let values = [
            mvpd,
            platform,
            title % REQUESTORS,
            title,
            platform / 2,
            mvpd,
            0,
        ];
        let viewers = VIEWERS as f64
            * popularity(mvpd, MVPDS)
            * popularity(platform, PLATFORMS)
            * popularity(title, TITLES);
        let [baseline, current] =
            plant(&values).map(|effect| draw(&mut rng, measure, viewers, mvpd, effect));
        cells.push(Cell {
            values: values.iter().map(usize::to_string).collect(),
            figures: Figures { baseline, current },
        });
    }
    explain_cells(&cells, measure)
}

fn popularity(rank: usize, among: usize) -> f64 {
    let weight = |rank: usize| 1.0 / (rank + 4) as f64;
    weight(rank) / (0..among).map(weight).sum::<f64>()
}

fn draw(rng: &mut Rng, measure: Measure, viewers: f64, mvpd: usize, effect: Effect) -> Tally {
    let mut tally = Tally::default();
    // The arrivals of a Poisson process.
    let mut left = viewers * effect.traffic;
    loop {
        left += rng.unit().ln();
        if left <= 0.0 {
            return tally;
        }
        let luck = rng.unit();
        let amount = match measure {
            Measure::Counter { .. } => 0,
            Measure::Conversion => u64::from(luck < (0.95 - 0.02 * mvpd as f64) / effect.trouble),
            Measure::Mean => {
                ((150.0 + 30.0 * mvpd as f64) * effect.trouble / (1.001 - luck).sqrt()) as u64
            }
        };
        let events = 1 + (5.0 * rng.unit()) as u64;
        tally.count += events;
        tally.sum += events * amount;
    }
}

/// Conditions, as a dimension and a value each.
pub(crate) struct Slice(pub(crate) Vec<(usize, usize)>);

impl Slice {
    /// Another for each seed.
    pub(crate) fn pick(seed: u64, conditions: usize) -> Self {
        let seed = seed as usize;
        let mut all = vec![
            (MVPD, seed % 4),
            (PLATFORM, seed / 2 % PLATFORMS),
            (REQUESTOR, seed / 3 % REQUESTORS),
        ];
        all.rotate_left(seed % 3);
        all.truncate(conditions);
        all.sort_unstable();
        Self(all)
    }

    pub(crate) fn holds(&self, values: &Values) -> bool {
        self.0
            .iter()
            .all(|&(dimension, value)| values[dimension] == value)
    }

    pub(crate) fn conditions(&self) -> Vec<Condition> {
        let condition = |&(dimension, value): &(usize, usize)| Condition {
            dimension,
            value: value.to_string(),
        };
        self.0.iter().map(condition).collect()
    }
}

/// SplitMix64, whose output no upgrade of a library changes.
pub(crate) struct Rng(pub(crate) u64);

impl Rng {
    /// From 0 to 1.
    pub(crate) fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) as f64 / u64::MAX as f64
    }
}
