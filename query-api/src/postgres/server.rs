//! What all connections share.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use anyhow::{Result, ensure};
use esm_access::Access;
use parking_lot::Mutex;
use prometheus::{IntGauge, register_int_gauge};
use tokio::sync::Notify;
use tokio_rustls::TlsAcceptor;

use super::config::PostgresConfig;
use super::results::{self, OpenResults};
use crate::engine::Engine;

pub(super) static CONNECTIONS: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!(
        "esm_postgres_connections",
        "Clients that are logged in at the PostgreSQL port"
    )
    .expect("registered once")
});

pub struct PostgresServer {
    pub(super) engine: Engine,
    pub(super) access: Access,
    pub(super) config: PostgresConfig,
    pub(super) tls: Option<TlsAcceptor>,
    /// Those that are logged in, by their number.
    pub(super) sessions: Mutex<HashMap<i32, Member>>,
    pub(super) results: OpenResults,
}

/// What other connections need of a login.
pub(super) struct Member {
    pub(super) client: String,
    pub(super) cancel_key: i32,
    pub(super) canceled: Arc<Notify>,
}

impl PostgresServer {
    /// The files of TLS are read now, from paths that start at `folder`.
    pub fn new(
        engine: Engine,
        access: Access,
        config: &PostgresConfig,
        folder: &Path,
    ) -> Result<Self> {
        config.check()?;
        CONNECTIONS.set(0);
        results::raise_limit_on_open_files();
        Ok(Self {
            engine,
            access,
            config: config.clone(),
            tls: config.tls(folder)?,
            sessions: Mutex::default(),
            results: OpenResults::default(),
        })
    }

    /// Fails if no client from beyond loopback could log in there.
    pub fn check_listen(&self, address: SocketAddr) -> Result<()> {
        ensure!(
            self.access.is_open() || self.config.takes_password(address.ip(), self.tls.is_some()),
            "passwords to {address} would cross the network in the clear; set postgres.certificate and \
             postgres.key, or postgres.allow_plain_passwords = true"
        );
        Ok(())
    }
}
