//! Reads the events and rejects topics as a member of a consumer group.
//!
//! The group only decides who reads what. The table decides where to read from, and which member wins
//! when two both believe that they own a partition.
//!
//! - `member` polls, and hands what it has to a thread that commits while it polls on;
//! - `committer` commits, and works out from `positions` where each partition resumes;
//! - `cluster` asks the brokers which topic this is and which offsets it still has;
//! - `watch` and `reject_publisher` are tasks that no commit waits for.

mod cluster;
mod committer;
mod cursors;
mod delays;
mod gap;
mod group;
mod lag;
mod member;
mod messages;
mod positions;
mod reject_publisher;
mod replay;
mod topic_id;
mod unpublished;
mod watch;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use esm_producer::{KafkaConfig, Producer};
use esm_tasks::{Task, heartbeat};
use esm_warehouse::Warehouse;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use self::committer::Committer;
pub use self::gap::{Gap, accept_gaps, open_gaps};
use self::lag::Lag;
use self::member::Member;
use self::messages::REJECTS;
use self::reject_publisher::RejectPublisher;
pub use self::replay::replay;
use self::watch::Watch;
use crate::context::{RETRY, StreamContext};

const WATCH_PAUSE: Duration = Duration::from_secs(1);
/// This member's own rejects wake the publisher at once. Those of the others wait this long.
const PUBLISH_PAUSE: Duration = Duration::from_secs(2);

pub(crate) fn consume(
    context: &StreamContext,
    config: &KafkaConfig,
    runtime: Handle,
) -> anyhow::Result<()> {
    let warehouse = &context.warehouse;
    let ended = context.stop.child_token();
    let _end_on_return = ended.clone().drop_guard();
    let lag = Arc::new(Lag::new(config, warehouse.clock().clone()));

    let wake_publisher = spawn_publisher(warehouse, config, runtime, lag.clone(), &ended)?;
    let committer = Arc::new(Committer::new(
        warehouse.clone(),
        config,
        lag,
        wake_publisher,
    ));
    spawn_watch(warehouse, config, committer.clone(), &ended)?;

    while !context.stop.is_cancelled() {
        if let Err(error) = Member::join(context, config, committer.clone()).and_then(Member::run) {
            context.health.set_failing(format!("{error:#}"));
            context.sleep(RETRY);
        }
    }
    Ok(())
}

/// Returns the means to wake it.
fn spawn_publisher(
    warehouse: &Warehouse,
    config: &KafkaConfig,
    runtime: Handle,
    lag: Arc<Lag>,
    ended: &CancellationToken,
) -> anyhow::Result<mpsc::SyncSender<()>> {
    let (producer, warehouse) = (Producer::kafka(config)?, warehouse.clone());
    let (wake, woken) = mpsc::sync_channel(1);
    let woken = Mutex::new(woken);
    Task::new("rejects", warehouse.clock(), ended).spawn(move |stop| {
        let mut publisher =
            RejectPublisher::new(warehouse.clone(), producer.clone(), runtime.clone());
        while !stop.is_cancelled() {
            heartbeat::beat();
            publisher.catch_up(|| lag.holds((REJECTS, 0)) && !stop.is_cancelled());
            _ = woken.lock().recv_timeout(PUBLISH_PAUSE);
        }
    })?;
    Ok(wake)
}

fn spawn_watch(
    warehouse: &Warehouse,
    config: &KafkaConfig,
    committer: Arc<Committer>,
    ended: &CancellationToken,
) -> anyhow::Result<()> {
    let (config, clock) = (config.clone(), warehouse.clock().clone());
    Task::new("lag", warehouse.clock(), ended).spawn(move |stop| {
        let mut watch = Watch::new(&config);
        while !stop.is_cancelled() {
            watch.look(&committer);
            heartbeat::sleep(&clock, WATCH_PAUSE, stop);
        }
    })?;
    Ok(())
}
