//! The `[kafka]` section of the configuration.
//!
//! Any librdkafka property can be set, except those that exactly-once counting depends on.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{anyhow, bail, ensure};
use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

const RESERVED: &[&str] = &[
    "acks",
    "auto.commit.enable",
    "auto.offset.reset",
    "delivery.report.only.error",
    "enable.auto.commit",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.protocol",
    "isolation.level",
    "partition.assignment.strategy",
    "request.required.acks",
    "transactional.id",
];

/// How to reach Kafka, and what to call things there.
#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KafkaConfig {
    /// `host:port` of one or more brokers, with commas between. Empty means no Kafka.
    pub brokers: String,
    /// The aggregators' consumer group. By default it is named after the data directory's id.
    pub group: Option<String>,
    /// Partitions of the events topic, if it has to be created.
    pub partitions: i32,
    /// Replicas of a topic that has to be created. By default the brokers decide.
    pub replicas: Option<i32>,
    pub topics: Topics,
    /// librdkafka properties for every client, such as `security.protocol`.
    #[serde(deserialize_with = "dotted_properties")]
    pub properties: BTreeMap<String, String>,
}

/// The names of the topics.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Topics {
    pub events: String,
    pub rejects: String,
    pub metrics: String,
    pub alerts: String,
}

impl Default for Topics {
    fn default() -> Self {
        Self {
            events: "esm.events".to_owned(),
            rejects: "esm.rejects".to_owned(),
            metrics: "esm.metrics".to_owned(),
            alerts: "esm.alerts".to_owned(),
        }
    }
}

impl Default for KafkaConfig {
    fn default() -> Self {
        Self::new("")
    }
}

impl fmt::Debug for KafkaConfig {
    /// Leaves out the values of the properties, which hold passwords.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KafkaConfig")
            .field("brokers", &self.brokers)
            .field("group", &self.group)
            .field("topics", &self.topics)
            .field("properties", &self.properties.keys())
            .finish_non_exhaustive()
    }
}

impl KafkaConfig {
    /// The defaults, for these brokers.
    pub fn new(brokers: impl Into<String>) -> Self {
        Self {
            brokers: brokers.into(),
            group: None,
            partitions: 12,
            replicas: None,
            topics: Topics::default(),
            properties: BTreeMap::new(),
        }
    }

    /// Refuses settings that no client could work with, before one is made.
    pub fn validate(&self) -> anyhow::Result<()> {
        ensure!(
            !self.brokers.trim().is_empty(),
            "no Kafka brokers are set; pass --kafka HOST:PORT"
        );
        ensure!(self.partitions > 0, "kafka.partitions must be at least 1");
        let Topics {
            events,
            rejects,
            metrics,
            alerts,
        } = &self.topics;
        let names = [events, rejects, metrics, alerts];
        for (index, name) in names.iter().enumerate() {
            let legal = |c: char| c.is_ascii_alphanumeric() || "._-".contains(c);
            ensure!(
                (1..250).contains(&name.len()) && name.chars().all(legal),
                "kafka.topics: {name:?} is not a topic name; use letters, digits, '.', '_' and '-'"
            );
            ensure!(
                !names[..index].contains(name),
                "kafka.topics: {name:?} is named twice"
            );
        }
        if let Some(name) = RESERVED
            .iter()
            .find(|name| self.properties.contains_key(**name))
        {
            bail!("kafka.properties: esm sets {name} itself, to count exactly once; remove it");
        }
        match self.client_config().create_native_config() {
            Ok(_) => Ok(()),
            // The error's own text would repeat the value, which may be a password.
            Err(KafkaError::ClientConfig(_, why, name, _)) => {
                bail!("kafka.properties: {name}: {why}")
            }
            Err(error) => Err(anyhow!(error).context("kafka.properties")),
        }
    }

    /// The settings for a client of any kind.
    pub fn client_config(&self) -> ClientConfig {
        self.client_config_with(&[])
    }

    /// The settings for a client, with `defaults` for properties that are not configured.
    pub fn client_config_with(&self, defaults: &[(&str, &str)]) -> ClientConfig {
        let mut config = ClientConfig::new();
        config
            .set("client.id", "esm")
            .set("reconnect.backoff.max.ms", "1000");
        for (name, value) in defaults {
            config.set(*name, *value);
        }
        for (name, value) in &self.properties {
            config.set(name, value);
        }
        config.set("bootstrap.servers", &self.brokers);
        config
    }

    /// The settings for a producer whose acknowledgement means durable, in order and once.
    pub fn producer_config(&self) -> ClientConfig {
        let mut config = self.client_config_with(&[
            ("compression.type", "lz4"),
            // Short enough for a caller to be told within a server's time to drain.
            ("message.timeout.ms", "7000"),
            // The Java client's choice, so that both put a key in the same partition.
            ("partitioner", "murmur2_random"),
            ("queue.buffering.max.kbytes", "65536"),
            ("queue.buffering.max.messages", "200000"),
        ]);
        config.set("enable.idempotence", "true").set("acks", "all");
        config
    }
}

/// TOML reads `sasl.username = "x"` as nested tables, and `linger.ms = 5` as a number. librdkafka
/// wants one dotted name and text.
fn dotted_properties<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, String>, D::Error> {
    let mut pending = Vec::from_iter(BTreeMap::<String, Value>::deserialize(deserializer)?);
    let mut properties = BTreeMap::new();
    while let Some((name, value)) = pending.pop() {
        match value {
            Value::Object(table) => {
                pending.extend(
                    table
                        .into_iter()
                        .map(|(key, value)| (format!("{name}.{key}"), value)),
                );
            }
            Value::String(text) => _ = properties.insert(name, text),
            Value::Bool(_) | Value::Number(_) => _ = properties.insert(name, value.to_string()),
            Value::Null | Value::Array(_) => {
                return Err(D::Error::custom(format!(
                    "{name} must be text, a number or a boolean"
                )));
            }
        }
    }
    Ok(properties)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn with(properties: Value) -> KafkaConfig {
        serde_json::from_value(json!({"brokers": "127.0.0.1:1", "properties": properties})).unwrap()
    }

    #[test]
    fn properties_may_be_nested_and_override_our_defaults() {
        let config = with(json!({"compression": {"type": "zstd"}, "linger.ms": 20}));
        let producer = config.producer_config();
        assert_eq!(producer.get("compression.type"), Some("zstd"));
        assert_eq!(producer.get("linger.ms"), Some("20"));
    }

    #[test]
    fn tls_scram_and_every_codec_are_compiled_in() {
        let features = "gzip,snappy,lz4,zstd,ssl,sasl_plain,sasl_scram";
        with(json!({"builtin.features": features}))
            .validate()
            .unwrap();
    }

    #[test]
    fn a_property_that_would_lose_events_is_refused() {
        let error = with(json!({"acks": 1})).validate().unwrap_err();
        assert!(
            error.to_string().contains("esm sets acks itself"),
            "{error}"
        );
    }

    #[test]
    fn a_misspelt_property_is_named_without_its_value() {
        let config = with(json!({"sasl.pasword": "hunter2"}));
        let said = format!("{:#} {config:?}", config.validate().unwrap_err());
        assert!(
            said.contains("sasl.pasword") && !said.contains("hunter2"),
            "{said}"
        );
    }
}
