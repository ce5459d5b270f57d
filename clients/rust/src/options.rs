//! The settings of a client.

use std::{collections::BTreeMap, path::PathBuf};

use secrecy::SecretString;

/// How to reach the service, and how to describe this device to it.
pub struct Options {
    pub(crate) url: String,
    pub(crate) client_id: String,
    pub(crate) client_secret: SecretString,
    pub(crate) redirect_url: String,
    pub(crate) state_file: Option<PathBuf>,
    pub(crate) device_id: Option<String>,
    pub(crate) device_info: BTreeMap<String, String>,
}

impl Options {
    /// The credentials are those of a client with the `entitlement` scope. `redirect_url` is where a
    /// browser returns to after a login or logout.
    pub fn new(url: &str, client_id: &str, client_secret: &str, redirect_url: &str) -> Self {
        Self {
            url: url.to_owned(),
            client_id: client_id.to_owned(),
            client_secret: client_secret.into(),
            redirect_url: redirect_url.to_owned(),
            state_file: None,
            device_id: None,
            device_info: BTreeMap::new(),
        }
    }

    /// Stores the device id and the last provider in this file, so that a login survives a restart
    /// of the app.
    #[must_use]
    pub fn remember_in(self, file: impl Into<PathBuf>) -> Self {
        Self {
            state_file: Some(file.into()),
            ..self
        }
    }

    /// Uses the platform's id in place of a random one. Apps that share an id share logins.
    #[must_use]
    pub fn device_id(self, id: &str) -> Self {
        Self {
            device_id: Some(id.to_owned()),
            ..self
        }
    }

    /// Adds a key of `X-Device-Info`, such as `osName` or `primaryHardwareType`.
    #[must_use]
    pub fn device_info(mut self, key: &str, value: &str) -> Self {
        self.device_info.insert(key.to_owned(), value.to_owned());
        self
    }
}
