//! Judges the minutes that gained events, records the incidents, and raises alerts for the live ones.
//!
//! The clock is event time: the newest event of all, but never ahead of the wall clock. An incident is
//! announced only if it is still open by that clock, and the clock is not far behind the wall clock. So
//! history, in whatever order it comes, is recorded and pages nobody.
//!
//! A stop of all traffic has a clock of its own, which [`Flow`] moves on while no events come.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::Result;
use esm_lake::Snapshot;
use esm_warehouse::Warehouse;
use parking_lot::Mutex;
use prometheus::{IntGauge, register_int_gauge};

use super::causes::Inquiry;
use super::episodes::{Alert, Alerted, Episode, NEVER, Review};
use super::figures::Figures;
use super::flow::{Flow, Poll};
use super::history::{self, History, WEEKS_NEEDED, hour_of};
use super::rules::{IncidentsConfig, Rule, Verdict};
use super::store::{Incidents, Ledger, Revised, Subject};
use super::unusual;
use super::verdicts::Verdicts;
use crate::backlog::{Backlog, slices_in_step};
use crate::job::{Job, Progress};
use crate::minutes::{MINUTES_PER_HOUR, minute_of};
use crate::term::Term;

const CLOCK: &str = "incidents/clock";
/// The last minute at which the clock was live.
const LIVE: &str = "incidents/live";
/// Alerts are raised only while event time lags the wall clock by at most this many minutes.
const MAX_ALERT_LAG_MINUTES: i64 = 15;
/// How many more minutes to review when a change extends past the reviewed range.
const STRIDE_MINUTES: i64 = 60;
/// For how long after traffic was last live, and after the last event, silence can open an incident.
const MAX_SILENCE_MINUTES: i64 = 24 * MINUTES_PER_HOUR;
/// For how long an open incident's cause is searched for again each minute, as its events add up.
const INQUIRY_MINUTES: i64 = 15;

static WEEKS: LazyLock<IntGauge> = LazyLock::new(|| {
    let help = "Of the last 4 weeks, those with traffic at this time of the week; the rules against usual levels need 3";
    register_int_gauge!("esm_incident_history_weeks", help).expect("the name is free")
});

/// Says whether events wait to be stored.
pub(crate) type LagProbe = Arc<Mutex<Option<fn() -> bool>>>;

/// A subject's episodes after a review.
struct Judged {
    subject: Subject,
    episodes: Vec<Episode>,
    /// The minute at which an open one may be announced.
    live: Option<i64>,
}

pub(crate) struct Watch {
    warehouse: Warehouse,
    incidents: Incidents,
    config: IncidentsConfig,
    backlog: Backlog,
    figures: Figures,
    history: History,
    flow: Flow,
    lag: LagProbe,
    /// What `flow` said when the newest minute was last put up for review.
    silent_until: Option<i64>,
    lacks_history: bool,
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
        self.figures.forget(gained.keys().copied());
        let newest = events
            .files()
            .map(|file| *file.times().end())
            .max()
            .unwrap_or(0);
        let present = minute_of(newest.min(term.clock.micros()));
        if self.config.needs_history() {
            self.revisit_later_weeks(&events, &gained, present);
            self.report_history(&events, present)?;
        }
        if self.config.watches_traffic() {
            self.follow_flow(term, newest, &gained);
        }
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

    fn is_due(&self, term: &Term) -> bool {
        self.config.watches_traffic() && self.flow.is_due(term.clock.micros())
    }
}

impl Watch {
    /// The name of the job, and of its cursor.
    pub(crate) const NAME: &str = "incidents";

    pub(crate) fn new(
        warehouse: Warehouse,
        incidents: Incidents,
        config: IncidentsConfig,
        interval: Duration,
        lag: LagProbe,
    ) -> Self {
        Self {
            flow: Flow::new(config.window_minutes(), interval),
            warehouse,
            incidents,
            config,
            backlog: Backlog::default(),
            figures: Figures::default(),
            history: History::default(),
            lag,
            silent_until: None,
            lacks_history: false,
        }
    }

    /// Late events change what was usual in the weeks after them.
    fn revisit_later_weeks(
        &mut self,
        events: &Snapshot,
        gained: &BTreeMap<i64, u64>,
        present: i64,
    ) {
        let hours: BTreeSet<i64> = gained.keys().copied().map(hour_of).collect();
        self.history.forget(&hours);
        let later: BTreeSet<i64> = hours.into_iter().flat_map(history::dependents).collect();
        for hour in later.range(..=hour_of(present)) {
            self.backlog.revisit(
                events,
                hour * MINUTES_PER_HOUR..(hour + 1) * MINUTES_PER_HOUR,
            );
        }
    }

    fn report_history(&mut self, events: &Snapshot, present: i64) -> Result<()> {
        let weeks = self
            .history
            .weeks(&self.warehouse, events, &(present..present + 1))?;
        let weeks = weeks[&hour_of(present)].len();
        WEEKS.set(weeks as i64);
        let lacked = std::mem::replace(&mut self.lacks_history, weeks < WEEKS_NEEDED);
        match (lacked, self.lacks_history) {
            (false, true) => tracing::info!(
                weeks,
                "the rules against usual levels wait for {WEEKS_NEEDED} weeks of history"
            ),
            (true, false) => {
                tracing::info!("the rules against usual levels have the history that they need")
            }
            _ => {}
        }
        Ok(())
    }

    /// Has the newest minute reviewed again whenever silence grows by a minute, or can now be believed.
    fn follow_flow(&mut self, term: &Term, newest: i64, gained: &BTreeMap<i64, u64>) {
        let now = term.clock.micros();
        let has_lag = self.lag.lock().is_some_and(|has_lag| has_lag());
        self.flow.note(&Poll {
            now,
            newest,
            gained,
            has_lag,
        });
        let present = minute_of(newest.min(now));
        if is_recent(term, present) {
            term.advance(LIVE, present);
        }
        // History that ends long ago is followed by silence too.
        let was_live =
            (term.cursor(LIVE)).is_some_and(|live| present - live <= MAX_SILENCE_MINUTES);
        let until = self.flow.silent_until().filter(|_| was_live);
        let until = until.map(|until| until.min(present + MAX_SILENCE_MINUTES));
        if std::mem::replace(&mut self.silent_until, until) != until {
            self.backlog.add(present..present + 1);
        }
    }

    /// How many minutes before a minute its verdict depends on.
    fn lookback(&self) -> i64 {
        let window = self.config.window_minutes();
        match self.config.needs_history() {
            true => unusual::lookback(window),
            false => window - 1,
        }
    }

    /// Moves the clock towards `present` and reviews one slice. Returns false if there was none.
    fn review_slice(&mut self, term: &Term, events: &Arc<Snapshot>, present: i64) -> Result<bool> {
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
        let reach = self.lookback() + 1 + self.config.recovery_minutes();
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
        let is_newest = review.minutes.end > present;
        let is_live = is_newest && is_recent(term, present);
        let (judged, is_settled) = match self.review(events, &ledger, &review, is_newest, is_live) {
            Ok(reviewed) => reviewed,
            Err(error) => {
                return self
                    .backlog
                    .skip_damaged(self.warehouse.events(), error, reach)
                    .map(|()| true);
            }
        };
        let mut last_alert = ledger.last_alert();
        let mut revised = Revised::new();
        for mut one in judged {
            raise_alerts(
                &mut one.episodes,
                one.live,
                term.clock.micros(),
                &mut last_alert,
            );
            revised.push((one.subject, one.episodes));
        }
        self.explain(events, &ledger, &review, &mut revised);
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
        is_newest: bool,
        is_live: bool,
    ) -> Result<(Vec<Judged>, bool)> {
        let of_all = self.review_of_all_traffic(ledger, review, is_newest);
        let needed = review.needs().start - self.lookback()..of_all.needs().end;
        let pairs = self
            .figures
            .by_pair(&self.warehouse, events, needed.clone())?;
        let weeks = match self.config.needs_history() {
            true => self.history.weeks(&self.warehouse, events, &needed)?,
            false => BTreeMap::new(),
        };
        let window = self.config.window_minutes();
        let verdicts = Verdicts::new(pairs, weeks, needed.clone(), window);

        let touches =
            |episode: &Episode| episode.opened < needed.end && episode.closed > needed.start;
        let known = ledger
            .subjects()
            .filter(|(_, episodes)| episodes.iter().any(touches));
        let mut subjects: BTreeSet<_> = known.map(|(subject, _)| subject.clone()).collect();
        subjects.extend(verdicts.suspects(|mvpd| self.config.limits_for(mvpd)));

        let (mut judged, mut is_settled) = (Vec::new(), true);
        for subject in subjects {
            let (review, is_live) = match subject.is_all_traffic() {
                true => (
                    &of_all,
                    is_live || of_all.minutes.end > review.clock + window,
                ),
                false => (review, is_live),
            };
            let limits = self.config.limits_for(&subject.pair.1);
            let verdict = verdicts.of(&subject, &limits);
            let (episodes, settled) = review.revise(ledger.of(&subject), &verdict);
            is_settled &= settled;
            // A gap that traffic has since ended, or that a backlog may yet fill, pages nobody.
            let is_sure =
                || self.flow.is_settled() && matches!(verdict(review.clock), Verdict::Breach(_));
            let may_alert = is_live && (subject.rule != Rule::TrafficStop || is_sure());
            judged.push(Judged {
                subject: subject.clone(),
                episodes,
                live: may_alert.then_some(review.clock),
            });
        }
        Ok((judged, is_settled))
    }

    /// The same review, by a clock that runs on through silence until that has raised an alert.
    fn review_of_all_traffic(&self, ledger: &Ledger, review: &Review, is_newest: bool) -> Review {
        let last = ledger.of(&Subject::all_traffic()).last();
        let reached = last.map(|episode| match episode.closed {
            NEVER => episode
                .alerted
                .map_or(episode.opened, |alerted| alerted.minute),
            closed => closed,
        });
        let is_announced = last.is_some_and(|last| last.closed == NEVER && last.alerted.is_some());
        let silent_until = self.silent_until.filter(|_| is_newest && !is_announced);
        let clock = review.clock.max(reached.max(silent_until).unwrap_or(0));
        Review {
            minutes: review.minutes.start..if is_newest {
                clock + 1
            } else {
                review.minutes.end
            },
            clock,
            ..*review
        }
    }

    /// Gives a cause to each episode that is new, has changed or may now have one. The newest go first.
    fn explain(
        &self,
        events: &Arc<Snapshot>,
        ledger: &Ledger,
        review: &Review,
        revised: &mut Revised,
    ) {
        let is_due = |subject: &Subject, episode: &Episode| {
            if episode.opened >= review.minutes.end || episode.closed < review.minutes.start {
                return false;
            }
            let is_young =
                episode.closed == NEVER && review.clock - episode.opened <= INQUIRY_MINUTES;
            let is_past = episode.closed < review.clock - MAX_ALERT_LAG_MINUTES;
            !ledger.of(subject).contains(episode)
                || (is_young && review.clock > review.last_clock)
                || is_past
        };
        let mut due = Vec::new();
        for (subject, episodes) in revised {
            let subject = &*subject;
            let own = episodes
                .iter_mut()
                .filter(|episode| is_due(subject, episode));
            due.extend(own.map(|episode| (subject, episode)));
        }
        due.sort_by_key(|(_, episode)| Reverse(episode.opened));
        let inquiry = Inquiry::new(&self.warehouse, events, &self.config, review.clock);
        for (subject, episode) in due {
            inquiry.explain(subject, episode);
        }
    }
}

/// Whether event time is close enough to the wall clock for alerts.
fn is_recent(term: &Term, present: i64) -> bool {
    minute_of(term.clock.micros()) - present <= MAX_ALERT_LAG_MINUTES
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
