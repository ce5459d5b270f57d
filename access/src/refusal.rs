//! Why a request was turned away, and the reply that says so.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::http_error::{ErrorKind, HttpError};
use crate::scope::Scope;

/// A request that may not go on. Its text is safe to show to the caller.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error(
        "This server needs an access token. Get one from POST /o/client/token and send it as \
         \"Authorization: Bearer <token>\"."
    )]
    NoToken,
    #[error("The access token is not valid here. Get a new one from POST /o/client/token.")]
    InvalidToken,
    #[error("The access token has expired. Get a new one from POST /o/client/token.")]
    ExpiredToken,
    #[error("The secret is not that of any client.")]
    WrongSecret,
    #[error("This client lacks the scope \"{0}\". The server's operator can add it to its entry.")]
    MissingScope(Scope),
    #[error(
        "This client is over its rate limit of {per_second} requests a second. Try again in a second."
    )]
    RateLimited { per_second: u32 },
}

impl Refusal {
    pub fn status(&self) -> StatusCode {
        self.kind().status()
    }

    fn kind(&self) -> ErrorKind {
        match self {
            Self::NoToken => ErrorKind::Unauthenticated {
                challenge: "Bearer",
            },
            Self::InvalidToken | Self::ExpiredToken => ErrorKind::Unauthenticated {
                challenge: "Bearer error=\"invalid_token\"",
            },
            Self::WrongSecret | Self::MissingScope(_) => ErrorKind::Forbidden,
            Self::RateLimited { .. } => ErrorKind::RateLimited,
        }
    }
}

impl From<Refusal> for HttpError {
    fn from(refusal: Refusal) -> Self {
        refusal.kind().because(refusal)
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        HttpError::from(self).into_response()
    }
}
