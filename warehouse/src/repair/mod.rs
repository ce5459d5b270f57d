//! Finds what is damaged or missing, restores it where it can, and records the rest as lost.
//!
//! A damaged file is first looked for in the backup, byte for byte. Failing that it is taken out of the
//! table, and its day is filled again from whatever holds events of that day: the file's own sound row
//! groups, superseded files, the backup's other files, and Kafka. All of that goes through the usual check
//! for repeats, so nothing is counted twice. What is still missing becomes a gap in `rejects`.
//!
//! The table remembers how many events each day lacks, so a later run with a better source goes on from
//! there, and an interrupted one can be run again.

mod finding;
mod intake;
mod marks;
mod run;
mod salvage;

pub use finding::Finding;
pub use marks::repaired_times;
pub use run::{Replay, Sources, find_damage, repair};
