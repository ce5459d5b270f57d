//! Streams the records of a log, Kafka or the journal, into the warehouse, each exactly once.
//!
//! Files and log positions go into one commit, so a crash leaves both or neither. Whenever an outcome
//! is unknown (a failed commit, a lost reply, a partition that was reassigned), the consumer drops
//! what it holds and resumes from the position in the table.
//!
//! ```
//! use esm_aggregate::{Health, Log, StreamConfig, consume};
//! use esm_producer::{Event, EventKind, Journal, JournalConfig, Producer};
//! use tokio_util::sync::CancellationToken;
//!
//! # #[tokio::main] async fn main() -> anyhow::Result<()> {
//! # let (directory, now) = (tempfile::tempdir()?, 1_773_515_625_000_000);
//! # let lake = esm_lake::Lake::open(directory.path().to_str().unwrap(), None)?;
//! # let warehouse = esm_warehouse::Warehouse::open(lake, Default::default())?;
//! let journal = Journal::open(directory.path().join("state"), &JournalConfig::default())?;
//! let play = Event::new(now, EventKind::PlayRequest, "NEWS");
//! Producer::journal(journal.clone()).send(&[play]).await?;
//!
//! // A consumer that is told to stop first commits the pending records.
//! let stop = CancellationToken::new();
//! stop.cancel();
//! let log = Log::Journal(journal.clone());
//! consume(log, warehouse, StreamConfig::default(), Health::default(), stop).await?;
//! assert_eq!(journal.waiting()?, 0);
//! # Ok(()) }
//! ```

mod commit;
mod consume;
mod context;
mod health;
mod journal;
mod kafka;
mod metrics;
mod registry;
#[cfg(test)]
mod simulation;

pub use consume::{Log, StreamConfig, consume, consume_with_registry};
pub use esm_warehouse::{for_each_reject, is_gap};
pub use health::Health;
pub use kafka::{Gap, accept_gaps, open_gaps, replay};
pub use registry::{SchemaRegistry, SchemaRegistryConfig};

// Re-exports that keep released paths working. New code should use the original items.
#[doc(hidden)]
pub mod stream {
    pub use crate::{
        Gap, Health, Log, StreamConfig, accept_gaps, consume, for_each_reject, is_gap, open_gaps,
    };
}
#[doc(hidden)]
pub use esm_publish as publish;
#[doc(hidden)]
pub use esm_warehouse::{Advance, AppendError, BUCKET, Batch, Counts, Filter, Options, Warehouse};
pub use metrics::has_lag;
#[deprecated(note = "renamed to `esm_warehouse::Query`")]
pub type Question = esm_warehouse::Query;
/// Deprecated: renamed to [`esm_warehouse::AggregateError`]. A type alias would not let its variants be imported.
#[doc(hidden)]
pub use esm_warehouse::AggregateError as TallyError;
