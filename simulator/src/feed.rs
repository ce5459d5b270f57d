//! Paces an audience to a clock.

use std::collections::VecDeque;

use crate::scene::STEPS_PER_SCENE;
use crate::viewer::Step;
use crate::{Audience, Scene, day_of, day_start};

/// An audience's endless history, handed out as it happens.
pub struct Feed {
    audience: Audience,
    start: i64,
    next_day: i64,
    waiting: VecDeque<(i64, Step)>,
}

impl Feed {
    pub(crate) fn new(audience: Audience, start: i64) -> Self {
        Self {
            audience,
            start,
            next_day: day_of(start),
            waiting: VecDeque::new(),
        }
    }

    /// The next of the events before `now`, or `None` once all of them have been taken.
    pub fn take_until(&mut self, now: i64) -> Option<Scene> {
        loop {
            let due = self
                .waiting
                .partition_point(|&(due, _)| due < now)
                .min(STEPS_PER_SCENE);
            if due > 0 {
                return Some(Scene(
                    self.waiting.drain(..due).map(|(_, step)| step).collect(),
                ));
            }
            if day_start(self.next_day) >= now {
                return None;
            }
            self.waiting.extend(
                self.audience
                    .one_day(self.next_day, &(self.start..i64::MAX)),
            );
            self.next_day += 1;
            // Yesterday's last repeats may be due after today's first events.
            self.waiting.make_contiguous().sort_by_key(|&(due, _)| due);
        }
    }
}
