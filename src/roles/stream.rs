//! The aggregator's consumer: from Kafka if there are brokers, else from the journal.

use anyhow::{Error, Result};
use esm_aggregate::{Health, Log};

use super::context::{Context, Probe, Role};

pub(super) fn start(context: &Context) -> Result<Role> {
    let log = match context.settings.kafka() {
        Some(kafka) => {
            kafka.validate()?;
            Log::Kafka(Box::new(kafka.clone()))
        }
        None => Log::Journal(context.journal()?),
    };
    context.warehouse()?.lake().check_conditional_writes()?;
    let health = Health::default();
    let task = tokio::spawn(esm_aggregate::consume_with_registry(
        log,
        context.settings.schema_registry()?,
        context.warehouse()?,
        context.settings.stream.clone(),
        health.clone(),
        context.shutdown.clone(),
    ));
    let probe = Probe::new("aggregate", move || {
        std::future::ready(health.check().map_err(Error::msg))
    });
    Ok(Role {
        probes: vec![probe],
        tasks: vec![task],
        ..Role::default()
    })
}
