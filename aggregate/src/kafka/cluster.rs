//! Asks the brokers for the topics' ids, and for the offsets that they still have.
//!
//! It has a client of its own, as a request on the consumer's would wait behind a long fetch.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use esm_producer::{KafkaConfig, QuietContext};
use esm_tasks::heartbeat;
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

/// For each partition in turn, the offsets that it has; `None` if no leader answers for it.
pub(super) type Offsets = Vec<Option<Range<i64>>>;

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
        self.drain_errors();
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

    /// Nothing else serves this client's queue of errors.
    fn drain_errors(&self) {
        while self.client.poll(Duration::ZERO).is_some() {}
    }

    pub(super) fn offsets(&self, topic: &str) -> anyhow::Result<Offsets> {
        let mut leaders = self.leaders(topic)?;
        let starts = self.ask_leaders(topic, &mut leaders, Offset::Beginning);
        let ends = self.ask_leaders(topic, &mut leaders, Offset::End);
        let range = |edges| match edges {
            (Some(Offset::Offset(start)), Some(Offset::Offset(end))) => Some(start..end),
            _ => None,
        };
        Ok(starts.into_iter().zip(ends).map(range).collect())
    }

    /// For each partition in turn, the first offset from a time on, or `Offset::End` if there is none.
    /// librdkafka takes the time, in milliseconds, as an offset.
    pub(super) fn offsets_at(
        &self,
        topic: &str,
        time: Offset,
    ) -> anyhow::Result<Vec<Option<Offset>>> {
        Ok(self.ask_leaders(topic, &mut self.leaders(topic)?, time))
    }

    /// For each partition in turn, the broker that leads it.
    fn leaders(&self, topic: &str) -> anyhow::Result<Vec<Option<i32>>> {
        self.drain_errors();
        let failure = || format!("Kafka does not tell the partitions of {topic}");
        let metadata = self
            .client
            .fetch_metadata(Some(topic), TIMEOUT)
            .with_context(failure)?;
        let partitions = metadata
            .topics()
            .iter()
            .flat_map(|topic| topic.partitions());
        let leaders: BTreeMap<_, _> = partitions
            .map(|partition| (partition.id(), partition.leader()))
            .collect();
        ensure!(!leaders.is_empty(), failure());
        let known = |leader| (leader >= 0).then_some(leader);
        Ok(leaders.into_values().map(known).collect())
    }

    /// librdkafka fails a whole request for one partition. So those without a leader are left out, and
    /// after a failure each leader is asked by itself. One that fails then is struck from `leaders`.
    fn ask_leaders(
        &self,
        topic: &str,
        leaders: &mut [Option<i32>],
        time: Offset,
    ) -> Vec<Option<Offset>> {
        let mut by_leader = BTreeMap::<i32, Vec<usize>>::new();
        for (partition, leader) in leaders.iter().enumerate() {
            if let Some(leader) = leader {
                by_leader.entry(*leader).or_default().push(partition);
            }
        }
        let groups: Vec<_> = by_leader.into_values().collect();
        let mut offsets = vec![None; leaders.len()];
        if self
            .ask(topic, &groups.concat(), time, &mut offsets)
            .is_err()
        {
            for partitions in groups {
                heartbeat::beat();
                if let Err(error) = self.ask(topic, &partitions, time, &mut offsets) {
                    tracing::debug!("no offsets for partitions {partitions:?} of {topic}: {error}");
                    partitions
                        .into_iter()
                        .for_each(|partition| leaders[partition] = None);
                }
            }
        }
        offsets
    }

    fn ask(
        &self,
        topic: &str,
        partitions: &[usize],
        time: Offset,
        offsets: &mut [Option<Offset>],
    ) -> anyhow::Result<()> {
        let mut request = TopicPartitionList::new();
        for &partition in partitions {
            request.add_partition_offset(topic, partition.try_into()?, time)?;
        }
        let answer = self.client.offsets_for_times(request, TIMEOUT)?;
        for found in answer
            .elements()
            .iter()
            .filter(|found| found.error().is_ok())
        {
            offsets[usize::try_from(found.partition())?] = Some(found.offset());
        }
        Ok(())
    }
}
