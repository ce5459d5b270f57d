//! The `query` role: reports, SQL and the dashboard.

use esm_query_api::Engine;

use super::context::{Context, Role};

pub(super) fn start(context: &Context) -> anyhow::Result<Role> {
    let engine = Engine::new(context.warehouse()?, context.settings.query.clone())?
        .with_simulated_events(context.settings.is_simulated);
    Ok(Role {
        router: esm_query_api::router(engine, context.access.clone()),
        openapi: esm_query_api::openapi(),
        ..Role::default()
    })
}
