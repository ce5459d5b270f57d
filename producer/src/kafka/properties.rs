//! Merges the configured librdkafka properties with our defaults.
//!
//! librdkafka knows many properties by several names, and holds some pairs to an order. A configured
//! value replaces our default under any of its names, and moves the defaults that it would contradict.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::{bail, ensure};

/// librdkafka's other names for a property, and the one that we use.
const ALIASES: &[(&str, &str)] = &[
    ("auto.commit.enable", "enable.auto.commit"),
    ("compression.codec", "compression.type"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("max.in.flight.requests.per.connection", "max.in.flight"),
    ("message.send.max.retries", "retries"),
    ("metadata.broker.list", "bootstrap.servers"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("request.required.acks", "acks"),
    ("sasl.mechanisms", "sasl.mechanism"),
    (
        "sasl.oauthbearer.client.credentials.client.id",
        "sasl.oauthbearer.client.id",
    ),
    (
        "sasl.oauthbearer.client.credentials.client.secret",
        "sasl.oauthbearer.client.secret",
    ),
];

/// Those of our properties that librdkafka also takes with `topic.` in front.
const TOPIC_LEVEL: &[&str] = &[
    "acks",
    "auto.offset.reset",
    "compression.type",
    "enable.auto.commit",
    "message.timeout.ms",
    "partitioner",
    "queuing.strategy",
    "request.timeout.ms",
];

/// What exactly-once counting depends on.
const RESERVED: &[&str] = &[
    "acks",
    "auto.offset.reset",
    "delivery.report.only.error",
    "enable.auto.commit",
    "enable.idempotence",
    "enable.partition.eof",
    "group.id",
    "group.protocol",
    "group.protocol.type",
    "isolation.level",
    "partition.assignment.strategy",
    "transactional.id",
];

/// The time that a message has for its delivery once it has lingered. Short enough for a caller to be
/// told within a server's time to drain.
pub(super) const DELIVERY_MS: i64 = 7000;
/// What librdkafka keeps free in a response, beside `fetch.max.bytes`.
const FRAMING_BYTES: i64 = 512;
const ANY: i64 = i64::MAX;

/// The name that we use for the property called `name`.
pub(super) fn usual_name(name: &str) -> &str {
    fn resolve(name: &str) -> &str {
        let alias = ALIASES.iter().find(|(alias, _)| *alias == name);
        alias.map_or(name, |(_, usual)| usual)
    }
    name.strip_prefix("topic.")
        .map(resolve)
        .filter(|name| TOPIC_LEVEL.contains(name))
        .unwrap_or_else(|| resolve(name))
}

/// The configured properties, by their usual names.
pub(super) struct Properties<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Properties<'a> {
    pub(super) fn of(configured: &'a BTreeMap<String, String>) -> Self {
        let named = configured
            .iter()
            .map(|(name, value)| (usual_name(name), value.as_str()));
        Self(named.collect())
    }

    pub(super) fn get(&self, name: &str) -> Option<&'a str> {
        self.0.get(name).copied()
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'a str> {
        self.0.keys().copied()
    }

    /// A boolean, in any of librdkafka's spellings.
    pub(super) fn flag(&self, name: &str) -> Option<bool> {
        let value = self.get(name)?.trim().to_ascii_lowercase();
        Some(matches!(value.as_str(), "true" | "t" | "1"))
    }

    pub(super) fn number(&self, name: &str) -> Option<i64> {
        // `linger.ms` may have a fraction. librdkafka itself refuses what is out of range.
        let number: f64 = self.get(name)?.trim().parse().ok()?;
        Some(i64::from(number.ceil() as i32))
    }

    /// Refuses what librdkafka would accept, and then lose events or stall with.
    pub(super) fn check(
        configured: &BTreeMap<String, String>,
        brokers: &str,
    ) -> anyhow::Result<()> {
        let all = Properties::of(configured);
        for (name, value) in configured {
            let usual = usual_name(name);
            ensure!(
                !RESERVED.contains(&usual),
                "esm sets {name} itself, to count exactly once; remove it"
            );
            let differs =
                |(other, its): &(&String, &String)| usual_name(other) == usual && *its != value;
            if let Some((other, _)) = configured.iter().find(differs) {
                bail!("{name} and {other} are one property; remove one of them");
            }
            let why = match usual {
                "bootstrap.servers" if value != brokers => {
                    "differs from kafka.brokers, which names the brokers"
                }
                "api.version.request" if all.flag(usual) == Some(false) => {
                    "turns off idempotent producing"
                }
                "test.mock.num.brokers" => "would send the events to brokers in memory",
                "topic.blacklist" => "can only hide esm's own topics from it",
                "topic.metadata.refresh.interval.ms"
                    if all.number(usual).is_some_and(|ms| ms <= 0) =>
                {
                    "would leave new partitions unread"
                }
                _ => continue,
            };
            bail!("{name} {why}; remove it");
        }
        if let (Some(heartbeat), Some(session)) = (
            all.number("heartbeat.interval.ms"),
            all.number("session.timeout.ms"),
        ) {
            ensure!(
                heartbeat < session,
                "heartbeat.interval.ms must be less than session.timeout.ms"
            );
        }
        Ok(())
    }

    /// These properties over `defaults`, with each default moved as far as they require. What cannot
    /// be reconciled is left for librdkafka to refuse.
    pub(super) fn over(&self, defaults: &[(&str, &str)]) -> BTreeMap<String, String> {
        let defaults = defaults
            .iter()
            .map(|(name, value)| (usual_name(name), *value));
        let mut merged: BTreeMap<_, _> = defaults
            .chain(self.0.iter().map(|(name, value)| (*name, *value)))
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .collect();
        // `native` is librdkafka's default, for a client that has none of ours.
        let mut fit = |name: &str, native: i64, bounds: RangeInclusive<i64>| {
            let default = merged
                .get(name)
                .and_then(|value| value.parse().ok())
                .unwrap_or(native);
            if self.get(name).is_none() && !bounds.contains(&default) {
                let fitted = default.min(*bounds.end()).max(*bounds.start());
                merged.insert(name.to_owned(), fitted.to_string());
            }
        };
        let given = |name| self.number(name);

        let backoff = given("reconnect.backoff.ms").unwrap_or(0);
        fit("reconnect.backoff.max.ms", 10_000, backoff..=ANY);

        let message = given("message.max.bytes").unwrap_or(1_000_000);
        let response =
            given("receive.message.max.bytes").map_or(ANY, |bytes| bytes - FRAMING_BYTES);
        fit("fetch.max.bytes", 52_428_800, message..=response);
        fit(
            "queue.buffering.max.kbytes",
            1_048_576,
            message / 1024 + 1..=ANY,
        );

        // A member may miss two heartbeats.
        let heartbeats = given("heartbeat.interval.ms").map_or(1, |ms| ms * 3);
        let poll = given("max.poll.interval.ms").unwrap_or(ANY);
        fit("session.timeout.ms", 45_000, heartbeats..=poll);
        let session = given("session.timeout.ms");
        fit(
            "max.poll.interval.ms",
            300_000,
            session.unwrap_or(heartbeats)..=ANY,
        );
        fit(
            "heartbeat.interval.ms",
            3000,
            1..=session.unwrap_or(poll) / 3,
        );

        if let Some(linger) = given("linger.ms") {
            fit("message.timeout.ms", 300_000, linger + DELIVERY_MS..=ANY);
        }
        merged
    }
}
