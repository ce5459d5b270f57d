//! Builds the jobs that the configuration asks for, and competes for the lease to run them.

use std::time::Duration;

use anyhow::Result;
use esm_producer::KafkaConfig;
use tokio_util::sync::CancellationToken;

use crate::incidents::{AlertTopic, LagProbe, Watch, Webhook};
use crate::job::{JobSpec, Retries};
use crate::lease::Lease;
use crate::metrics::MetricsTopic;
use crate::term::{Source, Sources};
use crate::topic::Topic;
use crate::{Incidents, IncidentsConfig, PublishConfig, backlog};
use esm_tasks::{Task, heartbeat};
use esm_warehouse::Warehouse;

const TICK: Duration = Duration::from_secs(1);

pub struct Publisher {
    warehouse: Warehouse,
    incidents: Incidents,
    lease: Lease,
    lag: LagProbe,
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
        let incidents = Incidents::open(warehouse.lake())?.with_config(rules);
        let data = warehouse.lake().id();
        let (mut jobs, lag) = (Vec::new(), LagProbe::default());
        if let Some(kafka) = kafka.filter(|_| config.metrics) {
            let topic = Topic::compacted(kafka, &kafka.topics.metrics, data);
            let warehouse = warehouse.clone();
            jobs.push(JobSpec::new(
                "metrics",
                Some(&kafka.topics.metrics),
                Source::Events,
                move || MetricsTopic::new(warehouse.clone(), topic.clone()),
            ));
        }
        if rules.enabled {
            let parts = (
                warehouse.clone(),
                incidents.clone(),
                rules.clone(),
                lag.clone(),
            );
            let interval = config.interval;
            let mut watch = JobSpec::new(Watch::NAME, None, Source::Events, move || {
                let (warehouse, incidents, rules, lag) = parts.clone();
                Watch::new(warehouse, incidents, rules, interval, lag)
            });
            watch.is_timed = rules.watches_traffic();
            jobs.push(watch);
            let dashboard = rules.dashboard()?;
            if let Some(kafka) = kafka {
                let topic = Topic::ordered(kafka, &kafka.topics.alerts, data);
                let (incidents, dashboard) = (incidents.clone(), dashboard.clone());
                jobs.push(JobSpec::new(
                    "alerts",
                    Some(&kafka.topics.alerts),
                    Source::Alerts,
                    move || AlertTopic::new(incidents.clone(), topic.clone(), dashboard.clone()),
                ));
            }
            if let Some(config) = &rules.webhook {
                let webhook = Webhook::new(incidents.clone(), config, dashboard)?;
                jobs.push(JobSpec::new("webhook", None, Source::Alerts, move || {
                    webhook.clone()
                }));
            }
        }
        let lease = Lease::open(warehouse.lake(), config, jobs)?;
        Ok(Self {
            warehouse,
            incidents,
            lease,
            lag,
        })
    }

    /// Tells it whether events wait to be stored. While they do, it takes no silence for a stop of all traffic.
    #[must_use]
    pub fn with_lag(self, has_lag: fn() -> bool) -> Self {
        *self.lag.lock() = Some(has_lag);
        self
    }

    /// Blocks until `stop`, and then hands the lease back. Failures are logged and tried again.
    pub fn run(self, stop: &CancellationToken) {
        Task::new("publisher", self.warehouse.clock(), stop).run(move |stop| self.contend(stop));
    }

    fn contend(&self, stop: &CancellationToken) {
        let (mut lease, mut retries) = (self.lease.contender(stop), Retries::new("lease"));
        while lease.has_jobs() && !stop.is_cancelled() {
            retries.note(&self.tick(&mut lease));
            heartbeat::sleep(self.warehouse.clock(), TICK, stop);
        }
        retries.note(&lease.release());
    }

    fn tick(&self, lease: &mut Lease) -> Result<()> {
        lease.tick(|| {
            Ok(Sources {
                events: backlog::last_arrival(&*self.warehouse.events().snapshot()?),
                alerts: self.incidents.last_alert()?,
            })
        })
    }
}
