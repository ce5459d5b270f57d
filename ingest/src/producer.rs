//! The one way into the log, whichever log it is.

use std::sync::Arc;

use esm_schemas::Event;

use crate::kafka::KafkaSender;
use crate::{Journal, KafkaConfig, Records};

/// Why events were not made durable.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// An event breaks a rule, and none was sent. Trying again will not help.
    #[error("the event at index {index} is not valid: {reason}")]
    Invalid { index: usize, reason: String },
    /// The log cannot take them now, and may hold some of them. Send all of them again later.
    #[error("{0}")]
    Unavailable(String),
}

/// Sends events to Kafka or to the journal. Clones share one connection.
#[derive(Clone)]
pub struct Producer(Log);

#[derive(Clone)]
enum Log {
    Kafka(Arc<KafkaSender>),
    Journal(Journal),
}

impl Producer {
    /// Produces to Kafka, idempotently and with `acks=all`. It connects, and creates the topics if
    /// they are missing, on first use: only a faulty configuration fails here.
    pub fn kafka(config: &KafkaConfig) -> anyhow::Result<Self> {
        Ok(Self(Log::Kafka(Arc::new(KafkaSender::new(config)?))))
    }

    /// Produces to the local journal.
    pub fn journal(journal: Journal) -> Self {
        Self(Log::Journal(journal))
    }

    /// Returns once `events` are durable. Those without an id get a fresh one on every call, so
    /// give ids to events that you may send again.
    pub async fn send(&self, events: &[Event<'_>]) -> Result<(), SendError> {
        self.deliver(&Records::of(events)?).await
    }

    /// Returns once `records` are durable. After a failure it is safe to call again with the same.
    pub async fn deliver(&self, records: &Records) -> Result<(), SendError> {
        if records.bytes() == 0 {
            return Ok(());
        }
        match &self.0 {
            Log::Kafka(sender) => sender.deliver(records).await,
            Log::Journal(journal) => journal.append(records.clone()).await,
        }
    }

    /// Says whether the log would take events now.
    pub async fn check(&self) -> Result<(), SendError> {
        match &self.0 {
            Log::Kafka(sender) => sender.check().await,
            Log::Journal(journal) => journal.check().await,
        }
    }
}
