//! Tells traffic that has stopped from events that are only on their way. Pure: it is told the time.
//!
//! Event time stands still when no events come, so a stop of all traffic needs another clock. That is
//! the newest event's time plus as long as *this watch* has seen nothing newer arrive. So neither a
//! steady lag nor the time that the aggregators were down counts as silence.

use std::collections::BTreeMap;
use std::time::Duration;

use esm_time::micros::{self, MINUTE};

use crate::minutes::minute_of;

/// How long arrivals must be in order before a stop is believed.
const SETTLING: i64 = 2 * MINUTE;
/// An event this many minutes behind the newest is late.
const LATE_MINUTES: i64 = 2;
/// Fewer late events than this in one poll are stragglers, and no backlog.
const BACKLOG_ROWS: u64 = 20;

/// What one poll found. Times are in microseconds.
pub(super) struct Poll<'a> {
    pub(super) now: i64,
    /// The time of the newest event.
    pub(super) newest: i64,
    /// The rows that each minute gained.
    pub(super) gained: &'a BTreeMap<i64, u64>,
    /// Whether events wait in the journal or in Kafka.
    pub(super) has_lag: bool,
}

pub(super) struct Flow {
    window: i64,
    /// The longest that polls are apart, unless the process was paused or its clock was set.
    longest_pause: i64,
    last_poll: Option<i64>,
    newest: i64,
    still_since: i64,
    unsettled_until: i64,
}

impl Flow {
    pub(super) fn new(window: i64, interval: Duration) -> Self {
        Self {
            window,
            longest_pause: micros::of(interval) + SETTLING,
            last_poll: None,
            newest: 0,
            still_since: 0,
            unsettled_until: 0,
        }
    }

    pub(super) fn note(&mut self, poll: &Poll<'_>) {
        let was_away = (self.last_poll)
            .is_none_or(|last| !(0..=self.longest_pause).contains(&(poll.now - last)));
        if was_away || poll.newest != self.newest || poll.has_lag {
            self.still_since = poll.now;
        }
        let present = minute_of(poll.newest.min(poll.now));
        let rows = |(_, rows): (&i64, &u64)| *rows;
        let late: u64 = poll.gained.range(..present - LATE_MINUTES).map(rows).sum();
        let timely: u64 = poll.gained.range(present - LATE_MINUTES..).map(rows).sum();
        // One fresh event may be ahead of a backlog that has yet to fill the minutes that it skipped.
        let has_leapt = minute_of(poll.newest) - minute_of(self.newest) >= self.window;
        // An event from a device whose clock is ahead hides that all the others lag.
        let lags_unseen = poll.newest > poll.now && late > 0 && timely == 0;
        if was_away || has_leapt || lags_unseen || late >= timely.max(BACKLOG_ROWS) {
            self.unsettled_until = poll.now + SETTLING;
        }
        (self.last_poll, self.newest) = (Some(poll.now), poll.newest);
    }

    /// Whether to poll even though nothing has arrived.
    pub(super) fn is_due(&self, now: i64) -> bool {
        const EVERY: i64 = MINUTE / 6;
        (self.last_poll).is_none_or(|last| !(0..EVERY).contains(&(now - last)))
    }

    /// Whether minutes that look empty can be believed.
    pub(super) fn is_settled(&self) -> bool {
        self.last_poll >= Some(self.unsettled_until)
    }

    /// The minute that event time would have reached, had events kept coming.
    pub(super) fn silent_until(&self) -> Option<i64> {
        let now = self.last_poll.filter(|_| self.is_settled())?;
        Some(minute_of(now.min(self.newest + now - self.still_since)))
    }
}
