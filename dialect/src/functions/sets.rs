//! Functions that return rows. Each column is made as an array, which the plan then unnests.

use std::cmp::Ordering;

use bigdecimal::{BigDecimal, Zero};

use super::json::{family, items, members};
use super::{Call, patterns};
use crate::error::{Code, Result, invalid};
use crate::kernel::Value;
use crate::types::Type::{self, Int4, Int8, Text, Timestamp, Timestamptz};
use crate::values::zone::Zone;
use crate::values::{Datum, json};

/// The most rows of one call of `generate_series`. They are in memory together.
const MAX_SERIES: usize = 2_000_000;

/// The name and the array of each column, or `None` if the function returns no rows. A lone column without
/// a name takes that of its table.
pub(crate) fn bind(call: Call) -> Result<Option<Vec<(&'static str, Value)>>> {
    let cx = call.cx;
    let array = match (call.name, call.args.len()) {
        ("unnest", 1) if call.ty(0).element().is_some() => call.args[0].clone(),
        ("unnest", _) if call.args.iter().all(|arg| arg.ty.element().is_some()) => {
            return Ok(Some(
                call.args
                    .iter()
                    .map(|array| ("unnest", array.clone()))
                    .collect(),
            ));
        }
        ("unnest", _) => return Err(call.undefined()),
        ("generate_series", 2 | 3) => series(call)?,
        ("generate_subscripts", 2) => {
            return bind(Call {
                name: "generate_series",
                args: &[Value::int(1), cx.call("array_length", call.args)?],
                cx,
            });
        }
        ("regexp_split_to_table", _) => cx.call("regexp_split_to_array", call.args)?,
        ("string_to_table", _) => cx.call("string_to_array", call.args)?,
        ("regexp_matches", 2 | 3) => call.strict(
            &[Text, Text, Text],
            Text.array().array(),
            patterns::all_matches,
        )?,
        ("_pg_expandarray", 1) => {
            let element = call.ty(0).element().ok_or_else(|| call.undefined())?;
            let record = Type::Record(vec![
                ("x".to_owned(), element.clone()),
                ("n".to_owned(), Int4),
            ]);
            call.strict(&[call.ty(0).clone()], record.array(), |row| {
                Ok(Datum::list(
                    (1_i64..)
                        .zip(row[0].array())
                        .map(|(at, item)| vec![item.clone(), at.into()]),
                ))
            })?
        }
        ("pg_get_keywords", 0) => {
            let words = Value::literal(
                Datum::list(super::strings::KEYWORDS.split_whitespace()),
                Text.array(),
            )?;
            return Ok(Some(vec![("word", words)]));
        }
        (name, 1) if let Some((name, ty)) = family(name) => return of_json(call, name, ty),
        _ => return Ok(None),
    };
    Ok(Some(vec![("", array)]))
}

fn of_json(call: Call, name: &str, ty: Type) -> Result<Option<Vec<(&'static str, Value)>>> {
    let (name, gives_text) = name
        .strip_suffix("_text")
        .map_or((name, false), |name| (name, true));
    let (types, element) = ([ty.clone()], if gives_text { Text } else { ty });
    let values = move |values: Vec<&str>| {
        let value = |value| {
            Ok(if gives_text {
                json::unquoted(value)?.into()
            } else {
                value.into()
            })
        };
        values
            .into_iter()
            .map(value)
            .collect::<Result<Vec<Datum>>>()
    };
    let keys = || {
        let call = Call {
            name: "json_keys",
            ..call
        };
        call.strict(&types, Text.array(), |row| {
            Ok(Datum::list(
                members(row[0].text())?.into_iter().map(|(key, _)| key),
            ))
        })
    };
    Ok(Some(match name {
        "object_keys" => vec![("", keys()?)],
        "array_elements" => vec![(
            "value",
            call.strict(&types, element.array(), move |row| {
                values(items(row[0].text())?)
            })?,
        )],
        "each" => {
            let all = move |row: &[Datum]| {
                values(
                    members(row[0].text())?
                        .into_iter()
                        .map(|(_, value)| value)
                        .collect(),
                )
            };
            vec![
                ("key", keys()?),
                ("value", call.strict(&types, element.array(), all)?),
            ]
        }
        _ => return Ok(None),
    }))
}

/// From `first` for as long as `last` is not passed, in the direction of the step.
fn steps<T: Clone + PartialOrd + Into<Datum>>(
    first: T,
    last: &T,
    step: Ordering,
    next: impl Fn(&T) -> Result<T>,
) -> Result<Vec<Datum>> {
    if step.is_eq() {
        return Err(invalid("step size cannot equal zero"));
    }
    let series = || {
        let following = |value: &Result<T>| value.as_ref().ok().map(&next);
        std::iter::successors(Some(Ok(first.clone())), following).take_while(
            |value| !matches!(value, Ok(value) if value.partial_cmp(last) == Some(step)),
        )
    };
    // Counted first, so that one which is too long takes no memory.
    let count = series().take(MAX_SERIES + 1).count();
    if count > MAX_SERIES {
        let message =
            format!("generate_series would make more rows than the limit of {MAX_SERIES}");
        return Err(Code::ProgramLimit
            .because(message)
            .with_hint("Take a larger step, or join two series."));
    }
    let mut values = Vec::with_capacity(count);
    for value in series() {
        values.push(value?.into());
    }
    Ok(values)
}

fn series(call: Call) -> Result<Value> {
    let cx = call.cx;
    let bounds = super::cast::common_type(call.args[..2].iter().map(|arg| &arg.ty))
        .map_err(|_| call.undefined())?;
    if bounds.is_dated() && call.args.len() == 3 {
        let (ty, zone) = if bounds == Timestamp {
            (Timestamp, Zone::UTC)
        } else {
            (Timestamptz, cx.time.zone)
        };
        return call.strict(
            &[ty.clone(), ty.clone(), Type::Interval],
            ty.array(),
            move |row| {
                let step = *row[2].interval();
                steps(
                    *row[0].timestamp(),
                    row[1].timestamp(),
                    step.span().cmp(&0),
                    |time| step.after(*time, zone),
                )
            },
        );
    }
    let (args, ty) = call.unified()?;
    match ty {
        Int4 | Int8 | Type::Int2 => Ok(cx.strict(call.name, args, ty.array(), |row| {
            let step = row.get(2).map_or(1, |step| *step.int());
            let next = |number: &i64| {
                number
                    .checked_add(step)
                    .ok_or_else(|| crate::error::out_of_range("bigint"))
            };
            steps(*row[0].int(), row[1].int(), step.cmp(&0), next)
        })),
        Type::Numeric(_) => Ok(cx.strict(call.name, args, ty.array(), |row| {
            let step = row.get(2).map_or(1.into(), |step| step.numeric().clone());
            steps(
                row[0].numeric().clone(),
                row[1].numeric(),
                step.cmp(&BigDecimal::zero()),
                |number| Ok(number + &step),
            )
        })),
        _ => Err(call.undefined()),
    }
}
