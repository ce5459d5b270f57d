//! Stores each event exactly once in the table `events`, and computes exact figures from it.
//!
//! - `load` writes `events`, and drops repeats on the way in.
//! - `count` answers a [`Query`] from one snapshot of it, through the `index`.
//! - `timeline` lists one viewer's events.
//! - `upkeep` compacts its files, and maintains what is derived: the index, `daily` and `monthly`.
//! - [`repair`] restores damaged files, or records their loss.
//!
//! Every call of [`Warehouse`] blocks.
//!
//! ```
//! use arrow::array::AsArray;
//! use arrow::datatypes::Int64Type;
//! use esm_schemas::{Event, EventKind, Field, Metric, Sink};
//! use esm_warehouse::{Options, Query, Warehouse};
//!
//! # let directory = tempfile::tempdir()?;
//! # let lake = esm_lake::Lake::open(directory.path().to_str().unwrap(), None)?;
//! let warehouse = Warehouse::open(lake, Options::default())?;
//! let play = Event::new(1_773_515_625_000_000, EventKind::PlayRequest, "NEWS").with(Field::ID, "1");
//! let mut batch = warehouse.batch();
//! batch.event(&play);
//! batch.event(&play);
//! assert_eq!(warehouse.append(batch, &[])?.repeats, 1);
//!
//! let plays = Query::new(chrono_tz::UTC, vec![Metric::named("media-tokens").unwrap()]);
//! let rows = warehouse.aggregate(&*warehouse.events().snapshot()?, &plays)?;
//! assert_eq!(rows.column(0).as_primitive::<Int64Type>().value(0), 1);
//! # anyhow::Ok(())
//! ```

mod cache;
mod codes;
mod count;
mod damage;
mod index;
mod load;
mod rejects;
pub mod repair;
#[cfg(test)]
mod tests;
mod timeline;
mod upkeep;
mod warehouse;

pub use count::{
    AggregateError, Audience, AudiencePeriod, BUCKET, Breakdown, Cube, Filter, Query, Substring,
};
pub use load::{Advance, AppendError, Batch, Counts};
pub use rejects::{GAP_SOURCE, for_each_reject, is_gap, rejects_in};
pub use timeline::{Paging, Position, Timeline};
pub use upkeep::Upkeep;
pub use warehouse::{Options, Warehouse};
