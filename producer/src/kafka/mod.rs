//! Kafka as the log: its settings, its topics, and producing to it.

mod config;
mod context;
mod oversize;
mod sender;
mod topic_check;
mod topics;

pub use config::{KafkaConfig, Topics};
pub use context::QuietContext;
pub(crate) use sender::KafkaSender;
pub use topic_check::TopicCheck;
