//! How long a table keeps what is no longer current, and the Delta properties that tell other readers.

use std::time::Duration;

pub(crate) const FILES_PROPERTY: &str = "delta.deletedFileRetentionDuration";
const LOG_PROPERTY: &str = "delta.logRetentionDuration";

/// The settings of a lake's clean-up.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Retention {
    /// How long a superseded file stays.
    pub grace: Duration,
    /// Entries between checkpoints.
    pub checkpoint_every: u64,
    /// Entries that outlive a checkpoint, for other programs that are part way through reading the log.
    pub entries_kept: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            grace: Duration::from_mins(15),
            checkpoint_every: 50,
            entries_kept: 1000,
        }
    }
}

/// The least time for which an entry stays. It is capped, since every clean-up lists the log.
pub(crate) fn of_log(grace: Duration) -> Duration {
    grace.min(Duration::from_hours(1))
}

pub(crate) fn properties(grace: Duration) -> [(&'static str, String); 2] {
    [(FILES_PROPERTY, grace), (LOG_PROPERTY, of_log(grace))]
        .map(|(key, duration)| (key, format!("interval {} seconds", duration.as_secs())))
}

/// Reads a value that [`properties`] wrote.
pub(crate) fn parse(value: &str) -> Option<u64> {
    value
        .strip_prefix("interval ")?
        .strip_suffix(" seconds")?
        .parse()
        .ok()
}
