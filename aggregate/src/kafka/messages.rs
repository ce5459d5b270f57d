//! Kafka messages copied out of the consumer, in chunks that any core can decode.
//!
//! Every message becomes an event or a reject, so none can block its partition.

use std::sync::Arc;

use esm_producer::read_reject;
use esm_schemas::{Chunk, EARLIEST_TIME, Event, Field, Reject, Sink};
use esm_time::Clock;
use esm_time::micros::MILLISECOND;

use super::cluster::Topic;

const CHUNK_BYTES: usize = 1 << 20;
/// The least that a message counts for, so that a flood of empty ones is bounded too.
const MIN_MESSAGE_BYTES: usize = 200;
/// The end of the year 9999, in milliseconds.
const LATEST_STAMP: i64 = 253_402_300_799_999;
/// How the `source` of a reject begins if an aggregator found it.
const OUR_SOURCE: &str = "kafka:";

/// The index of the rejects topic, after the events topic.
pub(super) const REJECTS: usize = 1;

/// A message's position in Kafka, and its timestamp.
#[derive(Clone, Copy)]
pub(super) struct MessageInfo {
    pub(super) topic: usize,
    pub(super) partition: usize,
    pub(super) offset: i64,
    /// Its timestamp in milliseconds, if it has one.
    pub(super) stamp: Option<i64>,
}

/// What has been polled since the last commit began.
pub(super) struct Pending {
    topics: Arc<[Topic; 2]>,
    pub(super) chunks: Vec<Messages>,
    pub(super) bytes: usize,
}

pub(super) struct Messages {
    topics: Arc<[Topic; 2]>,
    polled: i64,
    payloads: Vec<u8>,
    /// Each with the length of its payload.
    infos: Vec<(MessageInfo, usize)>,
}

impl Pending {
    pub(super) fn new(topics: Arc<[Topic; 2]>) -> Self {
        Self {
            topics,
            chunks: Vec::new(),
            bytes: 0,
        }
    }

    pub(super) fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.topics.clone()))
    }

    pub(super) fn topics(&self) -> &[Topic; 2] {
        &self.topics
    }

    pub(super) fn push(&mut self, info: MessageInfo, payload: &[u8], clock: &Clock) {
        if self
            .chunks
            .last()
            .is_none_or(|chunk| chunk.payloads.len() + payload.len() > CHUNK_BYTES)
        {
            self.chunks.push(Messages {
                topics: self.topics.clone(),
                polled: clock.micros(),
                payloads: Vec::with_capacity(CHUNK_BYTES),
                infos: Vec::new(),
            });
        }
        if let Some(chunk) = self.chunks.last_mut() {
            chunk.payloads.extend_from_slice(payload);
            chunk.infos.push((info, payload.len()));
        }
        self.bytes += payload.len().max(MIN_MESSAGE_BYTES);
    }

    /// When the oldest message arrived.
    pub(super) fn oldest(&self) -> Option<i64> {
        let arrivals = |chunk: &Messages| {
            chunk
                .infos
                .iter()
                .map(|(info, _)| chunk.arrived(info))
                .min()
        };
        self.chunks.iter().filter_map(arrivals).min()
    }
}

/// Whether an aggregator found this reject, and so stores it without the help of the rejects topic.
pub(super) fn is_ours(reject: &Reject) -> bool {
    reject.source.starts_with(OUR_SOURCE)
}

impl Messages {
    /// The message's own time, so that reading it again next week judges it the same. A producer may
    /// set that time, though, in the wrong unit too.
    fn arrived(&self, info: &MessageInfo) -> i64 {
        let stamp = info.stamp.map(|millis| millis.saturating_mul(MILLISECOND));
        stamp
            .filter(|stamp| (EARLIEST_TIME..self.polled).contains(stamp))
            .unwrap_or(self.polled)
    }

    /// An id that is the same each time the message is read.
    fn id(&self, info: &MessageInfo) -> String {
        format!(
            "{}:{}:{}",
            self.topics[info.topic].id, info.partition, info.offset
        )
    }

    fn decode_one(
        &self,
        info: &MessageInfo,
        payload: &[u8],
        sink: &mut dyn Sink,
    ) -> Result<(), String> {
        if info.topic == REJECTS {
            let reject = read_reject(payload).map_err(|why| format!("not a reject: {why:#}"))?;
            if !is_ours(&reject) {
                sink.reject(reject);
            }
            return Ok(());
        }
        let mut event =
            Event::decode(payload, self.arrived(info)).map_err(|why| why.to_string())?;
        if event.get(Field::ID).is_none() {
            event.set(Field::ID, self.id(info));
        }
        sink.event(&event);
        Ok(())
    }
}

impl Chunk for Messages {
    fn decode(&self, sink: &mut dyn Sink) {
        let mut rest = &self.payloads[..];
        for (info, length) in &self.infos {
            let payload;
            (payload, rest) = rest.split_at(*length);
            if let Err(reason) = self.decode_one(info, payload, sink) {
                sink.reject(Reject {
                    id: self.id(info),
                    // Used even if implausible: a reject that is read again must be the same.
                    arrived: info.stamp.unwrap_or(0).clamp(0, LATEST_STAMP) * MILLISECOND,
                    source: format!(
                        "{OUR_SOURCE}{}:{}",
                        self.topics[info.topic].name, info.partition
                    ),
                    position: info.offset,
                    reason,
                    raw: payload.to_vec(),
                });
            }
        }
    }
}
