//! The one way into the log, whichever log it is.

use std::sync::Arc;

use esm_schemas::Event;
use esm_time::Clock;

use crate::SendError;
use crate::kafka::KafkaSender;
use crate::{Journal, KafkaConfig, Records};

/// Sends events to Kafka or to the journal. Clones share one connection.
#[derive(Clone)]
pub struct Producer {
    log: Log,
    clock: Clock,
}

#[derive(Clone)]
enum Log {
    Kafka(Arc<KafkaSender>),
    Journal(Journal),
}

impl Producer {
    /// Produces to Kafka, idempotently and with `acks=all`. It connects, and creates the topics if
    /// they are missing, on first use: only a faulty configuration fails here.
    pub fn kafka(config: &KafkaConfig) -> anyhow::Result<Self> {
        Ok(Self {
            log: Log::Kafka(Arc::new(KafkaSender::new(config)?)),
            clock: Clock::system(),
        })
    }

    /// Produces to the local journal.
    pub fn journal(journal: Journal) -> Self {
        Self {
            clock: journal.clock().clone(),
            log: Log::Journal(journal),
        }
    }

    /// Checks the times of events against `clock` instead of the machine's or the journal's.
    #[must_use]
    pub fn with_clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    /// Returns once `events` are durable. Those without an id get a fresh one on every call, so
    /// give ids to events that you may send again.
    pub async fn send(&self, events: &[Event<'_>]) -> Result<(), SendError> {
        self.deliver(&Records::of(events, &self.clock)?).await
    }

    /// Returns once `records` are durable. After a failure it is safe to call again with the same.
    pub async fn deliver(&self, records: &Records) -> Result<(), SendError> {
        if records.bytes() == 0 {
            return Ok(());
        }
        match &self.log {
            Log::Kafka(sender) => sender.deliver(records).await,
            Log::Journal(journal) => journal.append(records.clone()).await,
        }
    }

    /// Fails if the log cannot accept events now.
    pub async fn check(&self) -> Result<(), SendError> {
        match &self.log {
            Log::Kafka(sender) => sender.check().await,
            Log::Journal(journal) => journal.check().await,
        }
    }
}
