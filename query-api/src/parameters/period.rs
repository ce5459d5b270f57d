//! The time that a report covers: `start` and `end`, their defaults, widened to whole buckets.
//!
//! Buckets are on the wall clock, so those of the hour that repeats in autumn each hold two
//! ranges of time. A period is thus both a range of instants and a range of buckets: the first
//! covers both ranges, and the second drops the buckets that lie between them.

use std::ops::{Range, RangeInclusive};

use chrono::{
    DateTime, FixedOffset, Months, NaiveDate, NaiveDateTime, SubsecRound, TimeDelta, Timelike, Utc,
};
use chrono_tz::Tz;
use esm_schemas::{EARLIEST_TIME, Grain};
use esm_time::Interval;
use esm_time::moment::{Moment, TICK, wall_at};

use crate::error::QueryError;

/// No clock has gone back by more minutes than this since events could be stored.
const MAX_CLOCK_SHIFT_MINUTES: i64 = 180;

#[derive(Clone)]
pub(crate) struct Period {
    zone: Tz,
    now: DateTime<Utc>,
    /// `None` is no bound. With a time dimension these are on the wall clock, at buckets' edges.
    start: Option<Moment>,
    end: Option<Moment>,
    has_buckets: bool,
    /// Whether it reaches beyond a `start` or an `end` that was given.
    is_widened: bool,
}

impl Period {
    pub(crate) fn new(
        start: Option<Moment>,
        end: Option<Moment>,
        interval: Option<Interval>,
        zone: Tz,
        now: DateTime<Utc>,
    ) -> Result<Self, QueryError> {
        let period = |start, end| Self {
            zone,
            now,
            start,
            end,
            has_buckets: interval.is_some(),
            is_widened: false,
        };
        let given = (start, end);
        if let Some((start, end)) = start.zip(end) {
            let is_backward = if start.offset == end.offset {
                start.first > end.last
            } else {
                start.first_instant(zone) > end.last_instant(zone)
            };
            if is_backward {
                return Err(QueryError::Invalid(
                    "The report's start is after its end. Swap them.".into(),
                ));
            }
        }
        let end = match (start, end) {
            (_, Some(end)) => end,
            (None, None) if interval.is_none() => return Ok(period(None, None)),
            (Some(start), None) if start.first_instant(zone) > now => start,
            _ => Moment::second_of(now),
        };
        let Some(interval) = interval else {
            return Ok(period(start, Some(end)));
        };

        let last = end.last_instant(zone);
        let start = start.unwrap_or_else(|| default_start(last, interval, zone));
        let first = start.first_instant(zone);
        // A range of instants that crosses the change of the clocks shows times on the wall that
        // are before those at its start, or after those at its end.
        let minutes = || (0..=MAX_CLOCK_SHIFT_MINUTES).map(TimeDelta::minutes);
        let wall = |instant| wall_at(instant, zone);
        let low = match start.offset {
            None => start.first,
            Some(_) => {
                let from = Grain::Minute.floor(first.naive_utc()).and_utc();
                let steps = minutes()
                    .map(|step| from + step)
                    .take_while(|at| *at <= last);
                steps.map(wall).fold(wall(first), Ord::min)
            }
        };
        let high = match end.offset {
            None => end.last,
            Some(_) => {
                let from = Grain::Minute.next(last.naive_utc()).and_utc() - TICK;
                let steps = minutes()
                    .map(|step| from - step)
                    .take_while(|at| *at >= first);
                steps.map(wall).fold(wall(last), Ord::max)
            }
        };
        let low = interval.floor(clamp_year(low));
        let high = interval.next(clamp_year(high).max(low)) - TICK;
        let whole = Moment {
            first: low,
            last: high,
            offset: None,
        };
        Ok(Self {
            is_widened: given.0.is_some() && whole.first_instant(zone) < first
                || given.1.is_some() && whole.last_instant(zone) > last,
            ..period(Some(whole), Some(whole))
        })
    }

    /// These instants, in the same zone.
    pub(crate) fn of_instants(&self, range: &Range<i64>) -> Self {
        let moment = |micros| {
            let at = (DateTime::UNIX_EPOCH + TimeDelta::microseconds(micros)).naive_utc();
            Some(Moment {
                first: at,
                last: at,
                offset: FixedOffset::east_opt(0),
            })
        };
        Self {
            start: moment(range.start),
            end: moment(range.end - 1),
            has_buckets: false,
            is_widened: false,
            ..*self
        }
    }

    pub(crate) fn is_widened(&self) -> bool {
        self.is_widened
    }

    /// With a time dimension: from the start of the first bucket to the last tick of the last.
    pub(crate) fn buckets(&self) -> Option<RangeInclusive<NaiveDateTime>> {
        self.has_buckets
            .then_some(self.start?.first..=self.end?.last)
    }

    /// When the report was asked for.
    pub(crate) fn now(&self) -> DateTime<Utc> {
        self.now
    }

    /// In microseconds.
    pub(crate) fn instants(&self) -> Range<i64> {
        let first = self
            .start
            .map(|start| start.first_instant(self.zone).timestamp_micros());
        let last = self
            .end
            .map(|end| end.last_instant(self.zone).timestamp_micros());
        first.unwrap_or(i64::MIN)..last.map_or(i64::MAX, |last| last + 1)
    }

    /// Values for `start` and `end` that name this same period.
    pub(crate) fn spelled(&self) -> [Option<String>; 2] {
        // `plain` is the fraction that is left out: 0 for a start, 999999 for an end.
        let spell = |time: NaiveDateTime, offset: Option<FixedOffset>, plain: u32| {
            let (time, suffix) = match offset.map(|offset| (time - offset).and_utc()) {
                None => (time, ""),
                Some(instant) => match wall_at(instant, self.zone) {
                    wall if wall.and_local_timezone(self.zone).single().is_some() => (wall, ""),
                    _ => (instant.naive_utc(), "Z"),
                },
            };
            let time = clamp_year(time);
            let fraction = if time.nanosecond() / 1000 == plain {
                ""
            } else {
                "%.6f"
            };
            time.format(&format!("%Y-%m-%dT%H:%M:%S{fraction}{suffix}"))
                .to_string()
        };
        [
            self.start.map(|start| spell(start.first, start.offset, 0)),
            self.end.map(|end| spell(end.last, end.offset, 999_999)),
        ]
    }

    /// The first and the last date. All time is from the earliest that events may have to today.
    pub(crate) fn dates(&self) -> (NaiveDate, NaiveDate) {
        let date = |instant| wall_at(instant, self.zone).date();
        let earliest = DateTime::UNIX_EPOCH + TimeDelta::microseconds(EARLIEST_TIME);
        let first = self.start.map(|start| date(start.first_instant(self.zone)));
        let last = self.end.map_or(self.now, |end| end.last_instant(self.zone));
        (first.unwrap_or(earliest.date_naive()), date(last))
    }
}

fn default_start(last: DateTime<Utc>, interval: Interval, zone: Tz) -> Moment {
    let on_wall = |first| Moment {
        first,
        last: first,
        offset: None,
    };
    let wall = wall_at(last, zone).trunc_subsecs(0);
    let Interval::Grain(grain) = interval else {
        return on_wall(wall - TimeDelta::weeks(12));
    };
    match grain {
        Grain::Year | Grain::Month => on_wall(wall - Months::new(12)),
        Grain::Day => on_wall(wall - TimeDelta::days(30)),
        Grain::Hour => Moment::second_of(last - TimeDelta::hours(24)),
        Grain::Minute => Moment::second_of(last - TimeDelta::minutes(60)),
    }
}

/// The nearest time whose year has four digits.
fn clamp_year(wall: NaiveDateTime) -> NaiveDateTime {
    let new_year = |year| NaiveDateTime::from(NaiveDate::from_yo_opt(year, 1).unwrap_or_default());
    wall.clamp(new_year(1000), new_year(10_000) - TICK)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ZONE: Tz = chrono_tz::America::Los_Angeles;

    fn period(start: &str, end: &str, grain: Option<Grain>, now: &str) -> Period {
        let moment = |text: &str| (!text.is_empty()).then(|| Moment::parse(text).unwrap());
        Period::new(
            moment(start),
            moment(end),
            grain.map(Interval::from),
            ZONE,
            now.parse().unwrap(),
        )
        .unwrap()
    }

    fn spelled(period: &Period) -> [String; 2] {
        period.spelled().map(Option::unwrap_or_default)
    }

    #[test]
    fn start_defaults_by_the_finest_time_dimension() {
        for (grain, start, end) in [
            (Grain::Year, "2025-01-01T00:00:00", "2026-12-31T23:59:59"),
            (Grain::Month, "2025-06-01T00:00:00", "2026-06-30T23:59:59"),
            (Grain::Day, "2026-05-16T00:00:00", "2026-06-15T23:59:59"),
            (Grain::Hour, "2026-06-14T12:00:00", "2026-06-15T12:59:59"),
            (Grain::Minute, "2026-06-15T11:34:00", "2026-06-15T12:34:59"),
        ] {
            let period = period("", "", Some(grain), "2026-06-15T19:34:56Z");
            assert_eq!(spelled(&period), [start, end]);
        }
    }

    #[test]
    fn the_last_sixty_minutes_keep_every_minute_when_the_clocks_go_back() {
        // 01:30 for the second time: the past hour showed 01:30 to 01:59, then 01:00 to 01:30.
        let period = period("", "", Some(Grain::Minute), "2026-11-01T09:30:00Z");
        assert_eq!(
            spelled(&period),
            ["2026-11-01T01:00:00", "2026-11-01T01:59:59"]
        );
    }

    #[test]
    fn days_and_hours_are_as_long_as_the_clock_makes_them() {
        for (named, hours) in [
            ("2026-03-08", 23),
            ("2026-11-01", 25),
            ("2026-03-08T01", 1),
            ("2026-03-08T02", 0),
            ("2026-11-01T00", 1),
            ("2026-11-01T01", 2),
            ("2026-11-01T01-08:00", 1),
        ] {
            let range = period(named, named, None, "2027-01-01T00:00:00Z").instants();
            assert_eq!(
                range.end - range.start,
                hours * esm_time::micros::HOUR,
                "{named}"
            );
        }
    }

    #[test]
    fn a_period_spelled_out_is_the_same_period() {
        let moments = [
            "",
            "0",
            "2026",
            "2026-03-08T02:30",
            "2026-03-08T10:00:00.250Z",
            "2026-11-01T01:10",
            "2026-11-01T01:50-07:00",
            "2026-11-01T01:10-08",
            "1793525400123",
            "2030-02 05:30",
            "9999",
        ];
        let now = "2026-11-01T09:30:00Z";
        let mut checked = 0;
        for grain in Grain::ALL.map(Some).into_iter().chain([None]) {
            for (start, end) in moments
                .iter()
                .flat_map(|start| moments.map(|end| (start, end)))
            {
                let [start, end] = [start, end].map(|text| Moment::parse(text).ok());
                let Ok(first) = Period::new(
                    start,
                    end,
                    grain.map(Interval::from),
                    ZONE,
                    now.parse().unwrap(),
                ) else {
                    continue;
                };
                let [start, end] = spelled(&first);
                let again = period(&start, &end, grain, "2029-01-01T00:00:00Z");
                assert_eq!(
                    again.instants(),
                    first.instants(),
                    "{start} {end} {grain:?}"
                );
                assert_eq!(again.buckets(), first.buckets());
                checked += 1;
            }
        }
        assert!(checked > 400, "{checked}");
    }
}
