//! Starts the upkeep of the tables, and their readiness probe.

use anyhow::Result;
use esm_tasks::heartbeat;
use esm_warehouse::Upkeep;
use tokio::task::spawn_blocking;

use super::context::{Context, Probe, Role};

pub(super) fn start(context: &Context) -> Result<Role> {
    // Nothing waits for them: upkeep may be cut off at any point, and must not delay a stop.
    for (name, job) in [("upkeep", Upkeep::Derive), ("clean-up", Upkeep::CleanUp)] {
        let warehouse = context.warehouse()?;
        context.task(name).spawn(move |stop| {
            warehouse.keep_up_with(&[job], || {
                heartbeat::beat();
                stop.is_cancelled()
            });
        })?;
    }
    Ok(Role::default())
}

pub(super) fn watch(context: &Context) -> Result<Role> {
    let warehouse = context.warehouse()?;

    let probe = Probe::new("tables", move || {
        let warehouse = warehouse.clone();
        async move { spawn_blocking(move || warehouse.events().snapshot().map(drop)).await? }
    });
    Ok(Role {
        probes: vec![probe],
        ..Role::default()
    })
}
