//! The `[schema_registry]` section of the configuration.

use secrecy::SecretString;
use serde::Deserialize;

/// Where the schemas of Avro messages are.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct SchemaRegistryConfig {
    /// The registry's address. It is a secret, since it may hold a user and a password.
    pub url: Option<SecretString>,
    /// For HTTP basic authentication: a user, or an API key.
    pub username: Option<String>,
    pub password: Option<SecretString>,
}
