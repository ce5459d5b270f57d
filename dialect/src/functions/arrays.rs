//! Arrays, which have one dimension and start at 1.

use datafusion::logical_expr::Operator;

use super::Call;
use super::cast::common_type;
use crate::context::Context;
use crate::error::{Code, Result, unsupported};
use crate::kernel::Value;
use crate::types::Type::{self, Bool, Int4, Int8, Text};
use crate::values::{Datum, json, text};

impl Context<'_> {
    /// `ARRAY[…]`, whose elements are cast to `element` if that is known.
    pub(crate) fn array(&self, items: &[Value], element: Option<&Type>) -> Result<Value> {
        let items = match element {
            Some(element) if items.is_empty() => {
                return Value::literal(Datum::Array(Vec::new()), element.clone().array());
            }
            Some(element) => items
                .iter()
                .map(|item| self.cast(item, element))
                .collect::<Result<_>>()?,
            None => items.to_vec(),
        };
        let (items, element) = self.unify(&items)?;
        Ok(self.lax("array", items, array_of(&element)?, |row| {
            Ok(row.to_vec().into())
        }))
    }

    pub(crate) fn record(&self, fields: Vec<(String, Value)>) -> Result<Value> {
        let values = self.resolved(&Vec::from_iter(
            fields.iter().map(|(_, value)| value.clone()),
        ))?;
        let ty = Type::Record(
            fields
                .into_iter()
                .zip(&values)
                .map(|((name, _), value)| (name, value.ty.clone()))
                .collect(),
        );
        Ok(self.lax("row", values, ty, |row| Ok(row.to_vec().into())))
    }

    pub(crate) fn field(&self, record: Value, name: &str) -> Result<Value> {
        let Type::Record(fields) = &record.ty else {
            return Err(Code::DatatypeMismatch.because(format!("type {} has no fields", record.ty)));
        };
        let at = fields.iter().position(|(known, _)| known == name);
        let at = at.ok_or_else(|| {
            Code::UndefinedColumn.because(format!("the record has no field \"{name}\""))
        })?;
        let ty = fields[at].1.clone();
        Ok(
            self.strict("field", vec![record, Value::text(name)], ty, move |row| {
                Ok(row[0].array()[at].clone())
            }),
        )
    }

    /// `array[index]`, or with two bounds `array[first:last]`.
    pub(crate) fn subscript(&self, args: &[Value]) -> Result<Value> {
        let call = Call {
            cx: self,
            name: "subscript",
            args,
        };
        match (call.ty(0), args.len()) {
            (Type::Jsonb, 2) => self.operate("->", args),
            (Type::Array(element), 2) => {
                call.strict(&[call.ty(0).clone(), Int8], (**element).clone(), |row| {
                    Ok(usize::try_from(row[1].int().saturating_sub(1))
                        .ok()
                        .and_then(|at| row[0].array().get(at).cloned()))
                })
            }
            (array @ Type::Array(_), _) => {
                call.strict(&[array.clone(), Int8, Int8], array.clone(), |row| {
                    let (skipped, end) = (
                        (*row[1].int()).max(1) as usize - 1,
                        (*row[2].int()).max(0) as usize,
                    );
                    Ok(Datum::list(
                        row[0].array().iter().take(end).skip(skipped).cloned(),
                    ))
                })
            }
            (other, _) => {
                Err(Code::DatatypeMismatch.because(format!("cannot subscript type {other}")))
            }
        }
    }

    /// Whether any of the conditions holds, or all. Unlike a chain of `OR`, it is as shallow for thousands.
    pub(crate) fn any(&self, conditions: Vec<Value>, is_all: bool) -> Value {
        self.lax(
            if is_all { "all" } else { "any" },
            conditions,
            Bool,
            move |row| Ok(settle(row.iter().cloned(), is_all)),
        )
    }

    /// `value op ANY (array)`, or `ALL`.
    pub(crate) fn quantified(
        &self,
        value: &Value,
        symbol: &str,
        array: &Value,
        is_all: bool,
    ) -> Result<Value> {
        let array = match &array.ty {
            Type::Unknown => self.convert(
                array,
                &if value.ty.is_numeric() {
                    Type::FREE
                } else {
                    value.ty.or_text()
                }
                .array(),
            )?,
            _ => array.clone(),
        };
        let element = array.ty.element().ok_or_else(|| {
            Code::DatatypeMismatch.because("ANY and ALL need an array or a subquery")
        })?;
        if let Some(Datum::Array(items)) = array.constant() {
            let items = items
                .into_iter()
                .map(|item| Value::literal(item, element.clone()))
                .collect::<Result<Vec<_>>>()?;
            if !items.is_empty() && symbol == if is_all { "<>" } else { "=" } {
                return Ok(self.not(self.is_in(value, &items)?, is_all));
            }
            let each = items
                .into_iter()
                .map(|item| self.operate(symbol, &[value.clone(), item]));
            let each = each.collect::<Result<Vec<_>>>()?;
            return Ok(self.any(each, is_all));
        }
        let op = super::compare::operator(symbol).ok_or_else(|| {
            unsupported(
                format!("{symbol} over an array that is not a constant"),
                "Use EXISTS over unnest(…).",
            )
        })?;
        let ty = common_type([&value.ty, element].into_iter())?;
        let args = vec![
            self.convert(value, &ty)?,
            self.convert(&array, &ty.array())?,
        ];
        Ok(self.lax(
            &format!("{symbol} {}", if is_all { "all" } else { "any" }),
            args,
            Bool,
            move |row| {
                let each = |array: &Datum| {
                    settle(
                        array.array().iter().map(|item| compare(&row[0], op, item)),
                        is_all,
                    )
                };
                Ok(row[1].non_null().map(each).into())
            },
        ))
    }
}

pub(super) fn array_of(element: &Type) -> Result<Type> {
    match element {
        Type::Array(_) => Err(unsupported(
            "an array of arrays",
            "Use JSON, as with jsonb_agg or jsonb_build_array.",
        )),
        _ => Ok(element.or_text().array()),
    }
}

/// Sorts the intervals or JSON values of an array again, which DataFusion has sorted as they are held. Nulls stay.
pub(super) fn sorted(cx: &Context, array: Value, ascends: bool) -> Value {
    cx.strict(
        if ascends { "ascending" } else { "descending" },
        vec![array.clone()],
        array.ty,
        move |row| {
            let mut items = row[0].array().clone();
            for values in items.split_mut(Datum::is_null) {
                values.sort_by_cached_key(|value| match value {
                    Datum::Interval(interval) => (interval.span(), None),
                    other => (0, json::sort_key(other.text()).ok()),
                });
                if !ascends {
                    values.reverse();
                }
            }
            Ok(items)
        },
    )
}

/// One answer that differs from the default decides. Failing that, a null leaves it open.
fn settle(answers: impl Iterator<Item = Datum>, default: bool) -> Datum {
    let answers = Vec::from_iter(answers);
    let decisive = [Datum::Bool(!default), Datum::Null]
        .into_iter()
        .find(|answer| answers.contains(answer));
    decisive.unwrap_or(default.into())
}

fn compare(left: &Datum, op: Operator, right: &Datum) -> Datum {
    let order = match (left, right) {
        (Datum::Bool(a), Datum::Bool(b)) => a.cmp(b),
        (Datum::Int(a), Datum::Int(b)) => a.cmp(b),
        (Datum::Float(a), Datum::Float(b)) => a.total_cmp(b),
        (Datum::Numeric(a), Datum::Numeric(b)) => a.cmp(b),
        (Datum::Text(a), Datum::Text(b)) => a.cmp(b),
        (Datum::Bytes(a), Datum::Bytes(b)) => a.cmp(b),
        (Datum::Date(a), Datum::Date(b)) => a.cmp(b),
        (Datum::Time(a), Datum::Time(b)) => a.cmp(b),
        (Datum::Timestamp(a), Datum::Timestamp(b)) => a.cmp(b),
        (Datum::Interval(a), Datum::Interval(b)) => a.span().cmp(&b.span()),
        _ => return Datum::Null,
    };
    Datum::Bool(match op {
        Operator::Eq => order.is_eq(),
        Operator::NotEq => order.is_ne(),
        Operator::Lt => order.is_lt(),
        Operator::LtEq => order.is_le(),
        Operator::Gt => order.is_gt(),
        _ => order.is_ge(),
    })
}

/// The common type of the arguments' elements, where an argument that is no array is an element.
fn element_type(call: Call, count: usize) -> Result<Type> {
    if !call.args.iter().any(|arg| arg.ty.element().is_some()) {
        return Err(call.undefined());
    }
    common_type(
        call.args
            .iter()
            .take(count)
            .map(|arg| arg.ty.element().unwrap_or(&arg.ty)),
    )
    .map_err(|_| call.undefined())
}

fn items(array: &Datum) -> &[Datum] {
    array.non_null().map_or(&[], |array| array.array())
}

pub(super) fn operate(call: Call) -> Result<Value> {
    let array = element_type(call, 2)?.array();
    let is_element = |at| call.ty(at).element().is_none() && *call.ty(at) != Type::Unknown;
    let is_in = |item: &Datum, array: &Datum| !item.is_null() && array.array().contains(item);
    match call.name {
        "||" if is_element(0) => call.cx.call("array_prepend", call.args),
        "||" if is_element(1) => call.cx.call("array_append", call.args),
        "||" => call.cx.call("array_cat", call.args),
        "@>" => call.strict(&[array.clone(), array], Bool, move |row| {
            Ok(row[1].array().iter().all(|item| is_in(item, &row[0])))
        }),
        "<@" => call.strict(&[array.clone(), array], Bool, move |row| {
            Ok(row[0].array().iter().all(|item| is_in(item, &row[1])))
        }),
        _ => call.strict(&[array.clone(), array], Bool, move |row| {
            Ok(row[0].array().iter().any(|item| is_in(item, &row[1])))
        }),
    }
}

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    if !call.name.starts_with("array_") && !["cardinality", "string_to_array"].contains(&call.name)
    {
        return Ok(None);
    }
    if call.name == "string_to_array" && (2..=3).contains(&call.args.len()) {
        return call
            .lax(&[Text, Text, Text], Text.array(), |row| {
                Ok(split(row).into())
            })
            .map(Some);
    }
    let element = element_type(call, if call.name == "array_replace" { 3 } else { 1 })?;
    let with_second = || element_type(call, 2).map(|element| [element.clone().array(), element]);
    let (array, time) = (element.clone().array(), call.cx.time);
    let value = match (call.name, call.args.len()) {
        ("cardinality", 1) => call.strict(&[array], Int4, |row| Ok(row[0].array().len())),
        ("array_length" | "array_upper" | "array_lower", 2) | ("array_ndims", 1) => {
            let is_length = ["array_length", "array_upper"].contains(&call.name);
            call.strict(&[array, Int8], Int4, move |row| {
                let has_dimension = !row[0].array().is_empty()
                    && row.get(1).is_none_or(|dimension| *dimension.int() == 1);
                Ok(has_dimension.then(|| if is_length { row[0].array().len() } else { 1 }))
            })
        }
        ("array_append", 2) => {
            let types = with_second()?;
            call.lax(&types, types[0].clone(), |row| {
                Ok([items(&row[0]), &row[1..]].concat().into())
            })
        }
        ("array_prepend", 2) => {
            let [array, element] = with_second()?;
            call.lax(&[element, array.clone()], array, |row| {
                Ok([&row[..1], items(&row[1])].concat().into())
            })
        }
        ("array_cat", 2) => {
            let [array, _] = with_second()?;
            call.lax(&[array.clone(), array.clone()], array, |row| {
                Ok((!row.iter().all(Datum::is_null))
                    .then(|| [items(&row[0]), items(&row[1])].concat())
                    .into())
            })
        }
        ("array_position", 2) => call.lax(&with_second()?, Int4, |row| {
            Ok(items(&row[0])
                .iter()
                .position(|item| *item == row[1])
                .map(|at| at + 1)
                .into())
        }),
        ("array_positions", 2) => call.lax(&with_second()?, Int4.array(), |row| {
            let places = (1_i64..)
                .zip(items(&row[0]))
                .filter(|(_, item)| **item == row[1])
                .map(|(at, _)| at);
            Ok(row[0].non_null().map(|_| Datum::list(places)).into())
        }),
        ("array_remove", 2) => {
            let types = with_second()?;
            call.lax(&types, types[0].clone(), |row| {
                Ok(row[0]
                    .non_null()
                    .map(|array| {
                        Datum::list(
                            array
                                .array()
                                .iter()
                                .filter(|item| **item != row[1])
                                .cloned(),
                        )
                    })
                    .into())
            })
        }
        ("array_replace", 3) => {
            call.lax(&[array.clone(), element.clone(), element], array, |row| {
                let replaced = items(&row[0])
                    .iter()
                    .map(|item| if *item == row[1] { &row[2] } else { item });
                Ok(row[0]
                    .non_null()
                    .map(|_| Datum::list(replaced.cloned()))
                    .into())
            })
        }
        ("array_to_string", 2 | 3) => call.lax(&[array, Text, Text], Text, move |row| {
            let (Datum::Array(items), Datum::Text(separator)) = (&row[0], &row[1]) else {
                return Ok(Datum::Null);
            };
            let shown = items
                .iter()
                .filter_map(|item| item.non_null().or_else(|| row.get(2)?.non_null()));
            Ok(shown
                .map(|item| text::print(item, &element, time))
                .collect::<Result<Vec<_>>>()?
                .join(separator)
                .into())
        }),
        _ => return Ok(None),
    };
    value.map(Some)
}

fn split(row: &[Datum]) -> Option<Datum> {
    let text = row[0].non_null()?.text();
    let parts: Vec<&str> = match row[1].non_null().map(Datum::text) {
        _ if text.is_empty() => Vec::new(),
        None => text.split_inclusive(|_| true).collect(),
        Some(separator) if separator.is_empty() => vec![text],
        Some(separator) => text.split(separator).collect(),
    };
    Some(Datum::list(parts.into_iter().map(|part| {
        Some(Datum::from(part)).filter(|part| Some(part) != row.get(2))
    })))
}
