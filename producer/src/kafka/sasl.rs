//! Which SASL mechanisms can work, and the settings of an OIDC token endpoint.
//!
//! Our librdkafka is built without curl, so it refuses its own OIDC properties. We read them instead.

use anyhow::{Context, bail, ensure};
use reqwest::Url;

use super::properties::Properties;

const MECHANISMS: [&str; 4] = ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"];

const METHOD: &str = "sasl.oauthbearer.method";
const URL: &str = "sasl.oauthbearer.token.endpoint.url";
const CLIENT_ID: &str = "sasl.oauthbearer.client.id";
const CLIENT_SECRET: &str = "sasl.oauthbearer.client.secret";
const SCOPE: &str = "sasl.oauthbearer.scope";
const EXTENSIONS: &str = "sasl.oauthbearer.extensions";
const SUBJECT_CLAIM: &str = "sasl.oauthbearer.sub.claim.name";
const CA_LOCATION: &str = "https.ca.location";
const CA_PEM: &str = "https.ca.pem";
const UNSECURED: &str = "enable.sasl.oauthbearer.unsecure.jwt";

/// Whether we read this property, and librdkafka must not see it.
pub(super) fn is_oidc(name: &str) -> bool {
    name.starts_with("https.ca.")
        || (name.starts_with("sasl.oauthbearer.") && name != "sasl.oauthbearer.config")
}

/// How to get a token by the client credentials grant. It has no `Debug`, as it holds the secret.
#[derive(Clone, PartialEq)]
pub(super) struct Oidc {
    pub(super) url: Url,
    pub(super) client_id: String,
    pub(super) client_secret: String,
    pub(super) scope: Option<String>,
    /// Sent to the brokers with each token.
    pub(super) extensions: Vec<(String, String)>,
    pub(super) subject_claim: String,
    /// In PEM, the authorities to trust for `url` instead of the system's.
    pub(super) authorities: Option<Vec<u8>>,
}

impl Oidc {
    /// The token endpoint, if one is used. Fails for any way to log in that cannot work.
    pub(super) fn of(properties: &Properties) -> anyhow::Result<Option<Self>> {
        let uses_tokens = mechanism(properties)? == Some("OAUTHBEARER");
        let is_unsecured = properties.flag(UNSECURED) == Some(true);
        let method = properties
            .get(METHOD)
            .unwrap_or("default")
            .to_ascii_lowercase();
        if uses_tokens && method == "oidc" {
            ensure!(
                !is_unsecured,
                "{UNSECURED} and {METHOD} = \"oidc\" exclude each other"
            );
            return Self::read(properties).map(Some);
        }
        ensure!(
            !uses_tokens || is_unsecured,
            "sasl.mechanism OAUTHBEARER needs {METHOD} = \"oidc\" and {URL}"
        );
        let is_idle = |name: &&str| is_oidc(name) && (*name != METHOD || method != "default");
        if let Some(name) = properties.names().find(is_idle) {
            bail!(
                "{name} needs security.protocol = \"sasl_ssl\", sasl.mechanism = \"OAUTHBEARER\" \
                 and {METHOD} = \"oidc\""
            );
        }
        Ok(None)
    }

    fn read(properties: &Properties) -> anyhow::Result<Self> {
        for name in properties.names().filter(|name| is_oidc(name)) {
            let is_supported = match name {
                METHOD | URL | CLIENT_ID | CLIENT_SECRET | SCOPE | EXTENSIONS | SUBJECT_CLAIM
                | CA_LOCATION | CA_PEM => true,
                "sasl.oauthbearer.grant.type" => properties.get(name) == Some("client_credentials"),
                "sasl.oauthbearer.metadata.authentication.type" => {
                    properties.get(name) == Some("none")
                }
                _ => false,
            };
            ensure!(
                is_supported,
                "{name} is not supported; esm gets tokens only with {CLIENT_ID} and {CLIENT_SECRET}"
            );
        }
        let required = |name| {
            let value = properties.get(name).filter(|value| !value.is_empty());
            value.with_context(|| format!("{METHOD} = \"oidc\" needs {name}"))
        };
        let url = Url::parse(required(URL)?)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https"))
            .with_context(|| format!("{URL} must be an https:// or http:// URL"))?;
        Ok(Self {
            url,
            client_id: required(CLIENT_ID)?.to_owned(),
            client_secret: required(CLIENT_SECRET)?.to_owned(),
            scope: properties
                .get(SCOPE)
                .filter(|scope| !scope.is_empty())
                .map(str::to_owned),
            extensions: extensions(properties.get(EXTENSIONS).unwrap_or_default())?,
            subject_claim: properties.get(SUBJECT_CLAIM).unwrap_or("sub").to_owned(),
            authorities: authorities(properties)?,
        })
    }
}

/// The mechanism, if the protocol uses one.
fn mechanism<'a>(properties: &Properties<'a>) -> anyhow::Result<Option<&'a str>> {
    let protocol = properties.get("security.protocol").unwrap_or_default();
    if !protocol.to_ascii_lowercase().starts_with("sasl_") {
        return Ok(None);
    }
    let choices = MECHANISMS.join(", ");
    match properties.get("sasl.mechanism") {
        Some(name) if MECHANISMS.contains(&name) => Ok(Some(name)),
        Some(name) => bail!("sasl.mechanism {name} is not supported; use one of {choices}"),
        None => bail!(
            "sasl.mechanism is GSSAPI by default, which is not supported; set it to one of {choices}"
        ),
    }
}

/// Reads `a=1,b=2`, by the rules of RFC 7628, section 3.1.
fn extensions(list: &str) -> anyhow::Result<Vec<(String, String)>> {
    let is_legal = |(name, value): &(&str, &str)| {
        !["", "auth"].contains(name)
            && name.chars().all(|c| c.is_ascii_alphabetic())
            && value.chars().all(|c| c.is_ascii_graphic() || c == ' ')
    };
    let pairs = list
        .split(',')
        .map(str::trim)
        .filter(|pair| !pair.is_empty());
    pairs
        .map(|pair| {
            let (name, value) = pair.split_once('=').filter(is_legal).with_context(|| {
                format!("{EXTENSIONS} must be name=value pairs with commas between, and only letters in a name")
            })?;
            Ok((name.to_owned(), value.to_owned()))
        })
        .collect()
}

fn authorities(properties: &Properties) -> anyhow::Result<Option<Vec<u8>>> {
    let (name, pem) = match (properties.get(CA_LOCATION), properties.get(CA_PEM)) {
        (None | Some("probe"), None) => return Ok(None),
        (Some(_), Some(_)) => bail!("{CA_LOCATION} and {CA_PEM} exclude each other"),
        (None, Some(pem)) => (CA_PEM, pem.into()),
        (Some(path), None) => {
            let pem = std::fs::read(path)
                .with_context(|| format!("{CA_LOCATION}: cannot read the file {path}"))?;
            (CA_LOCATION, pem)
        }
    };
    let found = reqwest::Certificate::from_pem_bundle(&pem).unwrap_or_default();
    ensure!(!found.is_empty(), "{name} holds no certificate in PEM");
    Ok(Some(pem))
}
