//! Checks that the events and rejects topics keep what they are given.
//!
//! Reading a topic's settings takes the right `DescribeConfigs`. Without it there is only a warning.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use prometheus::{IntGaugeVec, register_int_gauge_vec};
use rdkafka::admin::{AdminClient, AdminOptions, ConfigResource, ResourceSpecifier};

use super::{KafkaConfig, QuietContext};

const TIMEOUT: Duration = Duration::from_secs(5);

static MISCONFIGURED: LazyLock<IntGaugeVec> = LazyLock::new(|| {
    register_int_gauge_vec!(
        "esm_topic_misconfigured",
        "1 if a setting of the topic lets Kafka drop events",
        &["topic"]
    )
    .expect("the name is registered once")
});

/// What is known of the topics' settings. Each finding is logged once, and shown in
/// `esm_topic_misconfigured` while it lasts.
pub struct TopicCheck {
    config: KafkaConfig,
    /// Re-created after a failure, as it caches a cluster that may be gone.
    admin: Mutex<Option<Arc<AdminClient<QuietContext>>>>,
    /// By topic; `None` until the brokers have been asked.
    findings: Mutex<Option<BTreeMap<String, Finding>>>,
}

#[derive(Clone, PartialEq)]
enum Finding {
    Sound,
    Unchecked(String),
    /// Not as it should be, though no event is lost in the ordinary course.
    Unsafe(String),
    LosesEvents(String),
}

impl TopicCheck {
    pub fn new(config: &KafkaConfig) -> Self {
        Self {
            config: config.clone(),
            admin: Mutex::default(),
            findings: Mutex::default(),
        }
    }

    /// Fails if the events topic loses events, and before the first [`refresh`](Self::refresh).
    pub fn verdict(&self) -> Result<(), String> {
        let findings = self.findings.lock();
        let findings = findings
            .as_ref()
            .ok_or("the topics' settings have not been checked yet")?;
        match findings.get(&self.config.topics.events) {
            Some(Finding::LosesEvents(why)) => Err(why.clone()),
            _ => Ok(()),
        }
    }

    /// Asks the brokers, after creating the topics if they were never seen. After an error, what was
    /// found before still stands. Blocks.
    pub fn refresh(&self) -> anyhow::Result<()> {
        let is_first = self.findings.lock().as_ref().is_none_or(BTreeMap::is_empty);
        let asked = self.ask(is_first);
        let mut findings = self.findings.lock();
        let findings = findings.get_or_insert_default();
        for (topic, finding) in asked? {
            let before = findings.get(topic);
            // An answer without settings does not show that they were fixed.
            let is_news = match (&finding, before) {
                (Finding::Unchecked(_), Some(Finding::LosesEvents(_) | Finding::Unsafe(_))) => {
                    false
                }
                _ => before != Some(&finding),
            };
            if is_news {
                finding.show(topic);
                findings.insert(topic.to_owned(), finding);
            }
        }
        Ok(())
    }

    fn ask(&self, is_first: bool) -> anyhow::Result<Vec<(&str, Finding)>> {
        if is_first {
            self.config.ensure_log_topics()?;
        }
        let known = self.admin.lock().take();
        let admin = match known {
            Some(admin) => admin,
            None => self
                .config
                .connect(&self.config.client_config(), QuietContext::default())?,
        };
        let topics = [&self.config.topics.events, &self.config.topics.rejects];
        let resources = topics.map(|name| ResourceSpecifier::Topic(name));
        let options = AdminOptions::new().request_timeout(Some(TIMEOUT));
        let answers = futures::executor::block_on(admin.describe_configs(&resources, &options))
            .context("Kafka does not tell the topics' settings")?;
        ensure!(answers.len() == topics.len(), "Kafka left out a topic");
        *self.admin.lock() = Some(admin);
        let judge = |(topic, answer): (&'_ String, Result<ConfigResource, _>)| {
            Finding::of(topic, topic == topics[0], answer.ok().as_ref())
        };
        let findings = topics.into_iter().zip(answers).map(judge);
        Ok(topics
            .map(String::as_str)
            .into_iter()
            .zip(findings)
            .collect())
    }
}

impl Finding {
    fn of(topic: &str, has_events: bool, settings: Option<&ConfigResource>) -> Self {
        let value = |name| settings?.get(name)?.value.as_deref();
        // The `rdkafka` crate drops a topic's own error, so a refusal shows as no settings at all.
        let Some(policy) = value("cleanup.policy") else {
            return Self::Unchecked(format!(
                "cannot check the settings of the Kafka topic {topic}; allow DescribeConfigs on it, \
                 or see to it that its cleanup.policy is delete, since compact loses events"
            ));
        };
        let setting = format!("the Kafka topic {topic} has cleanup.policy={policy}");
        if policy.contains("compact") && has_events {
            Self::LosesEvents(format!(
                "{setting}, so Kafka drops all but the last event of each key, read or not; set cleanup.policy=delete"
            ))
        } else if policy.contains("compact") {
            // Each reject has its own key.
            Self::Unsafe(format!(
                "{setting}, so Kafka drops messages that share a key; set cleanup.policy=delete"
            ))
        } else if value("unclean.leader.election.enable") == Some("true") {
            Self::Unsafe(format!(
                "the Kafka topic {topic} has unclean.leader.election.enable=true, so a broker's \
                 failure can lose acknowledged records; set it to false"
            ))
        } else {
            Self::Sound
        }
    }

    fn show(&self, topic: &str) {
        match self {
            Self::Sound => tracing::debug!("the settings of the Kafka topic {topic} are sound"),
            Self::Unchecked(why) | Self::Unsafe(why) => tracing::warn!("{why}"),
            Self::LosesEvents(why) => tracing::error!("{why}"),
        }
        let is_wrong = matches!(self, Self::LosesEvents(_));
        MISCONFIGURED
            .with_label_values(&[topic])
            .set(is_wrong.into());
    }
}

#[cfg(test)]
mod tests {
    use rdkafka::admin::OwnedResourceSpecifier;

    use super::*;

    #[test]
    fn a_topic_whose_settings_are_withheld_is_a_warning_that_names_the_right() {
        let withheld = ConfigResource {
            specifier: OwnedResourceSpecifier::Topic("t".to_owned()),
            entries: Vec::new(),
        };
        let finding = Finding::of("t", true, Some(&withheld));
        assert!(matches!(finding, Finding::Unchecked(why) if why.contains("DescribeConfigs")));
    }
}
