//! Rows that are JSON objects: JSON Lines, an array, or pretty-printed objects one after another.
//!
//! A row goes through the strict decoder, as a Kafka message would. Only one that it refuses, or
//! that spells one of our names another way, is read again with the leniency of an import.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use anyhow::Result;
use esm_schemas::{Chunk, Event, Invalid, Sink};
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::Options;
use super::columns::{self, Columns, Role, Target};
use super::dates::DateSurvey;
use super::draft::{Draft, LOST_DIGITS, wrong};
use super::reading::{Decoder, Reading};
use super::rows::{Block, Ending, Framing, Row, Rows};
use super::text::{BYTE_ORDER_MARK, Fallback};

/// How many rows are searched for the names in use, and for a required one that those lack.
const SAMPLE_ROWS: usize = 1_000;
const SEARCH_ROWS: usize = 10_000;
/// Bounds what is remembered about names, of which a file may have any number.
const NAMES_REMEMBERED: usize = 1_000;

/// How the head of a file would be cut into rows if it is JSON, and whether it surely is.
pub(super) fn framing(head: &[u8]) -> Option<(Framing, bool)> {
    let head = head
        .strip_prefix(BYTE_ORDER_MARK)
        .unwrap_or(head)
        .trim_ascii_start();
    let lines = head
        .split(|&byte| matches!(byte, b'\n' | b'\r'))
        .map(<[u8]>::trim_ascii_end);
    let mut lines = lines.filter(|line| !line.is_empty()).take(100);
    let first = lines.next()?;
    let later: Vec<_> = lines.collect();
    let is_object = |line: &[u8]| line.starts_with(b"{") && line.ends_with(b"}");
    let objects_follow = later.iter().any(|line| is_object(line));
    match (first[0], head[1..].trim_ascii_start().first()) {
        (b'[', Some(b'{') | None) => Some((Framing::Values, true)),
        (b'[', Some(b']')) if !objects_follow => Some((Framing::Values, true)),
        (b'{', _) if objects_follow || is_object(first) || later.is_empty() => {
            Some((Framing::Lines, true))
        }
        (b'{', _) if later[0].starts_with(b"{") => Some((Framing::Lines, true)),
        (b'{', _) => Some((Framing::Values, true)),
        (b'[', _) if !objects_follow || first == b"[" => Some((Framing::Values, false)),
        _ => objects_follow.then_some((Framing::Lines, false)),
    }
}

/// Gathers the names that the first rows use, and shows their times to `dates`.
pub(super) fn survey(
    rows: Rows,
    fallback: Fallback,
    options: &Options,
    mut dates: Option<&mut DateSurvey>,
) -> Result<Vec<String>> {
    let mut names = Vec::new();
    let mut holds_time = HashMap::new();
    let mut count = 0;
    for block in rows {
        let block = block?;
        for row in &block.rows {
            let text = fallback.decode(block.text(row)).unwrap_or_default();
            for (name, value) in members(&text).unwrap_or_default() {
                if !holds_time.contains_key(&*name) && names.len() < NAMES_REMEMBERED {
                    let target = columns::claim(&name, options).map(|claim| claim.0);
                    holds_time.insert(name.to_string(), target == Some(Target::Time));
                    names.push(name.to_string());
                }
                if let (Some(dates), Some(true)) = (&mut dates, holds_time.get(&*name)) {
                    dates.look(&string(value).unwrap_or_default(), "line", row.line);
                }
            }
            count += 1;
            if count % SAMPLE_ROWS == 0 {
                let lacks_name = !columns::missing(&names, options).is_empty();
                let dates_are_clear = dates.as_ref().is_none_or(|dates| dates.has_seen_enough());
                if if lacks_name {
                    count >= SEARCH_ROWS
                } else {
                    dates_are_clear
                } {
                    return Ok(names);
                }
            }
        }
    }
    Ok(names)
}

pub(super) struct JsonChunk {
    pub(super) reading: Arc<Reading>,
    pub(super) block: Block,
}

impl Chunk for JsonChunk {
    fn decode(&self, sink: &mut dyn Sink) {
        let (options, arrived) = (&self.reading.options, self.reading.arrived);
        let mut names = Names::default();
        self.reading
            .decoder()
            .each_row(&self.block, sink, |decoder, _, row, sink| {
                let json = self.block.text(row);
                if options.renames.is_empty() {
                    match Event::decode(json, arrived) {
                        Ok(mut event)
                            if event
                                .extra
                                .as_ref()
                                .is_none_or(|extra| names.are_unknown(extra, options)) =>
                        {
                            if !options.constants.is_empty() {
                                event = Draft::resume(event).finish(decoder)?;
                            }
                            decoder.accept(event, row.hash, sink);
                            return Ok(());
                        }
                        Err(invalid @ Invalid::TooLarge(_)) => return Err(invalid.to_string()),
                        _ => {}
                    }
                }
                decode_leniently(json, row, &mut names, decoder, sink)
            });
    }
}

fn decode_leniently(
    json: &[u8],
    row: &Row,
    names: &mut Names,
    decoder: &mut Decoder<'_>,
    sink: &mut dyn Sink,
) -> Result<(), String> {
    let reading = decoder.reading;
    let not_json = |error: serde_json::Error| match row.ending {
        Ending::Open if error.is_eof() => {
            "the file is truncated: it ends in the middle of this event; import a whole copy"
                .to_owned()
        }
        _ => Event::decode(json, reading.arrived)
            .err()
            .unwrap_or(Invalid::NotJson(error.to_string()))
            .to_string(),
    };
    let text = reading.fallback.decode(json)?;
    // Lines that were cut out of an array keep their commas.
    let object = without_nan(text.strip_suffix(',').unwrap_or(&text));
    let members = members(&object).map_err(not_json)?;
    let columns = names.columns(&members, &reading.options)?;
    let mut draft = Draft::new();
    for ((name, value), role) in members.iter().zip(&columns.roles) {
        match (role, value.get().as_bytes()[0]) {
            (Role::Unknown(key), _) => draft.keep(key, value.get()),
            (Role::Derived, _) | (_, b'n') => {}
            (Role::Extra, b'"') => draft.keep_members(&string(value).map_err(not_json)?),
            (Role::Extra, _) => draft.keep_members(value.get()),
            (&Role::Ours(target), b'"') => {
                draft.take(target, name, string(value).map_err(not_json)?, decoder)?
            }
            (Role::Ours(Target::Text(_)), b'-' | b'0'..=b'9')
                if value.get().contains(['e', 'E']) =>
            {
                return Err(wrong(name, value.get(), LOST_DIGITS));
            }
            (&Role::Ours(target), b'-' | b'0'..=b'9') => {
                draft.take(target, name, value.get().into(), decoder)?
            }
            (Role::Ours(_), _) => {
                return Err(wrong(name, value.get(), "is neither text nor a number"));
            }
        }
    }
    let event = draft.finish(decoder)?;
    decoder.seen.windows_1252 += u64::from(matches!(text, Cow::Owned(_)));
    decoder.accept(event, row.hash, sink);
    Ok(())
}

/// Python writes a missing number as `NaN`, which is not JSON.
fn without_nan(json: &str) -> Cow<'_, str> {
    if !json.contains("NaN") {
        return json.into();
    }
    let (mut in_string, mut mended) = (false, String::new());
    for piece in json.split_inclusive('"') {
        mended += &if in_string {
            piece.into()
        } else {
            piece.replace("NaN", "null")
        };
        let backslashes = piece
            .bytes()
            .rev()
            .skip(1)
            .take_while(|&byte| byte == b'\\')
            .count();
        in_string ^= backslashes % 2 == 0;
    }
    mended.into()
}

/// What has been worked out about the names in one chunk, whose rows mostly have the same.
#[derive(Default)]
struct Names {
    is_unknown: HashMap<String, bool>,
    columns: HashMap<String, Columns>,
    key: String,
}

impl Names {
    /// Whether no member of `extra` is one of our columns in another spelling.
    fn are_unknown(&mut self, extra: &str, options: &Options) -> bool {
        let mut is_unknown = |name: &str| match self.is_unknown.get(name) {
            Some(&known) => known,
            None => {
                let unknown = name != "extra" && columns::claim(name, options).is_none();
                if self.is_unknown.len() < NAMES_REMEMBERED {
                    self.is_unknown.insert(name.to_owned(), unknown);
                }
                unknown
            }
        };
        members(extra).is_ok_and(|members| members.iter().all(|(name, _)| is_unknown(name)))
    }

    fn columns(&mut self, members: &[Member<'_>], options: &Options) -> Result<&Columns, String> {
        self.key.clear();
        for (name, _) in members {
            self.key
                .extend([itoa::Buffer::new().format(name.len()), ":", name]);
        }
        if !self.columns.contains_key(&self.key) {
            if self.columns.len() == NAMES_REMEMBERED {
                self.columns.clear();
            }
            let names = members.iter().map(|(name, _)| name.to_string()).collect();
            self.columns
                .insert(self.key.clone(), Columns::new(names, options)?);
        }
        Ok(&self.columns[&self.key])
    }
}

type Member<'a> = (Cow<'a, str>, &'a RawValue);

#[derive(Deserialize)]
struct Borrowed<'a>(#[serde(borrow)] Cow<'a, str>);

fn string(value: &RawValue) -> serde_json::Result<Cow<'_, str>> {
    serde_json::from_str(value.get()).map(|Borrowed(text)| text)
}

/// The members of an object. Their values are passed over without recursion, however deep.
pub(super) fn members(json: &str) -> serde_json::Result<Vec<Member<'_>>> {
    struct Object;

    impl<'de> Visitor<'de> for Object {
        type Value = Vec<Member<'de>>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut members = Vec::with_capacity(16);
            while let Some((Borrowed(name), value)) = map.next_entry()? {
                members.push((name, value));
            }
            Ok(members)
        }
    }

    let mut reader = serde_json::Deserializer::from_str(json);
    let members = reader.deserialize_map(Object)?;
    reader.end().map(|()| members)
}
