//! Where a login or logout may redirect the browser: only to domains and URL schemes that the
//! requestor owns.
//!
//! An address is checked as a browser would parse it, and only that parsed form is redirected to.

use anyhow::{bail, ensure};
use esm_client::internal::is_web;
use url::{Host, Url};

use crate::RequestorConfig;

const MAX_RETURN_URL_BYTES: usize = 4096;

impl RequestorConfig {
    /// Validates the domains and app schemes, and returns the entry with its domains normalised as
    /// in a parsed URL.
    pub(crate) fn with_checked_return_addresses(&self) -> anyhow::Result<Self> {
        for scheme in &self.app_schemes {
            let parsed = Url::parse(&format!("{scheme}://app")).ok();
            let browser_schemes = [
                "http",
                "https",
                "javascript",
                "data",
                "file",
                "blob",
                "vbscript",
            ];
            ensure!(
                parsed.is_some_and(|url| url.scheme() == scheme)
                    && !browser_schemes.contains(&&**scheme),
                "app_schemes: {scheme:?} is not an app's own scheme in lower case, like \"newsapp\""
            );
        }
        let mut checked = self.clone();
        for domain in &mut checked.domains {
            let Some(host) = Host::parse(domain).ok().filter(|_| !domain.contains('*')) else {
                bail!(
                    "domains: {domain:?} is not a host; write it like \"news.example\", with no \
                     scheme, port or wildcard (subdomains are included)"
                );
            };
            *domain = host.to_string();
        }
        Ok(checked)
    }

    /// `text` as a browser would parse it, if this requestor owns its domain or scheme.
    pub(crate) fn return_address(&self, text: &str) -> Option<Url> {
        let url = Url::parse(text)
            .ok()
            .filter(|url| url.as_str().len() <= MAX_RETURN_URL_BYTES)?;
        let owned = if is_web(&url) {
            url.username().is_empty() && url.password().is_none() && self.owns(url.host_str()?)
        } else {
            self.app_schemes.iter().any(|scheme| scheme == url.scheme())
        };
        owned.then_some(url)
    }

    fn owns(&self, host: &str) -> bool {
        self.domains.iter().any(|domain| {
            host.strip_suffix(domain)
                .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        })
    }
}
