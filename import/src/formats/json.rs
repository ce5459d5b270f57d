//! Rows that are JSON objects: JSON Lines, an array, or pretty-printed objects one after another.
//!
//! A row goes through the strict decoder, as a Kafka message would. Only one that it refuses, or
//! that spells one of our names another way, is read again with the leniency of an import.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use esm_schemas::{Chunk, Event, Invalid, Sink};

use super::json_object::{Member, object_members, string_value};
use super::rows::{Block, Ending, Framing, Row, RowSplitter};
use crate::columns::{
    Columns, LOST_DIGITS, Role, Target, cell_error, match_column, missing_columns,
};
use crate::context::{Decoder, ReadContext};
use crate::event_builder::EventBuilder;
use crate::open::{BYTE_ORDER_MARK, EncodingFallback};
use crate::options::Options;
use crate::times::DateOrderSniffer;

/// How many rows are sampled for the keys in use.
const SAMPLE_ROWS: usize = 1_000;
/// How many rows are searched for a required key that the sample lacks.
const SEARCH_ROWS: usize = 10_000;
/// Bounds the caches of keys, since a file may have any number of distinct ones.
const MAX_CACHED_KEYS: usize = 1_000;

/// How the head of a file would be split into rows if it is JSON, and whether it certainly is JSON.
pub(crate) fn json_framing(head: &[u8]) -> Option<(Framing, bool)> {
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

/// Collects the keys that the first rows use, and passes their times to `dates`.
pub(crate) fn sniff_json_keys(
    rows: RowSplitter,
    fallback: EncodingFallback,
    options: &Options,
    mut dates: Option<&mut DateOrderSniffer>,
) -> Result<Vec<String>> {
    let mut names = Vec::new();
    let mut holds_time = HashMap::new();
    let mut count = 0;
    for block in rows {
        let block = block?;
        for row in &block.rows {
            let text = fallback.decode(block.text(row)).unwrap_or_default();
            for (name, value) in object_members(&text).unwrap_or_default() {
                if !holds_time.contains_key(&*name) && names.len() < MAX_CACHED_KEYS {
                    let target = match_column(&name, options).map(|(target, _)| target);
                    holds_time.insert(name.to_string(), target == Some(Target::Time));
                    names.push(name.to_string());
                }
                if let (Some(dates), Some(true)) = (&mut dates, holds_time.get(&*name)) {
                    dates.observe(&string_value(value).unwrap_or_default(), "line", row.line);
                }
            }
            count += 1;
            if count % SAMPLE_ROWS == 0 {
                let lacks_name = !missing_columns(&names, options).is_empty();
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

pub(crate) struct JsonChunk {
    pub(crate) context: Arc<ReadContext>,
    pub(crate) block: Block,
}

impl Chunk for JsonChunk {
    fn decode(&self, sink: &mut dyn Sink) {
        let (options, arrived) = (&self.context.options, self.context.arrived);
        let mut names = KeyCache::default();
        self.context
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
                                event = EventBuilder::from_event(event).finish(decoder)?;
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
    names: &mut KeyCache,
    decoder: &mut Decoder<'_>,
    sink: &mut dyn Sink,
) -> Result<(), String> {
    let context = decoder.context;
    let not_json = |error: serde_json::Error| match row.ending {
        Ending::Open if error.is_eof() => {
            "the file is truncated: it ends in the middle of this event; import a whole copy"
                .to_owned()
        }
        _ => Event::decode(json, context.arrived)
            .err()
            .unwrap_or(Invalid::NotJson(error.to_string()))
            .to_string(),
    };
    let text = context.fallback.decode(json)?;
    // Lines that were cut out of an array keep their commas.
    let object = without_nan(text.strip_suffix(',').unwrap_or(&text));
    let members = object_members(&object).map_err(not_json)?;
    let columns = names.columns(&members, &context.options)?;
    let mut builder = EventBuilder::new();
    for ((name, value), role) in members.iter().zip(&columns.roles) {
        match (role, value.get().as_bytes()[0]) {
            (Role::Unknown(key), _) => builder.add_extra(key, value.get()),
            (Role::Derived, _) | (_, b'n') => {}
            (Role::Extra, b'"') => {
                builder.add_extra_members(&string_value(value).map_err(not_json)?)
            }
            (Role::Extra, _) => builder.add_extra_members(value.get()),
            (&Role::Ours(target), b'"') => builder.parse_and_set(
                target,
                name,
                string_value(value).map_err(not_json)?,
                decoder,
            )?,
            (Role::Ours(Target::Text(_)), b'-' | b'0'..=b'9')
                if value.get().contains(['e', 'E']) =>
            {
                return Err(cell_error(name, value.get(), LOST_DIGITS));
            }
            (&Role::Ours(target), b'-' | b'0'..=b'9') => {
                builder.parse_and_set(target, name, value.get().into(), decoder)?
            }
            (Role::Ours(_), _) => {
                return Err(cell_error(
                    name,
                    value.get(),
                    "is neither text nor a number",
                ));
            }
        }
    }
    let event = builder.finish(decoder)?;
    decoder.stats.windows_1252 += u64::from(matches!(text, Cow::Owned(_)));
    decoder.accept(event, row.hash, sink);
    Ok(())
}

/// Python writes a missing number as `NaN`, which is not JSON.
fn without_nan(json: &str) -> Cow<'_, str> {
    if !json.contains("NaN") {
        return json.into();
    }
    let (mut in_string, mut fixed) = (false, String::new());
    for piece in json.split_inclusive('"') {
        fixed += &if in_string {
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
    fixed.into()
}

/// Caches how keys map to columns, since most of a chunk's rows have the same keys.
#[derive(Default)]
struct KeyCache {
    is_unknown: HashMap<String, bool>,
    columns: HashMap<String, Columns>,
    key: String,
}

impl KeyCache {
    /// Whether no member of `extra` is one of our columns in another spelling.
    fn are_unknown(&mut self, extra: &str, options: &Options) -> bool {
        let mut is_unknown = |name: &str| match self.is_unknown.get(name) {
            Some(&known) => known,
            None => {
                let unknown = name != "extra" && match_column(name, options).is_none();
                if self.is_unknown.len() < MAX_CACHED_KEYS {
                    self.is_unknown.insert(name.to_owned(), unknown);
                }
                unknown
            }
        };
        object_members(extra).is_ok_and(|members| members.iter().all(|(name, _)| is_unknown(name)))
    }

    fn columns(&mut self, members: &[Member<'_>], options: &Options) -> Result<&Columns, String> {
        self.key.clear();
        for (name, _) in members {
            self.key
                .extend([itoa::Buffer::new().format(name.len()), ":", name]);
        }
        if !self.columns.contains_key(&self.key) {
            if self.columns.len() == MAX_CACHED_KEYS {
                self.columns.clear();
            }
            let names = members.iter().map(|(name, _)| name.to_string()).collect();
            self.columns
                .insert(self.key.clone(), Columns::new(names, options)?);
        }
        Ok(&self.columns[&self.key])
    }
}
