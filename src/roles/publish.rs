//! The publisher, which is part of the `aggregate` role.

use anyhow::Result;
use esm_publish::Publisher;

use super::context::{Context, Role};
use crate::settings::RoleName;

pub(super) fn start(context: &Context) -> Result<Role> {
    let settings = &context.settings;
    // Only an address that a browser can follow, and at which this process serves the page.
    let is_own =
        settings.roles.contains(&RoleName::Query) && !context.address.ip().is_unspecified();
    let own_url = is_own.then(|| format!("http://{}", context.address));
    let publisher = Publisher::new(
        context.warehouse()?,
        &settings.publish,
        &settings.incidents.clone().or_dashboard_url(own_url),
        settings.kafka(),
    )?
    .with_lag(esm_aggregate::has_lag);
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
