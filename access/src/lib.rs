//! Who may call a server, and which rows they may touch.
//!
//! Clients are entries in the configuration, and tokens are signed rather than stored. So this
//! crate keeps no state but one key: a token works on every replica that shares the key, and dies
//! with its client's entry. Secrets are compared in constant time and appear in no log or message.

mod caller;
mod config;
mod credentials;
mod gate;
mod guard;
mod http_error;
mod keys;
mod oauth;
mod origins;
mod refusal;
mod scope;
mod token;

pub use caller::{Caller, Tenancy};
pub use config::{AccessConfig, ClientConfig};
pub use credentials::Credentials;
pub use gate::Access;
pub use http_error::{ErrorKind, HttpError};
pub use keys::Keys;
pub use oauth::{openapi, router};
pub use refusal::Refusal;
pub use scope::{Permission, Scope};
