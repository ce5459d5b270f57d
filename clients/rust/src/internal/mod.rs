//! Formats that the client and the verifier share with the server, `esm-entitlement`.
//!
//! Not part of the public API: anything here may change, unless the crate's root re-exports it.

pub mod pem;
pub mod resource;
pub mod wire;
pub mod xml;

/// The `version` attribute of a media token.
pub const TOKEN_FORMAT_VERSION: &str = "1";

/// Whether `url` is an http(s) URL.
pub fn is_web(url: &url::Url) -> bool {
    matches!(url.scheme(), "http" | "https")
}
