//! Paces an audience to a clock.

use std::collections::VecDeque;

use crate::audience::Audience;
use crate::batch::{EVENTS_PER_BATCH, EventBatch};
use crate::day::{day_of, day_start};
use crate::event::CompactEvent;

/// An audience's endless history, released as each event becomes due.
pub struct Feed {
    audience: Audience,
    start: i64,
    next_day: i64,
    waiting: VecDeque<(i64, CompactEvent)>,
}

impl Audience {
    /// The events from `start` on, to be taken as a clock reaches them.
    pub fn live(self, start: i64) -> Feed {
        Feed {
            audience: self,
            start,
            next_day: day_of(start),
            waiting: VecDeque::new(),
        }
    }
}

impl Feed {
    /// The next batch of events before `now`, or `None` once all of them have been taken.
    pub fn take_until(&mut self, now: i64) -> Option<EventBatch> {
        loop {
            let due = self
                .waiting
                .partition_point(|&(due, _)| due < now)
                .min(EVENTS_PER_BATCH);
            if due > 0 {
                return Some(EventBatch::new(
                    self.waiting.drain(..due).map(|(_, event)| event).collect(),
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
