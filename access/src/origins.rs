//! The origins whose pages may call the API: `access.cors_origins`.

use anyhow::anyhow;
use axum::http::HeaderValue;
use url::Url;

/// The origins whose pages may call the API.
pub(crate) enum Origins {
    Any,
    Listed(Vec<HeaderValue>),
}

impl Origins {
    pub(crate) fn new(configured: &[String]) -> anyhow::Result<Self> {
        if configured.iter().any(|origin| origin == "*") {
            return Ok(Self::Any);
        }
        let parse = |text: &String| {
            Url::parse(text)
                .ok()
                .filter(|url| url.has_host() && matches!(url.path(), "" | "/"))
                // `Url::origin` is opaque for the schemes of browser extensions.
                .and_then(|url| {
                    format!("{}://{}", url.scheme(), url.authority())
                        .parse()
                        .ok()
                })
                .ok_or_else(|| {
                    anyhow!("access.cors_origins: {text:?} is not like \"https://tools.example\"")
                })
        };
        let listed: anyhow::Result<_> = configured.iter().map(parse).collect();
        listed.map(Self::Listed)
    }

    pub(crate) fn allow(&self, origin: &HeaderValue) -> bool {
        match self {
            Self::Any => true,
            Self::Listed(origins) => origins.contains(origin),
        }
    }
}
