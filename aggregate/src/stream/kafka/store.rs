//! The table's side of the Kafka consumer: where each partition resumes, and the commit.

use std::ops::Range;

use anyhow::{Context, ensure};
use esm_ingest::{KafkaConfig, Producer, Records};
use esm_schemas::{Reject, Sink};
use parking_lot::Mutex;
use tokio::runtime::Handle;

use super::cluster::{Cluster, Topic};
use super::gap::Gap;
use super::messages::{Pending, is_ours};
use super::standing::{Acquaintance, Positions, Standing};
use crate::stream::commit::{Decoded, Outcome};
use crate::{Advance, Warehouse};

pub(super) struct Store {
    warehouse: Warehouse,
    config: KafkaConfig,
    /// Made anew after a failure, as it remembers a cluster that may be gone.
    cluster: Mutex<Option<Cluster>>,
    producer: Producer,
    runtime: Handle,
}

/// The table and the topics at one moment.
pub(super) struct Survey {
    pub(super) topics: [Topic; 2],
    pub(super) offsets: [Vec<Range<i64>>; 2],
    pub(super) positions: Positions,
}

impl Survey {
    /// What keeps a partition from being read, if anything does.
    pub(super) fn gap(&self, topic: usize, partition: usize) -> Option<Gap> {
        let (name, offsets) = (&self.topics[topic], &self.offsets[topic]);
        Gap::of_topic(&self.positions, name, offsets).or_else(|| {
            Gap::of_partition(&self.positions, name, partition, offsets.get(partition)?)
        })
    }
}

impl Store {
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

    /// Two deployments in one group would each see only some partitions, so the default is their own.
    pub(super) fn group(&self) -> String {
        self.config
            .group
            .clone()
            .unwrap_or_else(|| format!("esm-{}", self.warehouse.lake().id()))
    }

    pub(super) fn topics(&self) -> anyhow::Result<[Topic; 2]> {
        self.ask(Cluster::topics)
    }

    pub(super) fn survey(&self) -> anyhow::Result<Survey> {
        // The table first: read after the brokers, it could be ahead of what they said.
        let positions = Positions::of(&*self.warehouse.events().snapshot()?);
        let topics = self.topics()?;
        let offsets = self.offsets(&topics)?;
        Ok(Survey {
            topics,
            offsets,
            positions,
        })
    }

    pub(super) fn offsets(&self, topics: &[Topic; 2]) -> anyhow::Result<[Vec<Range<i64>>; 2]> {
        self.ask(|cluster| Ok([cluster.offsets(&topics[0])?, cluster.offsets(&topics[1])?]))
    }

    /// A survey, after mending what needs no one's consent.
    pub(super) fn prepare(&self, ours: &[(usize, usize)]) -> anyhow::Result<Survey> {
        loop {
            let survey = self.survey()?;
            if !self.adopt_new_topic(&survey)? && !self.rewind_truncated(&survey, ours)? {
                return Ok(survey);
            }
        }
    }

    /// Notes where a topic began, so that what expires from now on is missed.
    fn adopt_new_topic(&self, survey: &Survey) -> anyhow::Result<bool> {
        let topics = survey.topics.iter().zip(&survey.offsets);
        let new =
            topics.filter(|(topic, _)| survey.positions.acquaintance(topic) == Acquaintance::New);
        let advances: Vec<_> = new
            .flat_map(|(topic, offsets)| survey.positions.adopt(topic, offsets))
            .collect();
        if !advances.is_empty() {
            Decoded::empty(&self.warehouse).commit(&self.warehouse, &advances, None)?;
        }
        Ok(!advances.is_empty())
    }

    /// Waiting would let the partition grow past our position and hide the fault, and reading it
    /// again costs only time.
    fn rewind_truncated(&self, survey: &Survey, ours: &[(usize, usize)]) -> anyhow::Result<bool> {
        for &(topic, partition) in ours {
            let next = survey.positions.next(&survey.topics[topic], partition);
            if survey.positions.acquaintance(&survey.topics[topic]) == Acquaintance::Known
                && let Some(offsets) = survey.offsets[topic].get(partition)
                && Standing::of(next, offsets) == Standing::Truncated
                && let Some(gap) = survey.gap(topic, partition)
            {
                tracing::warn!("{gap}");
                gap.accept(&self.warehouse)?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn commit(&self, pending: Pending, advances: &[Advance]) -> anyhow::Result<Outcome> {
        // Asked after the messages were read. librdkafka follows a topic into its next life at the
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
        let mut records = Records::default();
        rejects
            .iter()
            .filter(|reject| is_ours(reject))
            .for_each(|reject| records.reject(reject.clone()));
        Ok(self.runtime.block_on(self.producer.deliver(&records))?)
    }

    fn ask<T>(&self, question: impl FnOnce(&Cluster) -> anyhow::Result<T>) -> anyhow::Result<T> {
        let known = self.cluster.lock().take();
        let cluster = match known {
            Some(cluster) => cluster,
            None => {
                self.config.ensure_log_topics()?;
                Cluster::new(&self.config)?
            }
        };
        let answer = question(&cluster)?;
        *self.cluster.lock() = Some(cluster);
        Ok(answer)
    }
}
