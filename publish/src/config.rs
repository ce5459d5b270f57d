//! The `[publish]` section of the configuration.

use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PublishConfig {
    /// Whether to write the metrics topic, if there is a Kafka.
    pub metrics: bool,
    /// The minimum pause between two polls for new events.
    #[serde(with = "humantime_serde")]
    pub interval: Duration,
    /// How long work may wait on a silent publisher before another takes over.
    #[serde(with = "humantime_serde")]
    pub lease: Duration,
}

impl Default for PublishConfig {
    fn default() -> Self {
        Self {
            metrics: true,
            interval: Duration::from_secs(5),
            lease: Duration::from_secs(10),
        }
    }
}

impl PublishConfig {
    pub(crate) fn validate(&self) -> Result<()> {
        const HOUR: Duration = Duration::from_hours(1);
        ensure!(self.interval <= HOUR, "publish.interval must be at most 1h");
        ensure!(
            (Duration::from_secs(3)..=HOUR).contains(&self.lease),
            "publish.lease must be from 3s to 1h"
        );
        Ok(())
    }
}
