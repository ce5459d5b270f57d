//! What the publisher needs from Kafka's ACLs.

use esm_producer::{KafkaConfig, Right};
use uuid::Uuid;

use crate::topic::transactional_id;
use crate::{IncidentsConfig, PublishConfig};

/// The rights that a publisher with these settings needs. `data` is the data directory's id.
pub fn kafka_rights(
    config: &PublishConfig,
    rules: &IncidentsConfig,
    kafka: &KafkaConfig,
    data: Uuid,
) -> Vec<Right> {
    [
        (config.metrics, &kafka.topics.metrics),
        (rules.enabled, &kafka.topics.alerts),
    ]
    .into_iter()
    .filter(|(is_written, _)| *is_written)
    .flat_map(|(_, topic)| {
        [
            Right::WriteTopic(topic.clone()),
            Right::WriteTransactionalId(transactional_id(data, topic)),
        ]
    })
    .collect()
}
