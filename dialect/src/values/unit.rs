//! The units of time, as `extract`, `date_trunc` and intervals name them.

use esm_time::micros::{DAY, HOUR, MINUTE, SECOND};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unit {
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    Dow,
    Isodow,
    Doy,
    Isoyear,
    Julian,
    Epoch,
    Timezone,
    TimezoneHour,
    TimezoneMinute,
}

/// The first name of each is the usual one.
const NAMES: [(Unit, &str); 22] = [
    (Unit::Microsecond, "microsecond microseconds us usec usecs"),
    (Unit::Millisecond, "millisecond milliseconds ms msec msecs"),
    (Unit::Second, "second seconds s sec secs"),
    (Unit::Minute, "minute minutes m min mins"),
    (Unit::Hour, "hour hours h hr hrs"),
    (Unit::Day, "day days d"),
    (Unit::Week, "week weeks w"),
    (Unit::Month, "month months mon mons"),
    (Unit::Quarter, "quarter qtr"),
    (Unit::Year, "year years y yr yrs"),
    (Unit::Decade, "decade decades"),
    (Unit::Century, "century centuries"),
    (Unit::Millennium, "millennium millennia millenniums"),
    (Unit::Dow, "dow"),
    (Unit::Isodow, "isodow"),
    (Unit::Doy, "doy"),
    (Unit::Isoyear, "isoyear"),
    (Unit::Julian, "julian"),
    (Unit::Epoch, "epoch"),
    (Unit::Timezone, "timezone"),
    (Unit::TimezoneHour, "timezone_hour"),
    (Unit::TimezoneMinute, "timezone_minute"),
];

impl Unit {
    pub(crate) fn named(name: &str) -> Option<Self> {
        let has_it = |names: &str| {
            names
                .split(' ')
                .any(|known| known.eq_ignore_ascii_case(name))
        };
        NAMES
            .iter()
            .find(|(_, names)| has_it(names))
            .map(|(unit, _)| *unit)
    }

    pub(crate) fn name(self) -> &'static str {
        NAMES[self as usize].1.split(' ').next().unwrap_or_default()
    }

    /// The digits after the point of this field. `extract` gives it without the point.
    pub(crate) fn scale(self) -> u8 {
        match self {
            Self::Millisecond => 3,
            Self::Second | Self::Epoch => 6,
            _ => 0,
        }
    }

    pub(super) fn micros(self) -> Option<i64> {
        [1, 1000, SECOND, MINUTE, HOUR, DAY]
            .get(self as usize)
            .copied()
    }
}
