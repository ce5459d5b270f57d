//! Starts the upkeep of the tables, the warming of rollups, and the tables' readiness probe.

use anyhow::Result;
use esm_tasks::heartbeat;
use tokio::task::spawn_blocking;

use super::context::{Context, Probe, Role};
use crate::settings::RoleName;

pub(super) fn start(context: &Context) -> Result<Role> {
    let warehouse = context.warehouse()?;
    // Nothing waits for it: upkeep may be cut off at any point, and must not delay a stop.
    context.task("upkeep").spawn(move |stop| {
        warehouse.keep_up(|| {
            heartbeat::beat();
            stop.is_cancelled()
        });
    })?;
    Ok(Role::default())
}

pub(super) fn watch(context: &Context) -> Result<Role> {
    let warehouse = context.warehouse()?;
    if context.runs(RoleName::Query) {
        let warehouse = warehouse.clone();
        context.task("warm").spawn(move |_| warehouse.warm())?;
    }
    let probe = Probe::new("tables", move || {
        let warehouse = warehouse.clone();
        async move { spawn_blocking(move || warehouse.events().snapshot().map(drop)).await? }
    });
    Ok(Role {
        probes: vec![probe],
        ..Role::default()
    })
}
