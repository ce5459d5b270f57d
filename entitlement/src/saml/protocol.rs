//! The paths, URIs, ids and timestamps that SAML messages are written with.

use chrono::{DateTime, SecondsFormat};

pub(crate) const METADATA_PATH: &str = "/sp/saml/metadata";
pub(crate) const CONSUMER_PATH: &str = "/sp/saml/SAMLAssertionConsumer";
pub(crate) const LOGGED_OUT_PATH: &str = "/sp/saml/LogoutResponse";

pub(crate) const PROTOCOL: &str = "urn:oasis:names:tc:SAML:2.0:protocol";
pub(crate) const ASSERTION: &str = "urn:oasis:names:tc:SAML:2.0:assertion";
pub(crate) const METADATA: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
pub(crate) const REDIRECT_BINDING: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect";
pub(crate) const PERSISTENT: &str = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent";
pub(crate) const BEARER: &str = "urn:oasis:names:tc:SAML:2.0:cm:bearer";
pub(crate) const STATUS: &str = "urn:oasis:names:tc:SAML:2.0:status:";
pub(super) const POST_BINDING: &str = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST";
pub(super) const DSIG: &str = "http://www.w3.org/2000/09/xmldsig#";
pub(super) const RSA_SHA256: &str = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";

/// An id for a message that nobody can guess. It is also a valid XML id and RelayState.
pub(crate) fn new_id() -> String {
    format!("_{}", hex::encode(rand::random::<[u8; 20]>()))
}

pub(crate) fn instant(time: i64) -> String {
    let time = DateTime::from_timestamp_millis(time).unwrap_or_default();
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}
