//! Incidents: episodes in which one MVPD fails one requestor's viewers.
//!
//! `verdicts` judges each minute, by the thresholds of `rules` or, in `unusual`, against `history`.
//! `episodes` turns verdicts into episodes, `watch` does so for the minutes that gained events or that
//! `flow` finds silent, `causes` explains them, and `store` keeps the result. `alerts`, `webhook` and
//! `slack` announce what the store numbered, and `routes` lists it.

mod alerts;
mod causes;
mod episodes;
mod figures;
mod flow;
mod history;
mod routes;
mod rules;
mod slack;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod unusual;
mod verdicts;
mod watch;
mod webhook;

pub(crate) use alerts::AlertTopic;
pub use routes::{openapi, router};
pub use rules::IncidentsConfig;
pub use store::Incidents;
pub(crate) use watch::{LagProbe, Watch};
pub(crate) use webhook::Webhook;
