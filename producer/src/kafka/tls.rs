//! Which certificate authorities a client trusts when the configuration names none.
//!
//! The OpenSSL that is compiled in looks only where it was built to look, which is nowhere on most
//! systems.

use anyhow::bail;

use super::properties::Properties;

const VARIABLES: [&str; 2] = ["SSL_CERT_FILE", "SSL_CERT_DIR"];

/// The property that makes a client trust what the system trusts, if it needs one.
pub(super) fn default_trust(
    properties: &Properties,
) -> anyhow::Result<Option<(&'static str, String)>> {
    let protocol = properties.get("security.protocol").unwrap_or_default();
    let uses_tls = protocol.to_ascii_lowercase().ends_with("ssl");
    let is_given = properties
        .get("ssl.ca.location")
        .or(properties.get("ssl.ca.pem"))
        .is_some();
    if !uses_tls || is_given {
        return Ok(None);
    }
    let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let variables: Vec<_> = VARIABLES.into_iter().filter(is_set).collect();
    if variables.is_empty() {
        // librdkafka then tries the places where the distributions keep their certificates.
        return Ok(Some(("ssl.ca.location", "probe".to_owned())));
    }
    // Read as our HTTPS clients read them. OpenSSL would skip a folder's files unless named by hash.
    let found = rustls_native_certs::load_native_certs();
    if found.certs.is_empty() {
        let cause = found.errors.first().map(|error| format!(" ({error})"));
        bail!(
            "there is no certificate in {}{}; correct that, or set ssl.ca.location",
            variables.join(" or "),
            cause.unwrap_or_default()
        );
    }
    let blocks: Vec<_> = found
        .certs
        .iter()
        .map(|der| pem::Pem::new("CERTIFICATE", der.to_vec()))
        .collect();
    Ok(Some(("ssl.ca.pem", pem::encode_many(&blocks))))
}
