//! The readers on their own: bytes in, events and rejects out.

mod ids;
mod random;
mod rows;
mod times;

use esm_schemas::{Event, Field, Reject, Sink};

use crate::open::Source;
use crate::{Input, Options};

#[derive(Default, Debug)]
struct Read {
    events: Vec<Event<'static>>,
    rejects: Vec<Reject>,
    remarks: String,
}

impl Sink for Read {
    fn event(&mut self, event: &Event<'_>) {
        self.events.push(event.clone().into_owned());
    }

    fn reject(&mut self, reject: Reject) {
        self.rejects.push(reject);
    }
}

impl Read {
    /// One field of each event, empty where it has none.
    fn column(&self, field: Field) -> Vec<&str> {
        self.events
            .iter()
            .map(|event| event.get(field).unwrap_or_default())
            .collect()
    }

    fn refused_lines(&self) -> Vec<i64> {
        self.rejects.iter().map(|reject| reject.position).collect()
    }
}

fn options() -> Options {
    Options::new(chrono_tz::America::Los_Angeles)
}

/// Through a pipe, which is the harder case: it cannot be opened twice.
fn try_read(file: impl AsRef<[u8]>, options: Options) -> anyhow::Result<Read> {
    let source = Source::pipe(Box::new(std::io::Cursor::new(file.as_ref().to_vec())));
    let mut read = Read::default();
    for input in Input::sniff_source("file", source, options)? {
        for chunk in input.chunks(|_| {}) {
            chunk?.decode(&mut read);
        }
        read.remarks += &input.remarks().join("\n");
    }
    Ok(read)
}

#[track_caller]
fn read(file: impl AsRef<[u8]>) -> Read {
    try_read(file, options()).unwrap()
}

#[track_caller]
fn failure(file: impl AsRef<[u8]>) -> String {
    format!("{:#}", try_read(file, options()).unwrap_err())
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, bytes).unwrap();
    encoder.finish().unwrap()
}
