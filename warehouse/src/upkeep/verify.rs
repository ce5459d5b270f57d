//! Recounts `events`, and compares the log's statistics, the index and the summaries with it.
//!
//! A run can outlast the grace of the files that it began with. So each day and each month is verified
//! at a snapshot of its own, and again if compaction deletes one of its files meanwhile.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use arrow::array::AsArray;
use arrow::compute::concat_batches;
use arrow::datatypes::TimestampMicrosecondType;
use chrono::NaiveDate;
use esm_lake::{Damage, DataFile, Snapshot, Table};
use esm_schemas::Grain;
use esm_tasks::parallel;
use esm_time::calendar::{self, Calendar};
use parking_lot::Mutex;

use super::mode::THREADS;
use super::summary::{SOURCE_TAG, Summary, share_of};
use crate::count::Method;
use crate::load::{KEY_COLUMNS, event_keys};
use crate::{AggregateError, Warehouse};

/// The most keys held at once. A larger day is searched for repeats in several passes.
const KEYS_PER_PASS: u64 = 16 << 20;
/// How often a day or a month is verified while its files keep being replaced.
const TRIES: usize = 5;

type Files = Vec<Arc<DataFile>>;

impl Warehouse {
    /// A line for each difference. What is merely not derived yet is none: reports do not need it.
    pub fn verify(&self) -> Result<Vec<String>> {
        let differences = Mutex::new(Vec::new());
        parallel::for_each(
            THREADS,
            self.days(&*self.events().snapshot()?).into_keys(),
            |day| {
                let mut verified = HashSet::new();
                let what = format!("events of {}", calendar::date(day));
                let found = self.until_stable(&what, self.events(), |found| {
                    self.verify_day(day, &mut verified, found)
                })?;
                differences.lock().extend(found);
                anyhow::Ok(())
            },
        )?;
        let mut differences = differences.into_inner();
        for file in self.rejects().snapshot()?.files() {
            differences.extend(
                self.rejects()
                    .check_file(file)?
                    .map(|damage| damage.to_string()),
            );
        }
        differences.extend(
            Damage::ignore(self.unfinished_repairs())?
                .iter()
                .flatten()
                .map(ToString::to_string),
        );

        for (table, grain) in self.summaries() {
            let name = if grain == Grain::Day {
                "daily"
            } else {
                "monthly"
            };
            let summary = table.snapshot()?;
            let strays = summary
                .files()
                .filter(|file| file.tag(SOURCE_TAG).is_none());
            differences.extend(
                strays.map(|file| format!("{name}/{}: not derived from events", file.name())),
            );
            for month in self.months(&*self.events().snapshot()?) {
                let what = format!("{name} for {}", month.start.format("%Y-%m"));
                differences.extend(self.until_stable(&what, table, |found| {
                    self.verify_month((table, name, grain), month.start, found)
                })?);
            }
        }
        differences.sort();
        differences.dedup();
        Ok(differences)
    }

    /// Runs `verify` again while it meets a file that has been superseded and deleted.
    fn until_stable(
        &self,
        what: &str,
        table: &Table,
        mut verify: impl FnMut(&mut Vec<String>) -> Result<()>,
    ) -> Result<Vec<String>> {
        let mut found = Vec::new();
        for _ in 0..TRIES {
            let error = match verify(&mut found) {
                Ok(()) => return Ok(found),
                Err(error) if error.is::<Damage>() => error,
                Err(error) => return Err(error),
            };
            if let Some(damage) = table
                .damage_in(&error)?
                .or(self.events().damage_in(&error)?)
            {
                found.push(damage.to_string());
                return Ok(found);
            }
        }
        tracing::warn!(
            "{what} changed faster than it could be read, so not all of it was compared"
        );
        Ok(found)
    }

    /// The files by the day on which they start.
    pub(crate) fn days(&self, snapshot: &Snapshot) -> BTreeMap<i32, Files> {
        let mut calendar = Calendar::new(self.lake().zone());
        let mut days = BTreeMap::<i32, Files>::new();
        for file in snapshot.files() {
            days.entry(calendar.day(*file.times().start()))
                .or_default()
                .push(file.clone());
        }
        days
    }

    /// `verified` names the files that an earlier try has already compared.
    fn verify_day(
        &self,
        day: i32,
        verified: &mut HashSet<String>,
        found: &mut Vec<String>,
    ) -> Result<()> {
        let files = self
            .days(&*self.events().snapshot()?)
            .remove(&day)
            .unwrap_or_default();
        let date = calendar::date(day);
        for file in &files {
            if !verified.contains(file.name()) {
                fail::fail_point!("verify-file");
                self.events().open_file(file)?.check()?;
                found.extend(
                    self.verify_statistics(file)?
                        .map(|difference| format!("events of {date}: {difference}")),
                );
                found.extend(self.index().verify(self.events(), file)?);
                verified.insert(file.name().to_owned());
            }
        }
        match self.count_repeats(&files)? {
            0 => {}
            repeats => found.push(format!("events of {date}: {repeats} are repeats")),
        }
        Ok(())
    }

    fn verify_statistics(&self, file: &DataFile) -> Result<Option<String>> {
        let (mut rows, name) = (0, file.name());
        for batch in self.events().read(file, Some(&["time"]))? {
            let times = batch
                .column(0)
                .as_primitive::<TimestampMicrosecondType>()
                .values();
            if !times.iter().all(|time| file.times().contains(time)) {
                return Ok(Some(format!("{name} has times beyond those in the log")));
            }
            rows += times.len() as u64;
        }
        Ok((rows != file.rows())
            .then(|| format!("{name} has {rows} rows, and the log says {}", file.rows())))
    }

    pub(crate) fn count_repeats(&self, files: &Files) -> Result<usize> {
        let passes = files
            .iter()
            .map(|file| file.rows())
            .sum::<u64>()
            .div_ceil(KEYS_PER_PASS);
        let mut repeats = 0;
        for pass in 0..passes {
            let mut keys = Vec::new();
            for file in files {
                for batch in self.events().read(file, Some(KEY_COLUMNS))? {
                    keys.extend(
                        event_keys(&batch)
                            .into_iter()
                            .filter(|&key| key as u64 % passes == pass),
                    );
                }
            }
            keys.sort_unstable();
            repeats += keys.windows(2).filter(|pair| pair[0] == pair[1]).count();
        }
        Ok(repeats)
    }

    fn verify_month(
        &self,
        (table, name, grain): (&Table, &str, Grain),
        start: NaiveDate,
        found: &mut Vec<String>,
    ) -> Result<()> {
        let (summary, events) = (table.snapshot()?, self.events().snapshot()?);
        let Some(month) = self
            .months(&events)
            .into_iter()
            .find(|month| month.start == start)
        else {
            return Ok(());
        };
        let files: Vec<_> = summary
            .files()
            .filter(|file| month.is_current_in(file))
            .collect();
        if files.is_empty() {
            tracing::warn!(
                "{name} is behind for {}, so it was not compared; `esm compact` updates it",
                start.format("%Y-%m")
            );
        }
        let counter = Summary {
            warehouse: self,
            table,
            grain,
            events: &events,
            month: &month,
        };
        for file in files {
            let stored = concat_batches(&table.schema(), &table.read(file, None)?)?;
            let method = Method {
                is_recount: true,
                share: share_of(file),
                ..Method::default()
            };
            if stored != counter.count(method).map_err(AggregateError::into_cause)? {
                found.push(format!(
                    "{name}/{}: it differs from a recount of events",
                    file.name()
                ));
            }
        }
        Ok(())
    }
}
