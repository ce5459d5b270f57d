//! What a repair notes in the positions of `events`, for later runs and for readers.

use std::ops::RangeInclusive;

use anyhow::Result;
use esm_lake::{Change, DataFile, Snapshot};
use esm_schemas::Reject;

use super::Finding;
use crate::load::HELD_SOURCE;
use crate::{Warehouse, for_each_reject};

/// With a date after it, how many events that day has lost.
pub(super) const LOST_POSITION: &str = "esm.lost:";
/// The latest arrival among the held events that a repair has stored.
pub(super) const RELEASED_POSITION: &str = "esm.released";
/// With a file's first and last time after it, the version at which those times could be counted again.
const READABLE_POSITION: &str = "esm.readable:";

/// The times of each file that was repaired, and the version at which that was done. A reader that has
/// passed over a damaged file should count those times again.
pub fn repaired_times(events: &Snapshot) -> impl Iterator<Item = (RangeInclusive<i64>, i64)> {
    events.positions().filter_map(|(name, version)| {
        let (first, last) = name.strip_prefix(READABLE_POSITION)?.split_once(':')?;
        Some((first.parse().ok()?..=last.parse().ok()?, version))
    })
}

pub(super) fn is_held(reject: &Reject) -> bool {
    reject.source == HELD_SOURCE && reject.id.starts_with(HELD_SOURCE)
}

impl Warehouse {
    pub(super) fn mark_as_repaired(&self, file: &DataFile) -> Result<()> {
        let name = format!(
            "{READABLE_POSITION}{}:{}",
            file.times().start(),
            file.times().end()
        );
        loop {
            let snapshot = self.events().snapshot()?;
            let change = Change {
                positions: vec![(name.clone(), snapshot.version().cast_signed() + 1)],
                ..Change::default()
            };
            if self.events().commit(&snapshot, &change)?.is_some() {
                return Ok(());
            }
        }
    }

    /// What makes figures too low until `esm repair` has run, though no file is damaged.
    pub(crate) fn unfinished_repairs(&self) -> Result<Vec<Finding>> {
        let mut found = Vec::new();
        for (name, table) in [("events", self.events()), ("rejects", self.rejects())] {
            found.extend(
                table
                    .snapshot()?
                    .needs_repair()
                    .then_some(Finding::Unfinished(name)),
            );
        }
        let (released, mut held) = (self.events().snapshot()?.position(RELEASED_POSITION), 0);
        for_each_reject(self, |reject| {
            held += u64::from(is_held(&reject) && Some(reject.arrived) > released);
            Ok(())
        })?;
        found.extend((held > 0).then_some(Finding::Held(held)));
        Ok(found)
    }
}
