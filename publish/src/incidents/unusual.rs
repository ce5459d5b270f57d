//! The rules that compare with a usual level. Pure: no clock and no I/O.
//!
//! A minute is judged on the whole minutes before it, so its verdict does not waver while it fills.
//! Where the window has too few attempts to be sure, one nearly twice as long may.

use std::ops::Range;

use super::figures::Series;
use super::history::Conversion;
use super::rules::{Evidence, Verdict};

/// Traffic has stopped below this share of the usual.
const STOPPED: f64 = 0.05;

/// What it takes to open an incident.
#[derive(Clone, Copy)]
pub(super) struct Proof {
    /// In a window, made or expected.
    pub(super) attempts: i64,
    /// The log-likelihood ratio of a drop.
    surprise: f64,
}

impl Proof {
    /// Chance alone gives it in under one window in a million.
    pub(super) const FULL: Self = Self {
        attempts: 20,
        surprise: 14.0,
    };
    /// Enough for a pair once its MVPD, over all requestors, has given the full one.
    pub(super) const SHARED: Self = Self {
        attempts: 5,
        surprise: 2.5,
    };
}

/// How many minutes before a minute its verdict may depend on.
pub(super) fn lookback(window: i64) -> i64 {
    2 * window
}

fn windows(minute: i64, window: i64) -> [Range<i64>; 2] {
    [window, 2 * window - 1].map(|length| minute - length..minute)
}

/// Whether conversion is below the usual by the share `drop`, and by more than chance would make it.
pub(super) fn judge_conversion(
    series: &Series,
    (minute, window): (i64, i64),
    usual: Conversion,
    drop: f64,
    proof: Proof,
) -> Verdict {
    let level = usual.value().min(1.0);
    let threshold = level * (1.0 - drop);
    let mut verdict = Verdict::Healthy;
    for minutes in windows(minute, window) {
        let seen = series.over(minutes.clone());
        // A login takes up to a minute. When a crowd arrives, its last attempts are not failures yet.
        let answered =
            (series.over(minutes.start - 1..minutes.end - 1).attempts).min(seen.attempts);
        let value = seen.part as f64 / answered as f64;
        if answered == 0 || value >= threshold {
            break;
        }
        if answered >= proof.attempts && surprise(value, answered, usual) >= proof.surprise {
            return Verdict::Breach(Evidence {
                attempts: seen.attempts,
                value: seen.part as f64 / seen.attempts as f64,
                threshold,
                usual: Some(level),
            });
        }
        verdict = Verdict::Degraded;
    }
    verdict
}

/// The log-likelihood ratio of the binomial, with the attempts discounted for the error of `usual` itself.
fn surprise(value: f64, attempts: i64, usual: Conversion) -> f64 {
    let level = (usual.successes.min(usual.attempts) + 1) as f64 / (usual.attempts + 2) as f64;
    let term = |seen: f64, expected: f64| match seen > 0.0 {
        true => seen * (seen / expected).ln(),
        false => 0.0,
    };
    let effective = 1.0 / (1.0 / attempts as f64 + 1.0 / usual.attempts as f64);
    effective * (term(value, level) + term(1.0 - value, 1.0 - level))
}

/// Attempts of both stages, which a programmer and an MVPD both see.
#[derive(Clone, Copy)]
pub(super) struct Traffic<'a> {
    pub(super) series: &'a Series,
    /// In a minute.
    pub(super) usual: f64,
}

impl Traffic<'_> {
    /// The attempts since these minutes began, the one after them included, and those usual in them.
    fn over(self, minutes: &Range<i64>) -> (i64, f64) {
        let seen = self.series.over(minutes.start..minutes.end + 1).attempts;
        (seen, self.usual * (minutes.end - minutes.start) as f64)
    }
}

/// Whether traffic has stopped. A pair's is expected only as far as the rest of `all` keeps coming, so a
/// stop or a delay of everything is no incident of each pair.
pub(super) fn judge_traffic(
    own: Traffic<'_>,
    all: Option<Traffic<'_>>,
    (minute, window): (i64, i64),
    proof: Proof,
) -> Verdict {
    let mut verdict = Verdict::Healthy;
    for minutes in windows(minute, window) {
        let (seen, usual) = own.over(&minutes);
        if seen as f64 >= STOPPED * usual {
            break;
        }
        let others = all.map_or(1.0, |all| {
            let (all_seen, all_usual) = all.over(&minutes);
            ((all_seen - seen) as f64 / (all_usual - usual).max(1.0)).min(1.0)
        });
        // One attempt more keeps a trickle from being taken for silence.
        if ((seen + 1) * proof.attempts) as f64 <= usual * others {
            return Verdict::Breach(Evidence {
                attempts: seen,
                value: seen as f64,
                threshold: STOPPED * usual,
                usual: Some(usual),
            });
        }
        verdict = Verdict::Degraded;
    }
    verdict
}
