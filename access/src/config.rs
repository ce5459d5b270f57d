//! The `[access]` section and the `[[clients]]` entries of the configuration.

use std::num::NonZeroU32;
use std::time::Duration;

use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use crate::scope::Scope;

/// The `[access]` section.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessConfig {
    /// The key that all others derive from. Replicas must share it. Generated if absent.
    pub key: Option<SecretString>,
    /// How long an access token lives.
    #[serde(with = "humantime_serde")]
    pub token_ttl: Duration,
    /// Origins whose pages may call the API, such as `https://tools.example`.
    pub cors_origins: Vec<String>,
}

impl Default for AccessConfig {
    fn default() -> Self {
        Self {
            key: None,
            token_ttl: Duration::from_hours(6),
            cors_origins: Vec::new(),
        }
    }
}

/// One `[[clients]]` entry. With [`Permission`](crate::Permission) for `S`, it can have every scope.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClientConfig<S = Scope> {
    pub id: String,
    /// SHA-256 of the client's secret, in hexadecimal.
    pub secret_sha256: String,
    pub scopes: Vec<S>,
    /// The requestors whose rows are the client's. `*` is all of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub requestors: Vec<String>,
    /// The MVPDs whose rows are the client's. Any entry, `*` too, makes it an MVPD client.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mvpds: Vec<String>,
    /// Requests a second, in place of the defaults.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate_limit: Option<NonZeroU32>,
}
