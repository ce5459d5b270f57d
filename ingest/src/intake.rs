//! Sorts the lines of one request into events and rejects, and writes the caller's receipt.

use bytes::Bytes;
use chrono_tz::Tz;
use esm_access::Caller;
use esm_producer::Records;
use esm_schemas::{Event, Field, Reject, Sink};
use esm_time::Clock;
use serde::Serialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use utoipa::ToSchema;
use uuid::Uuid;

use crate::error::Failure;

const MAX_REFUSED_LINES: usize = 100_000;

/// What became of a request's lines.
#[derive(Default, Serialize, ToSchema)]
pub(crate) struct Receipt {
    /// How many events are durable. A repeat is accepted here, and counted once in reports.
    pub(crate) accepted: usize,
    rejected: Vec<RefusedLine>,
}

#[derive(Serialize, ToSchema)]
struct RefusedLine {
    /// From 1: the line, or the place in an array.
    line: i64,
    reason: String,
}

impl Receipt {
    pub(crate) fn unreadable(reason: String) -> Self {
        Self {
            accepted: 0,
            rejected: vec![RefusedLine { line: 1, reason }],
        }
    }
}

pub(crate) struct Intake {
    caller: Caller,
    request: Uuid,
    clock: Clock,
    arrived: i64,
    records: Records,
    rejected: Vec<RefusedLine>,
    failure: Option<Failure>,
}

impl Intake {
    pub(crate) fn new(caller: Caller, clock: Clock) -> Self {
        Self {
            caller,
            request: Uuid::new_v4(),
            arrived: clock.micros(),
            records: Records::new(clock.clone()),
            clock,
            rejected: Vec::new(),
            failure: None,
        }
    }

    pub(crate) fn read_json(&mut self, text: &[u8]) {
        let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
        let lines = || (1..).zip(text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii));
        let first = lines()
            .map(|(_, line)| line)
            .find(|line| !line.is_empty())
            .unwrap_or_default();
        if !(first.starts_with(b"{") && is_json(first)) {
            match self.read_values(text) {
                Ok(()) => return,
                // Half an array is most likely a request that was cut short, not a bad line.
                Err(error) if first.starts_with(b"[") && !is_json(first) => {
                    return self.refuse(1, format!("not a JSON array: {error}"), text);
                }
                Err(_) => {}
            }
        }
        for (number, line) in lines().filter(|(_, line)| !line.is_empty()) {
            self.read_event(number, line);
        }
    }

    /// An array, or objects that span lines. Takes nothing unless all of `text` is JSON.
    fn read_values(&mut self, text: &[u8]) -> serde_json::Result<()> {
        let values: Vec<&RawValue> = if text.trim_ascii_start().starts_with(b"[") {
            serde_json::from_slice(text)?
        } else {
            serde_json::Deserializer::from_slice(text)
                .into_iter()
                .collect::<Result<_, _>>()?
        };
        for (number, value) in (1..).zip(values) {
            self.read_event(number, value.get().as_bytes());
        }
        Ok(())
    }

    pub(crate) fn read_csv(&mut self, text: Bytes, zone: Tz) -> Result<(), Failure> {
        let mut options = esm_import::Options::new(zone);
        options.clock = self.clock.clone();
        let read = esm_import::read_csv(text, options, self);
        read.map_err(|error| Failure::Unreadable(format!("{error:#}")))
    }

    pub(crate) fn finish(self) -> Result<(Records, Receipt), Failure> {
        match self.failure {
            Some(failure) => Err(failure),
            None if self.records.bytes() == 0 => Err(Failure::Unreadable(
                "the request holds no events".to_owned(),
            )),
            None => {
                let receipt = Receipt {
                    accepted: self.records.events(),
                    rejected: self.rejected,
                };
                Ok((self.records, receipt))
            }
        }
    }

    fn read_event(&mut self, line: i64, json: &[u8]) {
        if self.failure.is_some() {
            return;
        }
        let event = Event::decode(json, self.arrived).map_err(|why| why.to_string());
        if let Err(reason) = event.and_then(|event| self.admit(&event)) {
            self.refuse(line, reason, json);
        }
    }

    fn admit(&mut self, event: &Event<'_>) -> Result<(), String> {
        let (requestor, mvpd) = (
            event.get(Field::REQUESTOR_ID).unwrap_or_default(),
            event.get(Field::MVPD),
        );
        if !self.caller.may_touch(requestor, mvpd) {
            let mvpd = mvpd.map_or("no MVPD".to_owned(), |mvpd| format!("the MVPD {mvpd:?}"));
            let why = format!(
                "this client may not send events of the requestor {requestor:?} with {mvpd}"
            );
            self.failure.get_or_insert(Failure::Forbidden(why));
        }
        self.records.push(event)
    }

    fn refuse(&mut self, line: i64, reason: String, raw: &[u8]) {
        if self.rejected.len() == MAX_REFUSED_LINES {
            let first = &self.rejected[0];
            self.failure.get_or_insert_with(|| {
                Failure::TooLarge(format!(
                    "over {MAX_REFUSED_LINES} lines are not events, such as line {}: {}",
                    first.line, first.reason
                ))
            });
            return;
        }
        self.records.reject(Reject {
            id: format!("{}:{}", self.request, self.rejected.len()),
            arrived: self.arrived,
            source: self
                .caller
                .id()
                .map_or("http".to_owned(), |client| format!("http:{client}")),
            position: line,
            reason: reason.clone(),
            raw: raw.to_vec(),
        });
        self.rejected.push(RefusedLine { line, reason });
    }
}

/// For the CSV reader.
impl Sink for Intake {
    fn event(&mut self, event: &Event<'_>) {
        if let Err(reason) = self.admit(event) {
            let mut raw = Vec::new();
            event.write_json(&mut raw);
            // The reader gives no row number, so compute it, assuming one header row.
            let row = 2 + self.records.events() + self.rejected.len();
            self.refuse(row as i64, reason, &raw);
        }
    }

    fn reject(&mut self, reject: Reject) {
        self.refuse(reject.position, reject.reason, &reject.raw);
    }
}

fn is_json(text: &[u8]) -> bool {
    serde_json::from_slice::<IgnoredAny>(text).is_ok()
}
