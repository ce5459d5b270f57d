//! Builds an event from one row's cells, in the spellings that imports allow.
//!
//! Every format comes through here, so a value means the same in all of them.

use std::borrow::Cow;

use esm_schemas::{Event, EventKind, Field, Invalid, MAX_LATENCY_MS};

use super::columns::{Target, quoted, same_word};
use super::json::members;
use super::reading::Decoder;
use super::time::{self, Moment};

pub(super) struct Draft<'a> {
    event: Event<'a>,
    has_time: bool,
    has_kind: bool,
}

impl<'a> Draft<'a> {
    #[inline]
    pub(super) fn new() -> Self {
        Self {
            event: Event::new(0, EventKind::PlayRequest, ""),
            has_time: false,
            has_kind: false,
        }
    }

    /// Goes on from an event that is whole already.
    pub(super) fn resume(event: Event<'a>) -> Self {
        Self {
            event,
            has_time: true,
            has_kind: true,
        }
    }

    #[inline]
    pub(super) fn set(&mut self, field: Field, text: &'a str) {
        self.event.set(field, text);
    }

    /// Takes the value of the file's column `name`.
    #[inline]
    pub(super) fn take(
        &mut self,
        target: Target,
        name: &str,
        text: Cow<'a, str>,
        decoder: &mut Decoder<'_>,
    ) -> Result<(), String> {
        let taken = match target {
            _ if text.is_empty() => Ok(()),
            Target::Text(field) => {
                self.event.set(field, text);
                return Ok(());
            }
            Target::Time => time::parse(&text, decoder.reading.date_order)
                .and_then(|moment| self.take_moment(moment, decoder)),
            Target::Event => {
                kind(&text).map(|kind| (self.event.kind, self.has_kind) = (kind, true))
            }
            Target::Latency => latency(&text).map(|latency| self.event.latency_ms = latency),
        };
        taken.map_err(|fault| wrong(name, &text, &fault))
    }

    #[inline]
    pub(super) fn take_moment(
        &mut self,
        moment: Moment,
        decoder: &mut Decoder<'_>,
    ) -> Result<(), String> {
        self.event.time = match moment {
            Moment::Instant(micros) => micros,
            Moment::Wall(wall) => {
                let (micros, came_twice) = time::in_zone(wall, decoder.reading.options.zone)?;
                decoder.seen.without_zone += 1;
                decoder.seen.in_repeated_hour += u64::from(came_twice);
                micros
            }
        };
        self.has_time = true;
        Ok(())
    }

    /// Keeps a value in `extra`. `key` is a JSON string with its colon.
    pub(super) fn keep(&mut self, key: &str, json: &str) {
        let extra = self.event.extra.get_or_insert_default();
        let opening = if extra.pop().is_some() { "," } else { "{" };
        extra.extend([opening, key, json, "}"]);
    }

    pub(super) fn keep_text(&mut self, key: &str, text: &str) {
        if text
            .bytes()
            .any(|byte| matches!(byte, ..b' ' | b'"' | b'\\'))
        {
            return self.keep(key, &serde_json::Value::from(text).to_string());
        }
        let extra = self.event.extra.get_or_insert_default();
        let opening = if extra.pop().is_some() { "," } else { "{" };
        extra.extend([opening, key, "\"", text, "\"}"]);
    }

    /// Takes back the column `extra` of an export of `events`.
    pub(super) fn keep_members(&mut self, object: &str) {
        let unknown = members(object).is_ok_and(|members| {
            !members.is_empty() && !members.iter().any(|(key, _)| Target::is_named(key))
        });
        match object
            .strip_prefix('{')
            .and_then(|rest| rest.strip_suffix('}'))
        {
            Some(members) if unknown => self.keep("", members),
            _ if object.is_empty() => {}
            _ => self.keep_text("\"extra\":", object),
        }
    }

    #[inline]
    pub(super) fn finish<'r: 'a>(mut self, decoder: &mut Decoder<'r>) -> Result<Event<'a>, String> {
        let reading = decoder.reading;
        for constant in &reading.options.constants {
            let (has_own, differs) = match constant.target {
                Target::Text(field) => {
                    let own = self.event.get(field);
                    (own.is_some(), own != Some(&constant.value))
                }
                Target::Event => (self.has_kind, kind(&constant.value) != Ok(self.event.kind)),
                _ => (
                    self.event.latency_ms.is_some(),
                    latency(&constant.value) != Ok(self.event.latency_ms),
                ),
            };
            if has_own {
                decoder.seen.kept_own_value += u64::from(differs);
            } else {
                self.take(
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
            _ => self.event.check(reading.arrived),
        };
        match checked {
            Ok(()) => Ok(self.event),
            // The rules' own words advise on epoch units, which an import tells by itself.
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

#[cold]
pub(super) fn wrong(column: &str, text: &str, fault: &str) -> String {
    format!("column {}: {} {fault}", quoted(column), quoted(text))
}

pub(super) const LOST_DIGITS: &str =
    "is a number that has lost digits, as in a spreadsheet; export the column again as text";

#[inline]
pub(super) fn kind(text: &str) -> Result<EventKind, String> {
    let spelled = || {
        let is = |kind: &EventKind| same_word(text, kind.name()) || same_word(text, kind.code());
        EventKind::ALL.into_iter().find(is)
    };
    EventKind::parse(text).or_else(spelled).ok_or_else(|| {
        format!(
            "is an unknown event; use one of {}",
            EventKind::ALL.map(EventKind::name).join(", ")
        )
    })
}

#[inline]
pub(super) fn latency(text: &str) -> Result<Option<i64>, String> {
    let text = text.trim();
    let number = match text.parse::<i64>() {
        Ok(number) => number,
        Err(_) => match uncommon_latency(text)? {
            Some(number) => number,
            None => return Ok(None),
        },
    };
    if !(0..=MAX_LATENCY_MS).contains(&number) {
        return Err(not_a_latency());
    }
    Ok(Some(number))
}

fn uncommon_latency(text: &str) -> Result<Option<i64>, String> {
    let no_value = ["", "-", "NA", "N/A", "#N/A", "NaN", "NULL", "None"];
    if no_value.iter().any(|word| word.eq_ignore_ascii_case(text)) {
        return Ok(None);
    }
    let text = text.strip_suffix("ms").unwrap_or(text).trim_end();
    check_separator(text, ',')?;
    let number = text
        .replace(',', ".")
        .replace([' ', '\'', '\u{a0}', '\u{202f}'], "")
        .parse::<f64>();
    match number {
        Ok(number) if number.is_finite() => Ok(Some(number.round() as i64)),
        _ => Err(not_a_latency()),
    }
}

/// Refuses a latency in which `mark` may as well separate thousands as decimals.
pub(super) fn check_separator(text: &str, mark: char) -> Result<(), String> {
    let digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    match text.split_once(mark) {
        Some((whole, fraction))
            if (1..=3).contains(&whole.len())
                && !whole.starts_with('0')
                && fraction.len() == 3
                && digits(whole)
                && digits(fraction) =>
        {
            Err(format!(
                "may be {whole}{fraction} or about {whole} milliseconds; write it without a separator"
            ))
        }
        _ => Ok(()),
    }
}

fn not_a_latency() -> String {
    format!("is not a number of milliseconds from 0 to {MAX_LATENCY_MS}")
}
