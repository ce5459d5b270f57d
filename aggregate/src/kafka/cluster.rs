//! Asks the brokers for the topics' ids, and for the offsets that they still have.
//!
//! It has a client of its own, as a request on the consumer's would wait behind a long fetch.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use esm_producer::{KafkaConfig, QuietContext};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};

use super::topic_id::topic_id;

const TIMEOUT: Duration = Duration::from_secs(5);

/// One incarnation of a topic. A topic that is re-created, or on another cluster, is a new incarnation.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Topic {
    pub(super) name: String,
    pub(super) cluster: String,
    pub(super) id: String,
}

pub(super) struct Cluster {
    client: Arc<BaseConsumer<QuietContext>>,
    config: KafkaConfig,
}

impl Cluster {
    pub(super) fn new(config: &KafkaConfig) -> anyhow::Result<Self> {
        let mut settings = config.client_config();
        settings.set("isolation.level", "read_uncommitted");
        let client = config.connect(&settings, QuietContext::default())?;
        Ok(Self {
            client,
            config: config.clone(),
        })
    }

    /// The events topic, then the rejects topic.
    pub(super) fn topics(&self) -> anyhow::Result<[Topic; 2]> {
        Ok([
            self.topic(&self.config.topics.events)?,
            self.topic(&self.config.topics.rejects)?,
        ])
    }

    fn topic(&self, name: &str) -> anyhow::Result<Topic> {
        // Nothing else serves this client's queue of errors.
        while self.client.poll(Duration::ZERO).is_some() {}
        let id = topic_id(self.client.client(), name, TIMEOUT).with_context(|| {
            format!(
                "Kafka at {} does not describe the topic {name}",
                self.config.brokers
            )
        })?;
        let cluster = self
            .client
            .client()
            .fetch_cluster_id(TIMEOUT)
            .context("Kafka does not tell its cluster id")?;
        // As Kafka's own tools print it.
        Ok(Topic {
            name: name.to_owned(),
            cluster,
            id: URL_SAFE_NO_PAD.encode(id.as_bytes()),
        })
    }

    /// For each partition in turn, the offsets that it has.
    pub(super) fn offsets(&self, topic: &Topic) -> anyhow::Result<Vec<Range<i64>>> {
        let ask = || {
            let metadata = self.client.fetch_metadata(Some(&topic.name), TIMEOUT)?;
            let count = metadata
                .topics()
                .first()
                .map_or(0, |topic| topic.partitions().len());
            let starts = self.edges(topic, count, Offset::Beginning)?;
            let ends = self.edges(topic, count, Offset::End)?;
            anyhow::Ok(
                starts
                    .into_iter()
                    .zip(ends)
                    .map(|(start, end)| start..end)
                    .collect(),
            )
        };
        ask().with_context(|| format!("Kafka does not tell the offsets of {}", topic.name))
    }

    /// The first or the next offset of the first `count` partitions, in one request.
    fn edges(&self, topic: &Topic, count: usize, edge: Offset) -> anyhow::Result<Vec<i64>> {
        let partitions = 0..i32::try_from(count)?;
        let mut request = TopicPartitionList::new();
        for partition in partitions.clone() {
            request.add_partition_offset(&topic.name, partition, edge)?;
        }
        let answer = self.client.offsets_for_times(request, TIMEOUT)?;
        let offset = |partition| {
            let found = answer.find_partition(&topic.name, partition);
            match found
                .map(|found| found.error().map(|()| found.offset()))
                .transpose()?
            {
                Some(Offset::Offset(offset)) => Ok(offset),
                _ => bail!("partition {partition} has no leader"),
            }
        };
        partitions.map(offset).collect()
    }
}
