//! Events on their way in: over HTTP, through Kafka, and through again once mended.

mod examples;
mod http;
mod kafka;
mod rejects;
pub mod rig;
