//! One line of the result of `esm repair`.

use std::fmt;

use chrono::NaiveDate;
use esm_lake::Damage;

#[derive(Debug)]
#[non_exhaustive]
pub enum Finding {
    /// Nothing has been done about it.
    Found(Damage),
    Restored(Damage),
    /// It was derived data, and has been made again.
    Rebuilt(Damage),
    /// No copy was found. Its rows have been looked for elsewhere.
    Removed(Damage),
    /// A damaged file has been copied to this path, where nothing deletes it.
    SetAside(String),
    /// A repair of this table has begun, and has not come to its end.
    Unfinished(&'static str),
    /// Events wait in `rejects` for a repair.
    Held(u64),
    /// Events that a lost entry of the log had added are counted again.
    Refilled(u64),
    /// Events that were held in `rejects` are now counted.
    Released(u64),
    Recovered {
        day: NaiveDate,
        events: u64,
    },
    Lost {
        day: NaiveDate,
        events: u64,
    },
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (damage, outcome) = match self {
            Self::Found(damage) => return write!(out, "{} is {}", damage.path(), damage.state()),
            Self::Restored(damage) => (damage, "restored from the backup"),
            Self::Rebuilt(damage) => (damage, "derived again"),
            Self::Removed(damage) => (damage, "no copy was found, so the table goes on without it"),
            Self::SetAside(path) => return write!(out, "the damaged file is kept as {path}"),
            Self::Unfinished(table) => {
                return write!(
                    out,
                    "a repair of {table} has not finished, so rows may be missing"
                );
            }
            Self::Held(events) => {
                return write!(
                    out,
                    "{events} events are held in rejects, and may not be counted"
                );
            }
            Self::Refilled(events) => {
                return write!(
                    out,
                    "{events} events were found in files that the log did not name"
                );
            }
            Self::Released(events) => return write!(out, "{events} held events are now counted"),
            Self::Recovered { day, events } => {
                return write!(out, "{day}: {events} events recovered");
            }
            Self::Lost { day, events } => {
                return write!(
                    out,
                    "{day}: up to {events} events are lost; `esm gap` lists the loss"
                );
            }
        };
        write!(out, "{} was {}: {outcome}", damage.path(), damage.state())
    }
}
