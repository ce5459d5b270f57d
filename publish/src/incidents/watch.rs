//! Judges the minutes that gained events, records the incidents, and raises alerts for the live ones.
//!
//! The clock is event time: the newest event of all, but never ahead of the wall clock. An incident is
//! announced only if it is still open by that clock, and the clock is not far behind the wall clock. So
//! history, in whatever order it comes, is recorded and pages nobody.

use std::ops::Range;

use anyhow::Result;
use esm_lake::Snapshot;
use esm_warehouse::Warehouse;

use super::episodes::{Alert, Alerted, Episode, NEVER, Review};
use super::figures::Figures;
use super::rules::{IncidentsConfig, Ratio, Rule, Sums};
use super::store::{Incidents, Ledger, Revised, Subject};
use crate::backlog::{Backlog, slices_in_step};
use crate::job::{Job, Progress};
use crate::minutes::minute_of;
use crate::term::Term;

const CLOCK: &str = "incidents/clock";
/// Alerts are raised only while event time lags the wall clock by at most this many minutes.
const MAX_ALERT_LAG_MINUTES: i64 = 15;
/// How many more minutes to review when a change extends past the reviewed range.
const STRIDE_MINUTES: i64 = 60;

pub(crate) struct Watch {
    warehouse: Warehouse,
    incidents: Incidents,
    config: IncidentsConfig,
    backlog: Backlog,
    figures: Figures,
}

impl Job for Watch {
    fn step(&mut self, term: &Term, cursor: i64) -> Result<Progress> {
        let events = self.warehouse.events().snapshot()?;
        let ledger = self.incidents.ledger()?;
        let cursor = if ledger.is_lost {
            term.confirm()?;
            self.incidents.commit(
                &ledger,
                Vec::new(),
                ledger.clock().unwrap_or(0),
                ledger.last_alert(),
            )?;
            term.advance(Self::NAME, 0);
            self.backlog = Backlog::default();
            0
        } else {
            cursor
        };
        let gained = self
            .backlog
            .note_arrivals(self.warehouse.events(), &events, cursor)?;
        self.figures.forget(&gained);
        let newest = events
            .files()
            .map(|file| *file.times().end())
            .max()
            .unwrap_or(0);
        let present = minute_of(newest.min(term.clock.micros()));
        for _ in slices_in_step(&term.clock) {
            if !self.review_slice(term, &events, present)? {
                return Ok(self.backlog.progress());
            }
        }
        Ok(match self.backlog.progress() {
            Progress::Reached(_) => Progress::Partial,
            unfinished => unfinished,
        })
    }
}

impl Watch {
    /// The name of the job, and of its cursor.
    pub(crate) const NAME: &str = "incidents";

    pub(crate) fn new(warehouse: Warehouse, incidents: Incidents, config: IncidentsConfig) -> Self {
        Self {
            warehouse,
            incidents,
            config,
            backlog: Backlog::default(),
            figures: Figures::default(),
        }
    }

    /// Moves the clock towards `present` and reviews one slice. Returns false if there was none.
    fn review_slice(&mut self, term: &Term, events: &Snapshot, present: i64) -> Result<bool> {
        let ledger = self.incidents.ledger()?;
        // The ledger's clock is saved with each change, the lease's only now and then.
        let last_clock = term.cursor(CLOCK).max(ledger.clock()).unwrap_or(present);
        let present = present.max(last_clock);
        // An open incident must close in the minute that it ended, however long the silence since.
        let clock = if ledger.has_open() {
            present.min(last_clock + STRIDE_MINUTES)
        } else {
            present
        };
        // Minutes still to come are judged when the clock gets there. Events lead it by a day at most.
        self.backlog.remove(present + 1..i64::MAX);
        let reach = self.config.window_minutes() + self.config.recovery_minutes();
        if clock > last_clock {
            self.backlog.add(
                last_clock
                    ..clock.min(last_clock + minute_of(esm_schemas::MAX_TIME_AHEAD) + reach) + 1,
            );
        }
        let Some(slice) = self.backlog.newest(events, clock + 1) else {
            return Ok(false);
        };

        let minutes = slice.start..(slice.end + reach).min(clock + 1);
        let review = Review {
            minutes,
            clock,
            last_clock,
            recovery: self.config.recovery_minutes(),
        };
        let (mut revised, is_settled) = match self.review(events, &ledger, &review) {
            Ok(reviewed) => reviewed,
            Err(error) => {
                return self
                    .backlog
                    .skip_damaged(self.warehouse.events(), error, reach)
                    .map(|()| true);
            }
        };
        let is_live = review.minutes.end > present
            && minute_of(term.clock.micros()) - present <= MAX_ALERT_LAG_MINUTES;
        let mut last_alert = ledger.last_alert();
        for (_, episodes) in &mut revised {
            raise_alerts(
                episodes,
                is_live.then_some(clock),
                term.clock.micros(),
                &mut last_alert,
            );
        }
        revised.retain(|(subject, episodes)| ledger.of(subject) != episodes);
        if !revised.is_empty() {
            // The ledger was read first: if the lease is still ours, no successor's commit is in it.
            term.confirm()?;
            self.incidents.commit(&ledger, revised, clock, last_alert)?;
        }

        self.backlog.remove(slice);
        if !is_settled {
            self.backlog
                .add(review.minutes.end..(review.minutes.end + STRIDE_MINUTES).min(clock + 1));
        }
        self.figures
            .forget_before(clock - reach - MAX_ALERT_LAG_MINUTES);
        term.advance(CLOCK, clock);
        Ok(true)
    }

    /// The episodes of every subject that the range may bear on, and whether all are settled.
    fn review(
        &mut self,
        events: &Snapshot,
        ledger: &Ledger,
        review: &Review,
    ) -> Result<(Revised, bool)> {
        let window = self.config.window_minutes();
        let needed = review.needs().start - window + 1..review.needs().end;
        let mut pairs = self
            .figures
            .by_pair(&self.warehouse, events, needed.clone())?;
        let touches =
            |episode: &Episode| episode.opened < needed.end && episode.closed > needed.start;
        for (subject, _) in ledger
            .subjects()
            .filter(|(_, episodes)| episodes.iter().any(touches))
        {
            pairs.entry(subject.pair.clone()).or_default();
        }

        let (mut revised, mut is_settled) = (Vec::new(), true);
        for (pair, minutes) in pairs {
            let limits = self.config.limits_for(&pair.1);
            for rule in Rule::ALL {
                let subject = Subject {
                    pair: pair.clone(),
                    rule,
                };
                let stored = ledger.of(&subject);
                let attempts: i64 = minutes
                    .iter()
                    .map(|(_, sums)| sums[rule as usize].attempts)
                    .sum();
                if attempts < limits.min_attempts && !stored.iter().any(touches) {
                    continue;
                }
                let before = running_totals(&minutes, rule, needed.clone());
                let total_before = |minute: i64| before[(minute - needed.start) as usize];
                let verdict = |minute| {
                    limits.judge(
                        rule,
                        total_before(minute + 1) - total_before(minute + 1 - window),
                    )
                };
                let (episodes, settled) = review.revise(stored, verdict);
                is_settled &= settled;
                revised.push((subject, episodes));
            }
        }
        Ok((revised, is_settled))
    }
}

/// For each minute of `range` and its end, the total of the minutes before it.
fn running_totals(minutes: &[(i64, Sums)], rule: Rule, range: Range<i64>) -> Vec<Ratio> {
    let mut minutes = minutes.iter().peekable();
    let mut total = Ratio::default();
    let total_before = |minute| {
        if let Some((_, sums)) = minutes.next_if(|(earlier, _)| *earlier < minute) {
            total = total + sums[rule as usize];
        }
        total
    };
    (range.start..=range.end).map(total_before).collect()
}

/// Numbers an alert for each announced episode that has closed and, at a `live` minute, each new open one.
fn raise_alerts(episodes: &mut [Episode], live: Option<i64>, now: i64, last_alert: &mut i64) {
    let mut next = || {
        *last_alert += 1;
        Alert {
            number: *last_alert,
            raised: now,
        }
    };
    for episode in episodes {
        match (&mut episode.alerted, live) {
            (Some(alerted), _) if episode.closed != NEVER && alerted.closing.is_none() => {
                alerted.closing = Some(next())
            }
            (None, Some(minute)) if episode.closed == NEVER => {
                episode.alerted = Some(Alerted {
                    minute,
                    opening: next(),
                    closing: None,
                });
            }
            _ => {}
        }
    }
}
