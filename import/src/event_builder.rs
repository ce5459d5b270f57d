//! Builds an event from one row's cells, accepting the lenient spellings that imports allow.
//!
//! Every format uses this builder, so a value means the same in all of them.

use std::borrow::Cow;

use esm_schemas::{Event, EventKind, Field, Invalid};

use crate::columns::{Target, cell_error, parse_event_kind, parse_latency};
use crate::context::Decoder;
use crate::formats::object_members;
use crate::times::{Timestamp, in_zone, parse_time};

pub(crate) struct EventBuilder<'a> {
    event: Event<'a>,
    has_time: bool,
    has_kind: bool,
}

impl<'a> EventBuilder<'a> {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            event: Event::new(0, EventKind::PlayRequest, ""),
            has_time: false,
            has_kind: false,
        }
    }

    /// Starts from an event that is already complete.
    pub(crate) fn from_event(event: Event<'a>) -> Self {
        Self {
            event,
            has_time: true,
            has_kind: true,
        }
    }

    #[inline]
    pub(crate) fn set(&mut self, field: Field, text: &'a str) {
        self.event.set(field, text);
    }

    /// Parses `text`, from the file's column `name`, and sets `target` to it.
    #[inline]
    pub(crate) fn parse_and_set(
        &mut self,
        target: Target,
        name: &str,
        text: Cow<'a, str>,
        decoder: &mut Decoder<'_>,
    ) -> Result<(), String> {
        let result = match target {
            _ if text.is_empty() => Ok(()),
            Target::Text(field) => {
                self.event.set(field, text);
                return Ok(());
            }
            Target::Time => parse_time(&text, decoder.context.date_order)
                .and_then(|timestamp| self.set_time(timestamp, decoder)),
            Target::Event => {
                parse_event_kind(&text).map(|kind| (self.event.kind, self.has_kind) = (kind, true))
            }
            Target::Latency => parse_latency(&text).map(|latency| self.event.latency_ms = latency),
        };
        result.map_err(|problem| cell_error(name, &text, &problem))
    }

    #[inline]
    pub(crate) fn set_time(
        &mut self,
        timestamp: Timestamp,
        decoder: &mut Decoder<'_>,
    ) -> Result<(), String> {
        self.event.time = match timestamp {
            Timestamp::Instant(micros) => micros,
            Timestamp::Wall(wall) => {
                let (micros, is_repeated) = in_zone(wall, decoder.context.options.zone)?;
                decoder.stats.without_zone += 1;
                decoder.stats.in_repeated_hour += u64::from(is_repeated);
                micros
            }
        };
        self.has_time = true;
        Ok(())
    }

    /// Adds a member to `extra`. `key` is a JSON string with its colon.
    pub(crate) fn add_extra(&mut self, key: &str, json: &str) {
        let extra = self.event.extra.get_or_insert_default();
        let opening = if extra.pop().is_some() { "," } else { "{" };
        extra.extend([opening, key, json, "}"]);
    }

    pub(crate) fn add_extra_text(&mut self, key: &str, text: &str) {
        if text
            .bytes()
            .any(|byte| matches!(byte, ..b' ' | b'"' | b'\\'))
        {
            return self.add_extra(key, &serde_json::Value::from(text).to_string());
        }
        let extra = self.event.extra.get_or_insert_default();
        let opening = if extra.pop().is_some() { "," } else { "{" };
        extra.extend([opening, key, "\"", text, "\"}"]);
    }

    /// Restores the members of the column `extra` in an export of `events`.
    pub(crate) fn add_extra_members(&mut self, object: &str) {
        let unknown = object_members(object).is_ok_and(|members| {
            !members.is_empty() && !members.iter().any(|(key, _)| Target::is_named(key))
        });
        match object
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'))
        {
            Some(members) if unknown => self.add_extra("", members),
            _ if object.is_empty() => {}
            _ => self.add_extra_text("\"extra\":", object),
        }
    }

    /// Fills gaps with the constants of `--set`, and validates the event.
    #[inline]
    pub(crate) fn finish<'r: 'a>(mut self, decoder: &mut Decoder<'r>) -> Result<Event<'a>, String> {
        let context = decoder.context;
        for constant in &context.options.constants {
            let (has_own, differs) = match constant.target {
                Target::Text(field) => {
                    let own = self.event.get(field);
                    (own.is_some(), own != Some(&constant.value))
                }
                Target::Event => (
                    self.has_kind,
                    parse_event_kind(&constant.value) != Ok(self.event.kind),
                ),
                _ => (
                    self.event.latency_ms.is_some(),
                    parse_latency(&constant.value) != Ok(self.event.latency_ms),
                ),
            };
            if has_own {
                decoder.stats.kept_own_value += u64::from(differs);
            } else {
                self.parse_and_set(
                    constant.target,
                    constant.target.name(),
                    Cow::Borrowed(&constant.value),
                    decoder,
                )?;
            }
        }
        let checked = match (self.has_time, self.has_kind) {
            (false, _) => Err(Invalid::Missing("time")),
            (_, false) => Err(Invalid::Missing("event")),
            _ => self.event.check(context.arrived),
        };
        match checked {
            Ok(()) => Ok(self.event),
            // The standard messages give advice on epoch units, which an import detects by itself.
            Err(Invalid::TooEarly(time)) => {
                Err(format!("the time is read as {time}, which is before 2000"))
            }
            Err(Invalid::TooLate(time)) => Err(format!(
                "the time is read as {time}, which is over a day in the future"
            )),
            Err(invalid) => Err(invalid.to_string()),
        }
    }
}
