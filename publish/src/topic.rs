//! Writes to a Kafka topic in transactions, so that the brokers fence a publisher that was replaced:
//! none of its messages can land after its successor's first message.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use esm_producer::{KafkaConfig, QuietContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::producer::{BaseRecord, Producer, ThreadedProducer};
use uuid::Uuid;

use crate::term::Term;

const TIMEOUT: Duration = Duration::from_secs(20);

type TopicProducer = Arc<ThreadedProducer<QuietContext>>;

#[derive(Clone)]
pub(crate) struct Topic {
    kafka: KafkaConfig,
    name: String,
    partitions: i32,
    settings: &'static [(&'static str, &'static str)],
    transactional_id: String,
    producer: Option<TopicProducer>,
}

impl Topic {
    /// A topic that keeps the last value of each key. `data` is the data directory's id.
    pub(crate) fn compacted(kafka: &KafkaConfig, name: &str, data: Uuid) -> Self {
        let settings = &[("cleanup.policy", "compact")];
        Self {
            partitions: kafka.partitions,
            settings,
            ..Self::ordered(kafka, name, data)
        }
    }

    /// A topic of one partition.
    pub(crate) fn ordered(kafka: &KafkaConfig, name: &str, data: Uuid) -> Self {
        Self {
            kafka: kafka.clone(),
            name: name.to_owned(),
            partitions: 1,
            settings: &[],
            transactional_id: transactional_id(data, name),
            producer: None,
        }
    }

    /// Writes all of these keys and values, or none. After an error they may yet have been written.
    pub(crate) fn send(&mut self, term: &Term, messages: &[(String, String)]) -> Result<()> {
        if messages.is_empty() {
            return Ok(());
        }
        // Put back only after success: a new producer aborts whatever the last one left open.
        let producer = self
            .producer
            .take()
            .map_or_else(|| self.connect(term), Ok)?;
        tracing::debug!(topic = self.name, messages = messages.len(), "publishing");
        fail::fail_point!("publish-before-send");
        self.transact(&producer, messages)
            .with_context(|| self.failure(&producer))?;
        self.producer = Some(producer);
        Ok(())
    }

    fn connect(&self, term: &Term) -> Result<TopicProducer> {
        self.kafka
            .ensure_topic(&self.name, self.partitions, self.settings)?;
        let settings = self.kafka.transactional_config(&self.transactional_id);
        let producer: TopicProducer = self.kafka.connect(&settings, QuietContext::default())?;
        producer
            .init_transactions(TIMEOUT)
            .with_context(|| self.failure(&producer))?;
        // In this order: if the lease is still ours, any successor's epoch comes after the one we got.
        term.confirm()?;
        Ok(producer)
    }

    fn transact(&self, producer: &TopicProducer, messages: &[(String, String)]) -> Result<()> {
        producer.begin_transaction()?;
        for (key, value) in messages {
            let mut record = BaseRecord::to(&self.name).key(key).payload(value);
            while let Err((error, unsent)) = producer.send(record) {
                if error.rdkafka_error_code() != Some(RDKafkaErrorCode::QueueFull) {
                    return Err(error.into());
                }
                producer.flush(TIMEOUT)?;
                record = unsent;
            }
        }
        Ok(producer.commit_transaction(TIMEOUT)?)
    }

    fn failure(&self, producer: &TopicProducer) -> String {
        let cause = producer
            .context()
            .last_error()
            .map(|cause| format!(" ({cause})"));
        format!(
            "cannot write to the Kafka topic {}{}",
            self.name,
            cause.unwrap_or_default()
        )
    }
}

/// The same in every process of one deployment, which is what lets a publisher fence the last one.
pub(crate) fn transactional_id(data: Uuid, topic: &str) -> String {
    format!("esm-{data}-{topic}")
}
