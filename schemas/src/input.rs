//! How readers hand over what they read: every input becomes an event or a reject.

use crate::Event;

/// A refused input: a row of the `rejects` table.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reject {
    /// The same whenever this input is read again, so that it is stored once.
    pub id: String,
    /// When it arrived, in microseconds since the epoch.
    pub arrived: i64,
    /// Where it came from: a file, a topic's partition, a request.
    pub source: String,
    /// Its line or offset there.
    pub position: i64,
    pub reason: String,
    pub raw: Vec<u8>,
}

/// Takes the outcome of each input.
pub trait Sink {
    /// The event has passed [`Event::check`], and has an id.
    fn event(&mut self, event: &Event<'_>);
    fn reject(&mut self, reject: Reject);
}

/// A few MiB of input that any thread can decode.
pub trait Chunk: Send {
    fn decode(&self, sink: &mut dyn Sink);
}
