//! Kafka messages copied out of the consumer, in chunks that any core can decode.
//!
//! Every message becomes an event or a reject, so none can block its partition.

use std::borrow::Cow;
use std::sync::Arc;

use esm_producer::read_reject;
use esm_schemas::{Chunk, EARLIEST_TIME, Event, Field, Invalid, MAX_EVENT_BYTES, Reject, Sink};
use esm_time::Clock;
use esm_time::micros::MILLISECOND;
use rdkafka::Message;

use super::cluster::Topic;
use crate::registry::{AvroDecoders, Frame, Schema};

const CHUNK_BYTES: usize = 1 << 20;
/// The least that a message counts for, so that a flood of empty ones is bounded too.
const MIN_MESSAGE_BYTES: usize = 200;
/// The end of the year 9999, in milliseconds.
const LATEST_STAMP: i64 = 253_402_300_799_999;
/// How the `source` of a reject begins if an aggregator found it.
const OUR_SOURCE: &str = "kafka:";

/// The index of each topic.
pub(super) const EVENTS: usize = 0;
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

impl MessageInfo {
    pub(super) fn of(message: &impl Message, topics: &[Topic; 2]) -> anyhow::Result<Self> {
        Ok(Self {
            topic: usize::from(message.topic() == topics[REJECTS].name),
            partition: usize::try_from(message.partition())?,
            offset: message.offset(),
            stamp: message.timestamp().to_millis(),
        })
    }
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
    /// Each with the length of its payload, and its schema if the registry was asked.
    infos: Vec<(MessageInfo, usize, Option<Arc<Schema>>)>,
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

    pub(super) fn push(
        &mut self,
        info: MessageInfo,
        payload: &[u8],
        schema: Option<Arc<Schema>>,
        clock: &Clock,
    ) {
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
            chunk.infos.push((info, payload.len(), schema));
        }
        self.bytes += payload.len().max(MIN_MESSAGE_BYTES);
    }

    /// When the oldest message arrived.
    pub(super) fn oldest(&self) -> Option<i64> {
        let arrivals = |chunk: &Messages| {
            chunk
                .infos
                .iter()
                .map(|(info, ..)| chunk.arrived(info))
                .min()
        };
        self.chunks.iter().filter_map(arrivals).min()
    }
}

/// Whether an aggregator found a reject with this source, and so stores it without the help of the
/// rejects topic.
pub(super) fn is_our_source(source: &str) -> bool {
    source.starts_with(OUR_SOURCE)
}

/// The JSON of a message of the events topic.
fn json_of<'a>(
    payload: &'a [u8],
    schema: Option<&Schema>,
    avro: &mut AvroDecoders,
) -> Result<Cow<'a, [u8]>, String> {
    let Some(frame) = Frame::of(payload) else {
        return Ok(payload.into());
    };
    match schema {
        Some(Schema::Json) => Ok(frame.body.into()),
        None if frame.starts_as_json() => Ok(frame.body.into()),
        None => Err(format!(
            "the message has Schema Registry's framing, with schema id {}, and is not JSON; \
             set schema_registry.url to read Avro (Protobuf is not read)",
            frame.id
        )),
        Some(Schema::Avro(_)) if frame.body.len() > MAX_EVENT_BYTES => {
            Err(Invalid::TooLarge(frame.body.len()).to_string())
        }
        Some(Schema::Avro(schema)) => Ok(avro.json(frame.id, schema, payload)?.into()),
        Some(Schema::Missing(why) | Schema::Unreadable(why)) => Err(why.clone()),
    }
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
        schema: Option<&Schema>,
        avro: &mut AvroDecoders,
        sink: &mut dyn Sink,
    ) -> Result<(), String> {
        if info.topic == REJECTS {
            let reject = read_reject(payload).map_err(|why| format!("not a reject: {why:#}"))?;
            if !is_our_source(&reject.source) {
                sink.reject(reject);
            }
            return Ok(());
        }
        let json = json_of(payload, schema, avro)?;
        let mut event = Event::decode(&json, self.arrived(info)).map_err(|why| why.to_string())?;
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
        let mut avro = AvroDecoders::default();
        for (info, length, schema) in &self.infos {
            let payload;
            (payload, rest) = rest.split_at(*length);
            if let Err(reason) = self.decode_one(info, payload, schema.as_deref(), &mut avro, sink)
            {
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
