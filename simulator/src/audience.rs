//! Generates the events of a whole audience, a day at a time.

use std::ops::Range;

use esm_time::micros::MINUTE;

use crate::batch::EventBatch;
use crate::day::{day_start, days};
use crate::event::CompactEvent;
use crate::outage::Outage;
use crate::rng::KeyedRng;
use crate::viewer;

/// A population of simulated viewers.
///
/// ```
/// use esm_simulator::Audience;
/// use esm_time::micros::DAY;
///
/// let audience = Audience::new(500, 1);
/// let times = |range| {
///     let mut times = Vec::new();
///     for batch in audience.between(range) {
///         batch.for_each(|event| times.push(event.time));
///     }
///     times
/// };
///
/// // The history is the same however it is split.
/// let start = 20_000 * DAY;
/// let (middle, end) = (start + DAY, start + 2 * DAY);
/// assert!(!times(start..end).is_empty());
/// assert_eq!(times(start..end), [times(start..middle), times(middle..end)].concat());
/// ```
#[derive(Clone)]
pub struct Audience {
    users: u64,
    rng: KeyedRng,
    outages: Vec<Outage>,
    repeats: f64,
    sample: f64,
}

impl Audience {
    /// Memory grows with `users`, by one day's events, and never with the time simulated.
    pub fn new(users: u64, seed: u64) -> Self {
        Self {
            users,
            rng: KeyedRng::new(seed),
            outages: Vec::new(),
            repeats: 0.0,
            sample: 1.0,
        }
    }

    pub fn with_outages(self, outages: Vec<Outage>) -> Self {
        Self { outages, ..self }
    }

    /// Sends this share of the events twice, the second time up to ten minutes late.
    pub fn with_repeats(self, repeats: f64) -> Self {
        Self { repeats, ..self }
    }

    /// Sends only this share of the events, picked at random, so that each viewer has fewer.
    pub fn with_sample(self, sample: f64) -> Self {
        Self { sample, ..self }
    }

    /// The events of `range` in time order, except for repeats.
    pub fn between(&self, range: Range<i64>) -> impl Iterator<Item = EventBatch> + Send + '_ {
        days(&range).flat_map(move |day| EventBatch::split(self.one_day(day, &range)))
    }

    /// The same events as [`Self::between`] in random order, with every day mixed into every part.
    pub fn shuffled(&self, range: Range<i64>) -> impl Iterator<Item = EventBatch> + Send + '_ {
        // Shuffle the whole range for one group of viewers at a time: about a million events.
        const VIEWER_DAYS: u64 = 4_000_000;
        let group = (VIEWER_DAYS / days(&range).count().max(1) as u64).max(1);
        (0..self.users.div_ceil(group).max(1)).flat_map(move |number| {
            let viewers = number * group..self.users.min((number + 1) * group);
            let mut events = Vec::new();
            for day in days(&range) {
                self.add_viewers(viewers.clone(), day, &mut events);
                if number == 0 {
                    self.add_surges(day, &mut events);
                }
            }
            let mut sent = self.schedule(events, &range);
            let mut rng = self.rng.fork(number);
            for last in (1..sent.len()).rev() {
                sent.swap(last, rng.between(0, last as i64 + 1) as usize);
            }
            EventBatch::split(sent)
        })
    }

    /// The events of `day` within `range`, each with its send time, and sorted by that.
    pub(crate) fn one_day(&self, day: i64, range: &Range<i64>) -> Vec<(i64, CompactEvent)> {
        let mut events = Vec::new();
        self.add_viewers(0..self.users, day, &mut events);
        self.add_surges(day, &mut events);
        let mut sent = self.schedule(events, range);
        sent.sort_by_key(|&(due, _)| due);
        sent
    }

    fn add_viewers(&self, viewers: Range<u64>, day: i64, events: &mut Vec<CompactEvent>) {
        for number in viewers {
            viewer::simulate_day(self.rng.fork(number).next_u64(), day, &self.outages, events);
        }
    }

    fn add_surges(&self, day: i64, events: &mut Vec<CompactEvent>) {
        let today = day_start(day)..day_start(day + 1);
        let mut surge = Vec::new();
        for outage in &self.outages {
            // Viewers who arrived in the last minutes of the previous day finish on this one.
            for arrival in outage.arrivals(&(today.start - 5 * MINUTE..today.end)) {
                let rng = self.rng.fork(outage.mvpd.into()).fork(outage.fault as u64);
                let viewer = rng.fork(arrival as u64).next_u64();
                viewer::simulate_surge_visit(viewer, arrival, outage, &self.outages, &mut surge);
            }
        }
        events.extend(
            surge
                .into_iter()
                .filter(|event| today.contains(&event.time)),
        );
    }

    /// The events within `range` and their repeats, each with the time at which it is sent.
    fn schedule(&self, events: Vec<CompactEvent>, range: &Range<i64>) -> Vec<(i64, CompactEvent)> {
        let mut sent = Vec::with_capacity(events.len());
        for event in events
            .into_iter()
            .filter(|event| range.contains(&event.time))
        {
            let mut rng = KeyedRng::new(event.identity.viewer ^ event.time as u64);
            if !rng.fork(1).chance(self.sample) {
                continue;
            }
            sent.push((event.time, event));
            if rng.chance(self.repeats) {
                sent.push((event.time + rng.between(0, 10 * MINUTE), event));
            }
        }
        sent
    }
}
