//! The one mapping from errors to HTTP statuses, for every route whose errors are plain text.
//!
//! OAuth and the entitlement API are not here: their protocols fix their own statuses and JSON bodies.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

/// Why a request failed, in terms of what its caller can do about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    Invalid,
    /// Clients renew their token on this alone. The challenge goes into `WWW-Authenticate`.
    Unauthenticated {
        challenge: &'static str,
    },
    Forbidden,
    NotFound,
    MethodNotAllowed,
    NotAcceptable,
    TooSlow,
    TooLarge,
    UnsupportedEncoding,
    RateLimited,
    Unavailable {
        retry_seconds: u32,
    },
    Internal,
}

impl ErrorKind {
    /// The server is busy, or cannot reach its log or its data.
    pub const UNAVAILABLE: Self = Self::Unavailable { retry_seconds: 2 };

    pub fn status(self) -> StatusCode {
        match self {
            Self::Invalid => StatusCode::BAD_REQUEST,
            Self::Unauthenticated { .. } => StatusCode::UNAUTHORIZED,
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::NotAcceptable => StatusCode::NOT_ACCEPTABLE,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::UnsupportedEncoding => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::RateLimited => StatusCode::TOO_MANY_REQUESTS,
            Self::Unavailable { .. } => StatusCode::SERVICE_UNAVAILABLE,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }

    /// An error of this kind. The caller sees the message, so it must name no file or host.
    pub fn because(self, message: impl ToString) -> HttpError {
        HttpError {
            kind: self,
            message: message.to_string(),
        }
    }
}

/// A failed request. As a response it is a status and one line of text.
///
/// ```
/// use axum::response::IntoResponse;
/// use esm_access::ErrorKind;
///
/// let response = ErrorKind::UNAVAILABLE.because("Try again shortly.").into_response();
/// assert_eq!(response.status(), 503);
/// assert_eq!(response.headers()["retry-after"], "2");
/// ```
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct HttpError {
    kind: ErrorKind,
    message: String,
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let mut response = (self.kind.status(), self.message + "\n").into_response();
        response.headers_mut().extend(match self.kind {
            ErrorKind::Unauthenticated { challenge } => Some((
                header::WWW_AUTHENTICATE,
                HeaderValue::from_static(challenge),
            )),
            ErrorKind::RateLimited => Some((header::RETRY_AFTER, 1.into())),
            ErrorKind::Unavailable { retry_seconds } => {
                Some((header::RETRY_AFTER, retry_seconds.into()))
            }
            _ => None,
        });
        response
    }
}
