//! One row of the journal, and how it is decoded.

use std::collections::HashSet;

use esm_schemas::{Chunk, Event, Reject, Sink};
use xxhash_rust::xxh3::xxh3_64;

use crate::read_reject;

/// What one transaction wrote.
pub struct JournalEntry {
    /// When it was written, in microseconds, and later than every entry before it. A journal
    /// restored from a backup therefore never reuses a position that a reader has passed.
    pub position: i64,
    pub(super) events: Vec<u8>,
    pub(super) rejects: Vec<u8>,
    /// See [`checksums`]. An entry from before there were checksums has none.
    pub(super) checksums: Option<Vec<u8>>,
}

impl JournalEntry {
    /// Its size in the journal.
    pub fn bytes(&self) -> usize {
        self.events.len() + self.rejects.len()
    }

    /// The hashes that its lines had, if the entry has changed since it was written.
    fn sound_lines(&self) -> Option<HashSet<Hash>> {
        let (stored, _) = self.checksums.as_ref()?.as_chunks();
        let is_unchanged = stored.starts_with(&[hash(&self.events), hash(&self.rejects)]);
        (!is_unchanged).then(|| stored.iter().copied().collect())
    }
}

type Hash = [u8; 8];

fn hash(bytes: &[u8]) -> Hash {
    xxh3_64(bytes).to_le_bytes()
}

/// A hash of all the events, one of all the rejects, and then one for each line, so that damage costs
/// only the line that it is in.
pub(super) fn checksums(events: &[u8], rejects: &[u8]) -> Vec<u8> {
    [events, rejects]
        .into_iter()
        .chain(lines(events))
        .chain(lines(rejects))
        .flat_map(hash)
        .collect()
}

impl Chunk for JournalEntry {
    /// A line that the disk has damaged becomes a reject.
    fn decode(&self, sink: &mut dyn Sink) {
        let damaged = |line: &[u8], reason: String| Reject {
            id: format!("journal:{}:{:x}", self.position, xxh3_64(line)),
            arrived: self.position,
            source: "journal".to_owned(),
            position: self.position,
            reason,
            raw: line.to_vec(),
        };
        let sound = self.sound_lines();
        let check = |line: &[u8]| match &sound {
            Some(sound) if !sound.contains(&hash(line)) => {
                Err("the line was damaged in the journal: it fails its checksum".to_owned())
            }
            _ => Ok(()),
        };
        for line in lines(&self.events) {
            match check(line)
                .and_then(|()| Event::decode(line, self.position).map_err(|why| why.to_string()))
            {
                Ok(event) => sink.event(&event),
                Err(why) => sink.reject(damaged(line, why)),
            }
        }
        for line in lines(&self.rejects) {
            let reject =
                check(line).and_then(|()| read_reject(line).map_err(|why| format!("{why:#}")));
            sink.reject(reject.unwrap_or_else(|why| damaged(line, why)));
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
