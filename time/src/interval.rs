//! The buckets of a report that may be by week. Weeks nest in neither months nor years, so they are no [`Grain`].

use chrono::{Datelike, Duration, NaiveDateTime};

use crate::Grain;

/// How the wall clock is cut into buckets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Interval {
    Grain(Grain),
    /// From Monday to Sunday.
    Week,
    /// Weeks that are cut in two where a month, or a year, begins.
    WeekWithin(Grain),
}

impl From<Grain> for Interval {
    fn from(grain: Grain) -> Self {
        Self::Grain(grain)
    }
}

impl Interval {
    /// The widest buckets that each lie in one bucket of `grain` and, if `is_by_week`, in one week.
    pub fn finest(grain: Option<Grain>, is_by_week: bool) -> Option<Self> {
        match grain {
            None => is_by_week.then_some(Self::Week),
            Some(grain) if is_by_week && grain < Grain::Day => Some(Self::WeekWithin(grain)),
            Some(grain) => Some(grain.into()),
        }
    }

    /// Days, if its buckets are shorter than those.
    #[must_use]
    pub fn at_least_days(self) -> Self {
        match self {
            Self::Grain(grain) => grain.min(Grain::Day).into(),
            weeks => weeks,
        }
    }

    pub fn is_whole_days(self) -> bool {
        self == self.at_least_days()
    }

    /// The start of the bucket that holds `wall`.
    pub fn floor(self, wall: NaiveDateTime) -> NaiveDateTime {
        match self {
            Self::Grain(grain) => grain.floor(wall),
            Self::Week => {
                let days = Duration::days(wall.weekday().num_days_from_monday().into());
                (Grain::Day.floor(wall).checked_sub_signed(days)).unwrap_or(NaiveDateTime::MIN)
            }
            Self::WeekWithin(grain) => Self::Week.floor(wall).max(grain.floor(wall)),
        }
    }

    /// The start of the bucket after the one that holds `wall`.
    pub fn next(self, wall: NaiveDateTime) -> NaiveDateTime {
        match self {
            Self::Grain(grain) => grain.next(wall),
            Self::Week => (self.floor(wall).checked_add_signed(Duration::weeks(1)))
                .unwrap_or(NaiveDateTime::MAX),
            Self::WeekWithin(grain) => Self::Week.next(wall).min(grain.next(wall)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_week_runs_from_monday_and_is_cut_only_by_a_grain_that_is_asked_for() {
        // 1 January 2026 is a Thursday, and 1 March a Sunday.
        for (grain, day, bucket) in [
            (None, "2026-01-01", ["2025-12-29", "2026-01-05"]),
            (None, "2026-01-05", ["2026-01-05", "2026-01-12"]),
            (None, "2026-03-01", ["2026-02-23", "2026-03-02"]),
            (
                Some(Grain::Year),
                "2025-12-31",
                ["2025-12-29", "2026-01-01"],
            ),
            (
                Some(Grain::Year),
                "2026-03-01",
                ["2026-02-23", "2026-03-02"],
            ),
            (
                Some(Grain::Month),
                "2026-03-01",
                ["2026-03-01", "2026-03-02"],
            ),
            (Some(Grain::Day), "2026-01-01", ["2026-01-01", "2026-01-02"]),
        ] {
            let interval = Interval::finest(grain, true).unwrap();
            let wall = format!("{day}T23:59:59").parse().unwrap();
            assert_eq!(
                [interval.floor(wall), interval.next(wall)].map(|edge| edge.to_string()),
                bucket.map(|day| format!("{day} 00:00:00"))
            );
        }
    }
}
