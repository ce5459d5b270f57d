//! Incidents: episodes in which one MVPD fails one requestor's viewers.
//!
//! `rules` judges a window of minutes, `episodes` turns verdicts into episodes, `watch` does so for
//! the minutes that gained events, and `store` keeps the result. `alerts` and `webhook` announce
//! what the store numbered, and `routes` lists it.

mod alerts;
mod episodes;
mod figures;
mod routes;
mod rules;
mod store;
mod watch;
mod webhook;

pub(crate) use alerts::AlertTopic;
pub use routes::{openapi, router};
pub use rules::IncidentsConfig;
pub use store::Incidents;
pub(crate) use watch::Watch;
pub(crate) use webhook::Webhook;
