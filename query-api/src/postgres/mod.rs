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
mod server;
mod session;
mod socket;
mod transaction;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::config::PostgresConfig;
pub use self::server::PostgresServer;

/// Connections that have not logged in yet. Further ones wait in the kernel's queue.
const MAX_LOGINS: usize = 256;

impl PostgresServer {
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
