//! Decides who may watch, and reports each step as an event.
//!
//! A viewer logs in at an MVPD by SAML, the MVPD permits a resource by XACML, and the app gets a
//! media token to start the stream with. A decision and its events are stored in one transaction
//! before the app gets the response, so no play goes uncounted. The service fails closed: what it
//! cannot verify, it refuses.
//!
//! - [`Service`] is the server side, which `esm serve` runs.
//! - [`client`] and [`media_token`] re-export `esm-client`, the crate for apps and stream servers.
//! - [`demo`] is a stand-in MVPD and a player page, for `esm demo` and for tests.

pub mod client;
mod clock;
mod config;
pub mod demo;
mod device;
mod integrations;
pub mod media_token;
mod page;
mod pem;
mod pseudonym;
mod refusal;
mod return_address;
mod routes;
mod saml;
mod service;
mod signer;
mod store;
mod throttle;
mod wire;
mod xacml;
mod xml;

pub use config::{MvpdConfig, RequestorConfig, ServiceConfig};
pub use esm_time::Clock;
pub use routes::openapi;
pub use service::{Service, Setup};
