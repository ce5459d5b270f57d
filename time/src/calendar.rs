//! Instants to wall-clock buckets, for millions of rows. Days of 23 and 25 hours come out right, and
//! the hour that repeats in autumn is one bucket.

use chrono::{DateTime, NaiveDate, NaiveDateTime, Offset, TimeZone};
use chrono_tz::Tz;
use hashbrown::HashMap;

use crate::micros::SECOND;
use crate::seconds::{DAY, HOUR, MINUTE};
use crate::{Grain, Interval};

/// Wall-clock seconds since 1970 as a date and time.
pub fn wall_clock(seconds: i64) -> NaiveDateTime {
    DateTime::from_timestamp(seconds, 0)
        .unwrap_or_default()
        .naive_utc()
}

/// Days since 1970 as a date.
pub fn date(day: i32) -> NaiveDate {
    wall_clock(i64::from(day) * DAY).date()
}

/// Maps instants to the buckets of one zone, and caches the zone's offsets.
pub struct Calendar {
    zone: Tz,
    /// The offset by hour of UTC. An hour in which the offset changes is not cached.
    offsets: HashMap<i64, i64>,
    last_hour: (i64, i64),
}

impl Calendar {
    pub fn new(zone: Tz) -> Self {
        Self {
            zone,
            offsets: HashMap::new(),
            last_hour: (i64::MIN, 0),
        }
    }

    /// Seconds ahead of UTC at this instant.
    #[inline]
    pub fn offset(&mut self, micros: i64) -> i64 {
        let seconds = micros.div_euclid(SECOND);
        match self.last_hour {
            (hour, offset) if hour == seconds.div_euclid(HOUR) => offset,
            _ => self.look_up(seconds),
        }
    }

    fn look_up(&mut self, seconds: i64) -> i64 {
        let hour = seconds.div_euclid(HOUR);
        let at = |seconds| {
            i64::from(
                self.zone
                    .offset_from_utc_datetime(&wall_clock(seconds))
                    .fix()
                    .local_minus_utc(),
            )
        };
        let offset = match self.offsets.get(&hour) {
            Some(offset) => *offset,
            None if at(hour * HOUR) != at(hour * HOUR + HOUR - 1) => return at(seconds),
            None => *self.offsets.entry(hour).or_insert(at(seconds)),
        };
        self.last_hour = (hour, offset);
        offset
    }

    /// The local date, as days since 1970.
    #[inline]
    pub fn day(&mut self, micros: i64) -> i32 {
        (self.bucket(micros, Grain::Day) / DAY) as i32
    }

    /// The start of the instant's bucket, as wall-clock seconds since 1970.
    #[inline]
    pub fn bucket(&mut self, micros: i64, interval: impl Into<Interval>) -> i64 {
        let wall = micros.div_euclid(SECOND) + self.offset(micros);
        match interval.into() {
            Interval::Grain(Grain::Minute) => wall - wall.rem_euclid(MINUTE),
            Interval::Grain(Grain::Hour) => wall - wall.rem_euclid(HOUR),
            Interval::Grain(Grain::Day) => wall - wall.rem_euclid(DAY),
            longer => longer.floor(wall_clock(wall)).and_utc().timestamp(),
        }
    }
}
