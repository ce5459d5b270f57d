//! Runs a server: starts its roles, answers requests, and drains when it is told to stop.

mod connections;
mod health;
mod readiness;

use std::io::{Write, stdout};
use std::net::TcpListener;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context as _, Result};
use axum::Router;
use axum::http::{StatusCode, header};
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;
use tower_http::catch_panic::CatchPanicLayer;

use crate::roles::{self, Context, Role};
use crate::settings::Settings;

/// How long after a signal requests, and then tasks, are cut off. Orchestrators
/// commonly wait 10 s. Nothing acknowledged depends on either.
const REQUESTS_DRAIN: Duration = Duration::from_secs(4);
const TASKS_DRAIN: Duration = Duration::from_secs(8);

type Tasks = FuturesUnordered<JoinHandle<Result<()>>>;

/// Serves the configured roles and those that `more` starts. The first line on standard output is the URL,
/// and with a PostgreSQL port the second is that port's.
pub(crate) fn run(
    listener: TcpListener,
    settings: Settings,
    more: impl FnOnce(&Context) -> Result<Vec<Role>>,
) -> Result<ExitCode> {
    let runtime = tokio::runtime::Runtime::new()?;
    let entered = runtime.enter();
    let served = start(&listener, settings, more).and_then(|(context, router, tasks)| {
        runtime.block_on(serve(listener, &context, router, tasks))
    });
    drop(entered);
    runtime.shutdown_background();
    served.map(|()| ExitCode::SUCCESS)
}

fn start(
    listener: &TcpListener,
    settings: Settings,
    more: impl FnOnce(&Context) -> Result<Vec<Role>>,
) -> Result<(Context, Router, Tasks)> {
    let context = Context::new(settings, listener.local_addr()?)?;
    let access = &context.access;
    access.check_listen(context.address, context.settings.no_auth)?;

    let mut all = Role {
        router: esm_access::router(access.clone()),
        openapi: esm_access::openapi(),
        ..Role::default()
    };
    let mut started = roles::start(&context)?;
    started.extend(more(&context)?);
    for role in started {
        all.router = all.router.merge(role.router);
        all.cross_site_router = all.cross_site_router.merge(role.cross_site_router);
        all.openapi.merge(role.openapi);
        all.probes.extend(role.probes);
        all.tasks.extend(role.tasks);
    }
    let own_site = all
        .router
        .merge(health::router(access.clone(), all.probes, all.openapi)?);
    let mut router = access.allow_cors(
        access
            .guard_cross_site(own_site)
            .merge(all.cross_site_router)
            .fallback((
                StatusCode::NOT_FOUND,
                [(header::CACHE_CONTROL, "no-store")],
                (),
            )),
    );
    if !context.settings.no_auth {
        router = access.guard_host(router);
    }
    Ok((
        context,
        router.layer(CatchPanicLayer::new()),
        all.tasks.into_iter().collect(),
    ))
}

async fn serve(
    listener: TcpListener,
    context: &Context,
    router: Router,
    mut tasks: Tasks,
) -> Result<()> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let closing = CancellationToken::new();
    let requests = tokio::spawn(connections::accept(listener, router, closing.clone()));
    // A server goes on when nobody reads its output.
    let _ = writeln!(stdout(), "http://{}", context.address);
    if let Some(url) = context.postgres_url.get() {
        let _ = writeln!(stdout(), "{url}");
    }
    tracing::info!(address = %context.address, data = %context.settings.data, "listening");

    let outcome = tokio::select! {
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
        Err(error) = first_failure(&mut tasks) => Err(error),
    };
    tracing::info!("stopping");
    let signalled = Instant::now();
    // Requests first, so that what they hand over is still counted before the tasks end.
    closing.cancel();
    let _ = timeout_at(signalled + REQUESTS_DRAIN, requests).await;
    context.shutdown.cancel();
    let drained = timeout_at(signalled + TASKS_DRAIN, first_failure(&mut tasks))
        .await
        .unwrap_or_else(|_| {
            tracing::warn!("stopped before all work was done; the next start takes it up");
            Ok(())
        });
    outcome.and(drained)
}

async fn first_failure(tasks: &mut Tasks) -> Result<()> {
    while let Some(ended) = tasks.next().await {
        ended.context("a task of the server panicked")??;
    }
    Ok(())
}
