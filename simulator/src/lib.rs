//! Seeded audiences that behave like real ones.
//!
//! Viewers log in, give up half way, are denied, use single sign-on and several devices, and watch
//! most in the evening and at weekends. They subscribe to 200 invented MVPDs, a few large and the
//! rest a long tail, and watch 5,000 resources of 8 requestors.
//!
//! An [`Audience`] has one endless history, fixed by its size, seed and outages. Any stretch of it
//! can be asked for, in any order, and always holds the same events with the same ids.
//! Times are microseconds since the epoch.

mod dice;
mod feed;
mod market;
mod outage;
mod scene;
#[cfg(test)]
mod tests;
mod viewer;

use std::ops::Range;

use dice::Dice;
pub use feed::Feed;
pub use outage::{Fault, Outage};
pub use scene::Scene;
use viewer::Step;

const MILLISECOND: i64 = 1_000;
const SECOND: i64 = 1_000 * MILLISECOND;
const MINUTE: i64 = 60 * SECOND;
const HOUR: i64 = 60 * MINUTE;
const DAY: i64 = 24 * HOUR;

/// Simulated days change at 10:00 UTC, when North America sleeps.
const DAWN: i64 = 10 * HOUR;

fn day_start(day: i64) -> i64 {
    day * DAY + DAWN
}

fn day_of(time: i64) -> i64 {
    (time - DAWN).div_euclid(DAY)
}

/// A population of simulated viewers.
#[derive(Clone)]
pub struct Audience {
    users: u64,
    dice: Dice,
    outages: Vec<Outage>,
    repeats: f64,
}

impl Audience {
    /// Memory grows with `users`, by one day's events, and never with the time simulated.
    pub fn new(users: u64, seed: u64) -> Self {
        Self {
            users,
            dice: Dice::new(seed),
            outages: Vec::new(),
            repeats: 0.0,
        }
    }

    pub fn with_outages(self, outages: Vec<Outage>) -> Self {
        Self { outages, ..self }
    }

    /// Sends this share of the events twice, the second time up to ten minutes late.
    pub fn with_repeats(self, repeats: f64) -> Self {
        Self { repeats, ..self }
    }

    /// The events of `range` in time order, repeats aside.
    pub fn between(&self, range: Range<i64>) -> impl Iterator<Item = Scene> + Send + '_ {
        days(&range).flat_map(move |day| Scene::cut(self.one_day(day, &range)))
    }

    /// The events from `start` on, to be taken as a clock reaches them.
    pub fn live(self, start: i64) -> Feed {
        Feed::new(self, start)
    }

    /// The same events as [`Self::between`] in random order, with every day mixed into every part.
    pub fn shuffled(&self, range: Range<i64>) -> impl Iterator<Item = Scene> + Send + '_ {
        // The whole range for a few viewers at a time is about a million events.
        const VIEWER_DAYS: u64 = 4_000_000;
        let group = (VIEWER_DAYS / days(&range).count().max(1) as u64).max(1);
        (0..self.users.div_ceil(group).max(1)).flat_map(move |number| {
            let viewers = number * group..self.users.min((number + 1) * group);
            let mut steps = Vec::new();
            for day in days(&range) {
                self.add_viewers(viewers.clone(), day, &mut steps);
                if number == 0 {
                    self.add_crowds(day, &mut steps);
                }
            }
            let mut sent = self.send(steps, &range);
            let mut dice = self.dice.of(number);
            for last in (1..sent.len()).rev() {
                sent.swap(last, dice.between(0, last as i64 + 1) as usize);
            }
            Scene::cut(sent)
        })
    }

    fn one_day(&self, day: i64, range: &Range<i64>) -> Vec<(i64, Step)> {
        let mut steps = Vec::new();
        self.add_viewers(0..self.users, day, &mut steps);
        self.add_crowds(day, &mut steps);
        let mut sent = self.send(steps, range);
        sent.sort_by_key(|&(due, _)| due);
        sent
    }

    fn add_viewers(&self, viewers: Range<u64>, day: i64, steps: &mut Vec<Step>) {
        for number in viewers {
            viewer::live_a_day(self.dice.of(number).bits(), day, &self.outages, steps);
        }
    }

    fn add_crowds(&self, day: i64, steps: &mut Vec<Step>) {
        let today = day_start(day)..day_start(day + 1);
        let mut crowd = Vec::new();
        for outage in &self.outages {
            // Those who came in the last minutes of yesterday finish today.
            for arrival in outage.arrivals(&(today.start - 5 * MINUTE..today.end)) {
                let dice = self.dice.of(outage.mvpd.into()).of(outage.fault as u64);
                let viewer = dice.of(arrival as u64).bits();
                viewer::join_the_crowd(viewer, arrival, outage, &self.outages, &mut crowd);
            }
        }
        steps.extend(crowd.into_iter().filter(|step| today.contains(&step.time)));
    }

    /// The steps within `range` and their repeats, each with the time at which it is sent.
    fn send(&self, steps: Vec<Step>, range: &Range<i64>) -> Vec<(i64, Step)> {
        let mut sent = Vec::with_capacity(steps.len());
        for step in steps.into_iter().filter(|step| range.contains(&step.time)) {
            sent.push((step.time, step));
            let mut dice = Dice::new(step.who.viewer ^ step.time as u64);
            if dice.chance(self.repeats) {
                sent.push((step.time + dice.between(0, 10 * MINUTE), step));
            }
        }
        sent
    }
}

fn days(range: &Range<i64>) -> Range<i64> {
    day_of(range.start)..day_of(range.end - 1) + 1
}
