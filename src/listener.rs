//! Opens a port.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};

use anyhow::{Result, anyhow};

/// `flag` is the one that names the address.
pub(crate) fn bind(address: SocketAddr, flag: &str) -> Result<TcpListener> {
    TcpListener::bind(address).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => {
            anyhow!("{address} is in use; stop what listens there, or choose another with {flag}")
        }
        _ => anyhow!("cannot listen on {address}: {error}"),
    })
}
