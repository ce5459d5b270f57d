//! JSON, which stays text: `json` as it was written, and `jsonb` in one spelling for each value.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserializer;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;

use super::{Datum, number};
use crate::error::{Code, Error, Result};

/// Each level reads its text again.
const MAX_DEPTH: usize = 128;

/// The outermost level of a JSON value.
pub(crate) enum Json<'a> {
    Object(Vec<(String, &'a str)>),
    Array(Vec<&'a str>),
    String(String),
    /// A number, `true`, `false` or `null`.
    Word(&'a str),
}

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(String, &'a str)>;

    fn expecting(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        let mut members = Vec::new();
        while let Some((key, value)) = map.next_entry::<String, &RawValue>()? {
            members.push((key, value.get()));
        }
        Ok(members)
    }
}

fn not_json(text: &str) -> Error {
    Code::InvalidText.because(format!("invalid input syntax for type json: \"{text}\""))
}

impl<'a> Json<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self> {
        let parse = || match text.trim_start().as_bytes().first() {
            Some(b'{') => {
                let mut reader = serde_json::Deserializer::from_str(text);
                let members = reader.deserialize_map(Members)?;
                reader.end().map(|()| Self::Object(members))
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = serde_json::from_str(text)?;
                Ok(Self::Array(items.into_iter().map(RawValue::get).collect()))
            }
            Some(b'"') => serde_json::from_str(text).map(Self::String),
            _ => Ok(Self::Word(serde_json::from_str::<&RawValue>(text)?.get())),
        };
        parse().map_err(|_: serde_json::Error| not_json(text))
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Object(_) => "object",
            Self::Array(_) => "array",
            Self::String(_) => "string",
            Self::Word("null") => "null",
            Self::Word("true" | "false") => "boolean",
            Self::Word(_) => "number",
        }
    }

    /// Of several with one key, the last.
    pub(crate) fn member(&self, key: &str) -> Option<&'a str> {
        let Self::Object(members) = self else {
            return None;
        };
        members
            .iter()
            .rfind(|(name, _)| name == key)
            .map(|(_, value)| *value)
    }

    /// From 0, or from the end if it is negative.
    pub(crate) fn item(&self, index: i64) -> Option<&'a str> {
        let Self::Array(items) = self else {
            return None;
        };
        let index = if index < 0 {
            index + items.len() as i64
        } else {
            index
        };
        items.get(usize::try_from(index).ok()?).copied()
    }

    /// What `?` asks.
    pub(crate) fn has(&self, key: &str) -> bool {
        match self {
            Self::Array(items) => items.contains(&quoted(key).as_str()),
            Self::String(text) => text == key,
            _ => self.member(key).is_some(),
        }
    }
}

pub(crate) fn at_path<'a>(mut text: &'a str, path: &[Datum]) -> Result<Option<&'a str>> {
    for step in path {
        let json = Json::parse(text)?;
        let step = step.non_null().map(Datum::text);
        match step.and_then(|step| json.member(step).or_else(|| json.item(step.parse().ok()?))) {
            Some(inner) => text = inner,
            None => return Ok(None),
        }
    }
    Ok(Some(text))
}

/// What `->>` gives: a string without its quotes, and nothing for `null`.
pub(crate) fn unquoted(text: &str) -> Result<Option<String>> {
    Ok(match Json::parse(text)? {
        Json::String(text) => Some(text),
        Json::Word("null") => None,
        _ => Some(text.to_owned()),
    })
}

pub(crate) fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// As `jsonb`: shorter keys first, each key once, and numbers written out.
pub(crate) fn normalize(text: &str) -> Result<String> {
    rewrite(text, MAX_DEPTH, false)
}

pub(crate) fn without_nulls(text: &str) -> Result<String> {
    rewrite(text, MAX_DEPTH, true)
}

fn rewrite(text: &str, levels: usize, drops_nulls: bool) -> Result<String> {
    let levels = levels.checked_sub(1).ok_or_else(|| {
        Code::ProgramLimit.because(format!("JSON nests deeper than the limit of {MAX_DEPTH}"))
    })?;
    let inner = |text| rewrite(text, levels, drops_nulls);
    Ok(match Json::parse(text)? {
        Json::Object(members) => {
            let members = BTreeMap::from_iter(
                members
                    .into_iter()
                    .map(|(key, value)| ((key.len(), key), value)),
            );
            let kept = members
                .into_iter()
                .filter(|(_, value)| !drops_nulls || *value != "null");
            let members =
                kept.map(|((_, key), value)| Ok(format!("{}: {}", quoted(&key), inner(value)?)));
            format!("{{{}}}", members.collect::<Result<Vec<_>>>()?.join(", "))
        }
        Json::Array(items) => format!(
            "[{}]",
            items
                .into_iter()
                .map(inner)
                .collect::<Result<Vec<_>>>()?
                .join(", ")
        ),
        Json::String(text) => quoted(&text),
        Json::Word(word) => {
            number::parse(word).map_or_else(|| word.to_owned(), |number| number.to_plain_string())
        }
    })
}

/// What `@>` asks of two values of `jsonb`.
pub(crate) fn contains(whole: &str, part: &str, is_outermost: bool) -> bool {
    let (Ok(outer), Ok(inner)) = (Json::parse(whole), Json::parse(part)) else {
        return false;
    };
    let is_in = |items: &[&str], part: &str| items.iter().any(|item| contains(item, part, false));
    match (&outer, inner) {
        (Json::Object(_), Json::Object(members)) => members.iter().all(|(key, part)| {
            outer
                .member(key)
                .is_some_and(|whole| contains(whole, part, false))
        }),
        (Json::Array(items), Json::Array(parts)) => parts.iter().all(|part| is_in(items, part)),
        (Json::Array(items), Json::String(_) | Json::Word(_)) => is_outermost && is_in(items, part),
        _ => {
            whole == part
                || number::parse(whole).is_some_and(|number| Some(number) == number::parse(part))
        }
    }
}

/// Bytes that sort as values of `jsonb` do: null, strings, numbers, booleans, arrays, objects.
pub(crate) fn sort_key(text: &str) -> Result<Vec<u8>> {
    let counted = |rank: u8, count: usize, parts: Vec<Vec<u8>>| {
        [vec![rank], count.to_be_bytes().to_vec(), parts.concat()].concat()
    };
    let string = |text: &str| [&[1], text.as_bytes(), &[0]].concat();
    Ok(match Json::parse(text)? {
        Json::Word("null") => vec![0],
        Json::String(text) => string(&text),
        Json::Word(word @ ("true" | "false")) => vec![3, u8::from(word == "true")],
        Json::Word(word) => {
            let bits = word.parse::<f64>().unwrap_or(0.0).to_bits();
            let ordered = if bits >> 63 == 0 {
                bits | 1 << 63
            } else {
                !bits
            };
            // The digits tell apart what a float cannot.
            let digits = number::parse(word).map(|number| number.normalized().to_string());
            [
                &[2],
                &ordered.to_be_bytes()[..],
                &string(&digits.unwrap_or_default()),
            ]
            .concat()
        }
        Json::Array(items) => counted(
            4,
            items.len(),
            items.into_iter().map(sort_key).collect::<Result<_>>()?,
        ),
        Json::Object(members) => {
            let parts = members
                .iter()
                .map(|(key, value)| Ok([string(key), sort_key(value)?].concat()));
            counted(5, members.len(), parts.collect::<Result<_>>()?)
        }
    })
}
