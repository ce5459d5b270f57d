//! The `entitlement` role. With no requestor and no MVPD configured, it has nothing to do.

use anyhow::Result;
use esm_entitlement::{Service, Setup};
use tokio::runtime::Handle;

use super::context::{Context, Probe, Role};

pub(super) fn start(context: &Context) -> Result<Role> {
    let settings = &context.settings;
    if settings.requestors.is_empty() && settings.mvpds.is_empty() {
        return Ok(Role::default());
    }
    let service = Service::start(Setup {
        config: &settings.entitlement,
        requestors: &settings.requestors,
        mvpds: &settings.mvpds,
        folder: &settings.folder,
        address: context.address,
        journal: context.journal()?,
        access: context.access.clone(),
        keys: &context.keys,
        clock: settings.clock.clone(),
    })?;
    role(context, service)
}

/// The service with the demo's own requestor, its player page and its stand-in MVPD.
pub(crate) fn demo(context: &Context) -> Result<Role> {
    let (service, pages) = esm_entitlement::demo::start(
        context.address,
        context.journal()?,
        context.access.clone(),
        &context.keys,
    )?;
    let mut role = role(context, service)?;
    role.cross_site_router = role.cross_site_router.merge(pages);
    Ok(role)
}

fn role(context: &Context, service: Service) -> Result<Role> {
    let journal = context.journal()?;
    let writable = Probe::new("entitlement", move || {
        let journal = journal.clone();
        async move { Ok(journal.check().await?) }
    });
    let (router, cross_site_router) = (service.api_routes(), service.browser_routes());
    let runtime = Handle::current();
    let sweeper = context.task("sweeper").spawn(move |stop| {
        runtime.block_on(stop.run_until_cancelled(service.keep_sweeping()));
    })?;
    Ok(Role {
        router,
        cross_site_router,
        openapi: esm_entitlement::openapi(),
        probes: vec![writable],
        tasks: vec![tokio::spawn(async { Ok(sweeper.await.map(drop)?) })],
    })
}
