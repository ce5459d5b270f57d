//! Checks the settings of the Kafka topics, at start and from then on.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Error, Result};
use esm_producer::TopicCheck;
use esm_tasks::{FailureLog, heartbeat};

use super::context::{Context, Probe, Role};
use crate::settings::RoleName;

const INTERVAL: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(2);

pub(super) fn start(context: &Context) -> Result<Role> {
    let is_probed = context.runs(RoleName::Ingest) || context.runs(RoleName::Aggregate);
    let uses_topics = is_probed || context.runs(RoleName::Entitlement);
    let Some(kafka) = context.settings.kafka().filter(|_| uses_topics) else {
        return Ok(Role::default());
    };
    let check = Arc::new(TopicCheck::new(kafka));
    let (checking, clock) = (check.clone(), context.settings.clock.clone());
    context.task("topics").spawn(move |stop| {
        let failures = FailureLog::default();
        while !stop.is_cancelled() {
            match checking.refresh().map_err(|error| format!("{error:#}")) {
                Ok(()) => _ = failures.recovered(),
                Err(cause) if failures.failed(&cause) => {
                    tracing::warn!("cannot check the topics' settings: {cause}");
                }
                Err(_) => {}
            }
            let pause = if failures.is_failing() {
                RETRY
            } else {
                INTERVAL
            };
            heartbeat::sleep(&clock, pause, stop);
        }
    })?;

    // Viewers must be able to sign in whatever becomes of their events.
    let probe = Probe::new("topics", move || {
        std::future::ready(check.verdict().map_err(Error::msg))
    });
    Ok(Role {
        probes: is_probed.then(|| probe.quiet()).into_iter().collect(),
        ..Role::default()
    })
}
