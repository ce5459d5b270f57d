//! Produces [`Records`] to Kafka and waits until the brokers have acknowledged every one.
//!
//! After any failure the client is replaced. That one rule covers a producer that the brokers have
//! fenced, a topic that was deleted and a cluster that was swapped.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep};

use super::oversize::{is_too_large, produce_in_parts};
use super::{KafkaConfig, QuietContext, Topics};
use crate::{Records, SendError};

/// How long a delivery waits for room in a full queue before its caller is told to retry.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);

/// One attempt to connect, shared by all who ask meanwhile.
type Connecting = Shared<BoxFuture<'static, Result<Arc<Client>, SendError>>>;

pub(crate) struct KafkaSender {
    config: KafkaConfig,
    connection: Mutex<Option<Connecting>>,
}

impl KafkaSender {
    pub(crate) fn new(config: &KafkaConfig) -> anyhow::Result<Self> {
        config.validate()?;
        Ok(Self {
            config: config.clone(),
            connection: Mutex::new(None),
        })
    }

    pub(crate) async fn deliver(&self, records: &Records) -> Result<(), SendError> {
        let client = self.client().await?;
        let mut result = self.produce(&client, records).await;
        if records.rejects() > 0 && result.as_ref().is_err_and(is_too_large) {
            let client = &client;
            let produce = |part| async move { self.produce(client, &part).await };
            result = produce_in_parts(records, produce).await;
        }
        result.map_err(|error| self.give_up(&client, &error))
    }

    pub(crate) async fn check(&self) -> Result<(), SendError> {
        let client = self.client().await?;
        let (asked, topic) = (client.clone(), self.config.topics.events.clone());
        let ask = move || {
            asked
                .0
                .client()
                .fetch_metadata(Some(&topic), CHECK_TIMEOUT)
                .map(drop)
        };
        let answer = spawn_blocking(ask)
            .await
            .unwrap_or(Err(KafkaError::Canceled));
        answer.map_err(|error| self.give_up(&client, &error))
    }

    async fn client(&self) -> Result<Arc<Client>, SendError> {
        let connecting = {
            let mut connection = self.connection.lock();
            match connection.as_ref().and_then(Shared::peek).cloned() {
                Some(Err(_)) => *connection = None,
                // A right that is granted later must not cost one more failed delivery.
                Some(Ok(client)) if client.fatal_error().is_some() => {
                    *connection = None;
                    retire(client);
                }
                _ => {}
            }
            connection
                .get_or_insert_with(|| connect(self.config.clone()).boxed().shared())
                .clone()
        };
        connecting.await
    }

    async fn produce(&self, client: &Client, records: &Records) -> Result<(), KafkaError> {
        let (done, outcome) = oneshot::channel();
        let receipt = Arc::new(Receipt {
            failure: OnceLock::new(),
            done: Some(done),
        });
        let topics = &self.config.topics;
        for (topic, messages) in [
            (&topics.events, &records.events),
            (&topics.rejects, &records.rejects),
        ] {
            for (key, value) in messages.iter() {
                let record = BaseRecord::with_opaque_to(topic, receipt.clone())
                    .key(key)
                    .payload(value);
                client.enqueue(record).await?;
                if let Some(failure) = receipt.failure.get() {
                    return Err(failure.clone());
                }
                tokio::task::consume_budget().await;
            }
        }
        drop(receipt);
        outcome
            .await
            .unwrap_or(Some(KafkaError::Canceled))
            .map_or(Ok(()), Err)
    }

    fn give_up(&self, client: &Arc<Client>, error: &KafkaError) -> SendError {
        let is_current = |attempt: &mut Connecting| match attempt.peek() {
            Some(Ok(current)) => Arc::ptr_eq(current, client),
            _ => false,
        };
        if self.connection.lock().take_if(is_current).is_some() {
            retire(client.clone());
        }
        let cause = match client.fatal_error().or(error.rdkafka_error_code()) {
            // A user that may write no topic at all is refused a producer id, by the cluster.
            Some(
                RDKafkaErrorCode::TopicAuthorizationFailed
                | RDKafkaErrorCode::ClusterAuthorizationFailed,
            ) => {
                let Topics {
                    events, rejects, ..
                } = &self.config.topics;
                format!(
                    "the Kafka user lacks authorization to Write on topic {events} or {rejects}"
                )
            }
            _ => client.0.context().0.explain(error),
        };
        SendError::Unavailable(format!(
            "Kafka at {} is not taking events: {cause}",
            self.config.brokers
        ))
    }
}

async fn connect(config: KafkaConfig) -> Result<Arc<Client>, SendError> {
    let (done, outcome) = oneshot::channel();
    // A thread of its own: a runtime that is shutting down would wait for a blocking task.
    std::thread::spawn(move || {
        let client = config
            .ensure_log_topics()
            .and_then(|()| Client::new(&config));
        _ = done.send(client.map(Arc::new));
    });
    let outcome = outcome.await.unwrap_or_else(|error| Err(error.into()));
    outcome.map_err(|error| SendError::Unavailable(format!("{error:#}")))
}

/// Closes a client once its last delivery is over. Closing blocks, so it must not run in an async task.
fn retire(client: Arc<Client>) {
    std::thread::spawn(move || {
        while Arc::strong_count(&client) > 1 {
            std::thread::sleep(Duration::from_millis(100));
        }
    });
}

struct Client(Arc<ThreadedProducer<Deliveries>>);

impl Client {
    fn new(config: &KafkaConfig) -> anyhow::Result<Self> {
        let context = Deliveries(QuietContext::default());
        config.connect(&config.producer_config(), context).map(Self)
    }

    /// What has ended this producer for good, such as being refused a producer id.
    fn fatal_error(&self) -> Option<RDKafkaErrorCode> {
        self.0.client().fatal_error().map(|(code, _)| code)
    }

    /// Waits while the queue is full, which is what slows a flood down.
    async fn enqueue(
        &self,
        mut record: BaseRecord<'_, [u8], [u8], Arc<Receipt>>,
    ) -> Result<(), KafkaError> {
        let mut deadline = None;
        while let Err((error, unsent)) = self.0.send(record) {
            let full = error.rdkafka_error_code() == Some(RDKafkaErrorCode::QueueFull);
            let now = Instant::now();
            if !full || now > *deadline.get_or_insert(now + QUEUE_TIMEOUT) {
                return Err(error);
            }
            record = unsent;
            sleep(Duration::from_millis(5)).await;
        }
        Ok(())
    }
}

/// Held by every message of one delivery. Dropping the last reference reports the outcome.
struct Receipt {
    failure: OnceLock<KafkaError>,
    done: Option<oneshot::Sender<Option<KafkaError>>>,
}

impl Drop for Receipt {
    fn drop(&mut self) {
        if let Some(done) = self.done.take() {
            _ = done.send(self.failure.take());
        }
    }
}

struct Deliveries(QuietContext);

impl ClientContext for Deliveries {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.0.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.0.error(error, reason);
    }
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = Arc<Receipt>;

    fn delivery(&self, result: &DeliveryResult<'_>, receipt: Arc<Receipt>) {
        if let Err((error, _)) = result {
            _ = receipt.failure.set(error.clone());
        }
    }
}
