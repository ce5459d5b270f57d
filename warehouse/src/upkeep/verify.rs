//! Recounts `events`, and compares the log's statistics, the rollups and the summaries with it.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;

use anyhow::{Result, ensure};
use arrow::array::AsArray;
use arrow::compute::concat_batches;
use arrow::datatypes::TimestampMicrosecondType;
use esm_lake::{DataFile, Snapshot, Table};
use esm_schemas::Grain;
use esm_tasks::parallel;
use esm_time::calendar::{self, Calendar};
use parking_lot::Mutex;

use super::mode::THREADS;
use super::summary::{SOURCE_TAG, summary_rows};
use crate::Warehouse;
use crate::load::{KEY_COLUMNS, event_keys};

/// The most keys held at once. A larger day is searched for repeats in several passes.
const KEYS_PER_PASS: u64 = 16 << 20;

impl Warehouse {
    /// A line for each difference. Data that is not derived yet is not a difference: reports do not need
    /// it.
    pub fn verify(&self) -> Result<Vec<String>> {
        let snapshot = self.events().snapshot()?;
        let mut calendar = Calendar::new(self.lake().zone());
        let mut days = BTreeMap::<i32, Vec<&Arc<DataFile>>>::new();
        snapshot.files().for_each(|file| {
            days.entry(calendar.day(*file.times().start()))
                .or_default()
                .push(file)
        });

        let differences = Mutex::new(Vec::new());
        let Ok(()) = parallel::for_each(THREADS, days.iter(), |(day, files)| {
            let found = self.verify_day(files).unwrap_or_else(|error| {
                vec![format!("events of {}: {error:#}", calendar::date(*day))]
            });
            differences.lock().extend(found);
            Ok::<(), Infallible>(())
        });
        let mut differences = differences.into_inner();
        differences.sort();
        for (table, grain) in self.summaries() {
            differences.extend(self.verify_summary(table, grain, &snapshot)?);
        }
        Ok(differences)
    }

    fn verify_day(&self, files: &[&Arc<DataFile>]) -> Result<Vec<String>> {
        let passes = files
            .iter()
            .map(|file| file.rows())
            .sum::<u64>()
            .div_ceil(KEYS_PER_PASS)
            .max(1);
        for pass in 0..passes {
            let mut keys = Vec::new();
            for file in files {
                let mut rows = 0;
                for batch in self.events().read(file, Some(KEY_COLUMNS))? {
                    let times = batch
                        .column(0)
                        .as_primitive::<TimestampMicrosecondType>()
                        .values();
                    ensure!(
                        times.iter().all(|time| file.times().contains(time)),
                        "{} has times beyond those in the log",
                        file.name()
                    );
                    rows += batch.num_rows() as u64;
                    keys.extend(
                        event_keys(&batch)
                            .into_iter()
                            .filter(|&key| key as u64 % passes == pass),
                    );
                }
                ensure!(
                    rows == file.rows(),
                    "{} has {rows} rows, and the log says {}",
                    file.name(),
                    file.rows()
                );
            }
            keys.sort_unstable();
            let repeats = keys.windows(2).filter(|pair| pair[0] == pair[1]).count();
            ensure!(repeats == 0, "{repeats} are repeats");
        }
        let rollups = files
            .iter()
            .map(|file| self.rollups().verify(self.events(), file));
        Ok(rollups.collect::<Result<Vec<_>>>()?.concat())
    }

    fn verify_summary(
        &self,
        table: &Table,
        grain: Grain,
        events: &Snapshot,
    ) -> Result<Vec<String>> {
        let name = if grain == Grain::Day {
            "daily"
        } else {
            "monthly"
        };
        let (summary, months) = (table.snapshot()?, self.months(events));
        let is_stray = |file: &&Arc<DataFile>| file.tag(SOURCE_TAG).is_none();
        let mut differences: Vec<_> = summary
            .files()
            .filter(is_stray)
            .map(|file| format!("{name}/{}: not derived from events", file.name()))
            .collect();
        for month in &months {
            let Some(file) = summary.files().find(|file| month.is_current_in(file)) else {
                tracing::warn!(
                    "{name} is behind for {}, so it was not compared; `esm compact` updates it",
                    month.start.format("%Y-%m")
                );
                continue;
            };
            let compare = || -> Result<()> {
                let expected = summary_rows(
                    &self.recount(events, &self.summary_query(month, grain))?,
                    month,
                    grain,
                )?;
                ensure!(
                    concat_batches(&table.schema(), &table.read(file, None)?)? == expected,
                    "it differs from a recount of events"
                );
                Ok(())
            };
            differences.extend(
                compare()
                    .err()
                    .map(|error| format!("{name}/{}: {error:#}", file.name())),
            );
        }
        Ok(differences)
    }
}
