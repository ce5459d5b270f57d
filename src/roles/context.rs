//! What the roles of one server share, and what each hands back when it has started.

use std::net::SocketAddr;
use std::sync::OnceLock;

use anyhow::{Result, anyhow};
use axum::Router;
use esm_access::{Access, Keys};
use esm_producer::Journal;
use esm_tasks::{Task, supervisor};
use esm_warehouse::Warehouse;
use futures::future::BoxFuture;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use utoipa::openapi::OpenApi;

use crate::settings::{RoleName, Settings};

/// What the parts of one server share. They start on the main thread, which may block and spawn tasks.
pub(crate) struct Context {
    pub(crate) settings: Settings,
    /// The address that was bound.
    pub(crate) address: SocketAddr,
    /// Set by the `query` role, if it serves PostgreSQL's protocol.
    pub(crate) postgres_url: OnceLock<String>,
    pub(crate) keys: Keys,
    pub(crate) access: Access,
    /// Cancelled once the last request has been answered. Tasks then finish their work and end.
    pub(crate) shutdown: CancellationToken,
    warehouse: OnceLock<Warehouse>,
    journal: OnceLock<Journal>,
}

impl Context {
    pub(crate) fn new(settings: Settings, address: SocketAddr) -> Result<Self> {
        supervisor::set_hang_timeout(settings.tasks.hang_timeout);
        let keys = Keys::load(&settings.state(), settings.access.key.as_ref()).map_err(
            |error| match error.downcast_ref::<std::io::Error>() {
                Some(_) => anyhow!(
                    "{error:#}; name a directory that you can write to with --data or --state"
                ),
                None => error,
            },
        )?;
        let access = Access::with_clients(&settings.clients, &keys, &settings.access)?
            .with_clock(settings.clock.clone());
        Ok(Self {
            settings,
            address,
            postgres_url: OnceLock::new(),
            keys,
            access,
            shutdown: CancellationToken::new(),
            warehouse: OnceLock::new(),
            journal: OnceLock::new(),
        })
    }

    pub(crate) fn runs(&self, role: RoleName) -> bool {
        self.settings.roles.contains(&role)
    }

    /// A supervised task that is not restarted once the server stops.
    pub(crate) fn task(&self, name: &'static str) -> Task {
        Task::new(name, &self.settings.clock, &self.shutdown)
    }

    /// Whether a role has opened the journal.
    pub(crate) fn has_journal(&self) -> bool {
        self.journal.get().is_some()
    }

    /// Opened on first use, so that a role without tables never touches the data directory.
    pub(crate) fn warehouse(&self) -> Result<Warehouse> {
        shared(&self.warehouse, || self.settings.warehouse())
    }

    pub(crate) fn journal(&self) -> Result<Journal> {
        shared(&self.journal, || {
            Journal::open_with_clock(
                self.settings.state(),
                &self.settings.journal,
                self.settings.clock.clone(),
            )
        })
    }
}

fn shared<T: Clone>(slot: &OnceLock<T>, open: impl FnOnce() -> Result<T>) -> Result<T> {
    match slot.get() {
        Some(opened) => Ok(opened.clone()),
        None => open().map(|opened| slot.get_or_init(|| opened).clone()),
    }
}

/// One line of `/readyz`.
pub(crate) struct Probe {
    pub(crate) name: &'static str,
    /// Whether its line is left out while it is ok.
    pub(crate) is_quiet: bool,
    pub(crate) check: Box<dyn Fn() -> BoxFuture<'static, Result<()>> + Send + Sync>,
}

impl Probe {
    pub(crate) fn new<F>(name: &'static str, check: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        Self {
            name,
            is_quiet: false,
            check: Box::new(move || Box::pin(check())),
        }
    }

    pub(crate) fn quiet(self) -> Self {
        Self {
            is_quiet: true,
            ..self
        }
    }
}

/// A started part of a server.
#[derive(Default)]
pub(crate) struct Role {
    pub(crate) router: Router,
    /// Routes that other sites' pages may call even on an open server, such as a SAML consumer.
    pub(crate) cross_site_router: Router,
    pub(crate) openapi: OpenApi,
    pub(crate) probes: Vec<Probe>,
    /// What the server waits for when it stops. One that ends in an error stops the server.
    pub(crate) tasks: Vec<JoinHandle<Result<()>>>,
}
