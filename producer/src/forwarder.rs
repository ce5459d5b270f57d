//! Drains the journal into Kafka, so that its writers carry on while the brokers are down.
//!
//! An entry is trimmed only after Kafka has acknowledged it. A crash in between sends it again, with
//! the same ids.

use std::sync::LazyLock;
use std::time::Duration;

use esm_schemas::Chunk;
use esm_tasks::{FailureLog, Task, heartbeat};
use prometheus::{IntGauge, register_int_gauge};
use tokio::runtime::Handle;
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::{Journal, Producer, Records};

const STEP_BYTES: usize = 4 << 20;
const IDLE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(1);
/// What is not forwarded this long after the signal stays in the journal for the next start.
const DRAIN: Duration = Duration::from_secs(5);

static WAITING: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!(
        "esm_forwarder_lag_records",
        "Records in the journal that wait for Kafka"
    )
    .expect("the name is registered once")
});

/// Forwards until `stop` is cancelled and the journal is empty. Failures are logged and retried.
pub async fn forward(journal: Journal, kafka: Producer, stop: CancellationToken) {
    // Dropping this future ends the forwarding at once.
    let (runtime, dropped) = (Handle::current(), CancellationToken::new());
    let _guard = dropped.clone().drop_guard();
    let task = Task::new("forwarder", journal.clock(), &stop).spawn(move |stop| {
        runtime.block_on(dropped.run_until_cancelled(keep_forwarding(&journal, &kafka, stop)));
    });
    let ended = match task {
        Ok(ended) => ended,
        Err(error) => return tracing::error!("cannot start the forwarder: {error}"),
    };
    let deadline = async {
        stop.cancelled().await;
        sleep(DRAIN).await;
    };
    tokio::select! {
        _ = ended => {}
        () = deadline => {}
    }
}

async fn keep_forwarding(journal: &Journal, kafka: &Producer, stop: &CancellationToken) {
    let failures = FailureLog::default();
    while !heartbeat::is_abandoned() {
        heartbeat::beat();
        let stopping = stop.is_cancelled();
        let step = forward_some(journal, kafka).await;
        match step.as_ref().map_err(|error| format!("{error:#}")) {
            Err(cause) if failures.failed(&cause) => {
                tracing::warn!("events wait in the journal: {cause}")
            }
            Ok(_) if failures.recovered() => {
                tracing::info!("forwarding the journal to Kafka again")
            }
            _ => {}
        }
        match step {
            Ok(true) => {}
            _ if stopping => return,
            Ok(false) => sleep(IDLE).await,
            Err(_) => sleep(RETRY).await,
        }
    }
}

/// Returns false if there was nothing to forward. It blocks on the journal, as the thread is its own.
async fn forward_some(journal: &Journal, kafka: &Producer) -> anyhow::Result<bool> {
    WAITING.set(journal.waiting()?.try_into()?);
    let entries = journal.read(0, STEP_BYTES)?;
    let Some(end) = entries.last().map(|last| last.position) else {
        return Ok(false);
    };
    let mut records = Records::new(journal.clock().clone());
    entries.iter().for_each(|entry| entry.decode(&mut records));
    kafka.deliver(&records).await?;
    fail::fail_point!("forward-before-trim");
    // Elsewhere, since it waits in an executor of its own.
    let journal = journal.clone();
    spawn_blocking(move || journal.trim(end)).await??;
    Ok(true)
}
