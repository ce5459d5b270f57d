//! The Delta tables: open, commit, snapshot, clean up.
//!
//! A commit is one log entry, put only if its version is free and synced before it is reported.
//! A snapshot is kept in memory and brought up to date by reading the entries after it, so neither
//! costs more as the table ages. deltalake supplies the protocol's types and writes the checkpoints.
//! Every call blocks.

mod credentials;
mod encode;
mod lake;
mod local;
mod log;
mod read;
mod s3;
mod snapshot;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod tidy;

pub use encode::encode;
pub use lake::{DEFAULT_ZONE, Lake, object_store};
pub use read::ParquetFile;
pub use snapshot::{DataFile, Snapshot};
pub use store::{Entry, Folder};
pub use table::{Change, Table};
