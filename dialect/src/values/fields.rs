//! What `extract` and `date_trunc` give for each unit.

use chrono::{Datelike, NaiveDate, NaiveDateTime};
use esm_time::micros::{DAY, HOUR, MINUTE, SECOND};

use super::datetime::{self, add_micros, micros_of_day};
use super::interval::Interval;
use super::unit::Unit;

/// The number of 1970-01-01 among Julian days.
pub(crate) const JULIAN_EPOCH: i64 = 2_440_588;

/// `offset` is that of the zone in which `time` is local, in seconds.
pub(crate) fn extract(unit: Unit, time: NaiveDateTime, offset: i64) -> i64 {
    let (year, clock) = (i64::from(time.year()), micros_of_day(time.time()));
    match unit {
        Unit::Microsecond | Unit::Millisecond | Unit::Second => clock % MINUTE,
        Unit::Minute => clock / MINUTE % 60,
        Unit::Hour => clock / HOUR,
        Unit::Day => time.day().into(),
        Unit::Week => time.iso_week().week().into(),
        Unit::Month => time.month().into(),
        Unit::Quarter => time.quarter().into(),
        Unit::Year => year - i64::from(year < 1),
        Unit::Decade => year.div_euclid(10),
        Unit::Century => (year + 99) / 100,
        Unit::Millennium => (year + 999) / 1000,
        Unit::Dow => time.weekday().num_days_from_sunday().into(),
        Unit::Isodow => time.weekday().number_from_monday().into(),
        Unit::Doy => time.ordinal().into(),
        Unit::Isoyear => time.iso_week().year().into(),
        Unit::Julian => i64::from(time.date().to_epoch_days()) + JULIAN_EPOCH,
        Unit::Epoch => datetime::micros(time) - offset * SECOND,
        Unit::Timezone => offset,
        Unit::TimezoneHour => offset / 3600,
        Unit::TimezoneMinute => offset / 60 % 60,
    }
}

/// `None` if an interval has no such field.
pub(crate) fn extract_from_interval(unit: Unit, interval: Interval) -> Option<i64> {
    let Interval {
        months,
        days,
        micros,
    } = interval;
    Some(match unit {
        Unit::Microsecond | Unit::Millisecond | Unit::Second => micros % MINUTE,
        Unit::Minute => micros / MINUTE % 60,
        Unit::Hour => micros / HOUR,
        Unit::Day => days,
        Unit::Month => months % 12,
        Unit::Quarter => months % 12 / 3 + 1,
        Unit::Year => months / 12,
        Unit::Decade => months / 120,
        Unit::Century => months / 1200,
        Unit::Millennium => months / 12_000,
        // A year is 365.25 days.
        Unit::Epoch => (months / 12 * 1461 + (months % 12 * 30 + days) * 4)
            .checked_mul(DAY / 4)?
            .checked_add(micros)?,
        _ => return None,
    })
}

pub(crate) fn truncate(unit: Unit, time: NaiveDateTime) -> Option<NaiveDateTime> {
    if let Some(size) = unit.micros() {
        return add_micros(time, -(micros_of_day(time.time()) % size)).ok();
    }
    let year = time.year();
    let (year, month) = match unit {
        Unit::Week => {
            return Some(
                time.date()
                    .week(chrono::Weekday::Mon)
                    .checked_first_day()?
                    .into(),
            );
        }
        Unit::Month => (year, time.month()),
        Unit::Quarter => (year, time.quarter() * 3 - 2),
        Unit::Year => (year, 1),
        Unit::Decade => (year - year.rem_euclid(10), 1),
        Unit::Century => (year - (year - 1).rem_euclid(100), 1),
        Unit::Millennium => (year - (year - 1).rem_euclid(1000), 1),
        _ => return None,
    };
    Some(NaiveDate::from_ymd_opt(year, month, 1)?.into())
}

pub(crate) fn truncate_interval(unit: Unit, interval: Interval) -> Option<Interval> {
    let months = match unit {
        Unit::Day => {
            return Some(Interval {
                micros: 0,
                ..interval
            });
        }
        Unit::Month => 1,
        Unit::Quarter => 3,
        Unit::Year => 12,
        Unit::Decade => 120,
        Unit::Century => 1200,
        Unit::Millennium => 12_000,
        _ => {
            let micros = interval.micros - interval.micros % unit.micros()?;
            return Some(Interval { micros, ..interval });
        }
    };
    Some(Interval::new(
        interval.months - interval.months % months,
        0,
        0,
    ))
}
