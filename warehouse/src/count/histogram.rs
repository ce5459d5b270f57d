//! Bins for latencies: exact below 128 ms, then 64 to each doubling, so a bin's middle is within 0.8%.

const PRECISION: u32 = 6;
pub(super) const BINS: usize = bin(u32::MAX) as usize + 1;

pub(super) const fn bin(ms: u32) -> u32 {
    let shift = (ms | 1).ilog2().saturating_sub(PRECISION);
    (shift << PRECISION) + (ms >> shift)
}

pub(super) fn middle(bin: usize) -> f64 {
    let shift = (bin >> PRECISION).saturating_sub(1);
    let least = (bin - (shift << PRECISION)) << shift;
    least as f64 + ((1_usize << shift) - 1) as f64 / 2.0
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_latency_is_within_one_percent_of_its_bin() {
        for ms in (0..100_000).chain((100_000..u32::MAX).step_by(99_991)) {
            let shown = super::middle(super::bin(ms) as usize);
            assert!(
                (shown - f64::from(ms)).abs() <= f64::from(ms) / 100.0,
                "{ms} shows as {shown}"
            );
        }
    }
}
