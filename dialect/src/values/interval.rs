//! Intervals: months, days and microseconds, which stay apart since months and days vary in length.

use std::fmt;
use std::sync::LazyLock;

use chrono::{Datelike, Months, NaiveDateTime};
use esm_time::micros::{DAY, HOUR, MINUTE, SECOND};
use regex::Regex;

use super::datetime::{self, add_micros, micros_of_day};
use super::unit::Unit;
use super::zone::Zone;
use crate::error::{Code, Result, division_by_zero, out_of_range};

/// Sums saturate here, and are refused as out of range when they are stored.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Interval {
    pub(crate) months: i64,
    pub(crate) days: i64,
    pub(crate) micros: i64,
}

static PART: LazyLock<Regex> = LazyLock::new(|| {
    let clock = r"(?<hours>[0-9]+):(?<minutes>[0-9]{1,2})(?::(?<seconds>[0-9]{1,2}(?:\.[0-9]*)?))?";
    let years = r"(?<years>[0-9]+)-(?<months>[0-9]+)";
    let amount = r"(?<amount>[0-9]+\.?[0-9]*|\.[0-9]+) *(?<unit>[a-z]*)";
    Regex::new(&format!(
        r"^[ ,@]*(?<sign>[-+]?) *(?:{clock}|{years}|{amount})"
    ))
    .expect("a valid pattern")
});

impl Interval {
    pub(crate) fn new(months: i64, days: i64, micros: i64) -> Self {
        Self {
            months,
            days,
            micros,
        }
    }

    pub(crate) fn of_micros(micros: i64) -> Self {
        Self::new(0, 0, micros)
    }

    /// What intervals are compared by: a month is 30 days, and a day 24 hours.
    pub(crate) fn span(self) -> i128 {
        (i128::from(self.months) * 30 + i128::from(self.days)) * i128::from(DAY)
            + i128::from(self.micros)
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self::new(
            self.months.saturating_add(other.months),
            self.days.saturating_add(other.days),
            self.micros.saturating_add(other.micros),
        )
    }

    pub(crate) fn negated(self) -> Self {
        Self::new(
            self.months.saturating_neg(),
            self.days.saturating_neg(),
            self.micros.saturating_neg(),
        )
    }

    pub(crate) fn times(self, factor: f64) -> Result<Self> {
        self.scaled(|part| part * factor)
    }

    pub(crate) fn divided(self, divisor: f64) -> Result<Self> {
        if divisor == 0.0 {
            return Err(division_by_zero());
        }
        self.scaled(|part| part / divisor)
    }

    /// A fraction of a month goes into the days, and one of a day into the time.
    fn scaled(self, scale: impl Fn(f64) -> f64) -> Result<Self> {
        let to_micros = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let (months, days) = (scale(self.months as f64), scale(self.days as f64));
        let more_days = to_micros(months.fract() * 30.0);
        let seconds = to_micros((days.fract() + more_days.fract()) * 86_400.0);
        let whole_days = (seconds / 86_400.0).trunc();
        let micros = scale(self.micros as f64) + (seconds - whole_days * 86_400.0) * 1e6;
        if !micros.is_finite() {
            return Err(out_of_range("interval"));
        }
        let days = days.trunc() + more_days.trunc() + whole_days;
        Ok(Self::new(
            months as i64,
            days as i64,
            micros.round_ties_even() as i64,
        ))
    }

    /// Each 24 hours become a day.
    pub(crate) fn justify_hours(self) -> Self {
        let (days, micros) = carry(self.days, self.micros, DAY);
        Self {
            days,
            micros,
            ..self
        }
    }

    /// Each 30 days become a month.
    pub(crate) fn justify_days(self) -> Self {
        let (months, days) = carry(self.months, self.days, 30);
        Self {
            months,
            days,
            ..self
        }
    }

    pub(crate) fn justify(self) -> Self {
        let (span, day) = (self.span(), i128::from(DAY));
        Self::new(
            (span / day / 30) as i64,
            (span / day % 30) as i64,
            (span % day) as i64,
        )
    }

    /// Months and days are added on the zone's calendar, and then the time.
    pub(crate) fn after(self, mut time: NaiveDateTime, zone: Zone) -> Result<NaiveDateTime> {
        if self.months != 0 {
            let months = Months::new(self.months.unsigned_abs().try_into().unwrap_or(u32::MAX));
            let moved = match zone.local(time)? {
                local if self.months > 0 => local.checked_add_months(months),
                local => local.checked_sub_months(months),
            };
            time = zone.instant(moved.ok_or_else(|| out_of_range("timestamp"))?)?;
        }
        if self.days != 0 {
            time = zone.instant(add_micros(
                zone.local(time)?,
                self.days.saturating_mul(DAY),
            )?)?;
        }
        add_micros(time, self.micros)
    }

    /// In years, months and days, as a person's age is told.
    pub(crate) fn age(later: NaiveDateTime, earlier: NaiveDateTime) -> Self {
        if later < earlier {
            return Self::age(earlier, later).negated();
        }
        let month = |time: NaiveDateTime| i64::from(time.year()) * 12 + i64::from(time.month());
        let micros = micros_of_day(later.time()) - micros_of_day(earlier.time());
        let days = i64::from(later.day()) - i64::from(earlier.day()) + micros.div_euclid(DAY);
        let length = i64::from(earlier.num_days_in_month());
        let borrowed = if days < 0 { days.div_euclid(length) } else { 0 };
        Self::new(
            month(later) - month(earlier) + borrowed,
            days - borrowed * length,
            micros.rem_euclid(DAY),
        )
    }

    pub(crate) fn of(amount: f64, unit: Unit) -> Option<Self> {
        let months = |months: f64| Self::new((amount * months).round_ties_even() as i64, 0, 0);
        let days = |days: f64| {
            Self::new(
                0,
                days as i64,
                (days.fract() * DAY as f64).round_ties_even() as i64,
            )
        };
        let micros = |size: i64| {
            let fraction = (amount.fract() * size as f64).round_ties_even() as i64;
            Self::of_micros(
                (amount as i64)
                    .saturating_mul(size)
                    .saturating_add(fraction),
            )
        };
        Some(match unit {
            Unit::Millennium => months(12_000.0),
            Unit::Century => months(1200.0),
            Unit::Decade => months(120.0),
            Unit::Year => months(12.0),
            Unit::Month => Self::new(amount as i64, 0, 0).plus(days(amount.fract() * 30.0)),
            Unit::Week => days(amount.trunc() * 7.0).plus(days(amount.fract() * 7.0)),
            Unit::Day => days(amount),
            Unit::Hour => micros(HOUR),
            Unit::Minute => micros(MINUTE),
            Unit::Second => micros(SECOND),
            Unit::Millisecond => micros(1000),
            Unit::Microsecond => micros(1),
            _ => return None,
        })
    }

    /// A last number without a unit has `default`.
    pub(crate) fn parse(text: &str, default: Unit) -> Result<Self> {
        let lower = text.trim().to_lowercase();
        let parsed = match (lower.strip_prefix('p'), lower.strip_suffix("ago")) {
            (Some(iso), _) => {
                let (date, time) = iso.split_once('t').unwrap_or((iso, ""));
                Self::parse_parts(&format!("{} {time}", date.replace('m', "mon")), Unit::Epoch)
            }
            (_, Some(past)) => Self::parse_parts(past.trim(), default).map(Self::negated),
            _ => Self::parse_parts(&lower, default),
        };
        parsed.ok_or_else(|| {
            Code::InvalidDatetime
                .because(format!(
                    "invalid input syntax for type interval: \"{text}\""
                ))
                .with_hint("Write it as '3 days', '1 month' or '1 day 02:30:00'.")
        })
    }

    fn parse_parts(text: &str, default: Unit) -> Option<Self> {
        let (mut total, mut rest) = (Self::default(), text.trim());
        loop {
            let part = PART.captures(rest)?;
            rest = &rest[part.get(0)?.end()..];
            let of = |name, unit| {
                Self::of(
                    part.name(name)
                        .map_or(Ok(0.0), |part| part.as_str().parse())
                        .ok()?,
                    unit,
                )
            };
            let unit = match part.name("unit").map(|unit| unit.as_str()) {
                None => Unit::Second,
                Some("") if rest.is_empty() => default,
                Some("") => rest.contains(':').then_some(Unit::Day)?,
                Some(name) => Unit::named(name)?,
            };
            let sizes = [
                of("amount", unit)?,
                of("years", Unit::Year)?,
                of("months", Unit::Month)?,
                of("hours", Unit::Hour)?,
                of("minutes", Unit::Minute)?,
                of("seconds", Unit::Second)?,
            ];
            let size = sizes.into_iter().fold(Self::default(), Self::plus);
            total = total.plus(if &part["sign"] == "-" {
                size.negated()
            } else {
                size
            });
            if rest.is_empty() {
                return Some(total);
            }
        }
    }
}

/// Moves whole multiples of `size` from `low` to `high`, and leaves both with one sign.
fn carry(high: i64, low: i64, size: i64) -> (i64, i64) {
    let (high, low) = (high + low / size, low % size);
    match high.signum() * low.signum() {
        -1 => (high - high.signum(), low + high.signum() * size),
        _ => (high, low),
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut parts, mut follows_negative) = (Vec::new(), false);
        let mut sign = |amount: i64| match std::mem::replace(&mut follows_negative, amount < 0) {
            _ if amount < 0 => "-",
            true => "+",
            false => "",
        };
        for (amount, unit) in [
            (self.months / 12, "year"),
            (self.months % 12, "mon"),
            (self.days, "day"),
        ] {
            if amount != 0 {
                let plural = if amount == 1 { "" } else { "s" };
                parts.push(format!(
                    "{}{} {unit}{plural}",
                    sign(amount),
                    amount.unsigned_abs()
                ));
            }
        }
        if self.micros != 0 || parts.is_empty() {
            parts.push(
                sign(self.micros).to_owned() + &datetime::print_clock(self.micros.unsigned_abs()),
            );
        }
        out.write_str(&parts.join(" "))
    }
}
