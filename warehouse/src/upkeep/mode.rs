//! How much a round of upkeep does: incremental in a server, full for a command.

use esm_lake::DataFile;

use crate::load::files::is_settled;

/// Files that are compacted or indexed at once by a command. A server does one at a time.
pub(super) const THREADS: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    /// Only what pays off while more events are coming. `now` is in microseconds.
    Incremental {
        now: i64,
    },
    Full,
}

impl Mode {
    pub(super) fn is_settled(self, file: &DataFile) -> bool {
        match self {
            Self::Incremental { now } => is_settled(file, now),
            Self::Full => true,
        }
    }

    pub(super) fn threads(self) -> usize {
        if self == Self::Full { THREADS } else { 1 }
    }
}
