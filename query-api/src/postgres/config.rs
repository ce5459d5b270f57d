//! The `[postgres]` section of the configuration.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, crypto};

use crate::config::MIB;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PostgresConfig {
    /// Without an address there is no port.
    pub listen: Option<String>,
    /// PEM files: the server's certificate followed by its chain, and its private key.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// Whether a password may come from beyond loopback without TLS.
    pub allow_plain_passwords: bool,
    pub max_connections: usize,
    /// Those of one client, which so cannot lock out the others.
    pub client_connections: usize,
    /// The results that one client has yet to read, which lie on disk.
    pub open_results_mib: usize,
    /// How long a client may send nothing, or leave a result unread.
    #[serde(with = "humantime_serde")]
    pub idle_timeout: Duration,
    /// The largest message from a client.
    pub message_bytes: usize,
}

impl Default for PostgresConfig {
    fn default() -> Self {
        Self {
            listen: None,
            certificate: None,
            key: None,
            allow_plain_passwords: false,
            max_connections: 100,
            client_connections: 50,
            open_results_mib: 4096,
            idle_timeout: Duration::from_hours(1),
            message_bytes: MIB,
        }
    }
}

impl PostgresConfig {
    pub(super) fn check(&self) -> Result<()> {
        ensure!(
            (1..=10_000).contains(&self.max_connections),
            "postgres.max_connections must be from 1 to 10000"
        );
        ensure!(
            self.client_connections > 0,
            "postgres.client_connections must be above 0"
        );
        ensure!(
            (1024..=64 * MIB).contains(&self.message_bytes),
            "postgres.message_bytes must be from 1024 to {}",
            64 * MIB
        );
        ensure!(
            !self.idle_timeout.is_zero(),
            "postgres.idle_timeout must be above 0"
        );
        Ok(())
    }

    pub(super) fn takes_password(&self, from: IpAddr, is_encrypted: bool) -> bool {
        is_encrypted || self.allow_plain_passwords || from.to_canonical().is_loopback()
    }

    pub(super) fn tls(&self, folder: &Path) -> Result<Option<TlsAcceptor>> {
        let (certificate, key) = match (&self.certificate, &self.key) {
            (Some(certificate), Some(key)) => (folder.join(certificate), folder.join(key)),
            (None, None) => return Ok(None),
            _ => bail!("TLS needs both postgres.certificate and postgres.key"),
        };
        let unreadable =
            |name, path: &Path| format!("cannot read postgres.{name}, {}, as PEM", path.display());
        let chain = CertificateDer::pem_file_iter(&certificate).and_then(Iterator::collect);
        let chain = chain.with_context(|| unreadable("certificate", &certificate))?;
        let key = PrivateKeyDer::from_pem_file(&key).with_context(|| unreadable("key", &key))?;
        let tls =
            ServerConfig::builder_with_provider(Arc::new(crypto::aws_lc_rs::default_provider()))
                .with_safe_default_protocol_versions()?
                .with_no_client_auth()
                .with_single_cert(chain, key)
                .context("postgres.certificate and postgres.key are no pair that TLS can use")?;
        Ok(Some(Arc::new(tls).into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_password_from_beyond_loopback_needs_tls_or_the_setting() {
        let strict = PostgresConfig::default();
        let lax = PostgresConfig {
            allow_plain_passwords: true,
            ..strict.clone()
        };
        for near in ["127.0.0.1", "::1", "::ffff:127.0.0.1"] {
            assert!(
                strict.takes_password(near.parse().unwrap(), false),
                "{near}"
            );
        }
        for far in ["192.0.2.7", "2001:db8::7", "::ffff:192.0.2.7"] {
            let far = far.parse().unwrap();
            assert!(!strict.takes_password(far, false), "{far}");
            assert!(strict.takes_password(far, true) && lax.takes_password(far, false));
        }
    }
}
