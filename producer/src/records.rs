//! Events and rejects, encoded and ready for the log.
//!
//! Every event in [`Records`] has an id and fits the size limit as encoded, so the aggregator never
//! refuses what a producer has acknowledged.

use std::ops::Range;

use esm_schemas::{Event, Field, MAX_EVENT_BYTES, Reject, Sink};
use esm_time::Clock;
use uuid::Uuid;
use xxhash_rust::xxh3::xxh3_128;

use crate::{SendError, write_reject};

/// How much of a refused input is kept. Escaped as JSON, it still fits a Kafka message of 1 MB.
const MAX_RAW_BYTES: usize = 2 * MAX_EVENT_BYTES;

/// What one call of [`Producer::deliver`](crate::Producer::deliver) makes durable.
#[derive(Clone, Debug, Default)]
pub struct Records {
    pub(crate) events: Messages,
    pub(crate) rejects: Messages,
    clock: Clock,
}

/// JSON Lines, with a Kafka key for each line.
#[derive(Clone, Debug, Default)]
pub(crate) struct Messages {
    pub(crate) lines: Vec<u8>,
    keys: Vec<u8>,
    spans: Vec<(Range<usize>, Range<usize>)>,
}

impl Messages {
    /// Ends the message that was written to `lines` from `start` on.
    fn close(&mut self, start: usize, key: &str) {
        let key_span = self.keys.len()..self.keys.len() + key.len();
        self.keys.extend_from_slice(key.as_bytes());
        self.spans.push((key_span, start..self.lines.len()));
        self.lines.push(b'\n');
    }

    /// Each message's key and value.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let message = |(key, value): &(Range<usize>, Range<usize>)| {
            (&self.keys[key.clone()], &self.lines[value.clone()])
        };
        self.spans.iter().map(message)
    }
}

impl Records {
    /// No records yet. An event that turns out too large is dated by `clock` as a reject.
    pub fn new(clock: Clock) -> Self {
        Self {
            events: Messages::default(),
            rejects: Messages::default(),
            clock,
        }
    }

    /// Checks and encodes `events`. Those without an id get a fresh one.
    pub(crate) fn of(events: &[Event<'_>], clock: &Clock) -> Result<Self, SendError> {
        let now = clock.micros();
        let mut records = Self::new(clock.clone());
        for (index, event) in events.iter().enumerate() {
            let invalid = |reason| SendError::Invalid { index, reason };
            event.check(now).map_err(|why| invalid(why.to_string()))?;
            records.push(event).map_err(invalid)?;
        }
        Ok(records)
    }

    /// Adds an event that has been checked, or says why it does not fit.
    pub fn push(&mut self, event: &Event<'_>) -> Result<(), String> {
        let Some(id) = event.get(Field::ID) else {
            return self.push(&event.clone().with(Field::ID, Uuid::new_v4().to_string()));
        };
        let start = self.events.lines.len();
        event.write_json(&mut self.events.lines);
        let size = self.events.lines.len() - start;
        if size > MAX_EVENT_BYTES {
            self.events.lines.truncate(start);
            return Err(format!(
                "the event is {size} bytes as JSON with its id; the limit is {MAX_EVENT_BYTES}"
            ));
        }
        // One device's events share a partition, and so does an event with its resend.
        let key = event.get(Field::DEVICE_ID).unwrap_or(id);
        self.events.close(start, key);
        Ok(())
    }

    /// How many events there are.
    pub fn events(&self) -> usize {
        self.events.spans.len()
    }

    /// How many rejects there are.
    pub fn rejects(&self) -> usize {
        self.rejects.spans.len()
    }

    /// The encoded size of both.
    pub fn bytes(&self) -> usize {
        self.events.lines.len() + self.rejects.lines.len()
    }
}

impl Sink for Records {
    fn event(&mut self, event: &Event<'_>) {
        if let Err(reason) = self.push(event) {
            let mut raw = Vec::new();
            event.write_json(&mut raw);
            self.reject(Reject {
                id: format!("{:032x}", xxh3_128(&raw)),
                arrived: self.clock.micros(),
                source: "producer".to_owned(),
                position: 0,
                reason,
                raw,
            });
        }
    }

    fn reject(&mut self, mut reject: Reject) {
        reject.raw.truncate(MAX_RAW_BYTES);
        let start = self.rejects.lines.len();
        write_reject(&reject, &mut self.rejects.lines);
        self.rejects.close(start, &reject.id);
    }
}
