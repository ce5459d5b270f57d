//! Makes events durable in the log: Kafka, or a journal on the local disk.
//!
//! A [`Producer`] returns only once its events are durable. Sending an event again is always safe,
//! as long as it has an id: repeats are counted once.
//!
//! ```
//! use esm_producer::{Event, EventKind, Field, Journal, JournalConfig, Producer};
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let (state, now) = (tempfile::tempdir()?, 1_773_515_625_000_000);
//! let journal = Journal::open(&state, &JournalConfig::default())?;
//! // Or `Producer::kafka(&KafkaConfig::new("127.0.0.1:9092"))?`.
//! let producer = Producer::journal(journal.clone());
//!
//! let play = Event::new(now, EventKind::PlayRequest, "NEWS").with(Field::MVPD, "Northlink");
//! producer.send(&[play]).await?;
//! assert_eq!(journal.waiting()?, 1);
//! # Ok(()) }
//! ```

mod error;
mod forwarder;
mod journal;
mod kafka;
mod producer;
mod records;
mod reject_json;

pub use error::SendError;
pub use esm_schemas::{Event, EventKind, Field};
pub use forwarder::forward;
pub use journal::{Journal, JournalConfig, JournalEntry};
pub use kafka::{KafkaClient, KafkaConfig, QuietContext, Right, RightsCheck, TopicCheck, Topics};
pub use producer::Producer;
pub use records::Records;
pub use reject_json::{cut_reject, read_reject, write_reject};
