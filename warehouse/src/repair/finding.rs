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
