//! The table's side of the Kafka consumer: where each partition resumes, and the commit.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::{Duration, Instant};

use anyhow::ensure;
use esm_producer::KafkaConfig;
use esm_warehouse::{Advance, Warehouse};
use parking_lot::Mutex;

use super::cluster::{Cluster, Offsets, Topic};
use super::gap::Gap;
use super::lag::Lag;
use super::messages::Pending;
use super::positions::{OffsetStatus, Positions, TopicStatus};
use super::unpublished;
use crate::commit::{Decoded, Outcome};
use crate::metrics::METRICS;

/// A call to the store counts as a failed commit each time that this passes without an answer.
const HANG: Duration = Duration::from_secs(30);

pub(super) struct Committer {
    warehouse: Warehouse,
    config: KafkaConfig,
    /// Re-created after a failure, as it caches a cluster that may be gone.
    cluster: Mutex<Option<Cluster>>,
    pub(super) lag: Arc<Lag>,
    wake_publisher: SyncSender<()>,
    /// Since when the store owes an answer that has not been counted as a failure.
    waiting_since: Mutex<Option<Instant>>,
}

/// The table and the topics at one moment.
pub(super) struct LogState {
    pub(super) topics: [Topic; 2],
    pub(super) offsets: [Offsets; 2],
    pub(super) positions: Positions,
}

impl LogState {
    /// What keeps a partition from being read, if anything does.
    pub(super) fn gap(&self, topic: usize, partition: usize) -> Option<Gap> {
        let (name, offsets) = (&self.topics[topic], &self.offsets[topic]);
        Gap::of_topic(&self.positions, name, offsets).or_else(|| {
            Gap::of_partition(
                &self.positions,
                name,
                partition,
                offsets.get(partition)?.as_ref()?,
            )
        })
    }
}

impl Committer {
    pub(super) fn new(
        warehouse: Warehouse,
        config: &KafkaConfig,
        lag: Arc<Lag>,
        wake_publisher: SyncSender<()>,
    ) -> Self {
        Self {
            warehouse,
            config: config.clone(),
            cluster: Mutex::default(),
            lag,
            wake_publisher,
            waiting_since: Mutex::default(),
        }
    }

    pub(super) fn topics(&self) -> anyhow::Result<[Topic; 2]> {
        self.ask(Cluster::topics)
    }

    pub(super) fn state(&self) -> anyhow::Result<LogState> {
        // The table first: read after the brokers, it could be ahead of what they said.
        let snapshot = self
            .wait_for_store(|| self.warehouse.events().snapshot())
            .map_err(failed_commit)?;
        let topics = self.topics()?;
        let offsets = self.ask(|cluster| {
            Ok([
                cluster.offsets(&topics[0].name)?,
                cluster.offsets(&topics[1].name)?,
            ])
        })?;
        Ok(LogState {
            topics,
            offsets,
            positions: Positions::of(&snapshot),
        })
    }

    /// The state, after recording what needs no operator: new topics and truncated partitions.
    pub(super) fn prepare(&self, ours: &[(usize, usize)]) -> anyhow::Result<LogState> {
        loop {
            let state = self.state()?;
            if !self.adopt_new_topic(&state)? && !self.rewind_truncated(&state, ours)? {
                return Ok(state);
            }
        }
    }

    /// Records a new topic's first offsets, so that records that later expire unread show as a gap.
    fn adopt_new_topic(&self, state: &LogState) -> anyhow::Result<bool> {
        let topics = state.topics.iter().zip(&state.offsets);
        let new = topics.filter(|(topic, _)| state.positions.status(topic) == TopicStatus::New);
        let advances: Vec<_> = new
            .flat_map(|(topic, offsets)| state.positions.adopt(topic, offsets))
            .collect();
        if !advances.is_empty() {
            self.wait_for_store(|| {
                Decoded::empty(&self.warehouse).commit(&self.warehouse, &advances, None)
            })?;
        }
        Ok(!advances.is_empty())
    }

    /// Rereads a truncated partition without waiting for an operator. Waiting would let it grow past our
    /// position and hide the fault, and reading it again costs only time.
    fn rewind_truncated(&self, state: &LogState, ours: &[(usize, usize)]) -> anyhow::Result<bool> {
        for &(topic, partition) in ours {
            let next = state.positions.next(&state.topics[topic], partition);
            if state.positions.status(&state.topics[topic]) == TopicStatus::Known
                && let Some(Some(offsets)) = state.offsets[topic].get(partition)
                && OffsetStatus::of(next, offsets) == OffsetStatus::Truncated
                && let Some(gap) = state.gap(topic, partition)
            {
                tracing::warn!("{gap}");
                self.wait_for_store(|| gap.accept(&self.warehouse))?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn commit(&self, pending: Pending, advances: &[Advance]) -> anyhow::Result<Outcome> {
        // Asked after the messages were read. librdkafka follows a topic into its next incarnation at the
        // same offset, so only this shows that they came from the topic that the positions name.
        ensure!(
            self.topics()? == *pending.topics(),
            "a topic has been replaced while it was read"
        );
        if advances.is_empty() {
            return Ok(Outcome::Committed);
        }
        let oldest = pending.oldest();
        let decoded = Decoded::from_chunks(&self.warehouse, pending.chunks);
        let has_rejects = !decoded.rejects.is_empty();
        let outcome = self.wait_for_store(|| {
            if has_rejects {
                unpublished::start_record(self.warehouse.rejects()).map_err(failed_commit)?;
            }
            decoded.commit(&self.warehouse, advances, oldest)
        })?;
        if has_rejects {
            _ = self.wake_publisher.try_send(());
        }
        Ok(outcome)
    }

    fn wait_for_store<T>(&self, call: impl FnOnce() -> T) -> T {
        *self.waiting_since.lock() = Some(self.warehouse.clock().instant());
        let answer = call();
        *self.waiting_since.lock() = None;
        answer
    }

    /// Counts a call to the store that hangs, and so cannot count itself.
    pub(super) fn count_hang(&self) {
        let clock = self.warehouse.clock();
        if let Some(since) = &mut *self.waiting_since.lock()
            && clock.since(*since) >= HANG
        {
            *since = clock.instant();
            METRICS.failed_commits.inc();
        }
    }

    fn ask<T>(&self, request: impl FnOnce(&Cluster) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let known = self.cluster.lock().take();
        let cluster = match known {
            Some(cluster) => cluster,
            None => {
                self.config.ensure_log_topics()?;
                Cluster::new(&self.config)?
            }
        };
        let answer = request(&cluster)?;
        *self.cluster.lock() = Some(cluster);
        Ok(answer)
    }
}

/// Counts a failure of the store that keeps a commit from even starting.
fn failed_commit(error: anyhow::Error) -> anyhow::Error {
    METRICS.failed_commits.inc();
    error.context("cannot commit events; they wait in the log")
}
