//! Why a request was turned away, and the reply that says so.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};

use crate::config::Scope;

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
        match self {
            // Clients renew their token on 401 only.
            Self::NoToken | Self::InvalidToken | Self::ExpiredToken => StatusCode::UNAUTHORIZED,
            Self::WrongSecret | Self::MissingScope(_) => StatusCode::FORBIDDEN,
            Self::RateLimited { .. } => StatusCode::TOO_MANY_REQUESTS,
        }
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let mut response = (self.status(), format!("{self}\n")).into_response();
        let (name, value) = match self {
            Self::NoToken => (header::WWW_AUTHENTICATE, "Bearer"),
            Self::InvalidToken | Self::ExpiredToken => {
                (header::WWW_AUTHENTICATE, "Bearer error=\"invalid_token\"")
            }
            Self::RateLimited { .. } => (header::RETRY_AFTER, "1"),
            Self::WrongSecret | Self::MissingScope(_) => return response,
        };
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value));
        response
    }
}
