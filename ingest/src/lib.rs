//! Gets events into the log: Kafka, or a journal on the local disk.
//!
//! A [`Producer`] returns only once its events are durable. Sending an event again is always safe,
//! as long as it has an id: repeats are counted once.
//!
//! ```no_run
//! use esm_ingest::{Event, EventKind, Field, KafkaConfig, Producer};
//!
//! # async fn play(now: i64) -> anyhow::Result<()> {
//! let producer = Producer::kafka(&KafkaConfig::new("127.0.0.1:9092"))?;
//! let play = Event::new(now, EventKind::PlayRequest, "NEWS").with(Field::MVPD, "Northlink");
//! producer.send(&[play]).await?;
//! # Ok(()) }
//! ```

pub mod files;
mod forwarder;
mod http;
mod journal;
mod kafka;
mod producer;
mod records;
mod reject_json;

pub use esm_schemas::{Event, EventKind, Field};
pub use forwarder::forward;
pub use http::{MAX_REQUEST_BYTES, openapi, router};
pub use journal::{Journal, JournalConfig, JournalEntry};
pub use kafka::{KafkaConfig, QuietContext, Topics};
pub use producer::{Producer, SendError};
pub use records::Records;
pub use reject_json::{read_reject, write_reject};
