//! Events on their way in: over HTTP, through Kafka, and resent once fixed.

mod examples;
mod http;
mod kafka;
mod rejects;
pub mod rig;
