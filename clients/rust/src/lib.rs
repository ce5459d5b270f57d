//! The entitlement client for apps, and the media-token verifier for stream servers.
//!
//! - [`Client`] logs a viewer in and gets media tokens, with the workflow of Adobe's AccessEnabler SDK.
//! - [`media_token::Verifier`] checks those tokens.
//!
//! This crate depends on no part of the server, so an app compiles none of it.

mod client;
mod device_state;
mod error;
#[doc(hidden)]
pub mod internal;
pub mod media_token;
mod options;
mod transport;

pub use client::{Authentication, Client, Login};
pub use error::Error;
pub use esm_time::Clock;
#[doc(inline)]
pub use internal::wire::{ApiError, Attribute, MediaToken, Profile, Provider};
pub use options::Options;
