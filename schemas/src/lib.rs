//! The event, and the one catalog of its dimensions and metrics.
//!
//! A dimension or a metric is declared once, in `fields.rs` or `metrics.rs`. Decoding, columns,
//! the index, the API, the JSON Schema and the reference tables in the docs follow from it.

mod decode;
mod dimension;
mod event;
mod fields;
mod input;
mod kind;
mod metrics;
mod reference;
mod rollups;
#[cfg(feature = "tables")]
pub mod tables;

pub use dimension::Dimension;
pub use esm_time::Grain;
pub use event::{EARLIEST_TIME, Event, Invalid, MAX_EVENT_BYTES, MAX_LATENCY_MS, MAX_TIME_AHEAD};
pub use fields::Field;
pub use input::{Chunk, Reject, Sink};
pub use kind::{EventKind, Kinds};
pub use metrics::{METRICS, Measure, Metric, Set, Sum};
pub use reference::json_schema;
#[allow(deprecated)]
pub use rollups::{ROLLUPS, Rollup};
