//! Functions of dates, times and intervals.

use bigdecimal::BigDecimal;
use chrono::{NaiveDateTime, SubsecRound};
use datafusion::logical_expr::Expr;
use esm_time::micros::DAY;

use super::Call;
use crate::error::{Error, Result, invalid, out_of_range, unsupported};
use crate::kernel::Value;
use crate::types::Type::{self, Date, Float8, Int8, Text, Time, Timestamp, Timestamptz};
use crate::values::Datum;
use crate::values::datetime::{self, add_micros, clock, micros_of_day, time_of};
use crate::values::fields;
use crate::values::interval::Interval;
use crate::values::unit::Unit;
use crate::values::zone::Zone;

const SPAN: Type = Type::Interval;

/// The parameters of `make_interval`, which is mostly called with their names.
pub(crate) const INTERVAL_PARTS: [&str; 7] =
    ["years", "months", "weeks", "days", "hours", "mins", "secs"];

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let (cx, zone) = (call.cx, call.cx.time.zone);
    let now = || Value::literal(cx.time.now, Timestamptz);
    let value = match (call.name, call.args.len()) {
        (
            "now"
            | "current_timestamp"
            | "transaction_timestamp"
            | "statement_timestamp"
            | "clock_timestamp",
            0,
        ) => now(),
        ("current_timestamp" | "localtimestamp", 1)
            if let Some(Datum::Int(digits)) = call.args[0].constant() =>
        {
            let rounded = cx.time.now.round_subsecs(digits.clamp(0, 6) as u16);
            cx.cast(
                &Value::literal(rounded, Timestamptz)?,
                &cx.call(call.name, &[])?.ty,
            )
        }
        ("localtimestamp", 0) => cx.cast(&now()?, &Timestamp),
        ("current_date" | "today", 0) => cx.cast(&now()?, &Date),
        ("localtime" | "current_time", 0) => cx.cast(&now()?, &Time),
        ("report_date", 0) => Value::literal(
            cx.session
                .now
                .with_timezone(&cx.session.report_zone)
                .date_naive(),
            Date,
        ),
        ("timezone", 2) => at_time_zone(call),
        ("extract", 2) => extract(call),
        ("date_part" | "datepart", 2) => cx.cast(&extract(call)?, &Float8),
        ("date_trunc" | "datetrunc", 2) => truncate(call, zone),
        ("date_trunc", 3) => {
            let args = call.args_as(&[Text, Timestamptz, Text])?;
            truncate(
                Call {
                    args: &args[..2],
                    ..call
                },
                Zone::parse(&constant(&args[2], "UTC")?)?,
            )
        }
        ("date_bin", 2 | 3) => {
            let ty = super::cast::common_type(call.args[1..].iter().map(|arg| &arg.ty))?;
            let ty = if ty == Timestamp {
                Timestamp
            } else {
                Timestamptz
            };
            call.strict(&[SPAN, ty.clone(), ty.clone()], ty, bin)
        }
        ("age", 1) => cx.call(
            "age",
            &[cx.call("current_date", &[])?, call.args[0].clone()],
        ),
        ("age", 2) => {
            let (args, _) = call.unified()?;
            let local = args
                .iter()
                .map(|arg| cx.cast(arg, &Timestamp))
                .collect::<Result<_>>()?;
            Ok(cx.strict("age", local, SPAN, |row| {
                Ok(Interval::age(*row[0].timestamp(), *row[1].timestamp()))
            }))
        }
        ("justify_hours", 1) => {
            call.strict(&[SPAN], SPAN, |row| Ok(row[0].interval().justify_hours()))
        }
        ("justify_days", 1) => {
            call.strict(&[SPAN], SPAN, |row| Ok(row[0].interval().justify_days()))
        }
        ("justify_interval", 1) => {
            call.strict(&[SPAN], SPAN, |row| Ok(row[0].interval().justify()))
        }
        ("isfinite", 1) if call.ty(0).is_dated() => {
            Ok(cx.strict(call.name, call.args.to_vec(), Type::Bool, |_| Ok(true)))
        }
        ("make_date", 3) => call.strict(&[Int8, Int8, Int8], Date, |row| {
            datetime::date(*row[0].int(), *row[1].int(), *row[2].int())
        }),
        ("make_time", 3) => call.strict(&[Int8, Int8, Float8], Time, |row| {
            Ok(time_of(clock(
                *row[0].int(),
                *row[1].int(),
                *row[2].float(),
            )?))
        }),
        ("make_timestamp", 6) => call.strict(
            &[Int8, Int8, Int8, Int8, Int8, Float8],
            Timestamp,
            make_timestamp,
        ),
        ("make_timestamptz", 6 | 7) => call.strict(
            &[Int8, Int8, Int8, Int8, Int8, Float8, Text],
            Timestamptz,
            move |row| {
                row.get(6)
                    .map_or(Ok(zone), |name| Zone::parse_suffix(name.text()))?
                    .instant(make_timestamp(row)?)
            },
        ),
        ("make_interval", 1..=7) => call.strict(&[const { Float8 }; 7], SPAN, |row| {
            let units = [
                Unit::Year,
                Unit::Month,
                Unit::Week,
                Unit::Day,
                Unit::Hour,
                Unit::Minute,
                Unit::Second,
            ];
            let parts = row
                .iter()
                .zip(units)
                .filter_map(|(amount, unit)| Interval::of(*amount.float(), unit));
            Ok(parts.fold(Interval::default(), Interval::plus))
        }),
        ("to_timestamp", 1) if call.ty(0).is_number() => {
            call.strict(&[Float8], Timestamptz, |row| {
                datetime::from_micros((row[0].float() * 1e6).round_ties_even() as i64)
            })
        }
        ("overlaps", 4) => overlaps(call),
        _ => return Ok(None),
    };
    value.map(Some)
}

fn make_timestamp(row: &[Datum]) -> Result<NaiveDateTime> {
    let [year, month, day, hour, minute] = [0, 1, 2, 3, 4].map(|at| *row[at].int());
    add_micros(
        datetime::date(year, month, day)?.into(),
        clock(hour, minute, *row[5].float())?,
    )
}

/// The text of a constant. A null, which a parameter is until it is bound, counts as `default`.
fn constant(value: &Value, default: &str) -> Result<String> {
    match value.constant() {
        Some(Datum::Text(text)) => Ok(text),
        Some(_) => Ok(default.to_owned()),
        None => Err(unsupported(
            "a unit or zone that is not a constant",
            "Write a CASE with one call for each.",
        )),
    }
}

fn unit_of(call: Call) -> Result<Unit> {
    let name = constant(&call.args_as(&[Text])?[0], "second")?;
    Unit::named(&name).ok_or_else(|| {
        invalid(format!("unit \"{name}\" not recognized"))
            .with_hint("Write year, quarter, month, week, day, hour, minute or second.")
    })
}

fn no_such_field(unit: Unit, ty: &Type) -> Error {
    invalid(format!(
        "unit \"{}\" not supported for type {ty}",
        unit.name()
    ))
}

pub(super) fn is_at_time_zone(value: &Value) -> bool {
    matches!(&value.expr, Expr::ScalarFunction(call) if ["local_time", "instant"].contains(&call.name()))
}

/// An instant becomes the time in the zone, and a time in the zone an instant.
fn at_time_zone(call: Call) -> Result<Value> {
    let (cx, is_local) = (call.cx, *call.ty(1) == Timestamp);
    let (from, to) = if is_local {
        (Timestamp, Timestamptz)
    } else {
        (Timestamptz, Timestamp)
    };
    let args = call.args_as(&[if *call.ty(0) == SPAN { SPAN } else { Text }, from])?;
    let zone_of = |name: &Datum| match name {
        Datum::Interval(offset) => Ok(Zone::Fixed(
            (offset.micros.clamp(-DAY, DAY) / 1_000_000) as i32,
        )),
        name => Zone::parse(name.text()),
    };
    match args[0]
        .constant()
        .filter(|name| !name.is_null())
        .map(|name| zone_of(&name))
        .transpose()?
    {
        Some(zone) if is_local => cx.instant(&args[1], zone),
        Some(zone) => cx.local(&args[1], zone),
        None => Ok(cx.strict("timezone", args, to, move |row| {
            match (zone_of(&row[0])?, *row[1].timestamp()) {
                (zone, time) if is_local => zone.instant(time),
                (zone, time) => zone.local(time),
            }
        })),
    }
}

fn extract(call: Call) -> Result<Value> {
    let (cx, unit, ty) = (call.cx, unit_of(call)?, call.ty(1).clone());
    let zone = if ty == Timestamptz {
        cx.time.zone
    } else {
        Zone::UTC
    };
    let is_missing = match ty {
        Time => unit > Unit::Hour && unit != Unit::Epoch,
        Timestamptz => false,
        _ if ty.is_dated() || ty == SPAN => unit >= Unit::Timezone,
        _ => return Err(call.undefined()),
    };
    if is_missing {
        return Err(no_such_field(unit, &ty));
    }
    if unit == Unit::Julian && ty != Date {
        return Err(unsupported(
            "the Julian day of a timestamp",
            "Cast it to date.",
        ));
    }
    let scale = if ty == Date { 0 } else { unit.scale() };
    let field = move |row: &[Datum]| match &row[1] {
        Datum::Interval(interval) => {
            fields::extract_from_interval(unit, *interval).ok_or_else(|| no_such_field(unit, &SPAN))
        }
        Datum::Time(time) => Ok(fields::extract(
            unit,
            datetime::from_micros(micros_of_day(*time))?,
            0,
        )),
        Datum::Date(date) => {
            Ok(fields::extract(unit, (*date).into(), 0) / 10_i64.pow(unit.scale().into()))
        }
        time => Ok(fields::extract(
            unit,
            zone.local(*time.timestamp())?,
            zone.offset(*time.timestamp()).into(),
        )),
    };
    // The index answers `date_part`, which it takes to be in UTC.
    let name = if zone == Zone::UTC {
        "date_part"
    } else {
        "local_part"
    };
    let args = vec![Value::text(unit.name()), call.args[1].clone()];
    match scale {
        0 => cx.cast(&cx.strict(name, args, Int8, field), &Type::FREE),
        _ => Ok(cx.strict(
            "fractional_part",
            args,
            Type::Numeric(Some(scale)),
            move |row| Ok(BigDecimal::new(field(row)?.into(), scale.into())),
        )),
    }
}

fn truncate(call: Call, zone: Zone) -> Result<Value> {
    let (cx, unit, value) = (call.cx, unit_of(call)?, &call.args[1]);
    let name = Value::text(unit.name());
    let of_local =
        move |time| fields::truncate(unit, time).ok_or_else(|| no_such_field(unit, &Timestamp));
    let truncated = |local| {
        cx.strict(
            "date_trunc",
            vec![name.clone(), local],
            Timestamp,
            move |row| of_local(*row[1].timestamp()),
        )
    };
    match value.ty {
        Type::Interval | Time => Ok(cx.strict(
            "truncate_interval",
            vec![name, cx.cast(value, &SPAN)?],
            SPAN,
            move |row| {
                fields::truncate_interval(unit, *row[1].interval())
                    .ok_or_else(|| no_such_field(unit, &SPAN))
            },
        )),
        Timestamp => Ok(truncated(value.clone())),
        Date => cx.instant(&truncated(cx.cast(value, &Timestamp)?), zone),
        Timestamptz if unit >= Unit::Day || zone == Zone::UTC => {
            cx.instant(&truncated(cx.local(value, zone)?), zone)
        }
        // The hour that the clocks show twice stays two hours.
        Timestamptz => Ok(cx.strict(
            "truncate_in_zone",
            vec![name, value.clone(), cx.local(value, zone)?],
            Timestamptz,
            move |row| {
                Ok(*row[1].timestamp() - (*row[2].timestamp() - of_local(*row[2].timestamp())?))
            },
        )),
        _ => Err(call.undefined()),
    }
}

fn bin(row: &[Datum]) -> Result<NaiveDateTime> {
    let (stride, time) = (row[0].interval(), datetime::micros(*row[1].timestamp()));
    let size = i64::try_from(stride.span())
        .ok()
        .filter(|size| *size > 0 && stride.months == 0);
    let size =
        size.ok_or_else(|| invalid("the stride must be above zero, and have no months or years"))?;
    let origin = row
        .get(2)
        .map_or(0, |origin| datetime::micros(*origin.timestamp()));
    datetime::from_micros(
        time - time
            .checked_sub(origin)
            .ok_or_else(|| out_of_range("timestamp"))?
            .rem_euclid(size),
    )
}

/// Each period is a start and an end or a length, and does not include its end.
fn overlaps(call: Call) -> Result<Value> {
    let (cx, mut ends) = (call.cx, Vec::new());
    for period in call.args.chunks(2) {
        ends.extend([
            period[0].clone(),
            if period[1].ty == SPAN {
                cx.operate("+", period)?
            } else {
                period[1].clone()
            },
        ]);
    }
    let ends = cx
        .unify(&ends)?
        .0
        .iter()
        .map(|end| cx.cast(end, &Timestamptz))
        .collect::<Result<_>>()?;
    Ok(cx.strict("overlaps", ends, Type::Bool, |row| {
        let [a, b, c, d] = [0, 1, 2, 3].map(|at| *row[at].timestamp());
        Ok(a.min(b) == c.min(d) || a.min(b) < c.max(d) && c.min(d) < a.max(b))
    }))
}
