//! Runs the consumer of either log as a supervised task.

use std::time::Duration;

use esm_producer::{Journal, KafkaConfig};
use esm_tasks::Task;
use esm_warehouse::Warehouse;
use serde::Deserialize;
use tokio_util::sync::CancellationToken;

use crate::context::StreamContext;
use crate::health::Health;
use crate::registry::SchemaRegistry;
use crate::{journal, kafka, metrics};

/// What is not committed this long after the signal is read again by the next owner.
const DRAIN: Duration = Duration::from_secs(6);

/// The `[stream]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct StreamConfig {
    /// The time from one commit to the next, unless there is a backlog.
    #[serde(with = "humantime_serde")]
    pub commit_interval: Duration,
}

impl Default for StreamConfig {
    fn default() -> Self {
        Self {
            commit_interval: Duration::from_secs(1),
        }
    }
}

/// Where the records come from.
pub enum Log {
    Kafka(Box<KafkaConfig>),
    Journal(Journal),
}

/// Reads `log` into the warehouse until `stop` is cancelled. Faults are shown in `health` and
/// retried without end: only a faulty configuration is an error.
pub async fn consume(
    log: Log,
    warehouse: Warehouse,
    config: StreamConfig,
    health: Health,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    let registry = SchemaRegistry::default();
    consume_with_registry(log, registry, warehouse, config, health, stop).await
}

/// As [`consume`], and reads Avro messages with the schemas of `registry`.
pub async fn consume_with_registry(
    log: Log,
    registry: SchemaRegistry,
    warehouse: Warehouse,
    config: StreamConfig,
    health: Health,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    metrics::register();
    let runtime = tokio::runtime::Handle::current();
    // Not a blocking task: the runtime would wait for one at exit, and closing a consumer can hang.
    let ended = Task::new("stream", warehouse.clock(), &stop).spawn(move |stop| {
        let context = StreamContext {
            warehouse: warehouse.clone(),
            registry: registry.clone(),
            interval: config.commit_interval,
            health: health.clone(),
            stop: stop.clone(),
        };
        match &log {
            Log::Kafka(config) => kafka::consume(&context, config, runtime.clone()),
            Log::Journal(journal) => {
                journal::consume(&context, journal);
                Ok(())
            }
        }
    })?;
    let deadline = async {
        stop.cancelled().await;
        tokio::time::sleep(DRAIN).await;
    };
    tokio::select! {
        ended = ended => ended?.unwrap_or(Ok(())),
        () = deadline => Ok(()),
    }
}
