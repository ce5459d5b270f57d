//! Reads the events and rejects topics as a member of a consumer group.
//!
//! The group only decides who reads what. Where to read from is the table's to say, and so is who
//! was right when two members both believe that a partition is theirs.
//!
//! - `member` polls, and hands what it has to a thread that commits while it polls on;
//! - `store` commits, and works out from `standing` where each partition resumes;
//! - `cluster` asks the brokers which topic this is and which offsets it still has.

mod cluster;
mod cursors;
mod gap;
mod group;
mod member;
mod messages;
mod standing;
mod store;
mod topic_id;

use std::sync::Arc;

use esm_ingest::KafkaConfig;
use tokio::runtime::Handle;

pub use self::gap::{Gap, accept_gaps, open_gaps};
use self::member::Member;
use self::store::Store;
use super::{Job, RETRY};

pub(super) fn consume(job: &Job, config: &KafkaConfig, runtime: Handle) -> anyhow::Result<()> {
    let store = Arc::new(Store::new(job.warehouse.clone(), config, runtime)?);
    while !job.stop.is_cancelled() {
        if let Err(error) = Member::join(job, config, store.clone()).and_then(Member::run) {
            job.health.unwell(format!("{error:#}"));
            std::thread::sleep(RETRY);
        }
    }
    Ok(())
}
