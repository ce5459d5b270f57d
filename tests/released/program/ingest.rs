//! The public items of `esm-ingest`, with its module `files`.

use std::collections::BTreeMap;
use std::error::Error;
use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::Result;
use axum::Router;
use chrono_tz::Tz;
use encoding_rs::Encoding;
use esm_access::Access;
use esm_ingest::files::{Chunks, Constant, DateOrder, Input, Options, Rename};
use esm_ingest::{
    Event, EventKind, Field, Journal, JournalConfig, JournalEntry, KafkaConfig, Producer,
    QuietContext, Records, SendError, Topics,
};
use esm_schemas::{Chunk, Reject, Sink};
use rdkafka::consumer::ConsumerContext;
use rdkafka::{ClientConfig, ClientContext};
use rusqlite::Transaction;
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;
use utoipa::openapi::OpenApi;

use super::gives;

// These three are the types of `esm-schemas`, not copies of them.
const _: fn(Event<'_>) -> esm_schemas::Event<'_> = |event| event;
const _: EventKind = esm_schemas::EventKind::PlayRequest;
const _: Field = esm_schemas::Field::ID;

const _: usize = esm_ingest::MAX_REQUEST_BYTES;
const _: fn(Producer, Access, Tz) -> Router = esm_ingest::router;
const _: fn() -> OpenApi = esm_ingest::openapi;
const _: fn(&Reject, &mut Vec<u8>) = esm_ingest::write_reject;
const _: fn(&[u8]) -> Result<Reject> = esm_ingest::read_reject;
const _: fn(Journal, Producer, CancellationToken) =
    |journal, kafka, stop| gives::<()>(esm_ingest::forward(journal, kafka, stop));

implements!(Producer, Journal: Clone);
const _: fn(&KafkaConfig) -> Result<Producer> = Producer::kafka;
const _: fn(Journal) -> Producer = Producer::journal;
const _: fn(&Producer, &[Event<'_>], &Records) = |producer, events, records| {
    gives::<Result<(), SendError>>(producer.send(events));
    gives::<Result<(), SendError>>(producer.deliver(records));
    gives::<Result<(), SendError>>(producer.check());
};

implements!(SendError: Clone + Error);
const _: fn(usize, String) -> SendError = |index, reason| SendError::Invalid { index, reason };
const _: fn(String) -> SendError = SendError::Unavailable;

implements!(Records: Clone + Debug + Default + Sink);
const _: [fn(&Records) -> usize; 3] = [Records::events, Records::rejects, Records::bytes];

type Work = Box<dyn FnOnce(&Transaction<'_>) -> Result<(u8, Vec<Event<'static>>)> + Send>;
const _: fn(PathBuf, &JournalConfig) -> Result<Journal> = Journal::open;
const _: fn(&str, &JournalConfig) -> Result<Journal> = |state, config| Journal::open(state, config);
const _: fn(&Path) -> PathBuf = Journal::path_in;
const _: fn(&Journal) -> &Path = Journal::path;
const _: fn(&Journal) -> &str = Journal::id;
const _: fn(&Journal, Work) -> Result<u8> = Journal::transact_blocking::<u8, Work>;
const _: fn(&Journal, i64, usize) -> Result<Vec<JournalEntry>> = Journal::read;
const _: fn(&Journal) -> Result<u64> = Journal::waiting;
const _: fn(&Journal, i64) -> Result<()> = Journal::trim;
const _: fn(&Journal, Work) = |journal, work| {
    gives::<Result<u8>>(journal.transact::<u8, Work>(work));
    gives::<Result<(), SendError>>(journal.check());
};

implements!(JournalEntry: Chunk);
has_fields! { JournalEntry { position: i64 } }
const _: fn(&JournalEntry) -> usize = JournalEntry::bytes;

implements!(JournalConfig, KafkaConfig, Topics: Clone + Debug + Default + DeserializeOwned);
literal! { JournalConfig { max_bytes: u64 } }
literal! { Topics { events: String, rejects: String, metrics: String, alerts: String } }
literal! { KafkaConfig {
    brokers: String, group: Option<String>, partitions: i32, replicas: Option<i32>, topics: Topics,
    properties: BTreeMap<String, String>,
} }
const _: fn(String) -> KafkaConfig = KafkaConfig::new;
const _: fn(&'static str) -> KafkaConfig = KafkaConfig::new;
const _: fn(&KafkaConfig) -> Result<()> = KafkaConfig::validate;
const _: fn(&KafkaConfig) -> ClientConfig = KafkaConfig::client_config;
const _: fn(&KafkaConfig, &[(&str, &str)]) -> ClientConfig = KafkaConfig::client_config_with;
const _: fn(&KafkaConfig) -> ClientConfig = KafkaConfig::producer_config;
const _: fn(&KafkaConfig) -> Result<()> = KafkaConfig::ensure_log_topics;
const _: fn(&KafkaConfig, &str, i32, &[(&str, &str)]) -> Result<()> = KafkaConfig::ensure_topic;

implements!(QuietContext: Default + ClientContext + ConsumerContext);
const _: fn(&QuietContext) -> Option<String> = QuietContext::last_error;

implements!(Input: Sized);
const _: fn(&Path, &Options) -> Result<Vec<Input>> = Input::survey;
const _: fn(&Input) -> &str = Input::name;
const _: fn(&Input) -> Option<u64> = Input::size;
const _: [fn(&Input) -> Vec<String>; 3] = [Input::description, Input::remarks, Input::refusals];
const _: fn(&Input, Box<dyn Fn(u64) + Send>) -> Chunks = Input::chunks;
const _: fn(Chunks) -> Box<dyn Iterator<Item = Result<Box<dyn Chunk>>> + Send> = |chunks| chunks;

implements!(Options: Clone + Debug);
const _: fn(Tz) -> Options = Options::new;
has_fields! { Options {
    zone: Tz, date_order: Option<DateOrder>, encoding: Option<&'static Encoding>,
    renames: Vec<Rename>, constants: Vec<Constant>, nulls: Vec<String>,
} }

implements!(Rename, Constant, DateOrder: Clone + Debug + FromStr<Err = String>);
implements!(DateOrder: Copy + Eq);
const _: fn(DateOrder) = |order| match order {
    DateOrder::DayFirst | DateOrder::MonthFirst => {}
};
