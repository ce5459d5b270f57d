//! The keys of `[entitlement]`, `[[requestors]]` and `[[mvpds]]`, as written in the configuration.
//!
//! These types only check key names and value types. [`crate::integrations`] checks that the
//! entries are consistent.

use std::{collections::BTreeMap, num::NonZeroU32, path::PathBuf, time::Duration};

use ipnet::IpNet;
use serde::Deserialize;
use url::Url;

/// `[entitlement]`
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServiceConfig {
    /// Where browsers reach this service. By default, the address that it listens on.
    pub(crate) public_url: Option<Url>,
    /// Our name in SAML. By default, the address of our metadata.
    pub(crate) entity_id: Option<String>,
    /// PEM files to sign SAML requests with, in place of the pair made on first start.
    pub(crate) saml_key: Option<PathBuf>,
    pub(crate) saml_certificate: Option<PathBuf>,
    /// The `dc` of the events.
    pub(crate) dc: Option<String>,
    #[serde(with = "humantime_serde")]
    pub(crate) media_token_ttl: Duration,
    pub(crate) max_authorize_resources: usize,
    pub(crate) max_preauthorize_resources: usize,
    pub(crate) device_throttle: Rate,
    pub(crate) address_throttle: Rate,
    /// The proxies whose `X-Forwarded-For` is trusted.
    #[serde(deserialize_with = "networks")]
    pub(crate) trusted_proxies: Vec<IpNet>,
}

impl Default for ServiceConfig {
    fn default() -> Self {
        Self {
            public_url: None,
            entity_id: None,
            saml_key: None,
            saml_certificate: None,
            dc: None,
            media_token_ttl: Duration::from_mins(5),
            max_authorize_resources: 1,
            max_preauthorize_resources: 5,
            device_throttle: const { Rate::new(10, 50) },
            address_throttle: const { Rate::new(500, 2500) },
            trusted_proxies: Vec::new(),
        }
    }
}

/// Accepts a network such as `10.0.0.0/8`, or a single address.
fn networks<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Vec<IpNet>, D::Error> {
    let network = |text: String| {
        let parsed = text
            .parse()
            .or_else(|_| text.parse::<std::net::IpAddr>().map(IpNet::from));
        parsed.map_err(|_| {
            serde::de::Error::custom(format!(
                "{text:?} is not an address or a network like 10.0.0.0/8"
            ))
        })
    };
    Vec::<String>::deserialize(input)?
        .into_iter()
        .map(network)
        .collect()
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rate {
    pub(crate) per_second: NonZeroU32,
    pub(crate) burst: NonZeroU32,
}

impl Rate {
    const fn new(per_second: u32, burst: u32) -> Self {
        Self {
            per_second: NonZeroU32::new(per_second).expect("a rate is above zero"),
            burst: NonZeroU32::new(burst).expect("a burst is above zero"),
        }
    }
}

/// One of `[[requestors]]`: a programmer's site or app.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RequestorConfig {
    pub(crate) id: String,
    pub(crate) name: Option<String>,
    pub(crate) media_company: String,
    /// The hosts that a login or logout may return to, their subdomains included.
    pub(crate) domains: Vec<String>,
    /// URL schemes of native apps that a login or logout may return to.
    #[serde(default)]
    pub(crate) app_schemes: Vec<String>,
    pub(crate) mvpds: Vec<String>,
}

/// One of `[[mvpds]]`: a pay-TV provider, or a Temp Pass.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MvpdConfig {
    pub(crate) id: String,
    pub(crate) name: Option<String>,
    pub(crate) logo_url: Option<Url>,
    pub(crate) saml: Option<SamlConfig>,
    pub(crate) xacml: Option<XacmlConfig>,
    pub(crate) authorize_by: Option<AuthorizeBy>,
    pub(crate) sso: Option<Sharing>,
    #[serde(default, with = "humantime_serde")]
    pub(crate) authn_ttl: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    pub(crate) authz_ttl: Option<Duration>,
    #[serde(default)]
    pub(crate) requestors: BTreeMap<String, Lifetimes>,
    pub(crate) temp_pass: Option<TempPass>,
}

/// An MVPD's token lifetimes for one requestor, which override its defaults.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Lifetimes {
    #[serde(with = "humantime_serde")]
    pub(crate) authn_ttl: Option<Duration>,
    #[serde(with = "humantime_serde")]
    pub(crate) authz_ttl: Option<Duration>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SamlConfig {
    pub(crate) metadata: PathBuf,
    #[serde(default)]
    pub(crate) per_requestor: bool,
    #[serde(default)]
    pub(crate) passive: bool,
    #[serde(default)]
    pub(crate) per_browser_session: bool,
    #[serde(default)]
    pub(crate) allow_sha1: bool,
    pub(crate) name_id_format: Option<String>,
    /// The attribute that names the subscriber, where `NameID` does not.
    pub(crate) user_id_attribute: Option<String>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct XacmlConfig {
    pub(crate) url: Url,
    #[serde(default, with = "humantime_serde")]
    pub(crate) timeout: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AuthorizeBy {
    #[default]
    Channel,
    Asset,
    /// The MVPD has no authorization step: any logged-in viewer is permitted.
    Login,
}

/// Which requestors share a login.
#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "expected \"all\", \"media_company\" or a list of requestors"
)]
pub(crate) enum Sharing {
    Rule(SharingRule),
    Among(Vec<String>),
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SharingRule {
    All,
    MediaCompany,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TempPass {
    #[serde(with = "humantime_serde")]
    pub(crate) ttl: Duration,
    /// How many distinct titles a promotional pass covers.
    pub(crate) resources: Option<u32>,
    /// The key of `AP-TempPass-Identity` that a promotional pass reads.
    pub(crate) identity_key: Option<String>,
}

impl ServiceConfig {
    /// Our public address, without a final slash.
    pub(crate) fn base_url(&self, listening: std::net::SocketAddr) -> String {
        match &self.public_url {
            Some(url) => url.as_str().trim_end_matches('/').to_owned(),
            None if listening.ip().is_unspecified() => {
                format!("http://localhost:{}", listening.port())
            }
            None => format!("http://{listening}"),
        }
    }
}
