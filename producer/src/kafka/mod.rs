//! Kafka as the log: its settings, logging in, its rights, its topics, and producing to it.

mod client;
mod config;
mod context;
mod operations;
mod oversize;
mod properties;
mod rights;
mod sasl;
mod sender;
mod tls;
mod token;
mod topic_check;
mod topics;

pub use client::KafkaClient;
pub use config::{KafkaConfig, Topics};
pub use context::QuietContext;
pub use rights::{Right, RightsCheck};
pub(crate) use sender::KafkaSender;
pub use topic_check::TopicCheck;
