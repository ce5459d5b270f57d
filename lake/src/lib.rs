//! The Delta tables: open, commit, snapshot, clean up.
//!
//! A commit is one log entry, put only if its version is free and synced before it is reported.
//! A snapshot is kept in memory and brought up to date by reading the entries after it, so neither
//! costs more as the table ages. deltalake supplies the protocol's types and writes the checkpoints.
//! Every call blocks.

mod checksum;
mod commit;
mod credentials;
mod damage;
mod encode;
mod entry;
mod lake;
mod local;
mod log;
mod probe;
mod read;
mod repair;
mod retention;
mod s3;
mod snapshot;
mod staged;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod tidy;

pub use commit::Change;
pub use damage::Damage;
pub use encode::encode;
pub use lake::{DEFAULT_ZONE, Lake, folder, object_store};
pub use read::ParquetFile;
pub use retention::Retention;
pub use snapshot::{DataFile, ENTRY_LOST, REPAIR_POSITION, Snapshot};
pub use store::{Entry, Folder, Store};
pub use table::Table;
