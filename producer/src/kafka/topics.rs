//! Creates the topics that are missing, and leaves alone those that are not.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use rdkafka::admin::{AdminClient, AdminOptions, NewTopic, TopicReplication};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode;

use super::{KafkaConfig, QuietContext};

const TIMEOUT: Duration = Duration::from_secs(5);

impl KafkaConfig {
    /// Creates the events and rejects topics unless they exist. Blocks.
    pub fn ensure_log_topics(&self) -> anyhow::Result<()> {
        // An event's time is judged against its arrival, which the broker knows best.
        let stamped = [("message.timestamp.type", "LogAppendTime")];
        self.ensure_topic(&self.topics.events, self.partitions, &stamped)?;
        self.ensure_topic(&self.topics.rejects, 1, &[])
    }

    /// Creates a topic with these settings unless it exists. It is compacted only if they say so,
    /// whatever the brokers' default is. Blocks.
    pub fn ensure_topic(
        &self,
        name: &str,
        partitions: i32,
        settings: &[(&str, &str)],
    ) -> anyhow::Result<()> {
        // Look first: a client may be allowed to use a topic but not to create one.
        if self.has_topic(name)? {
            return Ok(());
        }
        let replicas = TopicReplication::Fixed(self.replicas.unwrap_or(-1));
        let mut topic = NewTopic::new(name, partitions, replicas);
        topic.config.extend_from_slice(settings);
        if !settings.iter().any(|(name, _)| *name == "cleanup.policy") {
            topic = topic.set("cleanup.policy", "delete");
        }
        let admin: Arc<AdminClient<_>> =
            self.connect(&self.client_config(), QuietContext::default())?;
        let options = AdminOptions::new()
            .request_timeout(Some(2 * TIMEOUT))
            .operation_timeout(Some(TIMEOUT));
        let results = futures::executor::block_on(admin.create_topics([&topic], &options))
            .with_context(|| format!("cannot create the Kafka topic {name}"))?;
        match results.into_iter().find_map(Result::err) {
            None | Some((_, RDKafkaErrorCode::TopicAlreadyExists)) => self.await_topic(name),
            Some((_, code)) => bail!("cannot create the Kafka topic {name}: {code}"),
        }
    }

    /// The brokers hear of a new topic a moment after the controller has made it.
    fn await_topic(&self, name: &str) -> anyhow::Result<()> {
        let deadline = Instant::now() + TIMEOUT;
        while !self.has_topic(name)? {
            ensure!(
                Instant::now() < deadline,
                "the Kafka topic {name} was created, but the brokers do not show it yet"
            );
            std::thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    fn has_topic(&self, name: &str) -> anyhow::Result<bool> {
        let client: Arc<BaseConsumer<_>> =
            self.connect(&self.client_config(), QuietContext::default())?;
        let metadata = client
            .fetch_metadata(Some(name), TIMEOUT)
            .map_err(|error| {
                // The cause waits in the client's queue.
                for _ in 0..20 {
                    client.poll(Duration::ZERO);
                }
                let cause = client.context().explain(&error);
anyhow!("cannot reach Kafka at {}: {cause}; check the address, that the brokers run, and kafka.properties", self.brokers)
            })?;
        let error = metadata.topics().first().and_then(|topic| topic.error());
        match error.map(RDKafkaErrorCode::from) {
            None | Some(RDKafkaErrorCode::LeaderNotAvailable) => Ok(true),
            Some(RDKafkaErrorCode::UnknownTopicOrPartition) => Ok(false),
            Some(code) => bail!("cannot use the Kafka topic {name}: {code}"),
        }
    }
}
