//! `POST /v1/events`, and the forwarder that drains the journal into Kafka.

use anyhow::Result;
use chrono_tz::Tz;

use esm_lake::{DEFAULT_ZONE, Lake};
use esm_producer::{Journal, Producer};

use super::context::{Context, Probe, Role};
use crate::settings::RoleName;

pub(super) fn start(context: &Context) -> Result<Role> {
    let producer = match context.settings.kafka() {
        Some(_) => context.settings.kafka_producer()?,
        None => Producer::journal(context.journal()?),
    };
    let router = esm_ingest::router(
        producer.clone(),
        context.access.clone(),
        report_zone(context)?,
    );
    let probe = Probe::new("ingest", move || {
        let producer = producer.clone();
        async move { Ok(producer.check().await?) }
    });
    Ok(Role {
        router,
        openapi: esm_ingest::openapi(),
        probes: vec![probe],
        ..Role::default()
    })
}

/// It has no probe: the journal is there so that the service stays ready while Kafka is not.
pub(super) fn forwarder(context: &Context) -> Result<Role> {
    // A server that ran without Kafka may have left acknowledged events behind.
    let has_leftovers =
        context.runs(RoleName::Ingest) && Journal::path_in(&context.settings.state()).exists();
    let mut role = Role::default();
    if context.runs(RoleName::Entitlement) || has_leftovers {
        let kafka = context.settings.kafka_producer()?;
        let forwarding = esm_producer::forward(context.journal()?, kafka, context.shutdown.clone());
        role.tasks.push(tokio::spawn(async {
            forwarding.await;
            Ok(())
        }));
    }
    Ok(role)
}

/// A server that only ingests need not have the data directory within its reach.
fn report_zone(context: &Context) -> Result<Tz> {
    if context.runs(RoleName::Aggregate) || context.runs(RoleName::Query) {
        return Ok(context.warehouse()?.lake().zone());
    }
    let recorded = || {
        Lake::open_existing(&context.settings.data, None)
            .ok()
            .map(|lake| lake.zone())
    };
    Ok(context
        .settings
        .timezone
        .or_else(recorded)
        .unwrap_or(DEFAULT_ZONE))
}
