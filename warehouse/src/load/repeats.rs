//! Decides which rows of a batch are new. This is where a repeat of a stored event is dropped.
//!
//! | The table has | The row is |
//! |---|---|
//! | no event with its key | new |
//! | its key, with the same kind, MVPD and user | a repeat, and dropped |
//! | its key, with another kind, MVPD or user | a conflict, and goes to `rejects` |
//! | a damaged file that could hold its key | held in `rejects`, until `esm repair` stores it |

use std::cell::OnceCell;
use std::ops::{Range, RangeInclusive};

use anyhow::Result;
use esm_lake::{Damage, DataFile, Snapshot};
use esm_schemas::Reject;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::dedup::{FileKeys, content_hash, event_key, unchecked};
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
        let (mut damaged, keys) = (Vec::<Damage>::new(), OnceCell::new());
        for file in unchecked(snapshot, checked) {
            if let Err(error) = self.compare_with_file((rows, &keys), &mut statuses, file) {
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

    /// `keys` are those of `rows`, once any file has needed them.
    fn compare_with_file(
        &self,
        (rows, keys): (&[Row<'_>], &OnceCell<Vec<u128>>),
        statuses: &mut [Status],
        file: &DataFile,
    ) -> Result<()> {
        if within(rows, &file.times()).is_empty() {
            return Ok(());
        }
        let mut stored = FileKeys::new(self.dedup(), self.events(), file);
        for (group, times) in stored.times()?.iter().enumerate() {
            let places = within(rows, times);
            if places.is_empty() {
                continue;
            }
            let keys = keys.get_or_init(|| rows.iter().map(key).collect());
            let fingerprints = stored.fingerprints(group)?;
            let alike: Vec<_> = places
                .filter(|&place| fingerprints.may_have(rows[place].time, keys[place]))
                .collect();
            if alike.is_empty() {
                continue;
            }
            let contents = stored.contents(group)?;
            for place in alike {
                match contents.get(keys[place]) {
                    Some(content) if content == content_hash(rows[place].content()) => {
                        statuses[place] = Status::Repeat
                    }
                    Some(_) => statuses[place] = Status::Conflict,
                    None => {}
                }
            }
        }
        Ok(())
    }

    /// Its id follows from the row, so it is stored once however often the row is sent.
    fn reject(&self, row: &Row<'_>, source: &str, reason: String) -> Reject {
        let mut raw = Vec::new();
        row.to_event().write_json(&mut raw);
        Reject {
            id: format!(
                "{source}:{:032x}",
                xxh3_128_with_seed(&key(row).to_le_bytes(), content_hash(row.content()))
            ),
            arrived: self.clock().micros(),
            source: source.to_owned(),
            position: 0,
            reason,
            raw,
        }
    }
}
