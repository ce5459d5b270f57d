//! One row of the journal, and how it is decoded.

use esm_schemas::{Chunk, Event, Reject, Sink};

use crate::read_reject;

/// What one transaction wrote.
pub struct JournalEntry {
    /// When it was written, in microseconds, and later than every entry before it. A journal
    /// restored from a backup therefore never reuses a position that a reader has passed.
    pub position: i64,
    pub(super) events: Vec<u8>,
    pub(super) rejects: Vec<u8>,
}

impl JournalEntry {
    /// Its size in the journal.
    pub fn bytes(&self) -> usize {
        self.events.len() + self.rejects.len()
    }
}

impl Chunk for JournalEntry {
    /// A line that the disk has damaged becomes a reject.
    fn decode(&self, sink: &mut dyn Sink) {
        let damaged = |line: &[u8], reason: String| Reject {
            id: format!(
                "journal:{}:{:x}",
                self.position,
                xxhash_rust::xxh3::xxh3_64(line)
            ),
            arrived: self.position,
            source: "journal".to_owned(),
            position: self.position,
            reason,
            raw: line.to_vec(),
        };
        for line in lines(&self.events) {
            match Event::decode(line, self.position) {
                Ok(event) => sink.event(&event),
                Err(why) => sink.reject(damaged(line, why.to_string())),
            }
        }
        for line in lines(&self.rejects) {
            sink.reject(read_reject(line).unwrap_or_else(|why| damaged(line, format!("{why:#}"))));
        }
    }
}

pub(super) fn lines(mut text: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = memchr::memchr(b'\n', text).or((!text.is_empty()).then_some(text.len()))?;
        let line = &text[..end];
        text = text.get(end + 1..).unwrap_or_default();
        Some(line)
    })
}
