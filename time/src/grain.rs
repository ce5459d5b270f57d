//! The intervals of a report, on the wall clock.

use chrono::{Datelike, Duration, Months, NaiveDateTime, NaiveTime, Timelike};

/// Ordered from coarse to fine.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Grain {
    Year,
    Month,
    Day,
    Hour,
    Minute,
}

impl Grain {
    pub const ALL: [Self; 5] = [Self::Year, Self::Month, Self::Day, Self::Hour, Self::Minute];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Year => "year",
            Self::Month => "month",
            Self::Day => "day",
            Self::Hour => "hour",
            Self::Minute => "minute",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|grain| grain.name() == name)
    }

    /// The start of the bucket that holds `wall`.
    pub fn floor(self, wall: NaiveDateTime) -> NaiveDateTime {
        let midnight = wall.date().and_time(NaiveTime::MIN);
        match self {
            Self::Year => midnight - Duration::days(wall.ordinal0().into()),
            Self::Month => midnight - Duration::days(wall.day0().into()),
            Self::Day => midnight,
            Self::Hour => midnight + Duration::hours(wall.hour().into()),
            Self::Minute => midnight + Duration::minutes((wall.hour() * 60 + wall.minute()).into()),
        }
    }

    /// The start of the bucket after the one that holds `wall`.
    pub fn next(self, wall: NaiveDateTime) -> NaiveDateTime {
        let start = self.floor(wall);
        match self {
            Self::Year => start.checked_add_months(Months::new(12)),
            Self::Month => start.checked_add_months(Months::new(1)),
            Self::Day => start.checked_add_signed(Duration::days(1)),
            Self::Hour => start.checked_add_signed(Duration::hours(1)),
            Self::Minute => start.checked_add_signed(Duration::minutes(1)),
        }
        .unwrap_or(NaiveDateTime::MAX)
    }
}
