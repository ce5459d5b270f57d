//! The errors of the route.

use esm_access::Refusal;

/// Why a request was refused as a whole.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{0}; nothing was stored")]
    Forbidden(String),
    #[error("the body did not arrive within a minute; send fewer events at a time")]
    TooSlow,
    #[error("{0}; nothing was stored: send fewer events at a time")]
    TooLarge(String),
    #[error("the Content-Encoding {0:?} is not supported; send gzip, or no encoding")]
    Encoding(String),
    /// Answered in the form of a receipt, so that every 400 has one form.
    #[error("{0}")]
    Unreadable(String),
    #[error("{0}; send the request again")]
    Unavailable(String),
}
