//! Turns one subject's verdicts, minute by minute, into spells. Pure: no clock and no I/O.
//!
//! A spell opens in the first minute with a breach, and closes in the minute that completes
//! `recovery` well ones. With a recovery of 3, where `B` is a breach and `u` is unwell:
//!
//! ```text
//! verdict  . u B B u . . u . . . u .
//! open     . . x x x x x x x x . . .
//! ```
//!
//! Any stretch can be judged again, in any order, when late events change it. What has been
//! announced stands, though: such a spell is never dropped, closed in hindsight or reopened.

use std::ops::Range;

use super::rules::{Evidence, Verdict};

/// The `closed` of a spell that is open.
pub(super) const NEVER: i64 = i64::MAX;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Episode {
    /// The first minute in which it was open.
    pub(super) opened: i64,
    /// The first minute in which it no longer was, or [`NEVER`].
    pub(super) closed: i64,
    pub(super) evidence: Evidence,
    pub(super) alerted: Option<Alerted>,
}

/// That a spell was announced.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Alerted {
    /// The minute of event time in which it was. The spell is for ever the one that holds this minute.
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
    fn holds(&self, minute: i64) -> bool {
        (self.opened..self.closed).contains(&minute)
    }
}

/// A stretch to judge again.
pub(super) struct Review {
    /// It ends with the clock's minute at the latest.
    pub(super) minutes: Range<i64>,
    /// The newest minute that may be judged.
    pub(super) clock: i64,
    /// The clock at the review before.
    pub(super) last_clock: i64,
    pub(super) recovery: i64,
}

impl Review {
    /// The minutes whose verdicts [`revise`](Self::revise) asks for.
    pub(super) fn needs(&self) -> Range<i64> {
        self.minutes.start - self.recovery..self.minutes.end.min(self.clock) + 1
    }

    /// The spells in order, and whether those after the stretch still follow from it. If not, what
    /// comes next must be reviewed too.
    pub(super) fn revise(
        &self,
        stored: &[Episode],
        verdict: impl Fn(i64) -> Verdict,
    ) -> (Vec<Episode>, bool) {
        let Range { start, end } = self.minutes;
        let alerted: Vec<_> = stored
            .iter()
            .filter_map(|spell| Some((spell, spell.alerted?.minute)))
            .collect();
        let is_cut = |minute| alerted.iter().any(|(spell, _)| spell.closed == minute);
        let is_pinned = |minute| {
            alerted.iter().any(|&(spell, pin)| match spell.closed {
                NEVER => (pin..self.last_clock.max(pin + self.recovery)).contains(&minute),
                closed => (pin..closed).contains(&minute),
            })
        };
        let was_open = |minute| stored.iter().any(|spell| spell.holds(minute));

        let mut spells = Vec::new();
        let mut extend = |minutes: Range<i64>, evidence: Evidence| match spells.last_mut() {
            _ if minutes.is_empty() => {}
            Some(Episode { closed, .. }) if *closed == minutes.start && !is_cut(*closed) => {
                *closed = minutes.end
            }
            _ => spells.push(Episode {
                opened: minutes.start,
                closed: minutes.end,
                evidence,
                alerted: None,
            }),
        };
        stored
            .iter()
            .for_each(|spell| extend(spell.opened..spell.closed.min(start), spell.evidence));

        let (mut is_open, mut well_for, mut is_settled) = (was_open(start - 1), 0, true);
        for minute in self.needs() {
            let verdict = verdict(minute);
            well_for = if verdict == Verdict::Well {
                well_for + 1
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
                || (is_open && well_for < self.recovery && !is_cut(minute));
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
            stored
                .iter()
                .for_each(|spell| extend(spell.opened.max(end)..spell.closed, spell.evidence));
        }

        for (announced, pin) in &alerted {
            if let Some(spell) = spells.iter_mut().find(|spell| spell.holds(*pin)) {
                (spell.alerted, spell.evidence) = (announced.alerted, announced.evidence);
            }
        }
        (spells, is_settled)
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
            Ok(b'u') => Verdict::Unwell,
            _ => Verdict::Well,
        };
        loop {
            minutes.end = minutes.end.min(clock + 1);
            let review = Review {
                minutes: minutes.clone(),
                clock,
                last_clock,
                recovery: RECOVERY,
            };
            let (spells, is_settled) = review.revise(stored, verdict);
            *stored = spells;
            if is_settled {
                return;
            }
            minutes = minutes.end..minutes.end + 2;
        }
    }

    fn spans(spells: &[Episode]) -> Vec<(i64, i64)> {
        spells
            .iter()
            .map(|spell| (spell.opened, spell.closed))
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

    fn announce(spell: &mut Episode, minute: i64) {
        spell.alerted = Some(Alerted {
            minute,
            opening: Alert {
                number: 1,
                raised: 0,
            },
            closing: None,
        });
    }

    #[test]
    fn a_spell_lasts_until_recovery_has_held() {
        let mut spells = Vec::new();
        review(&mut spells, b".uBBu..u...u.", 0..13, 0);
        assert_eq!(spans(&spells), [(2, 10)]);
    }

    #[test]
    fn late_changes_in_any_order_end_where_one_pass_would() {
        for seed in 0..300 {
            let mut rng = StdRng::seed_from_u64(seed);
            let (mut verdicts, mut spells) = (vec![b'.'; 60], Vec::new());
            for _ in 0..40 {
                let minute = rng.random_range(0..60);
                verdicts[minute] = b"B.uu"[rng.random_range(0..4)];
                review(
                    &mut spells,
                    &verdicts,
                    minute as i64..minute as i64 + RECOVERY + 1,
                    59,
                );
                assert_eq!(spans(&spells), one_pass(&verdicts), "seed {seed}");
            }
        }
    }

    #[test]
    fn an_announced_spell_outlives_the_breach_that_late_events_undo() {
        let mut spells = Vec::new();
        review(&mut spells, b"..B", 0..3, 0);
        announce(&mut spells[0], 2);
        review(&mut spells, b".......", 0..7, 2);
        assert_eq!(spans(&spells), [(2, 5)]);
        assert!(spells[0].alerted.is_some());
    }

    #[test]
    fn late_events_move_an_announced_opening_but_not_its_closing() {
        let mut spells = Vec::new();
        review(&mut spells, b"..B", 0..3, 0);
        announce(&mut spells[0], 2);
        review(&mut spells, b"..B.......", 2..10, 2);
        review(&mut spells, b".BBBBB....", 0..10, 9);
        assert_eq!(spans(&spells), [(1, 5), (5, 8)]);
        assert_eq!(
            (spells[0].alerted.is_some(), spells[1].alerted),
            (true, None)
        );
    }
}
