//! Reads the events and rejects topics as a member of a consumer group.
//!
//! The group only decides who reads what. The table decides where to read from, and which member wins
//! when two both believe that they own a partition.
//!
//! - `member` polls, and hands what it has to a thread that commits while it polls on;
//! - `committer` commits, and works out from `positions` where each partition resumes;
//! - `cluster` asks the brokers which topic this is and which offsets it still has;
//! - `watch` and `reject_publisher` each run on a thread that no commit waits for.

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

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::Thread;
use std::time::Duration;

use esm_producer::KafkaConfig;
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

    let mut publisher = RejectPublisher::new(warehouse.clone(), config, runtime)?;
    let (held, stop) = (lag.clone(), ended.clone());
    let publishing = repeat("rejects", PUBLISH_PAUSE, ended.clone(), move || {
        publisher.catch_up(|| held.holds((REJECTS, 0)) && !stop.is_cancelled());
    })?;
    let committer = Arc::new(Committer::new(warehouse.clone(), config, lag, publishing));
    let (mut watch, watched) = (Watch::new(config), committer.clone());
    repeat("lag", WATCH_PAUSE, ended, move || watch.look(&watched))?;

    while !context.stop.is_cancelled() {
        if let Err(error) = Member::join(context, config, committer.clone()).and_then(Member::run) {
            context.health.set_failing(format!("{error:#}"));
            context.sleep(RETRY);
        }
    }
    Ok(())
}

/// Runs `step` on a thread that nothing waits for, after each `pause` or when it is unparked.
fn repeat(
    name: &'static str,
    pause: Duration,
    ended: CancellationToken,
    mut step: impl FnMut() + Send + 'static,
) -> std::io::Result<Thread> {
    let thread = std::thread::Builder::new().name(name.to_owned());
    let running = thread.spawn(move || {
        while !ended.is_cancelled() {
            if catch_unwind(AssertUnwindSafe(&mut step)).is_err() {
                tracing::error!("the task {name} panicked, and starts again");
            }
            std::thread::park_timeout(pause);
        }
    })?;
    Ok(running.thread().clone())
}
