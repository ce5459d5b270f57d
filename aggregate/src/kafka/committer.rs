//! The table's side of the Kafka consumer: where each partition resumes, and the commit.

use std::ops::Range;

use anyhow::{Context, ensure};
use esm_producer::{KafkaConfig, Producer, Records};
use esm_schemas::{Reject, Sink};
use esm_warehouse::{Advance, Warehouse};
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::cluster::{Cluster, Topic};
use super::gap::Gap;
use super::messages::{Pending, is_ours};
use super::positions::{OffsetStatus, Positions, TopicStatus};
use crate::commit::{Decoded, Outcome};

pub(super) struct Committer {
    warehouse: Warehouse,
    config: KafkaConfig,
    /// Re-created after a failure, as it caches a cluster that may be gone.
    cluster: Mutex<Option<Cluster>>,
    producer: Producer,
    runtime: Handle,
}

/// The table and the topics at one moment.
pub(super) struct LogState {
    pub(super) topics: [Topic; 2],
    pub(super) offsets: [Vec<Range<i64>>; 2],
    pub(super) positions: Positions,
}

impl LogState {
    /// What keeps a partition from being read, if anything does.
    pub(super) fn gap(&self, topic: usize, partition: usize) -> Option<Gap> {
        let (name, offsets) = (&self.topics[topic], &self.offsets[topic]);
        Gap::of_topic(&self.positions, name, offsets).or_else(|| {
            Gap::of_partition(&self.positions, name, partition, offsets.get(partition)?)
        })
    }
}

impl Committer {
    pub(super) fn new(
        warehouse: Warehouse,
        config: &KafkaConfig,
        runtime: Handle,
    ) -> anyhow::Result<Self> {
        let producer = Producer::kafka(config)?;
        Ok(Self {
            warehouse,
            config: config.clone(),
            cluster: Mutex::default(),
            producer,
            runtime,
        })
    }

    pub(super) fn group(&self) -> String {
        self.config.group_for(self.warehouse.lake().id())
    }

    pub(super) fn topics(&self) -> anyhow::Result<[Topic; 2]> {
        self.ask(Cluster::topics)
    }

    pub(super) fn state(&self) -> anyhow::Result<LogState> {
        // The table first: read after the brokers, it could be ahead of what they said.
        let positions = Positions::of(&*self.warehouse.events().snapshot()?);
        let topics = self.topics()?;
        let offsets = self.offsets(&topics)?;
        Ok(LogState {
            topics,
            offsets,
            positions,
        })
    }

    pub(super) fn offsets(&self, topics: &[Topic; 2]) -> anyhow::Result<[Vec<Range<i64>>; 2]> {
        self.ask(|cluster| Ok([cluster.offsets(&topics[0])?, cluster.offsets(&topics[1])?]))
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
            Decoded::empty(&self.warehouse).commit(&self.warehouse, &advances, None)?;
        }
        Ok(!advances.is_empty())
    }

    /// Rereads a truncated partition without waiting for an operator. Waiting would let it grow past our
    /// position and hide the fault, and reading it again costs only time.
    fn rewind_truncated(&self, state: &LogState, ours: &[(usize, usize)]) -> anyhow::Result<bool> {
        for &(topic, partition) in ours {
            let next = state.positions.next(&state.topics[topic], partition);
            if state.positions.status(&state.topics[topic]) == TopicStatus::Known
                && let Some(offsets) = state.offsets[topic].get(partition)
                && OffsetStatus::of(next, offsets) == OffsetStatus::Truncated
                && let Some(gap) = state.gap(topic, partition)
            {
                tracing::warn!("{gap}");
                gap.accept(&self.warehouse)?;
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
        // Before the commit, so that a crash between the two repeats a message and loses none.
        self.publish(&decoded.rejects)
            .context("cannot publish rejects")?;
        decoded.commit(&self.warehouse, advances, oldest)
    }

    fn publish(&self, rejects: &[Reject]) -> anyhow::Result<()> {
        let mut records = Records::new(self.warehouse.clock().clone());
        rejects
            .iter()
            .filter(|reject| is_ours(reject))
            .for_each(|reject| records.reject(reject.clone()));
        Ok(self.runtime.block_on(self.producer.deliver(&records))?)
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
