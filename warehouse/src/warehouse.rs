//! The open tables of one data directory, with the caches that this process keeps over them.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use esm_lake::{Lake, Table};
use esm_schemas::{Grain, tables};
use esm_time::Clock;
use serde::Deserialize;

use crate::count::Caches;
use crate::damage::{HELD, KnownDamage};
use crate::index::Index;
use crate::load::DedupIndex;

/// The `[storage]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// How long a superseded file stays. It must be longer than any query, outside ones too.
    #[serde(with = "humantime_serde")]
    pub grace: Duration,
    /// The memory for parts of the index. What is derived from those, such as merged ids, takes up to half as much again.
    pub cache_mib: usize,
    /// The local disk for parts of the index that were fetched from S3.
    pub disk_cache_mib: u64,
    /// The memory for the ids of one report. With less, it counts them in more passes.
    pub users_mib: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            grace: Duration::from_mins(15),
            cache_mib: 1024,
            disk_cache_mib: 8192,
            users_mib: 512,
        }
    }
}

impl Options {
    pub(crate) fn users_bytes(&self) -> usize {
        self.users_mib.saturating_mul(1 << 20)
    }
}

/// Cheap to clone. Any number of them, in any number of processes, may work on one data directory.
#[derive(Clone)]
pub struct Warehouse(Arc<Parts>);

struct Parts {
    lake: Lake,
    options: Options,
    events: Table,
    rejects: Table,
    daily: Table,
    monthly: Table,
    index: Index,
    caches: Caches,
    dedup: DedupIndex,
    damaged: KnownDamage,
}

/// A table of records that has no log, though the table that is made after it has one.
fn lost_table(lake: &Lake) -> Result<Option<&'static str>> {
    for (table, next) in [("events", "rejects"), ("rejects", "daily")] {
        // Looked for again, in case another process is making them just now.
        if !lake.has_table(table)? && lake.has_table(next)? && !lake.has_table(table)? {
            return Ok(Some(table));
        }
    }
    Ok(None)
}

impl Warehouse {
    pub fn open(lake: Lake, options: Options) -> Result<Self> {
        // Processes of the first release forget after a week that a file was superseded.
        ensure!(
            options.grace <= Duration::from_hours(6 * 24),
            "storage.grace must be at most 6d"
        );
        let mut retention = lake.retention();
        retention.grace = options.grace;
        let lake = lake.with_retention(retention);
        LazyLock::force(&HELD);
        if let Some(table) = lost_table(&lake)? {
            bail!(
                "the table {table} is gone from {}; run `esm repair`",
                lake.location()
            );
        }
        let warehouse = Self(Arc::new(Parts {
            events: lake.table("events", tables::events())?,
            rejects: lake.table_even_if_damaged("rejects", tables::rejects())?,
            daily: lake.derived_table("daily", tables::summary(Grain::Day))?,
            monthly: lake.derived_table("monthly", tables::summary(Grain::Month))?,
            index: Index::new(
                &lake,
                options.cache_mib.saturating_mul(1 << 20),
                options.disk_cache_mib.saturating_mul(1 << 20),
            ),
            caches: Caches::new(options.cache_mib.saturating_mul(1 << 20) / 2),
            dedup: DedupIndex::default(),
            damaged: KnownDamage::new(lake.clock()),
            lake,
            options,
        }));
        if let Err(error) = warehouse.summarize_if_lost() {
            tracing::warn!("daily and monthly are wrong until they are derived again: {error:#}");
        }
        Ok(warehouse)
    }

    pub fn lake(&self) -> &Lake {
        &self.0.lake
    }

    pub fn clock(&self) -> &Clock {
        self.0.lake.clock()
    }

    pub fn options(&self) -> &Options {
        &self.0.options
    }

    pub fn events(&self) -> &Table {
        &self.0.events
    }

    pub fn rejects(&self) -> &Table {
        &self.0.rejects
    }

    pub fn daily(&self) -> &Table {
        &self.0.daily
    }

    pub fn monthly(&self) -> &Table {
        &self.0.monthly
    }

    /// Waits a random time after a lost race for a commit, so that the writers do not collide again.
    pub(crate) fn back_off(&self, tries: u32) {
        if tries > 1 {
            let longest = Duration::from_millis(2 << tries.min(7));
            self.clock().sleep(longest.mul_f64(self.lake().jitter()));
        }
    }

    pub(crate) fn damaged(&self) -> &KnownDamage {
        &self.0.damaged
    }

    pub(crate) fn index(&self) -> &Index {
        &self.0.index
    }

    pub(crate) fn caches(&self) -> &Caches {
        &self.0.caches
    }

    pub(crate) fn dedup(&self) -> &DedupIndex {
        &self.0.dedup
    }
}
