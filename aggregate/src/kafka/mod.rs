//! Reads the events and rejects topics as a member of a consumer group.
//!
//! The group only decides who reads what. The table decides where to read from, and which member wins
//! when two both believe that they own a partition.
//!
//! - `member` polls, and hands what it has to a thread that commits while it polls on;
//! - `committer` commits, and works out from `positions` where each partition resumes;
//! - `cluster` asks the brokers which topic this is and which offsets it still has.

mod cluster;
mod committer;
mod cursors;
mod gap;
mod group;
mod member;
mod messages;
mod positions;
mod topic_id;

use std::sync::Arc;

use esm_producer::KafkaConfig;
use tokio::runtime::Handle;

use self::committer::Committer;
pub use self::gap::{Gap, accept_gaps, open_gaps};
use self::member::Member;
use crate::context::{RETRY, StreamContext};

pub(crate) fn consume(
    context: &StreamContext,
    config: &KafkaConfig,
    runtime: Handle,
) -> anyhow::Result<()> {
    let committer = Arc::new(Committer::new(context.warehouse.clone(), config, runtime)?);
    while !context.stop.is_cancelled() {
        if let Err(error) = Member::join(context, config, committer.clone()).and_then(Member::run) {
            context.health.set_failing(format!("{error:#}"));
            context.sleep(RETRY);
        }
    }
    Ok(())
}
