//! The HTTP routes.

mod api;
mod browser;
mod call;
mod reset;
mod router;

pub use self::router::openapi;
