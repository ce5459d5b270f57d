//! The publisher, which is part of the `aggregate` role, and its route, which is part of `query`.

use anyhow::Result;
use esm_publish::{Incidents, Publisher};

use super::context::{Context, Role};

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
        router: esm_publish::router(incidents, context.access.clone()),
        openapi: esm_publish::openapi(),
        ..Role::default()
    })
}
