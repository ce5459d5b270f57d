//! The `query` role: reports, SQL, incidents and the dashboard.

use anyhow::{Result, anyhow};
use esm_publish::Incidents;
use esm_query_api::{Engine, PostgresServer};
use tokio::task::JoinHandle;

use super::context::{Context, Role};
use crate::{listener, settings};

pub(super) fn start(context: &Context) -> Result<Role> {
    let (settings, warehouse) = (&context.settings, context.warehouse()?);
    let incidents = Incidents::open(warehouse.lake())?.with_config(&settings.incidents);
    let incident_routes = esm_publish::router(incidents.clone(), context.access.clone());
    let engine = Engine::new(warehouse, settings.query.clone())?
        .with_simulated_events(settings.is_simulated)
        .with_incidents(move |caller| incidents.table_for(caller));
    let port = settings
        .postgres
        .listen
        .as_ref()
        .map(|address| start_postgres(context, engine.clone(), address));
    Ok(Role {
        router: esm_query_api::router(engine, context.access.clone()).merge(incident_routes),
        openapi: esm_query_api::openapi().merge_from(esm_publish::openapi()),
        tasks: Vec::from_iter(port.transpose()?),
        ..Role::default()
    })
}

fn start_postgres(
    context: &Context,
    engine: Engine,
    address: &str,
) -> Result<JoinHandle<Result<()>>> {
    let (settings, access) = (&context.settings, &context.access);
    let address =
        settings::parse_address(address).map_err(|cause| anyhow!("postgres.listen: {cause}"))?;
    access.check_listen(address, settings.no_auth)?;
    let port = PostgresServer::new(engine, access.clone(), &settings.postgres, &settings.folder)?;
    port.check_listen(address)?;
    let listener = listener::bind(address, "--postgres-listen")?;
    let address = listener.local_addr()?;
    tracing::info!(%address, "listening for PostgreSQL's clients");
    context
        .postgres_url
        .get_or_init(|| format!("postgresql://{address}/esm"));
    Ok(tokio::spawn(port.serve(listener, context.shutdown.clone())))
}
