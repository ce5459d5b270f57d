//! What a server can do. Each module starts one part, and hands back its routes, probes and tasks.

pub(crate) mod entitlement;
pub(crate) mod ingest;
mod maintain;
pub(crate) mod publish;
pub(crate) mod query;
pub(crate) mod stream;

use std::net::SocketAddr;
use std::sync::OnceLock;

use anyhow::{Result, anyhow};
use axum::Router;
use esm_access::{Access, Keys};
use esm_aggregate::Warehouse;
use futures::future::BoxFuture;
use serde::Deserialize;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use utoipa::openapi::OpenApi;

use crate::settings::Settings;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RoleName {
    Ingest,
    Aggregate,
    Query,
    Entitlement,
}

impl RoleName {
    pub(crate) const ALL: [Self; 4] = [
        Self::Ingest,
        Self::Aggregate,
        Self::Query,
        Self::Entitlement,
    ];
}

/// What the parts of one server share. They start on the main thread, which may block and spawn tasks.
pub(crate) struct Context {
    pub(crate) settings: Settings,
    /// The address that was bound.
    pub(crate) address: SocketAddr,
    pub(crate) keys: Keys,
    pub(crate) access: Access,
    /// Cancelled once the last request has been answered. Tasks then finish their work and end.
    pub(crate) shutdown: CancellationToken,
    warehouse: OnceLock<Warehouse>,
    journal: OnceLock<ingest::Journal>,
}

impl Context {
    pub(crate) fn new(settings: Settings, address: SocketAddr) -> Result<Self> {
        let keys = Keys::load(&settings.state(), settings.access.key.as_ref()).map_err(
            |error| match error.downcast_ref::<std::io::Error>() {
                Some(_) => anyhow!(
                    "{error:#}; name a directory that you can write to with --data or --state"
                ),
                None => error,
            },
        )?;
        let access = Access::new(&settings.clients, &keys, &settings.access)?;
        Ok(Self {
            settings,
            address,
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

    /// Opened on first use, so that a role without tables never touches the data directory.
    pub(crate) fn warehouse(&self) -> Result<Warehouse> {
        shared(&self.warehouse, || self.settings.warehouse())
    }

    pub(crate) fn journal(&self) -> Result<ingest::Journal> {
        shared(&self.journal, || {
            ingest::Journal::open(self.settings.state(), &self.settings.journal)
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
    pub(crate) check: Box<dyn Fn() -> BoxFuture<'static, Result<()>> + Send + Sync>,
}

impl Probe {
    pub(crate) fn new<F>(name: &'static str, check: impl Fn() -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<()>> + Send + 'static,
    {
        Self {
            name,
            check: Box::new(move || Box::pin(check())),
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
    /// One that fails or panics stops the server: better that than to look alive and count nothing.
    pub(crate) tasks: Vec<JoinHandle<Result<()>>>,
}

pub(crate) fn start(context: &Context) -> Result<Vec<Role>> {
    type Start = fn(&Context) -> Result<Role>;
    let parts: [(bool, Start); 9] = [
        (
            context.runs(RoleName::Aggregate) || context.runs(RoleName::Query),
            maintain::watch,
        ),
        (context.runs(RoleName::Ingest), ingest::start),
        (context.runs(RoleName::Aggregate), stream::start),
        (context.runs(RoleName::Aggregate), maintain::start),
        (context.runs(RoleName::Aggregate), publish::start),
        (context.runs(RoleName::Query), query::start),
        (context.runs(RoleName::Query), publish::routes),
        (context.runs(RoleName::Entitlement), entitlement::start),
        (context.settings.kafka().is_some(), ingest::forwarder),
    ];
    parts
        .into_iter()
        .filter(|(wanted, _)| *wanted)
        .map(|(_, start)| start(context))
        .collect()
}
