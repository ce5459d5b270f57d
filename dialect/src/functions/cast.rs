//! Turns a value into another type: where the query says so, and where PostgreSQL does it unasked.

use bigdecimal::{BigDecimal, ToPrimitive};
use datafusion::logical_expr::Expr;

use crate::context::Context;
use crate::error::{Code, Result, out_of_range};
use crate::kernel::Value;
use crate::types::Type;
use crate::values::datetime::{self, SessionTime};
use crate::values::interval::Interval;
use crate::values::json::{self, Json};
use crate::values::zone::Zone;
use crate::values::{Datum, number, text};

impl Context<'_> {
    /// `None` if PostgreSQL would want a cast. [`Type::FREE`] stands for any `numeric`.
    pub(crate) fn implicitly(&self, value: &Value, to: &Type) -> Result<Option<Value>> {
        let is_allowed = match (&value.ty, to) {
            (&Type::WHOLE, Type::Int8) | (Type::Text, Type::Json | Type::Jsonb) => true,
            (Type::Json | Type::Jsonb, Type::Json) => return Ok(Some(value.clone())),
            (from, to) if from.is_oid() => to.is_oid() || to.is_integer(),
            (from, to) => from.common(to).as_ref() == Some(to),
        };
        is_allowed.then(|| self.cast(value, to)).transpose()
    }

    /// For a clause such as `WHERE`, which takes one type.
    pub(crate) fn require(&self, value: &Value, ty: &Type, clause: &str) -> Result<Value> {
        self.implicitly(value, ty)?.ok_or_else(|| {
            let message = format!(
                "argument of {clause} must be type {ty}, not type {}",
                value.ty
            );
            Code::DatatypeMismatch.because(message)
        })
    }

    /// The values as their common type, and that type.
    pub(crate) fn unify(&self, values: &[Value]) -> Result<(Vec<Value>, Type)> {
        let rough = common_type(values.iter().map(|value| &value.ty))?;
        // A quoted number brings a scale of its own.
        let resolve = |value: &Value| match value.ty {
            Type::Unknown => self.cast(
                value,
                if rough.is_numeric() {
                    &Type::FREE
                } else {
                    &rough
                },
            ),
            _ => Ok(value.clone()),
        };
        let values = values.iter().map(resolve).collect::<Result<Vec<_>>>()?;
        let ty = common_type(values.iter().map(|value| &value.ty))?;
        Ok((
            values
                .iter()
                .map(|value| self.convert(value, &ty))
                .collect::<Result<_>>()?,
            ty,
        ))
    }

    /// As `CAST` does it. [`Type::FREE`] stands for any `numeric`, and keeps the value's scale.
    pub(crate) fn cast(&self, value: &Value, to: &Type) -> Result<Value> {
        if *to != Type::FREE {
            return self.convert(value, to);
        }
        let own = match &value.ty {
            Type::Numeric(_) => value.ty.clone(),
            Type::Unknown => Type::WHOLE,
            from if from.is_integer() => Type::WHOLE,
            _ => Type::FREE,
        };
        match value
            .constant()
            .filter(|datum| !datum.is_null() && !value.ty.is_numeric())
        {
            Some(datum) if is_castable(&value.ty, to) => {
                self.number(convert(&datum, &value.ty, to, self.time)?.numeric().clone())
            }
            _ => self.convert(value, &own),
        }
    }

    /// A constant `numeric`, or a float where that cannot hold it.
    pub(crate) fn number(&self, number: BigDecimal) -> Result<Value> {
        let scale = number.fractional_digit_count();
        let fits = scale <= crate::types::FREE_SCALE.into()
            && !(self.session.has_float_fractions && scale > 0);
        let exact = [Type::numeric(scale), Type::FREE]
            .into_iter()
            .filter(|_| fits);
        let mut exact = exact.filter_map(|ty| Value::literal(number.clone(), ty).ok());
        exact.next().map_or_else(
            || Value::literal(number::to_float(&number), Type::Float8),
            Ok,
        )
    }

    /// To exactly this type.
    pub(crate) fn convert(&self, value: &Value, to: &Type) -> Result<Value> {
        let (from, expr) = (&value.ty, value.expr.clone());
        if let Expr::Placeholder(parameter) = &expr {
            let number: usize = parameter.id[1..].parse().unwrap_or(1);
            let decided = &mut self.parameter_types.borrow_mut()[number - 1];
            if *decided == Type::Unknown {
                *decided = if to.is_numeric() {
                    Type::FREE
                } else {
                    to.clone()
                };
            }
            return Value::null(to.clone());
        }
        if from == to {
            return Ok(value.clone());
        }
        if let Some(named) = self.convert_name(value, to)? {
            return Ok(named);
        }
        if !is_castable(from, to) {
            return Err(Code::CannotCoerce.because(format!("cannot cast type {from} to {to}")));
        }
        let (source, target, time) = (from.clone(), to.clone(), self.time);
        let by_row = move |row: &[Datum]| convert(&row[0], &source, &target, time);
        if let Some(datum) = value.constant().filter(|_| *from == Type::Unknown) {
            return Value::literal(by_row(&[datum])?, to.clone());
        }
        let widens = from.common(to).as_ref() == Some(to);
        let by_row = |name| Ok(self.strict(name, vec![value.clone()], to.clone(), by_row));
        match (from, to) {
            _ if expr.as_literal().is_some() => by_row("cast"),
            (Type::Unknown | Type::Json | Type::Jsonb, Type::Text)
            | (Type::Float4, Type::Float8) => Ok(value.clone().retyped(to.clone())),
            _ if from.is_integer() && to.is_integer() && widens || from.is_oid() && to.is_oid() => {
                Ok(value.clone().retyped(to.clone()))
            }
            (Type::Date, Type::Timestamp)
            | (Type::Timestamp, Type::Date)
            | (&Type::WHOLE, Type::Int8) => Ok(Value::converted(expr, to.clone())),
            (Type::Date | Type::Timestamp, Type::Timestamptz) => {
                self.instant(&self.convert(value, &Type::Timestamp)?, self.time.zone)
            }
            (Type::Timestamptz, Type::Date | Type::Timestamp) => {
                self.convert(&self.local(value, self.time.zone)?, to)
            }
            (_, Type::Jsonb) => by_row("jsonb"),
            (Type::Numeric(None), _) | (_, Type::Float4) => by_row("cast"),
            _ if from.is_number() && widens => Ok(Value::converted(expr, to.clone())),
            _ => by_row("cast"),
        }
    }

    /// Between text and the types that name things in the catalog.
    fn convert_name(&self, value: &Value, to: &Type) -> Result<Option<Value>> {
        let (catalog, args) = (self.catalog.clone(), vec![value.clone()]);
        let is_name = |ty: &Type| ty.is_oid() && *ty != Type::Oid;
        Ok(match (value.ty.clone(), to.clone()) {
            (from, Type::Text) if is_name(&from) => {
                Some(self.strict("name_of", args, Type::Text, move |row| {
                    Ok(catalog.name_of(&from, *row[0].int()))
                }))
            }
            (from, to) if from.is_text() && is_name(&to) => {
                Some(self.strict("oid_of", args, to.clone(), move |row| {
                    catalog.oid_of(&to, row[0].text())
                }))
            }
            _ => None,
        })
    }

    /// What the clocks of the zone show at an instant.
    pub(crate) fn local(&self, instant: &Value, zone: Zone) -> Result<Value> {
        Ok(match zone {
            Zone::UTC => instant.clone().retyped(Type::Timestamp),
            _ => self.strict(
                "local_time",
                vec![instant.clone(), zone_name(zone)],
                Type::Timestamp,
                move |row| zone.local(*row[0].timestamp()),
            ),
        })
    }

    /// The instant at which the clocks of the zone show a time.
    pub(crate) fn instant(&self, local: &Value, zone: Zone) -> Result<Value> {
        Ok(match zone {
            Zone::UTC => local.clone().retyped(Type::Timestamptz),
            _ => self.strict(
                "instant",
                vec![local.clone(), zone_name(zone)],
                Type::Timestamptz,
                move |row| zone.instant(*row[0].timestamp()),
            ),
        })
    }
}

fn zone_name(zone: Zone) -> Value {
    match zone {
        Zone::Named(zone) => Value::text(zone.name()),
        Zone::Fixed(seconds) => Value::int(seconds.into()),
    }
}

pub(crate) fn common_type<'a>(mut types: impl Iterator<Item = &'a Type>) -> Result<Type> {
    let common = types.try_fold(Type::Unknown, |so_far, next| {
        so_far.common(next).ok_or_else(|| {
            Code::DatatypeMismatch
                .because(format!("types {so_far} and {next} cannot be matched"))
                .with_hint("Cast one of them, as in x::text.")
        })
    });
    Ok(common?.or_text())
}

fn is_castable(from: &Type, to: &Type) -> bool {
    let is_whole = |ty: &Type| ty.is_integer() || ty.is_oid();
    match (from, to) {
        _ if from == to || from.is_text() || *to == Type::Text => true,
        (Type::Array(from), Type::Array(to)) => is_castable(from, to),
        (Type::Record(_), Type::Record(_)) => from.common(to).is_some(),
        (Type::Bool, Type::Int4) | (Type::Int4, Type::Bool) => true,
        (Type::Timestamp | Type::Timestamptz | Type::Interval, Type::Time)
        | (Type::Time, Type::Interval) => true,
        (Type::Json | Type::Jsonb, _) => to.is_json() || to.is_number() || *to == Type::Bool,
        _ => {
            from.is_number() && to.is_number()
                || from.is_dated() && to.is_dated()
                || is_whole(from) && is_whole(to)
        }
    }
}

/// One value, between types that [`is_castable`] allows.
pub(crate) fn convert(datum: &Datum, from: &Type, to: &Type, time: SessionTime) -> Result<Datum> {
    let whole = |number: Option<i64>| {
        text::checked_integer(number.ok_or_else(|| out_of_range(to.info().name))?, to)
            .map(Datum::Int)
    };
    let again = |datum: Datum, from: &Type| convert(&datum, from, to, time);
    Ok(match (datum, to) {
        (Datum::Null, _) => Datum::Null,
        _ if from == to => datum.clone(),
        (Datum::Bool(truth), Type::Text) => truth.to_string().into(),
        (_, Type::Text) => text::print(datum, from, time)?.into(),
        (Datum::Text(json), _) if from.is_json() && !to.is_json() => {
            match (Json::parse(json)?.kind(), to) {
                ("boolean", Type::Bool) => (json == "true").into(),
                ("number", _) if to.is_number() => again(
                    text::parse(json, &Type::FREE, time)?,
                    &Type::Numeric(Some(1)),
                )?,
                (kind, _) => {
                    return Err(crate::error::invalid(format!(
                        "cannot cast jsonb {kind} to type {to}"
                    )));
                }
            }
        }
        (Datum::Text(json), Type::Jsonb) => json::normalize(json)?.into(),
        (Datum::Text(text), _) => text::parse(text, to, time)?,
        (Datum::Bool(truth), _) => i64::from(*truth).into(),
        (Datum::Int(number), Type::Bool) => (*number != 0).into(),
        (Datum::Int(number), Type::Numeric(_)) => BigDecimal::from(*number).into(),
        (Datum::Int(number), _) if to.is_float() => again((*number as f64).into(), &Type::Float8)?,
        (Datum::Int(number), _) => whole(Some(*number))?,
        (Datum::Float(float), Type::Float4) => f64::from(*float as f32).into(),
        (Datum::Float(_), Type::Float8) | (Datum::Numeric(_), Type::Numeric(_)) => datum.clone(),
        (Datum::Float(float), Type::Numeric(_)) => {
            number::from_float(*float, if *from == Type::Float4 { 6 } else { 15 })?.into()
        }
        (Datum::Float(float), _) => whole(float.round_ties_even().to_i64())?,
        (Datum::Numeric(number), _) if to.is_float() => {
            again(number::to_float(number).into(), &Type::Float8)?
        }
        (Datum::Numeric(number), _) => whole(number::round(number, 0).to_i64())?,
        (Datum::Date(date), _) => again(Datum::Timestamp((*date).into()), &Type::Timestamp)?,
        (Datum::Timestamp(instant), _) if *from == Type::Timestamptz => {
            again(time.zone.local(*instant)?.into(), &Type::Timestamp)?
        }
        (Datum::Timestamp(local), Type::Date) => local.date().into(),
        (Datum::Timestamp(local), Type::Time) => local.time().into(),
        (Datum::Timestamp(local), _) => time.zone.instant(*local)?.into(),
        (Datum::Time(clock), _) => Interval::of_micros(datetime::micros_of_day(*clock)).into(),
        (Datum::Interval(interval), _) => datetime::time_of(interval.micros).into(),
        (Datum::Array(items), _) => {
            let part = |ty: &Type, at: usize| match ty {
                Type::Record(fields) => fields[at].1.clone(),
                other => other.element().unwrap_or(other).clone(),
            };
            let items = items
                .iter()
                .enumerate()
                .map(|(at, item)| convert(item, &part(from, at), &part(to, at), time));
            Datum::Array(items.collect::<Result<_>>()?)
        }
        (Datum::Bytes(_), _) => datum.clone(),
    })
}
