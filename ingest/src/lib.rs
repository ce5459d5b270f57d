//! `POST /v1/events`.
//!
//! A 202 means that the accepted events are durable, and that the refused lines are on their way to
//! `rejects`. Under overload a request waits for memory and then gets a 503, so memory stays bounded.
//!
//! ```no_run
//! # async fn serve(producer: esm_producer::Producer, access: esm_access::Access) -> anyhow::Result<()> {
//! let routes = esm_ingest::router(producer, access, chrono_tz::UTC);
//! axum::serve(tokio::net::TcpListener::bind("127.0.0.1:8080").await?, routes).await?;
//! # Ok(()) }
//! ```

mod body;
mod error;
mod intake;
mod route;

pub use body::MAX_REQUEST_BYTES;
pub use route::{openapi, router};

// Re-exports that keep released paths working. New code should depend on the crates that define them.
#[doc(hidden)]
pub use esm_import as files;
#[doc(hidden)]
pub use esm_producer::{
    Event, EventKind, Field, Journal, JournalConfig, JournalEntry, KafkaConfig, Producer,
    QuietContext, Records, SendError, Topics, forward, read_reject, write_reject,
};
