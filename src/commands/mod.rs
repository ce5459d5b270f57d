//! One module for each command. Results go to standard output, all else to standard error.

pub(crate) mod audience;
pub(crate) mod client;
pub(crate) mod completions;
pub(crate) mod demo;
pub(crate) mod explain;
pub(crate) mod gap;
pub(crate) mod import;
pub(crate) mod rejects;
pub(crate) mod repair;
pub(crate) mod report;
mod selection;
pub(crate) mod serve;
pub(crate) mod simulate;
pub(crate) mod sql;
pub(crate) mod token;
pub(crate) mod upkeep;
