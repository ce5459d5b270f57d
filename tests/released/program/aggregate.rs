//! The public items of `esm-aggregate`, with its modules `publish` and `stream`.

use std::error::Error;
use std::fmt::{Debug, Display};
use std::ops::{AddAssign, Range};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Result;
use arrow::array::RecordBatch;
use axum::Router;
use chrono_tz::Tz;
use esm_access::Access;
use esm_aggregate::publish::{self, Incidents, IncidentsConfig, PublishConfig, Publisher};
use esm_aggregate::stream::{self, Gap, Health, Log, StreamConfig};
use esm_aggregate::{
    Advance, AppendError, Batch, Counts, Filter, Options, Question, TallyError, Warehouse,
};
use esm_ingest::{Journal, KafkaConfig};
use esm_lake::{Lake, Snapshot, Table};
use esm_schemas::{Chunk, Dimension, Grain, Metric, Reject, Sink};
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;
use utoipa::openapi::OpenApi;

use super::gives;

const _: &str = esm_aggregate::BUCKET;

implements!(Warehouse: Clone);
const _: fn(Lake, Options) -> Result<Warehouse> = Warehouse::open;
const _: fn(&Warehouse) -> &Lake = Warehouse::lake;
const _: fn(&Warehouse) -> &Options = Warehouse::options;
const _: fn(&Warehouse) -> &Table = Warehouse::events;
const _: fn(&Warehouse) -> &Table = Warehouse::rejects;
const _: fn(&Warehouse) -> &Table = Warehouse::daily;
const _: fn(&Warehouse) -> &Table = Warehouse::monthly;
const _: fn(&Warehouse) -> Batch = Warehouse::batch;
const _: fn(&Warehouse, Batch, &[Advance]) -> Result<Counts, AppendError> = Warehouse::append;
const _: fn(
    &Warehouse,
    &mut (dyn Iterator<Item = Result<Box<dyn Chunk>>> + Send),
) -> Result<Counts> = |warehouse, chunks| warehouse.import(chunks);
const _: fn(&Warehouse, &Snapshot, &Question) -> Result<RecordBatch, TallyError> = Warehouse::tally;
const _: fn(&Warehouse) = Warehouse::warm;
const _: fn(&Warehouse) -> Result<()> = Warehouse::compact;
const _: fn(&Warehouse) -> Result<()> = Warehouse::rebuild;
const _: fn(&Warehouse) -> Result<()> = Warehouse::summarize;
const _: fn(&Warehouse) -> Result<Vec<String>> = Warehouse::verify;
const _: fn(&Warehouse, &dyn Fn() -> bool) = |warehouse, stop| warehouse.keep_up(stop);

implements!(Options, PublishConfig, IncidentsConfig, StreamConfig: Clone + Debug + Default + DeserializeOwned);
has_fields! { Options { grace: Duration, cache_mib: usize, users_mib: usize } }

implements!(Batch: Sink);
const _: fn(&Batch) -> usize = Batch::bytes;
const _: fn(&Batch) -> bool = Batch::is_empty;
const _: fn(&mut Batch, Batch) = Batch::merge;

implements!(Counts: Copy + Debug + Default + Eq + AddAssign);
literal! { Counts { read: u64, accepted: u64, repeats: u64, rejected: u64 } }

implements!(Advance, Filter: Clone + Debug + Eq);
literal! { Advance { log: String, from: Option<i64>, to: i64 } }
literal! { Filter { dimension: Dimension, negated: bool, values: Vec<String> } }

implements!(Question: Clone + Debug);
literal! { Question {
    zone: Tz, grain: Option<Grain>, range: Range<i64>, group_by: Vec<Dimension>, filters: Vec<Filter>,
    metrics: Vec<&'static Metric>, approx: bool, max_bytes: usize, cancel: Arc<AtomicBool>,
} }
const _: fn(Tz, Vec<&'static Metric>) -> Question = Question::new;

implements!(AppendError, TallyError: Error + From<anyhow::Error>);
const _: fn(AppendError) -> Option<anyhow::Error> = |error| match error {
    AppendError::Fenced => None,
    AppendError::Failed(cause) => Some(cause),
};
const _: fn(TallyError) -> Option<anyhow::Error> = |error| match error {
    TallyError::TooWide | TallyError::TooManyUsers | TallyError::Cancelled => None,
    TallyError::Failed(cause) => Some(cause),
};

const _: fn(Incidents, Access) -> Router = publish::router;
const _: fn() -> OpenApi = publish::openapi;
literal! { PublishConfig { metrics: bool, interval: Duration, lease: Duration } }
implements!(Incidents: Clone);
const _: fn(&Lake) -> Result<Incidents> = Incidents::open;
implements!(Publisher: Sized);
const _: fn(
    Warehouse,
    &PublishConfig,
    &IncidentsConfig,
    Option<&KafkaConfig>,
) -> Result<Publisher> = Publisher::new;
const _: fn(Publisher, &CancellationToken) = Publisher::run;

literal! { StreamConfig { commit_interval: Duration } }
implements!(Health: Clone + Default);
const _: fn(&Health) -> Result<(), String> = Health::check;
implements!(Gap: Display);
const _: fn(&Warehouse, &KafkaConfig) -> Result<Vec<Gap>> = stream::open_gaps;
const _: fn(&Warehouse, &[Gap]) -> Result<()> = stream::accept_gaps;
const _: fn(&Reject) -> bool = stream::is_gap;
const _: fn(&Warehouse, &mut dyn FnMut(Reject) -> Result<()>) -> Result<()> =
    |warehouse, visit| stream::for_each_reject(warehouse, visit);
implements!(Log: Sized);
const _: fn(Log) -> Result<Box<KafkaConfig>, Journal> = |log| match log {
    Log::Kafka(config) => Ok(config),
    Log::Journal(journal) => Err(journal),
};
const _: fn(Log, Warehouse, StreamConfig, Health, CancellationToken) =
    |log, warehouse, config, health, stop| {
        gives::<Result<()>>(stream::consume(log, warehouse, config, health, stop));
    };
