//! Produces [`Records`] to Kafka and waits until the brokers have acknowledged every one.
//!
//! After any failure the client is replaced. That one rule covers a producer that the brokers have
//! fenced, a topic that was deleted, a cluster that was swapped and a partition that has lost its leader.

use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use esm_tasks::FailureLog;
use futures::FutureExt;
use futures::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use prometheus::{IntCounter, register_int_counter};
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{BaseRecord, DeliveryResult, Producer, ProducerContext, ThreadedProducer};
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};
use xxhash_rust::xxh3::xxh3_64;

use super::oversize::{is_too_large, produce_in_parts};
use super::{KafkaConfig, QuietContext, Topics};
use crate::records::Messages;
use crate::{Records, SendError};

/// How long a delivery waits for room in a full queue before its caller is told to retry.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(5);
const CHECK_TIMEOUT: Duration = Duration::from_secs(2);
/// How long rejects may delay the answer for events that the brokers have acknowledged.
const REJECTS_TIMEOUT: Duration = Duration::from_secs(5);
/// How long events avoid a partition before its leader is looked for again.
const DETOUR: Duration = Duration::from_secs(30);

static UNCONFIRMED: LazyLock<IntCounter> = LazyLock::new(|| {
    let help = "Rejects that were sent beside events, and that their topic did not acknowledge";
    register_int_counter!("esm_rejects_unconfirmed_total", help)
        .expect("the name is registered once")
});

/// One attempt to connect, shared by all who ask meanwhile.
type Connecting = Shared<BoxFuture<'static, Result<Arc<Client>, SendError>>>;

pub(crate) struct KafkaSender {
    config: KafkaConfig,
    connection: Mutex<Option<Connecting>>,
    reject_failures: FailureLog,
}

impl KafkaSender {
    pub(crate) fn new(config: &KafkaConfig) -> anyhow::Result<Self> {
        config.validate()?;
        Ok(Self {
            config: config.clone(),
            connection: Mutex::new(None),
            reject_failures: FailureLog::default(),
        })
    }

    pub(crate) async fn deliver(&self, records: &Records) -> Result<(), SendError> {
        let client = self.client().await?;
        let events = self
            .produce(&client, &self.config.topics.events, &records.events)
            .await;
        events.map_err(|error| self.give_up(&client, &error))?;
        if records.rejects() == 0 {
            return Ok(());
        }
        let rejects = self.produce_rejects(&client, records);
        if records.events() == 0 {
            return rejects.await.map_err(|error| self.give_up(&client, &error));
        }
        // The events are safe, and their sender must not be told otherwise.
        let cause = match timeout(REJECTS_TIMEOUT, rejects).await {
            Ok(Ok(())) => {
                self.reject_failures.recovered();
                return Ok(());
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => "no answer".to_owned(),
        };
        UNCONFIRMED.inc_by(records.rejects() as u64);
        if self.reject_failures.failed(&cause) {
            tracing::warn!(
                "rejects may be lost, since the topic {} does not take them: {cause}",
                self.config.topics.rejects
            );
        }
        Ok(())
    }

    async fn produce_rejects(&self, client: &Client, records: &Records) -> Result<(), KafkaError> {
        let topic = &self.config.topics.rejects;
        match self.produce(client, topic, &records.rejects).await {
            Err(error) if is_too_large(&error) => {
                produce_in_parts(records, |part| async move {
                    self.produce(client, topic, &part.rejects).await
                })
                .await
            }
            outcome => outcome,
        }
    }

    pub(crate) async fn check(&self) -> Result<(), SendError> {
        let client = self.client().await?;
        let (asked, topic) = (client.clone(), self.config.topics.events.clone());
        let answer = spawn_blocking(move || detour(&asked.producer, &topic))
            .await
            .unwrap_or(Err(KafkaError::Canceled));
        if answer.map_err(|error| self.give_up(&client, &error))? != client.detour {
            self.replace(&client);
        }
        Ok(())
    }

    async fn client(&self) -> Result<Arc<Client>, SendError> {
        let connecting = {
            let mut connection = self.connection.lock();
            match connection.as_ref().and_then(Shared::peek).cloned() {
                Some(Err(_)) => *connection = None,
                // A right that is granted later must not cost one more failed delivery.
                Some(Ok(client)) if client.fatal_error().is_some() || client.is_stale() => {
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

    async fn produce(
        &self,
        client: &Client,
        topic: &str,
        messages: &Messages,
    ) -> Result<(), KafkaError> {
        let (done, outcome) = oneshot::channel();
        let receipt = Arc::new(Receipt {
            failure: OnceLock::new(),
            done: Some(done),
        });
        let detour = if topic == self.config.topics.events {
            &client.detour[..]
        } else {
            &[]
        };
        for (key, value) in messages.iter() {
            let mut record = BaseRecord::with_opaque_to(topic, receipt.clone())
                .key(key)
                .payload(value);
            if !detour.is_empty() {
                record = record.partition(detour[xxh3_64(key) as usize % detour.len()]);
            }
            client.enqueue(record).await?;
            if let Some(failure) = receipt.failure.get() {
                return Err(failure.clone());
            }
            tokio::task::consume_budget().await;
        }
        drop(receipt);
        outcome
            .await
            .unwrap_or(Some(KafkaError::Canceled))
            .map_or(Ok(()), Err)
    }

    fn replace(&self, client: &Arc<Client>) {
        let is_current = |attempt: &mut Connecting| match attempt.peek() {
            Some(Ok(current)) => Arc::ptr_eq(current, client),
            _ => false,
        };
        if self.connection.lock().take_if(is_current).is_some() {
            retire(client.clone());
        }
    }

    fn give_up(&self, client: &Arc<Client>, error: &KafkaError) -> SendError {
        self.replace(client);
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
            _ => client.producer.context().0.explain(error),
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

/// If some partitions of the topic have no leader, those that have one.
fn detour(producer: &ThreadedProducer<Deliveries>, topic: &str) -> Result<Vec<i32>, KafkaError> {
    let metadata = producer
        .client()
        .fetch_metadata(Some(topic), CHECK_TIMEOUT)?;
    let all = metadata
        .topics()
        .first()
        .map(|topic| topic.partitions())
        .unwrap_or_default();
    let mut led: Vec<_> = all
        .iter()
        .filter(|partition| partition.leader() >= 0)
        .map(|partition| partition.id())
        .collect();
    led.sort_unstable();
    Ok(if led.len() < all.len() {
        led
    } else {
        Vec::new()
    })
}

struct Client {
    producer: Arc<ThreadedProducer<Deliveries>>,
    /// Unless it is empty, events go to these partitions alone. Each counts the same in any.
    detour: Vec<i32>,
    made: Instant,
}

impl Client {
    fn new(config: &KafkaConfig) -> anyhow::Result<Self> {
        let context = Deliveries(QuietContext::default());
        let producer = config.connect(&config.producer_config(), context)?;
        Ok(Self {
            detour: detour(&producer, &config.topics.events).unwrap_or_default(),
            producer,
            made: Instant::now(),
        })
    }

    fn is_stale(&self) -> bool {
        !self.detour.is_empty() && self.made.elapsed() >= DETOUR
    }

    /// What has ended this producer for good, such as being refused a producer id.
    fn fatal_error(&self) -> Option<RDKafkaErrorCode> {
        self.producer.client().fatal_error().map(|(code, _)| code)
    }

    /// Waits while the queue is full, which is what slows a flood down.
    async fn enqueue(
        &self,
        mut record: BaseRecord<'_, [u8], [u8], Arc<Receipt>>,
    ) -> Result<(), KafkaError> {
        let mut deadline = None;
        while let Err((error, unsent)) = self.producer.send(record) {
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
