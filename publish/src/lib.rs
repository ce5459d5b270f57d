//! Derives from committed snapshots what no single aggregator can know: the `esm.metrics` topic,
//! incidents, and their alerts.
//!
//! Every aggregator stands by, and the one that holds the lease (`lease.rs`) runs the jobs. Each job
//! follows a source by a cursor, on a thread of its own, so a webhook that is down holds up nothing
//! else. A cursor is saved after the work that it covers, and all work is safe to repeat.
//!
//! ```
//! use esm_publish::{IncidentsConfig, PublishConfig, Publisher};
//! use tokio_util::sync::CancellationToken;
//!
//! # let directory = tempfile::tempdir()?;
//! # let lake = esm_lake::Lake::open(directory.path().to_str().unwrap(), None)?;
//! # let warehouse = esm_warehouse::Warehouse::open(lake, Default::default())?;
//! let (config, rules) = (PublishConfig::default(), IncidentsConfig::default());
//! let publisher = Publisher::new(warehouse, &config, &rules, None)?;
//!
//! let stop = CancellationToken::new();
//! # stop.cancel();
//! publisher.run(&stop);
//! # anyhow::Ok(())
//! ```

mod backlog;
mod config;
mod incidents;
mod job;
mod lease;
mod metrics;
mod minutes;
mod publisher;
mod rights;
mod term;
mod topic;

pub use config::PublishConfig;
pub use incidents::{Incidents, IncidentsConfig, openapi, router};
pub use publisher::Publisher;
pub use rights::kafka_rights;
