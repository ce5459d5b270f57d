//! Decides who may watch, and reports each step as an event.
//!
//! A viewer logs in at an MVPD by SAML, the MVPD permits a resource by XACML, and the app gets a
//! media token to start the stream with. A decision and its events are stored in one transaction,
//! before the app hears of it: no play goes uncounted. When in doubt, the answer is a refusal.
//!
//! - [`Service`] is the server side, which `esm serve` runs.
//! - [`client`] is for apps, and [`media_token`] for stream servers.
//! - [`demo`] is a stand-in MVPD and a player page, for `esm demo` and for tests.

pub mod client;
mod clock;
mod config;
pub mod demo;
mod device;
mod lineup;
pub mod media_token;
mod page;
mod pem;
mod pseudonym;
mod refusal;
mod resource;
mod return_address;
mod routes;
mod saml;
mod service;
mod store;
mod throttle;
mod wire;
mod xacml;
mod xml;

pub use clock::Clock;
pub use config::{MvpdConfig, RequestorConfig, ServiceConfig};
pub use routes::openapi;
pub use service::{Service, Setup};
