//! The event, the rules that it must meet, and its JSON form.

use std::borrow::Cow;
use std::io::Write;

use chrono::{DateTime, SecondsFormat};

use crate::{EventKind, Field};

/// The maximum size of an event as JSON.
pub const MAX_EVENT_BYTES: usize = 64 * 1024;
/// 2000-01-01T00:00:00Z. An earlier time is nearly always seconds sent as milliseconds.
pub const EARLIEST_TIME: i64 = 946_684_800_000_000;
/// How far an event's time may be ahead of its arrival, in microseconds: a day.
pub const MAX_TIME_AHEAD: i64 = esm_time::micros::DAY;
/// About 24 days, which keeps any sum of latencies far from overflow.
pub const MAX_LATENCY_MS: i64 = i32::MAX as i64;

/// Why an input is not an event.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Invalid {
    #[error("the event takes {0} bytes; the limit is {MAX_EVENT_BYTES}")]
    TooLarge(usize),
    #[error("not UTF-8 text")]
    NotUtf8,
    #[error("not a JSON object: {0}")]
    NotJson(String),
    #[error("the required field \"{0}\" is missing or empty")]
    Missing(&'static str),
    #[error("the field \"{0}\" stands twice")]
    Twice(&'static str),
    #[error("unknown event {0:?}; use one of {names}", names = EventKind::ALL.map(EventKind::name).join(", "))]
    UnknownEvent(String),
    #[error("\"{field}\" is {found}; it must be {wanted}")]
    WrongValue {
        field: &'static str,
        found: String,
        wanted: &'static str,
    },
    #[error("\"time\" is {0}, before 2000; a number must be epoch milliseconds, not seconds")]
    TooEarly(String),
    #[error(
        "\"time\" is {0}, over a day after the event arrived; check the sender's clock, and that a number is epoch milliseconds"
    )]
    TooLate(String),
}

/// One thing that happened to one viewer. Text is borrowed from the input where it can be.
///
/// ```
/// use esm_schemas::{Event, EventKind, Field};
///
/// let now = 1_773_515_625_000_000;
/// let play = Event::new(now, EventKind::PlayRequest, "NEWS").with(Field::USER_ID, "9f2c41d0");
///
/// let mut json = Vec::new();
/// play.write_json(&mut json);
/// assert_eq!(Event::decode(&json, now), Ok(play));
/// ```
#[derive(Clone, Debug)]
pub struct Event<'a> {
    /// Microseconds since the epoch.
    pub time: i64,
    pub kind: EventKind,
    pub latency_ms: Option<i64>,
    /// Unknown fields, as one JSON object.
    pub extra: Option<String>,
    /// The fields that have a value, in the order in which they were set.
    text: Vec<(Field, Cow<'a, str>)>,
    /// For each field, its index in `text` plus one, or 0.
    places: [u8; Field::COUNT],
}

impl<'a> Event<'a> {
    pub fn new(time: i64, kind: EventKind, requestor: impl Into<Cow<'a, str>>) -> Self {
        let text = Vec::with_capacity(16);
        Self {
            time,
            kind,
            latency_ms: None,
            extra: None,
            text,
            places: [0; Field::COUNT],
        }
        .with(Field::REQUESTOR_ID, requestor)
    }

    #[must_use]
    pub fn with(mut self, field: Field, value: impl Into<Cow<'a, str>>) -> Self {
        self.set(field, value);
        self
    }

    /// An empty value is the same as none.
    #[inline]
    pub fn set(&mut self, field: Field, value: impl Into<Cow<'a, str>>) {
        let value = value.into();
        match self.places[field.index()] {
            0 if value.is_empty() => {}
            0 => {
                self.text.push((field, value));
                self.places[field.index()] = self.text.len() as u8;
            }
            place => self.text[place as usize - 1].1 = value,
        }
    }

    #[inline]
    pub fn get(&self, field: Field) -> Option<&str> {
        let place = self.places[field.index()].checked_sub(1)?;
        Some(&*self.text[place as usize].1).filter(|value| !value.is_empty())
    }

    /// The fields that have a value, in no fixed order.
    #[inline]
    pub fn fields(&self) -> impl Iterator<Item = (Field, &str)> {
        self.text
            .iter()
            .map(|(field, value)| (*field, &**value))
            .filter(|(_, value)| !value.is_empty())
    }

    pub fn into_owned(self) -> Event<'static> {
        let Self {
            time,
            kind,
            latency_ms,
            extra,
            text,
            places,
        } = self;
        let text = text
            .into_iter()
            .map(|(field, value)| (field, Cow::Owned(value.into_owned())))
            .collect();
        Event {
            time,
            kind,
            latency_ms,
            extra,
            text,
            places,
        }
    }

    /// Applies the rules that hold however the event was made. `arrived` is in microseconds.
    pub fn check(&self, arrived: i64) -> Result<(), Invalid> {
        if self.get(Field::REQUESTOR_ID).is_none() {
            return Err(Invalid::Missing("requestor_id"));
        }
        if self.time < EARLIEST_TIME {
            return Err(Invalid::TooEarly(self.time_text()));
        }
        if self.time > arrived.saturating_add(MAX_TIME_AHEAD) {
            return Err(Invalid::TooLate(self.time_text()));
        }
        if let Some(latency) = self
            .latency_ms
            .filter(|ms| !(0..=MAX_LATENCY_MS).contains(ms))
        {
            return Err(wrong_latency(latency.to_string()));
        }
        let text: usize = self.text.iter().map(|(_, value)| value.len()).sum();
        match text + self.extra.as_ref().map_or(0, String::len) {
            bytes if bytes > MAX_EVENT_BYTES => Err(Invalid::TooLarge(bytes)),
            _ => Ok(()),
        }
    }

    /// Appends the event as one line of JSON, without the line's end.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        // Writing to a `Vec` cannot fail.
        let _ = self.try_write_json(out);
    }

    fn try_write_json(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        for part in [
            "{\"time\":\"",
            &self.time_text(),
            "\",\"event\":\"",
            self.kind.name(),
            "\"",
        ] {
            out.extend_from_slice(part.as_bytes());
        }
        for (field, value) in self.fields() {
            for part in [",\"", field.name(), "\":"] {
                out.extend_from_slice(part.as_bytes());
            }
            serde_json::to_writer(&mut *out, value)?;
        }
        if let Some(latency) = self.latency_ms {
            write!(out, ",\"latency_ms\":{latency}")?;
        }
        let members = self
            .extra
            .as_deref()
            .and_then(|json| json.trim().strip_prefix('{')?.strip_suffix('}'));
        if let Some(members) = members.filter(|members| !members.trim().is_empty()) {
            // In JSON a raw line end can only be white space between tokens.
            write!(out, ",{}", members.replace(['\n', '\r'], " "))?;
        }
        out.write_all(b"}")
    }

    fn time_text(&self) -> String {
        match DateTime::from_timestamp_micros(self.time) {
            Some(time) => time.to_rfc3339_opts(SecondsFormat::AutoSi, true),
            None => "beyond any calendar".to_owned(),
        }
    }
}

impl PartialEq for Event<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.time, self.kind, self.latency_ms, &self.extra)
            == (other.time, other.kind, other.latency_ms, &other.extra)
            && Field::all().all(|field| self.get(field) == other.get(field))
    }
}

impl Eq for Event<'_> {}

pub(crate) fn wrong_latency(found: String) -> Invalid {
    Invalid::WrongValue {
        field: "latency_ms",
        found,
        wanted: "a number of milliseconds from 0 to 2147483647",
    }
}
