//! Starts the upkeep of the tables, the warming of rollups, and the tables' readiness probe.

use anyhow::Result;
use tokio::task::spawn_blocking;

use super::context::{Context, Probe, Role};
use crate::settings::RoleName;

pub(super) fn start(context: &Context) -> Result<Role> {
    let (warehouse, shutdown) = (context.warehouse()?, context.shutdown.clone());
    // A thread that nothing waits for: upkeep may be cut off at any point, and must not delay a stop.
    std::thread::Builder::new()
        .name("upkeep".into())
        .spawn(move || warehouse.keep_up(|| shutdown.is_cancelled()))?;
    Ok(Role::default())
}

pub(super) fn watch(context: &Context) -> Result<Role> {
    let warehouse = context.warehouse()?;
    if context.runs(RoleName::Query) {
        let warehouse = warehouse.clone();
        std::thread::Builder::new()
            .name("warm".into())
            .spawn(move || warehouse.warm())?;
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
