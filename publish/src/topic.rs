//! Writes to a Kafka topic in transactions, so that the brokers fence a publisher that was replaced:
//! none of its messages can land after its successor's first message.

use std::time::Duration;

use anyhow::{Context, Result};
use esm_producer::{KafkaConfig, QuietContext};
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use uuid::Uuid;

use crate::term::Term;

const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone)]
pub(crate) struct Topic {
    kafka: KafkaConfig,
    name: String,
    partitions: i32,
    settings: &'static [(&'static str, &'static str)],
    transactional_id: String,
    producer: Option<ThreadedProducer<Quiet>>,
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
            transactional_id: format!("esm-{data}-{name}"),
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

    fn connect(&self, term: &Term) -> Result<ThreadedProducer<Quiet>> {
        self.kafka
            .ensure_topic(&self.name, self.partitions, self.settings)?;
        let mut config = self.kafka.producer_config();
        config.set("transactional.id", &self.transactional_id);
        let producer: ThreadedProducer<Quiet> = config.create_with_context(Quiet::default())?;
        producer
            .init_transactions(TIMEOUT)
            .with_context(|| self.failure(&producer))?;
        // In this order: if the lease is still ours, any successor's epoch comes after the one we got.
        term.confirm()?;
        Ok(producer)
    }

    fn transact(
        &self,
        producer: &ThreadedProducer<Quiet>,
        messages: &[(String, String)],
    ) -> Result<()> {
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

    fn failure(&self, producer: &ThreadedProducer<Quiet>) -> String {
        let cause = producer
            .context()
            .0
            .last_error()
            .map(|cause| format!(" ({cause})"));
        format!(
            "cannot write to the Kafka topic {}{}",
            self.name,
            cause.unwrap_or_default()
        )
    }
}

#[derive(Default)]
struct Quiet(QuietContext);

impl ClientContext for Quiet {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.0.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.0.error(error, reason);
    }
}

impl ProducerContext for Quiet {
    type DeliveryOpaque = ();

    /// A message that fails also fails its transaction's commit, which is where we look.
    fn delivery(&self, _: &DeliveryResult<'_>, (): ()) {}
}
