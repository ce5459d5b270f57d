//! Turns one subject's verdicts, minute by minute, into episodes. Pure: no clock and no I/O.
//!
//! An episode opens in the first minute with a breach, and closes in the minute that completes
//! `recovery` healthy ones. With a recovery of 3, where `B` is a breach and `u` is degraded:
//!
//! ```text
//! verdict  . u B B u . . u . . . u .
//! open     . . x x x x x x x x . . .
//! ```
//!
//! Any range can be judged again, in any order, when late events change it. But an episode that has been
//! alerted is never dropped, closed retroactively or reopened.

use std::ops::Range;
use std::sync::Arc;

use super::rules::{Evidence, Verdict};

/// The `closed` of an episode that is open.
pub(super) const NEVER: i64 = i64::MAX;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Episode {
    /// The first minute in which it was open.
    pub(super) opened: i64,
    /// The first minute in which it no longer was, or [`NEVER`].
    pub(super) closed: i64,
    pub(super) evidence: Evidence,
    pub(super) alerted: Option<Alerted>,
    pub(super) causes: Causes,
}

/// An episode's top cause, as JSON.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Causes {
    pub(super) full: Option<Arc<str>>,
    /// Among the dimensions that an MVPD may see.
    pub(super) for_mvpds: Option<Arc<str>>,
}

/// The alerts that were raised for an episode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Alerted {
    /// The minute of event time of the opening alert. It identifies the episode across revisions.
    pub(super) minute: i64,
    pub(super) opening: Alert,
    pub(super) closing: Option<Alert>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Alert {
    /// Alerts are numbered from 1, and delivered in that order.
    pub(super) number: i64,
    /// When it was raised, in microseconds.
    pub(super) raised: i64,
}

impl Episode {
    /// The minutes that it struck: from the window that opened it, to before the windows that closed it.
    pub(super) fn affected(&self, [window, recovery]: [i64; 2]) -> Range<i64> {
        let end = match self.closed {
            NEVER => NEVER,
            closed => (closed - recovery - window + 2).max(self.opened) + 1,
        };
        self.opened - window..end
    }

    fn holds(&self, minute: i64) -> bool {
        (self.opened..self.closed).contains(&minute)
    }
}

/// A range to judge again.
pub(super) struct Review {
    /// It ends with the clock's minute at the latest.
    pub(super) minutes: Range<i64>,
    /// The newest minute that may be judged.
    pub(super) clock: i64,
    /// The clock at the previous review.
    pub(super) last_clock: i64,
    pub(super) recovery: i64,
}

impl Review {
    /// The minutes whose verdicts [`revise`](Self::revise) asks for.
    pub(super) fn needs(&self) -> Range<i64> {
        self.minutes.start - self.recovery..self.minutes.end.min(self.clock) + 1
    }

    /// Returns the revised episodes in order, and whether the state at the range's end is unchanged. If
    /// it changed, the following minutes must be reviewed too.
    pub(super) fn revise(
        &self,
        stored: &[Episode],
        verdict: impl Fn(i64) -> Verdict,
    ) -> (Vec<Episode>, bool) {
        let Range { start, end } = self.minutes;
        let alerted: Vec<_> = stored
            .iter()
            .filter_map(|episode| Some((episode, episode.alerted?.minute)))
            .collect();
        let is_cut = |minute| alerted.iter().any(|(episode, _)| episode.closed == minute);
        let is_pinned = |minute| {
            alerted.iter().any(|&(episode, pin)| match episode.closed {
                NEVER => (pin..self.last_clock.max(pin + self.recovery)).contains(&minute),
                closed => (pin..closed).contains(&minute),
            })
        };
        let was_open = |minute| stored.iter().any(|episode| episode.holds(minute));

        let mut episodes = Vec::new();
        let mut extend = |minutes: Range<i64>, evidence: Evidence| match episodes.last_mut() {
            _ if minutes.is_empty() => {}
            Some(Episode { closed, .. }) if *closed == minutes.start && !is_cut(*closed) => {
                *closed = minutes.end
            }
            _ => episodes.push(Episode {
                opened: minutes.start,
                closed: minutes.end,
                evidence,
                alerted: None,
                causes: Causes::default(),
            }),
        };
        stored.iter().for_each(|episode| {
            extend(episode.opened..episode.closed.min(start), episode.evidence)
        });

        let (mut is_open, mut healthy_for, mut is_settled) = (was_open(start - 1), 0, true);
        for minute in self.needs() {
            let verdict = verdict(minute);
            healthy_for = if verdict == Verdict::Healthy {
                healthy_for + 1
            } else {
                0
            };
            if minute < start {
                continue;
            }
            let breach = if let Verdict::Breach(evidence) = verdict {
                Some(evidence)
            } else {
                None
            };
            is_open = breach.is_some()
                || is_pinned(minute)
                || (is_open && healthy_for < self.recovery && !is_cut(minute));
            if minute == end {
                is_settled = is_open == was_open(end);
            } else if is_open {
                let until = if minute == self.clock {
                    NEVER
                } else {
                    minute + 1
                };
                extend(minute..until, breach.unwrap_or_default());
            }
        }
        if end <= self.clock {
            stored.iter().for_each(|episode| {
                extend(episode.opened.max(end)..episode.closed, episode.evidence)
            });
        }

        for (announced, pin) in &alerted {
            if let Some(episode) = episodes.iter_mut().find(|episode| episode.holds(*pin)) {
                (episode.alerted, episode.evidence) = (announced.alerted, announced.evidence);
                episode.causes = announced.causes.clone();
            }
        }
        for episode in episodes
            .iter_mut()
            .filter(|episode| episode.alerted.is_none())
        {
            if let Ok(same) = stored.binary_search_by_key(&episode.opened, |old| old.opened) {
                episode.causes = stored[same].causes.clone();
            }
        }
        (episodes, is_settled)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    const RECOVERY: i64 = 3;

    /// Reviews `minutes`, and on until all is settled. The clock is at the last verdict.
    fn review(
        stored: &mut Vec<Episode>,
        verdicts: &[u8],
        mut minutes: Range<i64>,
        last_clock: i64,
    ) {
        let clock = verdicts.len() as i64 - 1;
        let verdict = |minute: i64| match usize::try_from(minute).map(|minute| verdicts[minute]) {
            Ok(b'B') => Verdict::Breach(Evidence::default()),
            Ok(b'u') => Verdict::Degraded,
            _ => Verdict::Healthy,
        };
        loop {
            minutes.end = minutes.end.min(clock + 1);
            let review = Review {
                minutes: minutes.clone(),
                clock,
                last_clock,
                recovery: RECOVERY,
            };
            let (episodes, is_settled) = review.revise(stored, verdict);
            *stored = episodes;
            if is_settled {
                return;
            }
            minutes = minutes.end..minutes.end + 2;
        }
    }

    fn spans(episodes: &[Episode]) -> Vec<(i64, i64)> {
        episodes
            .iter()
            .map(|episode| (episode.opened, episode.closed))
            .collect()
    }

    fn one_pass(verdicts: &[u8]) -> Vec<(i64, i64)> {
        let mut spans: Vec<(i64, i64)> = Vec::new();
        for (minute, verdict) in verdicts.iter().enumerate() {
            match spans.last_mut().filter(|(_, closed)| *closed == NEVER) {
                Some((_, closed)) if verdicts[..=minute].ends_with(b"...") => {
                    *closed = minute as i64
                }
                None if *verdict == b'B' => spans.push((minute as i64, NEVER)),
                _ => {}
            }
        }
        spans
    }

    fn announce(episode: &mut Episode, minute: i64) {
        episode.alerted = Some(Alerted {
            minute,
            opening: Alert {
                number: 1,
                raised: 0,
            },
            closing: None,
        });
    }

    #[test]
    fn an_episode_lasts_until_recovery_has_held() {
        let mut episodes = Vec::new();
        review(&mut episodes, b".uBBu..u...u.", 0..13, 0);
        assert_eq!(spans(&episodes), [(2, 10)]);
    }

    #[test]
    fn late_changes_in_any_order_end_where_one_pass_would() {
        for seed in 0..300 {
            let mut rng = StdRng::seed_from_u64(seed);
            let (mut verdicts, mut episodes) = (vec![b'.'; 60], Vec::new());
            for _ in 0..40 {
                let minute = rng.random_range(0..60);
                verdicts[minute] = b"B.uu"[rng.random_range(0..4)];
                review(
                    &mut episodes,
                    &verdicts,
                    minute as i64..minute as i64 + RECOVERY + 1,
                    59,
                );
                assert_eq!(spans(&episodes), one_pass(&verdicts), "seed {seed}");
            }
        }
    }

    #[test]
    fn an_announced_episode_outlives_the_breach_that_late_events_undo() {
        let mut episodes = Vec::new();
        review(&mut episodes, b"..B", 0..3, 0);
        announce(&mut episodes[0], 2);
        review(&mut episodes, b".......", 0..7, 2);
        assert_eq!(spans(&episodes), [(2, 5)]);
        assert!(episodes[0].alerted.is_some());
    }

    #[test]
    fn late_events_move_an_announced_opening_but_not_its_closing() {
        let mut episodes = Vec::new();
        review(&mut episodes, b"..B", 0..3, 0);
        announce(&mut episodes[0], 2);
        review(&mut episodes, b"..B.......", 2..10, 2);
        review(&mut episodes, b".BBBBB....", 0..10, 9);
        assert_eq!(spans(&episodes), [(1, 5), (5, 8)]);
        assert_eq!(
            (episodes[0].alerted.is_some(), episodes[1].alerted),
            (true, None)
        );
    }
}
