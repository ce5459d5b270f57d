//! Builds an event from the members of a JSON object. Both parsers use it, so they share its rules.

use std::borrow::Cow;

use chrono::DateTime;
use esm_time::micros::MILLISECOND;

use crate::event::wrong_latency;
use crate::{Event, EventKind, Field, Invalid};

pub(super) enum Value<'a> {
    Text(Cow<'a, str>),
    /// Anything but a string, as it was written.
    Json(&'a str),
}

impl Value<'_> {
    fn is_absent(&self) -> bool {
        match self {
            Self::Text(text) => text.is_empty(),
            Self::Json(json) => *json == "null",
        }
    }

    /// The value as a message shows it.
    fn shown(&self) -> String {
        match self {
            Self::Text(text) => format!("{:?}", clipped(text)),
            Self::Json(json) => clipped(json),
        }
    }
}

pub(super) fn clipped(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.to_owned(),
    }
}

/// An event whose members are still being read.
pub(super) struct EventBuilder<'a> {
    event: Event<'a>,
    time: Option<i64>,
    kind: Option<EventKind>,
    fields_set: u64,
}

impl<'a> EventBuilder<'a> {
    pub(super) fn new() -> Self {
        Self {
            event: Event::new(0, EventKind::PlayRequest, ""),
            time: None,
            kind: None,
            fields_set: 0,
        }
    }

    #[inline]
    pub(super) fn take(&mut self, key: &str, value: Value<'a>) -> Result<(), Invalid> {
        if let Some(field) = Field::named(key) {
            return self.take_text(field, value);
        }
        match key {
            "time" | "event" | "latency_ms" if value.is_absent() => Ok(()),
            "time" => once("time", &mut self.time, time(&value)?),
            "event" => once("event", &mut self.kind, kind(&value)?),
            "latency_ms" => once("latency_ms", &mut self.event.latency_ms, latency(&value)?),
            _ => {
                self.take_extra(key, &value);
                Ok(())
            }
        }
    }

    #[inline]
    fn take_text(&mut self, field: Field, value: Value<'a>) -> Result<(), Invalid> {
        if self.fields_set & 1 << field.index() != 0 {
            return Err(Invalid::Twice(field.name()));
        }
        self.fields_set |= 1 << field.index();
        match value {
            Value::Text(text) => self.event.set(field, text),
            Value::Json("null") => {}
            // As written, so that a long id keeps every digit and version 1.10 stays 1.10. An
            // exponent means that digits were lost on the way.
            Value::Json(number)
                if number
                    .bytes()
                    .all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.')) =>
            {
                self.event.set(field, number)
            }
            other => {
                return Err(Invalid::WrongValue {
                    field: field.name(),
                    found: other.shown(),
                    wanted: "text",
                });
            }
        }
        Ok(())
    }

    #[cold]
    fn take_extra(&mut self, key: &str, value: &Value<'_>) {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let extra = self.event.extra.get_or_insert_default();
        let opening = if extra.pop().is_some() { ',' } else { '{' };
        let json = match value {
            Value::Text(text) => Cow::Owned(quoted(text)),
            Value::Json(json) => Cow::Borrowed(*json),
        };
        extra.push_str(&format!("{opening}{}:{json}}}", quoted(key)));
    }

    pub(super) fn finish(mut self, arrived: i64) -> Result<Event<'a>, Invalid> {
        self.event.time = self.time.ok_or(Invalid::Missing("time"))?;
        self.event.kind = self.kind.ok_or(Invalid::Missing("event"))?;
        self.event.check(arrived)?;
        Ok(self.event)
    }
}

fn once<T>(name: &'static str, slot: &mut Option<T>, value: T) -> Result<(), Invalid> {
    match slot.replace(value) {
        None => Ok(()),
        Some(_) => Err(Invalid::Twice(name)),
    }
}

fn time(value: &Value<'_>) -> Result<i64, Invalid> {
    let micros = match value {
        Value::Text(text) => DateTime::parse_from_rfc3339(text)
            .ok()
            .map(|time| time.timestamp_micros()),
        Value::Json(number) => match number.parse::<i64>() {
            Ok(millis) => Some(millis.saturating_mul(MILLISECOND)),
            Err(_) => number
                .parse::<f64>()
                .ok()
                .map(|millis| (millis * MILLISECOND as f64).round() as i64),
        },
    };
    micros.ok_or_else(|| Invalid::WrongValue {
        field: "time",
        found: value.shown(),
        wanted: "RFC 3339 with a zone, such as \"2026-03-14T19:13:45Z\", or a number of epoch milliseconds",
    })
}

fn kind(value: &Value<'_>) -> Result<EventKind, Invalid> {
    let text: &str = match value {
        Value::Text(text) => text,
        Value::Json(json) => json,
    };
    EventKind::parse(text).ok_or_else(|| Invalid::UnknownEvent(clipped(text)))
}

fn latency(value: &Value<'_>) -> Result<i64, Invalid> {
    let number: &str = match value {
        Value::Text(text) => text,
        Value::Json(json) => json,
    };
    let rounded = || {
        number
            .parse::<f64>()
            .ok()
            .filter(|ms| ms.is_finite())
            .map(|ms| ms.round() as i64)
    };
    number
        .parse()
        .ok()
        .or_else(rounded)
        .ok_or_else(|| wrong_latency(value.shown()))
}
