//! The consumer itself: its settings, and the partitions that the group assigns to it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use esm_producer::{KafkaConfig, QuietContext};
use parking_lot::Mutex;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientConfig, ClientContext, TopicPartitionList};

const DEFAULTS: &[(&str, &str)] = &[
    // A killed member is detected within this time, and its partitions go to the others.
    ("session.timeout.ms", "8000"),
    ("heartbeat.interval.ms", "1000"),
    // Also the longest that a rebalance, and so every other member, waits for one that is stuck.
    ("max.poll.interval.ms", "60000"),
    // By default librdkafka pauses a whole second whenever its queue is full.
    ("fetch.queue.backoff.ms", "10"),
    ("fetch.wait.max.ms", "250"),
    // These count compressed bytes.
    ("fetch.max.bytes", "4194304"),
    ("queued.max.messages.kbytes", "32768"),
    // Partitions that are added to the topic are found within this time.
    ("topic.metadata.refresh.interval.ms", "10000"),
];

pub(super) type GroupConsumer = Arc<BaseConsumer<Assignment>>;

pub(super) fn subscribe(config: &KafkaConfig, group: &str) -> anyhow::Result<GroupConsumer> {
    let consumer: GroupConsumer =
        config.connect(&settings(config, group), Assignment::default())?;
    consumer.subscribe(&[&config.topics.events, &config.topics.rejects])?;
    Ok(consumer)
}

/// A consumer that never joins, and skips what has expired. librdkafka wants a group all the same, and
/// the aggregators' own needs no other right.
pub(super) fn outsider(config: &KafkaConfig, group: &str) -> anyhow::Result<GroupConsumer> {
    let mut settings = settings(config, group);
    settings.set("auto.offset.reset", "earliest");
    config.connect(&settings, Assignment::default())
}

fn settings(config: &KafkaConfig, group: &str) -> ClientConfig {
    let mut settings = config.client_config_with(DEFAULTS);
    settings
        .set("group.id", group)
        .set("group.protocol", "classic")
        .set("partition.assignment.strategy", "roundrobin")
        .set("enable.auto.commit", "false")
        // The default would answer expired offsets by skipping to the end, and say nothing.
        .set("auto.offset.reset", "error")
        .set("isolation.level", "read_committed")
        .set("enable.partition.eof", "true");
    settings
}

/// librdkafka recovers from these by itself. Brokers that stay away show in other requests.
pub(super) fn is_transient(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::{
        AllBrokersDown, BrokerTransportFailure, KafkaStorageError, LeaderNotAvailable,
        NotLeaderForPartition, OperationTimedOut, Resolve,
    };
    matches!(
        error.rdkafka_error_code(),
        Some(
            AllBrokersDown
                | BrokerTransportFailure
                | OperationTimedOut
                | Resolve
                | KafkaStorageError
                | LeaderNotAvailable
                | NotLeaderForPartition
        )
    )
}

/// Notes each rebalance, and reads nothing until the member has looked at the table.
#[derive(Default)]
pub(super) struct Assignment {
    quiet: QuietContext,
    changed: AtomicBool,
    partitions: Mutex<Option<Vec<(String, i32)>>>,
}

impl Assignment {
    /// Whether there has been a rebalance since the last call.
    pub(super) fn take_change(&self) -> bool {
        self.changed.swap(false, Ordering::Relaxed)
    }

    /// The assigned partitions, by topic and number; `None` until the group assigns them.
    pub(super) fn partitions(&self) -> Option<Vec<(String, i32)>> {
        self.partitions.lock().clone()
    }
}

impl ConsumerContext for Assignment {
    fn rebalance(
        &self,
        consumer: &BaseConsumer<Self>,
        code: RDKafkaRespErr,
        list: &mut TopicPartitionList,
    ) {
        let is_assignment = code == RDKafkaRespErr::RD_KAFKA_RESP_ERR__ASSIGN_PARTITIONS;
        let named = list
            .elements()
            .iter()
            .map(|one| (one.topic().to_owned(), one.partition()))
            .collect();
        *self.partitions.lock() = is_assignment.then_some(named);
        self.changed.store(true, Ordering::Relaxed);
        // librdkafka waits for one of these calls before it goes on.
        let answered = if is_assignment {
            consumer.assign(&TopicPartitionList::new())
        } else {
            consumer.unassign()
        };
        if let Err(error) = answered {
            tracing::debug!("rebalance: {error}");
        }
    }
}

impl ClientContext for Assignment {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.quiet.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.quiet.error(error, reason);
    }
}
