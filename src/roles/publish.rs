//! The publisher, which is part of the `aggregate` role, and its route, which is part of `query`.

use anyhow::Result;
use esm_aggregate::publish::{self, Incidents, Publisher};
pub(crate) use esm_aggregate::publish::{IncidentsConfig, PublishConfig};

use super::{Context, Role};

pub(super) fn start(context: &Context) -> Result<Role> {
    let settings = &context.settings;
    let publisher = Publisher::new(
        context.warehouse()?,
        &settings.publish,
        &settings.incidents,
        settings.kafka(),
    )?;
    let shutdown = context.shutdown.clone();
    let task = tokio::task::spawn_blocking(move || {
        publisher.run(&shutdown);
        Ok(())
    });
    Ok(Role {
        tasks: vec![task],
        ..Role::default()
    })
}

pub(super) fn routes(context: &Context) -> Result<Role> {
    let incidents = Incidents::open(context.warehouse()?.lake())?;
    Ok(Role {
        router: publish::router(incidents, context.access.clone()),
        openapi: publish::openapi(),
        ..Role::default()
    })
}
