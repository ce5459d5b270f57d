//! Constants, parameters and casts.

use bigdecimal::BigDecimal;
use datafusion::common::Column;
use datafusion::logical_expr::{lit, placeholder};
use datafusion::sql::sqlparser::ast::{self, CastKind, DataType};

use super::scope::Scope;
use super::{Binder, stem_of};
use crate::catalog::TypeName;
use crate::error::{Code, Result, out_of_range, unrecognized, unsupported};
use crate::functions::cast;
use crate::kernel::Value;
use crate::types::Type;
use crate::values::fields;
use crate::values::interval::Interval;
use crate::values::unit::Unit;
use crate::values::{Datum, datetime, number, text};

/// As many as the protocol can carry.
const MAX_PARAMETERS: usize = u16::MAX as usize;

impl Binder<'_> {
    pub(super) fn literal(&self, value: &ast::Value) -> Result<Value> {
        match value {
            ast::Value::Number(digits, _) => {
                let digits = digits.replace('_', "");
                digits.parse().map(Value::int).or_else(|_| {
                    self.cx
                        .number(number::parse(&digits).ok_or_else(|| out_of_range("numeric"))?)
                })
            }
            ast::Value::Boolean(truth) => Ok(Value::bool(lit(*truth))),
            ast::Value::Null => Value::null(Type::Unknown),
            ast::Value::Placeholder(name) => self.parameter(name),
            ast::Value::HexStringLiteral(_) | ast::Value::SingleQuotedByteStringLiteral(_) => {
                Err(unrecognized(
                    "a bit string",
                    "Write a number, or bytes as '\\x0a'::bytea.",
                ))
            }
            other => Value::literal(other.clone().into_string(), Type::Unknown),
        }
    }

    fn parameter(&self, name: &str) -> Result<Value> {
        let missing = || Code::UndefinedParameter.because(format!("there is no parameter {name}"));
        let number = name
            .strip_prefix('$')
            .and_then(|number| number.parse().ok());
        let number: usize = number
            .filter(|number| (1..=MAX_PARAMETERS).contains(number))
            .ok_or_else(missing)?;
        if self.cx.session.is_unbound {
            let mut types = self.cx.parameter_types.borrow_mut();
            let count = types.len().max(number);
            types.resize(count, Type::Unknown);
            return match types[number - 1].clone() {
                Type::Unknown => Ok(Value::new(placeholder(name), Type::Unknown)),
                ty => Value::null(ty),
            };
        }
        let parameter = self
            .cx
            .session
            .parameters
            .get(number - 1)
            .ok_or_else(missing)?;
        self.cx.cast(
            &Value::literal(parameter.text.clone(), Type::Unknown)?,
            &parameter.ty,
        )
    }

    /// `INTERVAL '3' DAY`, whose last field is the unit of a bare number, and drops what is smaller.
    pub(super) fn interval(&self, interval: &ast::Interval, scope: &Scope) -> Result<Value> {
        let text = self
            .cx
            .cast(&self.expr(&interval.value, scope)?, &Type::Text)?;
        let field = interval
            .last_field
            .as_ref()
            .or(interval.leading_field.as_ref());
        let unit = field
            .and_then(|field| Unit::named(&field.to_string()))
            .unwrap_or(Unit::Second);
        let text = text.constant_text().ok_or_else(|| {
            Code::Syntax
                .because("syntax error: INTERVAL takes a constant")
                .with_hint("Multiply, as in n * INTERVAL '1 day'.")
        })?;
        let parsed = Interval::parse(&text, unit)?;
        let cut = fields::truncate_interval(unit, parsed).filter(|_| unit > Unit::Second);
        Value::literal(cut.unwrap_or(parsed), Type::Interval)
    }

    pub(super) fn cast(
        &self,
        expr: &ast::Expr,
        data_type: &DataType,
        kind: &CastKind,
        scope: &Scope,
    ) -> Result<Value> {
        let name = TypeName::parse(&data_type.to_string())?;
        let value = match (expr, name.ty.element()) {
            (ast::Expr::Array(array), Some(element)) => self
                .cx
                .array(&self.exprs(&array.elem, scope)?, Some(element))?,
            _ => self.expr(expr, scope)?,
        };
        let is_stored = |column: &Column| self.cx.catalog.has_bytes(stem_of(&column.name));
        let value = match value.ty == Type::Bytea
            && name.ty == Type::Text
            && value.expr.try_as_col().is_some_and(is_stored)
        {
            true => self.characters(value),
            false => value,
        };
        if matches!(kind, CastKind::Cast | CastKind::DoubleColon) {
            return self.cast_to(&value, &name);
        }
        // DataFusion's `TRY_CAST`, which gives null where a cast would fail.
        let value = self.cx.resolved(&[value])?.remove(0);
        self.cx.cast(&Value::null(value.ty.clone())?, &name.ty)?;
        let (from, to, time) = (value.ty.clone(), name.ty.clone(), self.cx.time);
        let tried = self
            .cx
            .strict("try_cast", vec![value], to.clone(), move |row| {
                Ok(cast::convert(&row[0], &from, &to, time).ok())
            });
        self.cast_to(&tried, &name)
    }

    /// Programs read a table's bytes by a cast to text, so that gives their characters, and hex only if they are not UTF-8.
    fn characters(&self, bytes: Value) -> Value {
        let time = self.cx.time;
        self.cx
            .strict("characters", vec![bytes], Type::Text, move |row| {
                String::from_utf8(row[0].bytes().clone())
                    .or_else(|_| text::print(&row[0], &Type::Bytea, time))
            })
    }

    pub(super) fn cast_to(&self, value: &Value, name: &TypeName) -> Result<Value> {
        let (cx, value) = (&self.cx, self.cx.cast(value, &name.ty)?);
        let args = Vec::from_iter(
            [value.clone()]
                .into_iter()
                .chain(name.modifiers.iter().map(|number| Value::int(*number))),
        );
        Ok(match (name.internal_name, &name.modifiers[..]) {
            (_, []) => value,
            _ if name.ty.element().is_some() => {
                return Err(unsupported(
                    "a size in the type of an array",
                    "Leave it out.",
                ));
            }
            ("numeric", &[precision, ..]) => {
                let scale = name.modifiers.get(1).copied().unwrap_or(0);
                let limit = BigDecimal::new(1.into(), scale - precision);
                let args = [&[cx.cast(&value, &Type::FREE)?], &args[1..]].concat();
                cx.strict("numeric", args, Type::numeric(scale), move |row| {
                    let rounded = number::round(&exact(&row[0])?, scale);
                    if rounded.abs() < limit {
                        Ok(rounded)
                    } else {
                        Err(Code::NumericOutOfRange.because("numeric field overflow"))
                    }
                })
            }
            ("varchar", _) => cx.call("left", &args)?,
            ("bpchar", _) => cx.call("rtrim", &[cx.call("left", &args)?])?,
            ("timestamp" | "timestamptz" | "time", &[digits]) => {
                let size = 10_i64.pow(6 - digits.clamp(0, 6) as u32);
                let round = move |micros: i64| (micros + size / 2).div_euclid(size) * size;
                cx.strict("round_seconds", args, value.ty, move |row| match &row[0] {
                    Datum::Time(time) => Ok(Datum::from(datetime::time_of(round(
                        datetime::micros_of_day(*time),
                    )))),
                    time => Ok(
                        datetime::from_micros(round(datetime::micros(*time.timestamp())))?.into(),
                    ),
                })
            }
            _ => value,
        })
    }
}

/// A fraction is a float in a session that has float fractions.
fn exact(number: &Datum) -> Result<BigDecimal> {
    match number {
        Datum::Float(float) => number::from_float(*float, 15),
        other => Ok(other.numeric().clone()),
    }
}
