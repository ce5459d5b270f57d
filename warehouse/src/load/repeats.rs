//! Decides which rows of a batch are new. This is where a repeat of a stored event is dropped.
//!
//! | The table has | The row is |
//! |---|---|
//! | no event with its key | new |
//! | its key, with the same kind, MVPD and user | a repeat, and dropped |
//! | its key, with another kind, MVPD or user | a conflict, and goes to `rejects` |
//! | a damaged file that could hold its key | held in `rejects`, until `esm repair` stores it |

use std::ops::{Range, RangeInclusive};

use anyhow::Result;
use esm_lake::{Damage, DataFile, Snapshot};
use esm_schemas::Reject;

use super::dedup::{CONTENTS, EVENTS, content_key, event_key, unchecked};
use super::rows::Row;
use crate::Warehouse;
use crate::damage::HELD;

/// The `source` of a held event. Its `id` starts with this and a colon.
pub(crate) const HELD_SOURCE: &str = "held";
const CONFLICT_SOURCE: &str = "conflict";
const CONFLICT: &str = "an earlier event has this id, requestor_id and time, but another event, mvpd or user_id; give each event an id of its own";

#[derive(Clone, Copy, PartialEq)]
enum Status {
    New,
    Repeat,
    Conflict,
    /// By its place in the list of damaged files.
    Held(usize),
}

fn key(row: &Row<'_>) -> u128 {
    event_key(row.time, row.identity())
}

/// The places of the rows that have these times.
fn within(rows: &[Row<'_>], times: &RangeInclusive<i64>) -> Range<usize> {
    rows.partition_point(|row| row.time < *times.start())
        ..rows.partition_point(|row| row.time <= *times.end())
}

impl Warehouse {
    /// Leaves in `rows`, which are sorted, those that are new to `snapshot`, and returns rejects for the
    /// conflicts and the held ones. Files up to the version `checked` are known not to hold any of them.
    pub(super) fn drop_repeats(
        &self,
        rows: &mut Vec<Row<'_>>,
        snapshot: &Snapshot,
        checked: Option<u64>,
    ) -> Result<Vec<Reject>> {
        let mut statuses = vec![Status::New; rows.len()];
        let mut damaged = Vec::<Damage>::new();
        for file in unchecked(snapshot, checked) {
            if let Err(error) = self.compare_with_file(rows, &mut statuses, file) {
                let was_known = self.damaged().includes(file);
                let damage = self.damaged().note(self.events(), error)?;
                if !was_known {
                    tracing::error!(
                        "{damage}. Until then, new events of its times are held in rejects"
                    );
                }
                for status in statuses[within(rows, &file.times())]
                    .iter_mut()
                    .filter(|status| **status == Status::New)
                {
                    *status = Status::Held(damaged.len());
                }
                damaged.push(damage);
            }
        }

        let (mut rejects, mut statuses) = (Vec::new(), statuses.into_iter());
        let mut last_new = None::<Row<'_>>;
        rows.retain(|row| {
            let status = match (statuses.next(), last_new.filter(|last| last.has_key_of(row))) {
                // Of new rows with one key, the first to arrive is the event.
                (Some(Status::New), Some(first)) if first.content() == row.content() => Status::Repeat,
                (Some(Status::New), Some(_)) => Status::Conflict,
                (status, _) => status.unwrap_or(Status::New),
            };
            match status {
                Status::New => last_new = Some(*row),
                Status::Repeat => {}
                Status::Conflict => rejects.push(self.reject(row, CONFLICT_SOURCE, CONFLICT.to_owned())),
                Status::Held(place) => {
                    let damage = &damaged[place];
                    let reason = format!("{} is {}, so this event could not be checked for a repeat; `esm repair` stores it", damage.path(), damage.state());
                    HELD.inc();
                    rejects.push(self.reject(row, HELD_SOURCE, reason));
                }
            }
            status == Status::New
        });
        Ok(rejects)
    }

    fn compare_with_file(
        &self,
        rows: &[Row<'_>],
        statuses: &mut [Status],
        file: &DataFile,
    ) -> Result<()> {
        let mut found = Vec::new();
        let overlaps = |times: &RangeInclusive<i64>| !within(rows, times).is_empty();
        self.dedup()
            .visit((self.events(), &EVENTS), file, overlaps, |times, keys| {
                found
                    .extend(within(rows, times).filter(|&index| keys.contains(&key(&rows[index]))));
            })?;

        found.sort_unstable();
        let found_within = |times: &RangeInclusive<i64>| {
            let Range { start, end } = within(rows, times);
            &found[found.partition_point(|&index| index < start)
                ..found.partition_point(|&index| index < end)]
        };
        let mut repeats = Vec::new();
        let has_found = |times: &RangeInclusive<i64>| !found_within(times).is_empty();
        self.dedup().visit(
            (self.events(), &CONTENTS),
            file,
            has_found,
            |times, contents| {
                let is_same = |index: &&usize| {
                    contents.contains(&content_key(key(&rows[**index]), rows[**index].content()))
                };
                repeats.extend(found_within(times).iter().filter(is_same));
            },
        )?;
        found
            .iter()
            .for_each(|&index| statuses[index] = Status::Conflict);
        repeats
            .into_iter()
            .for_each(|index: usize| statuses[index] = Status::Repeat);
        Ok(())
    }

    /// Its id follows from the row, so it is stored once however often the row is sent.
    fn reject(&self, row: &Row<'_>, source: &str, reason: String) -> Reject {
        let mut raw = Vec::new();
        row.to_event().write_json(&mut raw);
        Reject {
            id: format!("{source}:{:032x}", content_key(key(row), row.content())),
            arrived: self.clock().micros(),
            source: source.to_owned(),
            position: 0,
            reason,
            raw,
        }
    }
}
