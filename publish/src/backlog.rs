//! The minutes of event time that have gained events since a job last looked.
//!
//! They are handed out newest first, in slices of bounded cost, so that an import of last year
//! delays nothing live. The backlog is in memory only: a job's cursor moves when it is empty.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use anyhow::Result;
use arrow::array::AsArray;
use arrow::datatypes::TimestampMicrosecondType;
use esm_lake::{DataFile, Snapshot, Table};
use esm_time::Clock;
use esm_time::seconds::{DAY, MINUTE};
use esm_warehouse::repair::repaired_times;

use crate::job::Progress;
use crate::minutes::minute_of;

/// A larger file is taken to touch every minute between its first and its last.
const MAX_ROWS_READ: u64 = 200_000;
const SLICE_ROWS: u64 = 500_000;
const SLICE_MINUTES: i64 = 7 * DAY / MINUTE;
/// Rescanning this many unchanged rows costs less than starting another slice.
const ROWS_BRIDGED: u64 = 20_000;
/// More new rows than this in one poll mean an import, or a consumer that is catching up.
const CATCH_UP_ROWS: u64 = 100_000;
const STEP: Duration = Duration::from_secs(2);

/// The last version in which rows arrived. Compaction does not move it.
pub(crate) fn last_arrival(events: &Snapshot) -> i64 {
    events
        .files()
        .map(|file| file.version().cast_signed())
        .chain(repaired_times(events).map(|(_, version)| version))
        .max()
        .unwrap_or(0)
}

fn minutes_of(file: &DataFile) -> Range<i64> {
    minute_of(*file.times().start())..minute_of(*file.times().end()) + 1
}

#[derive(Default)]
pub(crate) struct Backlog {
    /// The version of `events` up to which arrivals have been noted.
    seen: Option<i64>,
    /// Each minute, with about how many rows it gained.
    minutes: BTreeMap<i64, u64>,
    is_catching_up: bool,
    /// The first minute of each damaged file. No slice reaches across one.
    barriers: BTreeSet<i64>,
}

impl Backlog {
    /// Notes what arrived since the last call, or at first since `cursor`. Returns its rows by minute.
    pub(crate) fn note_arrivals(
        &mut self,
        table: &Table,
        events: &Snapshot,
        cursor: i64,
    ) -> Result<BTreeMap<i64, u64>> {
        let seen = self.seen.unwrap_or(cursor);
        let mut gained = BTreeMap::<i64, u64>::new();
        let repaired: Vec<_> = repaired_times(events)
            .filter(|(_, version)| *version > seen)
            .collect();
        let is_news = |file: &DataFile| {
            let (first, last) = file.times().into_inner();
            file.version().cast_signed() > seen
                || repaired
                    .iter()
                    .any(|(times, _)| *times.start() <= last && first <= *times.end())
        };
        for file in events.files().filter(|file| is_news(file)) {
            let minutes = minutes_of(file);
            let width = (minutes.end - minutes.start).unsigned_abs();
            if width <= 2 || (file.rows() > MAX_ROWS_READ && width < file.rows() / 10) {
                minutes
                    .for_each(|minute| *gained.entry(minute).or_default() += file.rows() / width);
                continue;
            }
            // The minutes of a damaged file cannot be counted.
            let batches = table
                .read(file, Some(&["time"]))
                .or_else(|error| table.damage_in(&error)?.map(|_| Vec::new()).ok_or(error));
            for batch in batches? {
                let times = batch
                    .column(0)
                    .as_primitive::<TimestampMicrosecondType>()
                    .values();
                for run in times.chunk_by(|a, b| minute_of(*a) == minute_of(*b)) {
                    *gained.entry(minute_of(run[0])).or_default() += run.len() as u64;
                }
            }
        }
        self.is_catching_up = self.seen.is_some() && gained.values().sum::<u64>() > CATCH_UP_ROWS;
        self.seen = Some(seen.max(last_arrival(events)));
        for (minute, rows) in &gained {
            *self.minutes.entry(*minute).or_default() += rows;
        }
        Ok(gained)
    }

    pub(crate) fn add(&mut self, minutes: Range<i64>) {
        minutes.for_each(|minute| _ = self.minutes.entry(minute).or_default());
    }

    /// Adds minutes that gained nothing, at the cost of the rows that they have.
    pub(crate) fn revisit(&mut self, events: &Snapshot, minutes: Range<i64>) {
        let rows =
            rows_within(events, minutes.clone()) / minutes.start.abs_diff(minutes.end).max(1);
        minutes.for_each(|minute| _ = self.minutes.entry(minute).or_insert(rows));
    }

    pub(crate) fn contains(&self, minute: i64) -> bool {
        self.minutes.contains_key(&minute)
    }

    pub(crate) fn remove(&mut self, minutes: Range<i64>) {
        let mut later = self
            .minutes
            .split_off(&minutes.start)
            .split_off(&minutes.end);
        self.minutes.append(&mut later);
    }

    /// The newest slice that ends by `end`. It stays in the backlog until it is removed.
    pub(crate) fn newest(&self, events: &Snapshot, end: i64) -> Option<Range<i64>> {
        let mut earlier = self.minutes.range(..end).rev();
        let (&last, &(mut rows)) = earlier.next()?;
        let mut first = last;
        for (&minute, gained) in earlier {
            let bridged = if first - minute > 10 {
                rows_within(events, minute + 1..first)
            } else {
                0
            };
            rows += gained + bridged;
            if self.barriers.range(minute..first).next().is_some()
                || bridged > ROWS_BRIDGED
                || rows > SLICE_ROWS
                || last - minute >= SLICE_MINUTES
            {
                break;
            }
            first = minute;
        }
        Some(first..last + 1)
    }

    /// If `error` is damage to a file of `events`, drops the minutes within `margin` of that
    /// file, so that the others get their turn. A repair brings them back. Any other error is returned.
    pub(crate) fn skip_damaged(
        &mut self,
        table: &Table,
        error: anyhow::Error,
        margin: i64,
    ) -> Result<()> {
        let snapshot = table.snapshot()?;
        let Some(file) = table
            .damage_in(&error)?
            .and_then(|damage| snapshot.file(damage.name()))
        else {
            return Err(error);
        };
        tracing::warn!("the publisher skips the minutes of a file: {error:#}");
        let own = minutes_of(file);
        self.remove(own.start - margin..own.end + margin);
        self.barriers.insert(own.start);
        Ok(())
    }

    pub(crate) fn progress(&self) -> Progress {
        match self.seen {
            Some(seen) if self.minutes.is_empty() => Progress::Reached(seen),
            _ if self.is_catching_up => Progress::Yielding,
            _ => Progress::Partial,
        }
    }
}

/// One item for each slice that a step has time for. There are at least two, so that live events
/// cannot starve history.
pub(crate) fn slices_in_step(clock: &Clock) -> impl Iterator {
    let began = clock.instant();
    (0..).take_while(move |slice| *slice < 2 || clock.since(began) < STEP)
}

/// An estimate that takes each file's rows to be spread evenly.
fn rows_within(events: &Snapshot, minutes: Range<i64>) -> u64 {
    let share = |file: &DataFile| {
        let own = minutes_of(file);
        let shared = (own.end.min(minutes.end) - own.start.max(minutes.start)).max(0);
        file.rows() * shared.unsigned_abs() / (own.end - own.start).unsigned_abs()
    };
    events.files().map(|file| share(file)).sum()
}
