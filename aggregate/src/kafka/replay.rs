//! Reads again what the table has already taken from the events topic, to restore lost rows.
//!
//! Messages are decoded as the consumer decodes them, so those that are still stored are repeats.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use esm_producer::KafkaConfig;
use esm_schemas::Chunk;
use esm_time::Clock;
use esm_time::micros::MILLISECOND;
use esm_warehouse::Warehouse;
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::{Message, Offset, TopicPartitionList};

use super::cluster::Cluster;
use super::group::{self, GroupConsumer, is_transient};
use super::messages::{EVENTS, MessageInfo, Pending};
use super::positions::Positions;
use crate::registry::{Schema, SchemaRegistry};

const POLL: Duration = Duration::from_millis(100);
/// How long the brokers or the registry may stay silent.
const PATIENCE: Duration = Duration::from_secs(60);

/// What Kafka still has of the events topic: in each partition, from the first message that arrived at
/// `since_micros` or later, up to the table's position. It joins no group, and writes nothing.
///
/// An error is the last item, and means that some messages were not read. Partitions without a leader
/// give theirs after all others have been read. This call and the iterator block.
pub fn replay(
    warehouse: &Warehouse,
    config: &KafkaConfig,
    since_micros: i64,
    registry: &SchemaRegistry,
) -> anyhow::Result<impl Iterator<Item = anyhow::Result<Box<dyn Chunk>>> + Send + use<>> {
    config.validate()?;
    let positions = Positions::of(&*warehouse.events().snapshot()?);
    let cluster = Cluster::new(config)?;
    let topics = cluster.topics()?;
    let topic = &topics[EVENTS];
    let since = Offset::Offset((since_micros / MILLISECOND).max(0));
    let starts = cluster.offsets_at(&topic.name, since)?;

    let (mut assignment, mut ends) = (TopicPartitionList::new(), BTreeMap::new());
    let mut leaderless = Vec::new();
    for (partition, start) in starts.into_iter().enumerate() {
        let end = positions.next(topic, partition).unwrap_or(0);
        let partition = i32::try_from(partition)?;
        match start {
            Some(Offset::Offset(start)) if start < end => {
                assignment.add_partition_offset(&topic.name, partition, Offset::Offset(start))?;
                ends.insert(partition, end);
            }
            None if end > 0 => leaderless.push(partition.to_string()),
            _ => {}
        }
    }
    let failure = (!leaderless.is_empty()).then(|| {
        let partitions = leaderless.join(", ");
        anyhow!(
            "partition {partitions} of {} has no leader, and was not read",
            topic.name
        )
    });
    let consumer = group::outsider(config, &config.group_for(warehouse.lake().id()))?;
    consumer.assign(&assignment)?;
    Ok(Replay {
        consumer,
        cluster,
        registry: registry.clone(),
        clock: warehouse.clock().clone(),
        ends,
        pending: Pending::new(Arc::new(topics)),
        failure,
    })
}

struct Replay {
    consumer: GroupConsumer,
    cluster: Cluster,
    registry: SchemaRegistry,
    clock: Clock,
    /// Where each unfinished partition ends.
    ends: BTreeMap<i32, i64>,
    pending: Pending,
    /// Given out last.
    failure: Option<anyhow::Error>,
}

impl Iterator for Replay {
    type Item = anyhow::Result<Box<dyn Chunk>>;

    fn next(&mut self) -> Option<Self::Item> {
        if !self.ends.is_empty() {
            let filled = self.fill();
            if let Err(error) = self.check_topic().and(filled) {
                self.ends.clear();
                self.failure = Some(error);
            }
        }
        if self.pending.chunks.is_empty() {
            return self.failure.take().map(Err);
        }
        Some(Ok(Box::new(self.pending.chunks.remove(0))))
    }
}

impl Replay {
    /// Polls until a chunk is full, or all is read.
    fn fill(&mut self) -> anyhow::Result<()> {
        let mut heard = self.clock.instant();
        while !self.ends.is_empty() && self.pending.chunks.len() < 2 {
            let finished = match self.consumer.poll(POLL) {
                Some(Ok(message)) => {
                    let (partition, offset) = (message.partition(), message.offset());
                    let end = self.ends.get(&partition).copied().unwrap_or(0);
                    if offset < end {
                        let payload = message.payload().unwrap_or_default();
                        let info = MessageInfo::of(&message, self.pending.topics())?;
                        let schema = self.schema(payload)?;
                        self.pending.push(info, payload, schema, &self.clock);
                    }
                    (offset + 1 >= end).then_some(partition)
                }
                Some(Err(KafkaError::PartitionEOF(partition))) => Some(partition),
                Some(Err(error)) if !is_transient(&error) => {
                    bail!("cannot read from Kafka: {error}")
                }
                _ => {
                    ensure!(
                        self.clock.since(heard) < PATIENCE,
                        "Kafka has sent nothing for a minute, with {} partitions still to read",
                        self.ends.len()
                    );
                    continue;
                }
            };
            heard = self.clock.instant();
            if let Some(partition) = finished
                && self.ends.remove(&partition).is_some()
            {
                let mut list = TopicPartitionList::new();
                list.add_partition(&self.pending.topics()[EVENTS].name, partition);
                self.consumer.pause(&list)?;
            }
        }
        Ok(())
    }

    /// Derived ids name the topic, so messages that may be from its next incarnation are dropped.
    fn check_topic(&mut self) -> anyhow::Result<()> {
        let checked = self.cluster.topics().and_then(|topics| {
            (topics == *self.pending.topics())
                .then_some(())
                .context("a topic has been replaced while it was read")
        });
        checked.inspect_err(|_| self.pending.chunks.clear())
    }

    fn schema(&self, payload: &[u8]) -> anyhow::Result<Option<Arc<Schema>>> {
        let Some(id) = self.registry.wanted_id(payload) else {
            return Ok(None);
        };
        let began = self.clock.instant();
        loop {
            match self.registry.schema(id, PATIENCE) {
                Ok(schema) => return Ok(Some(schema)),
                Err(_) if self.clock.since(began) < PATIENCE => self.clock.sleep(POLL),
                Err(unanswered) => {
                    let silent = || "the schema registry does not answer".to_owned();
                    bail!(unanswered.failure.unwrap_or_else(silent));
                }
            }
        }
    }
}
