//! Turns the records of a log, Kafka or the journal, into rows of `events`, each exactly once.
//!
//! Files and positions go into one commit, so a crash leaves both or neither. After any doubt (a
//! failed commit, a lost reply, a partition that changed hands) the consumer drops what it holds and
//! goes on from where the table says. `docs/faults.md` walks through the cases.

mod commit;
mod health;
mod journal;
mod kafka;
mod metrics;
mod rejects;

use std::time::Duration;

use anyhow::Context;
use esm_ingest::{Journal, KafkaConfig};
use serde::Deserialize;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

pub use self::health::Health;
pub use self::kafka::{Gap, accept_gaps, open_gaps};
pub use self::rejects::{for_each_reject, is_gap};
use crate::Warehouse;

/// How much of the log goes into one commit at most, which is what bounds memory.
const COMMIT_BYTES: usize = 96 << 20;
const RETRY: Duration = Duration::from_millis(500);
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
    metrics::register();
    let job = Job {
        warehouse,
        interval: config.commit_interval,
        health,
        stop: stop.clone(),
    };
    let runtime = tokio::runtime::Handle::current();
    let (done, ended) = oneshot::channel();
    // Not a blocking task: the runtime would wait for one at exit, and closing a consumer can hang.
    std::thread::Builder::new()
        .name("stream".to_owned())
        .spawn(move || {
            _ = done.send(match log {
                Log::Kafka(config) => kafka::consume(&job, &config, runtime),
                Log::Journal(journal) => {
                    journal::consume(&job, &journal);
                    Ok(())
                }
            });
        })?;
    let deadline = async {
        stop.cancelled().await;
        tokio::time::sleep(DRAIN).await;
    };
    tokio::select! {
        ended = ended => ended.context("the aggregator's thread panicked")?,
        () = deadline => Ok(()),
    }
}

/// What both consumers work with.
struct Job {
    warehouse: Warehouse,
    interval: Duration,
    health: Health,
    stop: CancellationToken,
}
