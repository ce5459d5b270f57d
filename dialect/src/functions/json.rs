//! The operators and functions of JSON. Text is taken for `jsonb`, so `extra ->> 'key'` needs no cast.

use super::Call;
use crate::error::{Result, invalid};
use crate::kernel::Value;
use crate::types::Type::{self, Bool, Int8, Jsonb, Text};
use crate::values::json::{self, Json, quoted};
use crate::values::{Datum, to_json};

/// The type that the first argument is used as.
pub(super) fn kind(call: Call) -> Type {
    if *call.ty(0) == Type::Json {
        Type::Json
    } else {
        Jsonb
    }
}

fn keys(list: &Datum) -> impl Iterator<Item = &str> {
    list.array()
        .iter()
        .filter_map(|key| Some(key.non_null()?.text().as_str()))
}

pub(super) fn operate(call: Call) -> Result<Value> {
    let gives_text = call.name.ends_with(">>");
    let returns = if gives_text { Text } else { kind(call) };
    let result = move |found: Option<&str>| match found {
        Some(found) if gives_text => json::unquoted(found),
        found => Ok(found.map(str::to_owned)),
    };
    match call.name {
        "->" | "->>" if call.ty(1).is_integer() => {
            call.strict(&[kind(call), Int8], returns, move |row| {
                result(Json::parse(row[0].text())?.item(*row[1].int()))
            })
        }
        "->" | "->>" => call.strict(&[kind(call), Text], returns, move |row| {
            result(Json::parse(row[0].text())?.member(row[1].text()))
        }),
        "#>" | "#>>" => call.strict(&[kind(call), Text.array()], returns, move |row| {
            result(json::at_path(row[0].text(), row[1].array())?)
        }),
        "?" => call.strict(&[Jsonb, Text], Bool, |row| {
            Ok(Json::parse(row[0].text())?.has(row[1].text()))
        }),
        "?|" => call.strict(&[Jsonb, Text.array()], Bool, |row| {
            Json::parse(row[0].text()).map(|json| keys(&row[1]).any(|key| json.has(key)))
        }),
        "?&" => call.strict(&[Jsonb, Text.array()], Bool, |row| {
            Json::parse(row[0].text()).map(|json| keys(&row[1]).all(|key| json.has(key)))
        }),
        "@>" => call.strict(&[Jsonb, Jsonb], Bool, |row| {
            Ok(json::contains(row[0].text(), row[1].text(), true))
        }),
        "<@" => call.strict(&[Jsonb, Jsonb], Bool, |row| {
            Ok(json::contains(row[1].text(), row[0].text(), true))
        }),
        "||" => call.strict(&[Jsonb, Jsonb], Jsonb, |row| {
            let (left, right) = (row[0].text().as_str(), row[1].text().as_str());
            match (Json::parse(left)?, Json::parse(right)?) {
                (Json::Object(a), Json::Object(b)) => object(a.into_iter().chain(b)),
                (a, b) => {
                    let items = [(a, left), (b, right)].map(|(json, text)| {
                        if let Json::Array(items) = json {
                            items
                        } else {
                            vec![text]
                        }
                    });
                    Ok(format!("[{}]", items.concat().join(", ")))
                }
            }
        }),
        _ => Err(call.undefined()),
    }
}

fn object<'a>(members: impl Iterator<Item = (String, &'a str)>) -> Result<String> {
    let members = Vec::from_iter(members.map(|(key, value)| format!("{}:{value}", quoted(&key))));
    json::normalize(&format!("{{{}}}", members.join(",")))
}

/// `jsonb - key`, for one key, several, or the index of an item.
pub(super) fn delete(call: Call) -> Result<Value> {
    let what = match call.ty(1) {
        Type::Array(_) => Text.array(),
        index if index.is_integer() => Int8,
        _ => Text,
    };
    if *call.ty(0) == Text && what == Int8 {
        return Err(call.undefined());
    }
    call.strict(&[Jsonb, what], Jsonb, |row| {
        let is_named = |name: &str| match &row[1] {
            Datum::Text(key) => key == name,
            list => keys(list).any(|key| key == name),
        };
        match (Json::parse(row[0].text())?, &row[1]) {
            (Json::Array(mut items), index) => {
                let (count, mut places) = (items.len() as i64, 0..);
                items.retain(|item| match (index, places.next().unwrap_or(0)) {
                    (Datum::Int(index), place) => *index != place && *index != place - count,
                    _ => !matches!(Json::parse(item), Ok(Json::String(name)) if is_named(&name)),
                });
                Ok(format!("[{}]", items.join(", ")))
            }
            (Json::Object(members), Datum::Text(_) | Datum::Array(_)) => {
                object(members.into_iter().filter(|(key, _)| !is_named(key)))
            }
            (other, _) => Err(invalid(format!(
                "cannot delete this from a JSON {}",
                other.kind()
            ))),
        }
    })
}

pub(super) fn items(json: &str) -> Result<Vec<&str>> {
    match Json::parse(json)? {
        Json::Array(items) => Ok(items),
        other => Err(invalid(format!("a JSON {} has no elements", other.kind()))
            .with_hint("Keep the rows where jsonb_typeof(…) = 'array'.")),
    }
}

pub(super) fn members(json: &str) -> Result<Vec<(String, &str)>> {
    match Json::parse(json)? {
        Json::Object(members) => Ok(members),
        other => Err(invalid(format!("a JSON {} has no keys", other.kind()))
            .with_hint("Keep the rows where jsonb_typeof(…) = 'object'.")),
    }
}

/// What follows `json_` or `jsonb_` in a function's name, and which of the two types that is.
pub(super) fn family(name: &str) -> Option<(&str, Type)> {
    name.strip_prefix("json_")
        .map(|rest| (rest, Type::Json))
        .or_else(|| Some((name.strip_prefix("jsonb_")?, Jsonb)))
}

/// Keys and values in turn, which are all JSON. `padding` goes inside the braces.
pub(super) fn object_of(pairs: &[Datum], padding: &str) -> Result<String> {
    let member = |pair: &[Datum]| {
        let key = json::unquoted(pair[0].text())?
            .ok_or_else(|| invalid("the key of an object cannot be null"))?;
        Ok(format!("{} : {}", quoted(&key), pair[1].text()))
    };
    Ok(format!(
        "{{{padding}{}{padding}}}",
        pairs
            .chunks(2)
            .map(member)
            .collect::<Result<Vec<_>>>()?
            .join(", ")
    ))
}

pub(super) fn array_of(items: &[Datum]) -> String {
    format!(
        "[{}]",
        Vec::from_iter(items.iter().map(|item| item.text().as_str())).join(", ")
    )
}

/// Each argument as JSON, where null is `null`.
pub(super) fn encoded(call: Call) -> Result<Vec<Value>> {
    let (cx, time) = (call.cx, call.cx.time);
    let encode = |arg: Value| {
        let arg = if arg.ty.is_oid() {
            cx.cast(&arg, &Text)?
        } else {
            arg
        };
        let ty = arg.ty.clone();
        Ok(cx.lax("encode_json", vec![arg], Type::Json, move |row| {
            Ok(to_json::of(&row[0], &ty, time)?.into())
        }))
    };
    cx.resolved(call.args)?.into_iter().map(encode).collect()
}

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let (cx, count) = (call.cx, call.args.len());
    let (name, ty) = match call.name {
        "to_json" | "row_to_json" | "array_to_json" => ("of", Type::Json),
        "to_jsonb" => ("of", Jsonb),
        name if let Some(found) = family(name) => found,
        _ => return Ok(None),
    };
    let built = |text: fn(&[Datum]) -> Result<String>| {
        cx.cast(&cx.strict(name, encoded(call)?, Type::Json, text), &ty)
    };
    let value = match (name, count) {
        ("of", 1) => {
            let args = vec![encoded(call)?.remove(0), cx.resolved(call.args)?.remove(0)];
            cx.cast(
                &cx.strict("to_json", args, Type::Json, |row| Ok(row[0].clone())),
                &ty,
            )
        }
        ("build_object", _) if count.is_multiple_of(2) => built(|row| object_of(row, "")),
        ("build_array", _) => built(|row| Ok(array_of(row))),
        ("typeof", 1) => call.strict(&[Type::Json], Text, |row| {
            Ok(Json::parse(row[0].text())?.kind())
        }),
        ("array_length", 1) => call.strict(&[Type::Json], Type::Int4, |row| {
            Ok(items(row[0].text())?.len())
        }),
        ("strip_nulls", 1) if ty == Jsonb => {
            call.strict(&[Jsonb], Jsonb, |row| json::without_nulls(row[0].text()))
        }
        ("exists", 2) => cx.operate("?", call.args),
        ("extract_path" | "extract_path_text", 2..) => {
            let (json, path) = (
                call.args_as(&[ty])?.remove(0),
                cx.array(&call.args[1..], Some(&Text))?,
            );
            cx.operate(
                if name == "extract_path" { "#>" } else { "#>>" },
                &[json, path],
            )
        }
        _ => return Ok(None),
    };
    value.map(Some)
}
