//! Events and rejects on their way into one commit.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use esm_schemas::{Event, Reject, Sink};
use esm_time::calendar::Calendar;

use super::rows::Rows;
use crate::Warehouse;

/// What became of some inputs. Always, read = accepted + repeats + rejected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub read: u64,
    pub accepted: u64,
    pub repeats: u64,
    pub rejected: u64,
}

impl Counts {
    pub(super) fn of(accepted: usize, repeats: usize, rejected: usize) -> Self {
        let [accepted, repeats, rejected] = [accepted, repeats, rejected].map(|count| count as u64);
        Self {
            read: accepted + repeats + rejected,
            accepted,
            repeats,
            rejected,
        }
    }
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.read += other.read;
        self.accepted += other.accepted;
        self.repeats += other.repeats;
        self.rejected += other.rejected;
    }
}

pub struct Batch {
    calendar: Calendar,
    /// By date in the report zone.
    pub(super) days: BTreeMap<i32, Rows>,
    pub(super) rejects: Vec<Reject>,
    bytes: usize,
}

impl Warehouse {
    /// An empty batch, to fill as a [`Sink`] and then [`append`](Self::append).
    pub fn batch(&self) -> Batch {
        Batch {
            calendar: Calendar::new(self.lake().zone()),
            days: BTreeMap::new(),
            rejects: Vec::new(),
            bytes: 0,
        }
    }
}

impl Batch {
    /// Its approximate size in memory.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_empty(&self) -> bool {
        self.bytes == 0
    }

    pub fn merge(&mut self, other: Self) {
        for (day, rows) in other.days {
            self.days.entry(day).or_default().append(rows);
        }
        self.rejects.extend(other.rejects);
        self.bytes += other.bytes;
    }
}

impl Sink for Batch {
    fn event(&mut self, event: &Event<'_>) {
        self.bytes += self
            .days
            .entry(self.calendar.day(event.time))
            .or_default()
            .push(event);
    }

    fn reject(&mut self, reject: Reject) {
        self.bytes += super::rejects::size(&reject);
        self.rejects.push(reject);
    }
}
