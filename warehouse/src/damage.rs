//! Keeps one damaged file from stopping work on the others.

use std::collections::HashMap;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use anyhow::Result;
use esm_lake::{Damage, DataFile, Table};
use esm_tasks::parallel;
use esm_time::Clock;
use parking_lot::Mutex;
use prometheus::{IntCounter, register_int_counter};

/// How long upkeep leaves a damaged file alone. Another process may restore it meanwhile.
const RECHECK_AFTER: Duration = Duration::from_mins(1);

pub(crate) static HELD: LazyLock<IntCounter> = LazyLock::new(|| {
    let help =
        "Events put into rejects because a damaged file kept them from being checked for repeats";
    register_int_counter!("esm_events_held_total", help).expect("the name is free")
});

/// The files that this process has lately found damaged, by name.
pub(crate) struct KnownDamage {
    clock: Clock,
    found: Mutex<HashMap<String, Instant>>,
}

impl KnownDamage {
    pub(crate) fn new(clock: &Clock) -> Self {
        Self {
            clock: clock.clone(),
            found: Mutex::default(),
        }
    }

    pub(crate) fn includes(&self, file: &DataFile) -> bool {
        let mut found = self.found.lock();
        found.retain(|_, when| self.clock.since(*when) < RECHECK_AFTER);
        found.contains_key(file.name())
    }

    /// Notes the damage to a file of `table` that `error` tells of. Any other error is returned.
    pub(crate) fn note(&self, table: &Table, error: anyhow::Error) -> Result<Damage> {
        let Some(damage) = table.damage_in(&error)?.cloned() else {
            return Err(error);
        };
        self.found
            .lock()
            .entry(damage.name().to_owned())
            .or_insert(self.clock.instant());
        Ok(damage)
    }

    /// Like [`parallel::for_each`] over files of `table`, but damage is returned only once all else is done.
    pub(crate) fn for_each<T>(
        &self,
        table: &Table,
        threads: usize,
        items: impl Iterator<Item = T> + Send,
        work: impl Fn(T) -> Result<()> + Sync,
    ) -> Result<()> {
        let first = Mutex::new(None);
        parallel::for_each(threads, items, |item| {
            work(item).or_else(|error| {
                let damage = self.note(table, error)?;
                first.lock().get_or_insert(damage);
                anyhow::Ok(())
            })
        })?;
        first
            .into_inner()
            .map_or(Ok(()), |damage| Err(damage.into()))
    }
}
