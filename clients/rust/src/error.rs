//! The client's errors.

use std::path::PathBuf;

use crate::internal::wire::ApiError;

/// Why a call failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The service or the MVPD refused.
    #[error("{}: {}", .0.code, .0.message)]
    Refused(Box<ApiError>),
    #[error("the viewer has no provider yet; call get_authentication")]
    NoProvider,
    #[error("cannot talk to the entitlement service: {0}")]
    Transport(String),
    /// The options are wrong, or the calls came in the wrong order.
    #[error("{0}")]
    Usage(String),
    /// The file given to `Options::remember_in` cannot be read or written.
    #[error("cannot use {}: {cause}", .file.display())]
    Memory { file: PathBuf, cause: String },
}

impl Error {
    /// The service's error code, if it gave one.
    pub fn code(&self) -> Option<&str> {
        match self {
            Self::Refused(error) => Some(&error.code),
            _ => None,
        }
    }
}
