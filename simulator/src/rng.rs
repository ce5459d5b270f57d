//! Random numbers addressed by key.
//!
//! The same keys always give the same numbers, so what a viewer did on any day can be computed
//! without simulating the days before it. That needs a generator which is cheap to seed and never
//! changes its output, hence SplitMix64 here and not a library's default.

#[derive(Clone, Copy)]
pub(crate) struct KeyedRng(u64);

const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

impl KeyedRng {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Self(seed).next_u64())
    }

    /// An independent generator, determined by the state of this one and `key`.
    pub(crate) fn fork(self, key: u64) -> Self {
        Self::new(self.0 ^ key.wrapping_mul(0xd6e8_feb8_6659_fd93))
    }

    pub(crate) fn next_u64(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(GOLDEN_RATIO);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// Uniform in `0.0..1.0`.
    pub(crate) fn unit(&mut self) -> f64 {
        (self.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    /// Uniform in `low..high`.
    pub(crate) fn between(&mut self, low: i64, high: i64) -> i64 {
        low + (self.unit() * (high - low) as f64) as i64
    }
}

/// A weighted random choice of an index, stored as cumulative weights.
pub(crate) struct Weights(Vec<f64>);

impl Weights {
    pub(crate) fn new(weights: impl IntoIterator<Item = f64>) -> Self {
        let running = weights.into_iter().scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self(running.collect())
    }

    pub(crate) fn pick(&self, rng: &mut KeyedRng) -> usize {
        let last = self.0.len() - 1;
        let threshold = rng.unit() * self.0[last];
        self.0.partition_point(|&sum| sum <= threshold).min(last)
    }
}
