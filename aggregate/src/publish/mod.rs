//! Derives from committed snapshots what no single aggregator can know: the `esm.metrics` topic,
//! incidents, and their alerts.
//!
//! Every aggregator stands by, and the one that holds the lease (`lease.rs`) runs the jobs. Each job
//! follows a source by a cursor, on a thread of its own, so a webhook that is down holds up nothing
//! else. A cursor is saved after the work that it covers, and all work is safe to repeat.

mod backlog;
mod config;
mod incidents;
mod job;
mod lease;
mod metrics;
mod minutes;
mod topic;

use std::time::Duration;

use anyhow::Result;
use esm_ingest::KafkaConfig;
use tokio_util::sync::CancellationToken;

pub use config::PublishConfig;
pub use incidents::{Incidents, IncidentsConfig, openapi, router};

use crate::Warehouse;
use incidents::{AlertTopic, Watch, Webhook};
use job::{Duty, Source, Sources, Trouble, rest};
use lease::Lease;
use metrics::MetricsTopic;
use topic::Topic;

const TICK: Duration = Duration::from_secs(1);

pub struct Publisher {
    warehouse: Warehouse,
    incidents: Incidents,
    lease: Lease,
}

impl Publisher {
    /// Checks the settings and opens the publisher's tables. Blocks.
    pub fn new(
        warehouse: Warehouse,
        config: &PublishConfig,
        rules: &IncidentsConfig,
        kafka: Option<&KafkaConfig>,
    ) -> Result<Self> {
        config.validate()?;
        rules.validate()?;
        let incidents = Incidents::open(warehouse.lake())?;
        let data = warehouse.lake().id();
        let mut duties = Vec::new();
        if let Some(kafka) = kafka.filter(|_| config.metrics) {
            let topic = Topic::compacted(kafka, &kafka.topics.metrics, data);
            let warehouse = warehouse.clone();
            duties.push(Duty::new(
                "metrics",
                Some(&kafka.topics.metrics),
                Source::Events,
                move || MetricsTopic::new(warehouse.clone(), topic.clone()),
            ));
        }
        if rules.enabled {
            let parts = (warehouse.clone(), incidents.clone(), rules.clone());
            duties.push(Duty::new("incidents", None, Source::Events, move || {
                let (warehouse, incidents, rules) = parts.clone();
                Watch::new(warehouse, incidents, rules)
            }));
            if let Some(kafka) = kafka {
                let topic = Topic::ordered(kafka, &kafka.topics.alerts, data);
                let incidents = incidents.clone();
                duties.push(Duty::new(
                    "alerts",
                    Some(&kafka.topics.alerts),
                    Source::Alerts,
                    move || AlertTopic::new(incidents.clone(), topic.clone()),
                ));
            }
            if let Some(config) = &rules.webhook {
                let webhook = Webhook::new(incidents.clone(), config)?;
                duties.push(Duty::new("webhook", None, Source::Alerts, move || {
                    webhook.clone()
                }));
            }
        }
        let lease = Lease::open(warehouse.lake(), config, duties)?;
        Ok(Self {
            warehouse,
            incidents,
            lease,
        })
    }

    /// Blocks until `stop`, and then hands the lease back. Failures are logged and tried again.
    pub fn run(mut self, stop: &CancellationToken) {
        let mut trouble = Trouble::new("lease");
        while self.lease.has_duties() && !stop.is_cancelled() {
            trouble.note(&self.tick());
            rest(TICK, stop);
        }
        trouble.note(&self.lease.release());
    }

    fn tick(&mut self) -> Result<()> {
        self.lease.tick(|| {
            Ok(Sources {
                events: backlog::last_arrival(&*self.warehouse.events().snapshot()?),
                alerts: self.incidents.last_alert()?,
            })
        })
    }
}
