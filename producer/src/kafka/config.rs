//! The `[kafka]` section of the configuration.
//!
//! A librdkafka property either works for every kind of client, or `validate` refuses it by name.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{anyhow, ensure};
use rdkafka::ClientConfig;
use rdkafka::client::Client;
use rdkafka::error::KafkaError;
use rdkafka::types::RDKafkaType::{RD_KAFKA_CONSUMER, RD_KAFKA_PRODUCER};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use uuid::Uuid;

use super::properties::{DELIVERY_MS, Properties, usual_name};
use super::sasl::{Oidc, is_oidc};
use super::{QuietContext, tls};

/// librdkafka's default for `transaction.timeout.ms`.
const TRANSACTION_MS: i64 = 60_000;
/// librdkafka refuses it on a producer that is not idempotent, which an admin client is.
const GAPLESS: &str = "enable.gapless.guarantee";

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
        self.check_properties()
            .map_err(|error| anyhow!("kafka.properties: {error:#}"))
    }

    fn check_properties(&self) -> anyhow::Result<()> {
        Properties::check(&self.properties, &self.brokers)?;
        let properties = Properties::of(&self.properties);
        Oidc::of(&properties)?;
        tls::default_trust(&properties)?;
        // librdkafka compares properties, and reads certificates, only when it makes a client. So make
        // one of each kind, with no brokers to connect to.
        for (kind, mut config) in [
            (RD_KAFKA_CONSUMER, self.client_config()),
            (RD_KAFKA_PRODUCER, self.client_config()),
            (RD_KAFKA_PRODUCER, self.producer_config()),
            (RD_KAFKA_PRODUCER, self.transactional_config("esm")),
        ] {
            config.remove("bootstrap.servers");
            config
                .create_native_config()
                .and_then(|native| Client::new(&config, native, kind, QuietContext::default()))
                .map_err(|error| self.blame(error))?;
        }
        Ok(())
    }

    /// Names the properties that librdkafka complains of, as they are spelt in the configuration.
    fn blame(&self, error: KafkaError) -> anyhow::Error {
        let (why, named) = match &error {
            // The error's own text would repeat the value, which may be a password.
            KafkaError::ClientConfig(_, why, name, _) => (why, vec![name.as_str()]),
            KafkaError::ClientCreation(why) => (why, why.split('`').collect()),
            _ => return error.into(),
        };
        let names = self
            .properties
            .keys()
            .filter(|name| named.contains(&usual_name(name)));
        let names: String = names.map(|name| format!("{name}: ")).collect();
        anyhow!("{names}{why}")
    }

    /// The aggregators' consumer group. Two deployments in one group would each see only some
    /// partitions, so the default is named after `data`, the data directory's id.
    pub fn group_for(&self, data: Uuid) -> String {
        self.group.clone().unwrap_or_else(|| format!("esm-{data}"))
    }

    /// The settings for a client of any kind. Make the client with [`connect`](Self::connect).
    pub fn client_config(&self) -> ClientConfig {
        self.client_config_with(&[])
    }

    /// The settings for a client, with `defaults` for properties that are not configured. A default
    /// that contradicts a configured property is moved to fit it.
    pub fn client_config_with(&self, defaults: &[(&str, &str)]) -> ClientConfig {
        let properties = Properties::of(&self.properties);
        let ours = [("client.id", "esm"), ("reconnect.backoff.max.ms", "1000")];
        let merged = properties.over(&[&ours, defaults].concat()).into_iter();
        let mut config: ClientConfig = merged
            .filter(|(name, _)| !is_oidc(name) && name != GAPLESS)
            .collect();
        // `validate` reports a failure. Without the property, no broker is trusted.
        if let Ok(Some((name, value))) = tls::default_trust(&properties) {
            config.set(name, value);
        }
        config.set("bootstrap.servers", &self.brokers);
        config
    }

    /// The settings for a producer whose acknowledgement means durable, in order and once.
    pub fn producer_config(&self) -> ClientConfig {
        let mut config = self.client_config_with(&[
            ("compression.type", "lz4"),
            ("message.timeout.ms", &DELIVERY_MS.to_string()),
            // The Java client's choice, so that both put a key in the same partition.
            ("partitioner", "murmur2_random"),
            ("queue.buffering.max.kbytes", "65536"),
            ("queue.buffering.max.messages", "200000"),
        ]);
        if let Some(value) = self.properties.get(GAPLESS) {
            config.set(GAPLESS, value);
        }
        config.set("enable.idempotence", "true").set("acks", "all");
        config
    }

    /// The settings for a producer that writes in transactions, under this id.
    pub fn transactional_config(&self, id: &str) -> ClientConfig {
        let mut config = self.producer_config();
        // Nothing may outlast its transaction, whatever time the other clients are given.
        let limit = Properties::of(&self.properties)
            .number("transaction.timeout.ms")
            .unwrap_or(TRANSACTION_MS);
        for name in ["message.timeout.ms", "socket.timeout.ms"] {
            let millis = config
                .get(name)
                .and_then(|millis| millis.trim().parse::<i64>().ok());
            if millis.is_some_and(|millis| millis > limit) {
                config.set(name, limit.to_string());
            }
        }
        config.set("transactional.id", id);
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
    fn a_property_replaces_our_default_under_any_of_its_names() {
        for name in [
            "delivery.timeout.ms",
            "topic.message.timeout.ms",
            "topic.delivery.timeout.ms",
        ] {
            let config = with(json!({name: 30000, "compression.codec": "zstd"})).producer_config();
            let native = config.create_native_config().unwrap();
            assert_eq!(native.get("message.timeout.ms").unwrap(), "30000");
            assert_eq!(native.get("compression.codec").unwrap(), "zstd");
            // With both names in it, chance would decide.
            assert_eq!(config.get(name), None);
        }
    }

    #[test]
    fn our_defaults_give_way_in_every_kind_of_client() {
        let group = [
            ("session.timeout.ms", "8000"),
            ("heartbeat.interval.ms", "1000"),
            ("fetch.max.bytes", "4194304"),
        ];
        for properties in [
            json!({"message.max.bytes": 100_000_000}),
            json!({"receive.message.max.bytes": 2_000_000}),
            json!({"message.timeout.ms": 120_000}),
            json!({"delivery.timeout.ms": 0}),
            json!({"socket.timeout.ms": 120_000}),
            json!({"transaction.timeout.ms": 5000}),
            json!({"queue.buffering.max.ms": 10_000.5}),
            json!({"reconnect.backoff.ms": 20_000}),
            json!({"max.poll.interval.ms": 7000}),
            json!({"session.timeout.ms": 600_000}),
            json!({"session.timeout.ms": 900}),
            json!({"heartbeat.interval.ms": 10_000}),
            json!({"enable.gapless.guarantee": true}),
            json!({"bootstrap.servers": "127.0.0.1:1"}),
        ] {
            let config = with(properties.clone());
            config
                .validate()
                .unwrap_or_else(|error| panic!("{properties}: {error}"));
            let mut member = config.client_config_with(&group);
            member.set("group.id", "esm").remove("bootstrap.servers");
            let millis = |name| member.get(name).unwrap().parse::<i64>().unwrap();
            assert!(
                3 * millis("heartbeat.interval.ms") <= millis("session.timeout.ms"),
                "{properties}"
            );
            let native = member.create_native_config().unwrap();
            let made = Client::new(&member, native, RD_KAFKA_CONSUMER, QuietContext::default());
            assert_eq!(made.err(), None, "{properties}");
        }
    }

    #[test]
    fn what_cannot_work_is_refused_by_the_name_that_it_was_given() {
        for properties in [
            json!({"topic.acks": 1}),
            json!({"topic.request.required.acks": 1}),
            json!({"topic.auto.offset.reset": "latest"}),
            json!({"metadata.broker.list": "127.0.0.1:2"}),
            json!({"linger.ms": 1, "queue.buffering.max.ms": 2}),
            json!({"max.in.flight.requests.per.connection": 10}),
            json!({"message.send.max.retries": 0}),
            json!({"queue.buffering.backpressure.threshold": 5}),
            json!({"queue.buffering.max.ms": 90_000}),
            json!({"fetch.max.bytes": 2000, "message.max.bytes": 3000}),
            json!({"receive.message.max.bytes": 2000}),
            json!({"max.poll.interval.ms": 7000, "session.timeout.ms": 9000}),
            json!({"heartbeat.interval.ms": 9000, "session.timeout.ms": 9000}),
            json!({"api.version.request": false}),
            json!({"topic.metadata.refresh.interval.ms": -1}),
            json!({"test.mock.num.brokers": 1}),
            json!({"sasl.oauthbearer.client.id": "esm"}),
        ] {
            let said = with(properties.clone()).validate().unwrap_err().to_string();
            for name in properties.as_object().unwrap().keys() {
                assert!(said.contains(name), "{properties}: {said}");
            }
        }
    }

    #[test]
    fn a_mechanism_that_cannot_work_is_refused_by_name() {
        for mechanism in ["GSSAPI", "AWS_MSK_IAM", "SCRAM-SHA-1", "OAUTHBEARER"] {
            let config =
                with(json!({"security.protocol": "SASL_SSL", "sasl.mechanisms": mechanism}));
            let said = config.validate().unwrap_err().to_string();
            assert!(
                said.contains(&format!("sasl.mechanism {mechanism}")),
                "{said}"
            );
        }
        let unnamed = with(json!({"security.protocol": "sasl_plaintext"}));
        assert!(
            unnamed
                .validate()
                .unwrap_err()
                .to_string()
                .contains("GSSAPI")
        );
    }

    #[test]
    fn a_way_to_get_tokens_that_cannot_work_is_refused_by_name() {
        let good = with(json!({
            "security.protocol": "sasl_plaintext",
            "sasl.mechanism": "OAUTHBEARER",
            "sasl.oauthbearer": {
                "method": "OIDC",
                "token.endpoint.url": "http://127.0.0.1:1/token",
                "client.credentials.client.id": "esm",
                "client.secret": "hunter2",
                "grant.type": "client_credentials",
            },
        }));
        good.validate().unwrap();
        for (name, value) in [
            (
                "sasl.oauthbearer.grant.type",
                "urn:ietf:params:oauth:grant-type:jwt-bearer",
            ),
            ("sasl.oauthbearer.assertion.file", "assertion.jwt"),
            ("sasl.oauthbearer.token.endpoint.url", "token"),
            ("sasl.oauthbearer.client.secret", ""),
            ("sasl.oauthbearer.extensions", "logical-cluster=1"),
            ("https.ca.pem", "none"),
            ("enable.sasl.oauthbearer.unsecure.jwt", "true"),
        ] {
            let mut config = good.clone();
            config.properties.insert(name.to_owned(), value.to_owned());
            let said = config.validate().unwrap_err().to_string();
            assert!(said.contains(name) && !said.contains("hunter2"), "{said}");
        }
    }

    #[test]
    fn tls_trusts_the_system_unless_authorities_are_named() {
        let trust = |properties| {
            let config = with(properties).client_config();
            ["ssl.ca.location", "ssl.ca.pem"].map(|name| config.get(name).map(str::to_owned))
        };
        assert_ne!(trust(json!({"security.protocol": "SSL"})), [None, None]);
        assert_eq!(
            trust(json!({"security.protocol": "ssl", "ssl.ca.pem": "ours"})),
            [None, Some("ours".to_owned())]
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
