//! SQL over PostgreSQL's protocol, for psql, drivers and the tools that are built on them.
//!
//! The server never parses a query. It tells the few commands of a session from queries by their first words, and hands
//! each query to the same sandbox as `/v1/sql`, under the same limits.
//!
//! `pgwire` encodes and decodes the messages. The loop over them is ours, to bound their size before they are read,
//! and to end a query when its client goes.

mod commands;
mod config;
mod connection;
mod copy;
mod login;
mod portal;
mod results;
mod session;
mod socket;
mod transaction;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Result, ensure};
use esm_access::Access;
use parking_lot::Mutex;
use prometheus::{IntGauge, register_int_gauge};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::config::PostgresConfig;
use self::login::Member;
use self::results::OpenResults;
use crate::engine::Engine;

/// Connections that have not logged in yet. Further ones wait in the kernel's queue.
const MAX_LOGINS: usize = 256;

static CONNECTIONS: LazyLock<IntGauge> = LazyLock::new(|| {
    register_int_gauge!(
        "esm_postgres_connections",
        "Clients that are logged in at the PostgreSQL port"
    )
    .expect("registered once")
});

pub struct PostgresServer {
    engine: Engine,
    access: Access,
    config: PostgresConfig,
    tls: Option<TlsAcceptor>,
    /// Those that are logged in, by their number.
    sessions: Mutex<HashMap<i32, Member>>,
    results: OpenResults,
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

    /// Returns once `closing` is cancelled and every client has been told.
    pub async fn serve(
        self,
        listener: std::net::TcpListener,
        closing: CancellationToken,
    ) -> Result<()> {
        listener.set_nonblocking(true)?;
        let (listener, server) = (TcpListener::from_std(listener)?, Arc::new(self));
        let (logins, connections) = (Arc::new(Semaphore::new(MAX_LOGINS)), TaskTracker::new());
        let next = || async {
            (
                logins.clone().acquire_owned().await,
                listener.accept().await,
            )
        };
        while let Some((login, accepted)) = closing.run_until_cancelled(next()).await {
            match accepted {
                Ok((stream, _)) => drop(connections.spawn(connection::serve(
                    server.clone(),
                    stream,
                    login?,
                    closing.clone(),
                ))),
                Err(error) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(Duration::from_millis(200)).await;
                }
            }
        }
        connections.close();
        connections.wait().await;
        Ok(())
    }
}
