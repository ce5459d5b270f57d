//! Why a report or a SQL query got no answer.

use axum::response::{IntoResponse, Response};
use esm_access::{ErrorKind, Refusal};
use esm_lake::Damage;

/// Each text names the cause and what to do. That of `Failed` is for the operator alone.
#[derive(Debug, thiserror::Error)]
pub enum QueryError {
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    NotAcceptable(String),
    #[error("{0}")]
    Busy(String),
    #[error(transparent)]
    Failed(#[from] anyhow::Error),
}

impl QueryError {
    /// Adobe's clients match this prefix, and narrow their request.
    pub(crate) fn too_wide(cause: impl std::fmt::Display) -> Self {
        Self::Invalid(format!(
            "The requested selection is too wide to be processed: {cause}. Narrow the range, add \
             filters, or ask for fewer dimensions or unique counts."
        ))
    }

    /// Adobe's clients match this prefix too.
    pub(crate) fn no_such_metric(cause: impl std::fmt::Display) -> Self {
        Self::Invalid(format!(
            "The requested metrics are not available for the selected dimensions: {cause}"
        ))
    }
}

impl IntoResponse for QueryError {
    fn into_response(self) -> Response {
        let error = match self {
            Self::Refused(refusal) => refusal.into(),
            Self::Invalid(text) => ErrorKind::Invalid.because(text),
            Self::Forbidden(text) => ErrorKind::Forbidden.because(text),
            Self::NotFound(text) => ErrorKind::NotFound.because(text),
            Self::NotAcceptable(text) => ErrorKind::NotAcceptable.because(text),
            Self::Busy(text) => ErrorKind::UNAVAILABLE.because(text),
            Self::Failed(error) => ErrorKind::UNAVAILABLE.because(log_failure(&error)),
        };
        error.into_response()
    }
}

/// Logs the cause, which names files and hosts, and returns what the caller may be told.
pub(crate) fn log_failure(error: &anyhow::Error) -> String {
    tracing::error!("a query failed: {error:#}");
    match error.downcast_ref::<Damage>() {
        Some(damage) => format!(
            "The stored file {} is missing or damaged. The server's operator can run `esm repair`.",
            damage.path()
        ),
        None => "The data cannot be read just now. Try again; the server's log has the cause."
            .to_owned(),
    }
}

/// User input, quoted and truncated for a message.
pub(crate) fn quoted(word: &str) -> String {
    match word.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}…", &word[..end]),
        None => format!("{word:?}"),
    }
}

/// The name most like a misspelt one.
pub(crate) fn nearest<'a>(word: &str, names: impl Iterator<Item = &'a str>) -> &'a str {
    let word: String = word.chars().take(80).collect();
    let word = word.to_lowercase().replace('_', "-");
    let likeness = |name: &str| strsim::jaro_winkler(&word, name);
    names
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
        .unwrap_or_default()
}
