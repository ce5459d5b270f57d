//! `daily` and `monthly`: a file for each month, rewritten when that month's events change.
//!
//! New events are counted by themselves and added to the stored rows. Their ids are looked up in the month's
//! index, since only those that a row has not seen yet raise its unique count. A month is counted anew only if
//! its newer events can no longer be told from the older. One with too many rows to hold is counted in shares,
//! each of which is a file, and is counted anew at each change.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::RecordBatch;
use chrono::NaiveDate;
use esm_lake::{Change, Damage, DataFile, REPAIR_POSITION, Snapshot, Table};
use esm_schemas::{Field, Grain, tables};
use esm_time::calendar::{self, Calendar};
use fail::fail_point;

use super::summary_rows::{add_rows, summary_rows};
use crate::count::Method;
use crate::{AggregateError, Query, Warehouse};

/// The position in a summary that says which version of `events` it was derived from.
pub(crate) const EVENTS_VERSION: &str = "esm.events";
const MONTH_TAG: &str = "esm.month";
pub(super) const SOURCE_TAG: &str = "esm.source";
/// Such as `2/16`. A file without it has the whole month.
const SHARE_TAG: &str = "esm.share";
/// The memory for counting one share.
const SHARE_BYTES: usize = if cfg!(test) { 200 << 10 } else { 128 << 20 };
const MAX_SHARES: u64 = 1 << 16;

/// Which [share](Method::share) of its month a file has.
pub(super) fn share_of(file: &DataFile) -> Option<(u64, u64)> {
    let (share, shares) = file.tag(SHARE_TAG)?.split_once('/')?;
    share.parse().ok().zip(shares.parse().ok())
}

/// Changes with a month's events and with the summary's columns, but not with a compaction.
fn source(rows: u64, version: u64) -> String {
    format!(
        "{rows} rows, version {version}, {} metrics",
        tables::summary_metrics().len()
    )
}

/// What `events` holds for one month.
pub(super) struct Month {
    pub(super) start: NaiveDate,
    times: Range<i64>,
    /// The rows that arrived in each version of the table.
    rows: BTreeMap<u64, u64>,
}

impl Month {
    fn source(&self) -> String {
        source(
            self.rows.values().sum(),
            self.rows.keys().last().copied().unwrap_or(0),
        )
    }

    /// The version up to which the file has counted the month's events, if those are still files of their own.
    fn version_in(&self, file: &DataFile) -> Option<u64> {
        let mut total = 0;
        self.rows.iter().find_map(|(&version, rows)| {
            total += rows;
            (file.tag(SOURCE_TAG) == Some(&source(total, version))).then_some(version)
        })
    }

    fn is_in(&self, file: &DataFile) -> bool {
        file.tag(MONTH_TAG) == Some(&self.start.to_string())
    }

    pub(super) fn is_current_in(&self, file: &DataFile) -> bool {
        self.is_in(file) && file.tag(SOURCE_TAG) == Some(&self.source())
    }
}

impl Warehouse {
    /// Brings `daily` and `monthly` up to date with `events`.
    pub fn summarize(&self) -> Result<()> {
        self.update_summaries(&|_| true)
    }

    /// Summarizes if an entry of the log of `daily` or `monthly` was lost, and has left them wrong.
    pub(crate) fn summarize_if_lost(&self) -> Result<()> {
        match self.daily().snapshot()?.needs_repair() || self.monthly().snapshot()?.needs_repair() {
            true => self.summarize(),
            false => Ok(()),
        }
    }

    pub(super) fn summarize_anew(&self) -> Result<()> {
        self.update_summaries(&|_| false)
    }

    /// Reads every file of `daily` and `monthly`, and derives the damaged ones again. Returns what it found.
    pub fn repair_summaries(&self) -> Result<Vec<Damage>> {
        let found = self.damaged_summaries()?;
        for damage in &found {
            tracing::warn!("{} is {}, and is made again", damage.path(), damage.state());
        }
        if !found.is_empty() {
            self.update_summaries(&|file| found.iter().all(|damage| damage.name() != file.name()))?;
        }
        Ok(found)
    }

    pub(crate) fn damaged_summaries(&self) -> Result<Vec<Damage>> {
        let mut found = Vec::new();
        for (table, _) in self.summaries() {
            for file in table.snapshot()?.files() {
                found.extend(table.check_file(file)?);
            }
        }
        Ok(found)
    }

    fn update_summaries(&self, may_keep: &dyn Fn(&DataFile) -> bool) -> Result<()> {
        let [daily, monthly] = self
            .summaries()
            .map(|(table, grain)| self.update_summary(table, grain, may_keep));
        daily.and(monthly)
    }

    /// The versions of `events` that `daily` and `monthly` were last derived from.
    pub(super) fn summarized_versions(&self) -> Result<Vec<u64>> {
        let versions = self.summaries().map(|(table, _)| {
            Ok(table
                .snapshot()?
                .position(EVENTS_VERSION)
                .unwrap_or(0)
                .unsigned_abs())
        });
        versions.into_iter().collect()
    }

    pub(super) fn summaries(&self) -> [(&Table, Grain); 2] {
        [(self.daily(), Grain::Day), (self.monthly(), Grain::Month)]
    }

    /// A month that cannot be counted keeps its old figures. Its error is returned after the others are done.
    fn update_summary(
        &self,
        table: &Table,
        grain: Grain,
        may_keep: &dyn Fn(&DataFile) -> bool,
    ) -> Result<()> {
        let mut first_failure = None;
        for tries in 1.. {
            // In this order, and committed on exactly `base`, so older figures never replace newer ones.
            let (base, events) = (table.snapshot()?, self.events().snapshot()?);
            let mut change = Change {
                positions: vec![(EVENTS_VERSION.to_owned(), events.version().try_into()?)],
                ..Change::default()
            };
            let mut kept = Vec::new();
            for month in self.months(&events) {
                // Files of an older commit are left only after an entry of the log was lost.
                let mut stored: Vec<_> = base.files().filter(|file| month.is_in(file)).collect();
                let newest = stored.iter().map(|file| file.version()).max();
                stored.retain(|file| Some(file.version()) == newest);
                let is_usable = !stored.is_empty() && stored.iter().all(|file| may_keep(file));
                if is_usable && month.is_current_in(stored[0]) {
                    kept.extend(stored.iter().map(|file| file.name()));
                    continue;
                }
                let summary = Summary {
                    warehouse: self,
                    table,
                    grain,
                    events: &events,
                    month: &month,
                };
                match summary.update(if is_usable { &stored } else { &[] }) {
                    Ok(files) => change.add.extend(files),
                    Err(error) => {
                        first_failure.get_or_insert(match error {
                            AggregateError::Failed(error) => {
                                self.damaged().note(self.events(), error)?.into()
                            }
                            other => other.into_cause(),
                        });
                        kept.extend(stored.iter().map(|file| file.name()));
                    }
                }
            }
            change.remove = base
                .files()
                .filter(|file| !kept.contains(&file.name()))
                .cloned()
                .collect();
            if base.needs_repair() && first_failure.is_none() {
                change.positions.push((REPAIR_POSITION.to_owned(), 0));
            } else if change.add.is_empty() && change.remove.is_empty() {
                break;
            }
            fail_point!("summary-before-commit");
            if table.commit(&base, &change)?.is_some() {
                break;
            }
            self.back_off(tries);
        }
        first_failure.map_or(Ok(()), Err)
    }

    pub(super) fn months(&self, events: &Snapshot) -> Vec<Month> {
        let mut calendar = Calendar::new(self.lake().zone());
        let mut months = BTreeMap::new();
        let latest = self.clock().micros() + 2 * esm_schemas::MAX_TIME_AHEAD;
        for file in events.files() {
            let (first, last) = (
                esm_schemas::EARLIEST_TIME.max(*file.times().start()),
                *file.times().end(),
            );
            let last = if last == i64::MAX { latest } else { last };
            let mut start = calendar::wall_clock(calendar.bucket(first, Grain::Month));
            while start <= calendar::wall_clock(calendar.bucket(last, Grain::Month)) {
                let month = months.entry(start).or_insert(Month {
                    start: start.date(),
                    times: first..last + 1,
                    rows: BTreeMap::new(),
                });
                month.times = month.times.start.min(first)..month.times.end.max(last + 1);
                *month.rows.entry(file.version()).or_default() += file.rows();
                start = Grain::Month.next(start);
            }
        }
        months.into_values().collect()
    }
}

/// One month of `daily` or `monthly`, at one snapshot of `events`.
pub(super) struct Summary<'a> {
    pub(super) warehouse: &'a Warehouse,
    pub(super) table: &'a Table,
    pub(super) grain: Grain,
    pub(super) events: &'a Snapshot,
    pub(super) month: &'a Month,
}

impl Summary<'_> {
    pub(super) fn count(&self, method: Method) -> Result<RecordBatch, AggregateError> {
        let query = Query {
            grain: Some(self.grain),
            range: self.month.times.clone(),
            group_by: vec![Field::REQUESTOR_ID.into(), Field::MVPD.into()],
            // A recount has the rows of a share that fitted, though perhaps on fewer threads.
            max_bytes: if method.is_recount {
                usize::MAX
            } else {
                SHARE_BYTES
            },
            ..Query::new(self.warehouse.lake().zone(), tables::summary_metrics())
        };
        Ok(summary_rows(
            &self.warehouse.aggregate_by(self.events, &query, method)?,
            self.month.start,
            self.grain,
        )?)
    }

    /// Writes the month's new files.
    fn update(&self, stored: &[&Arc<DataFile>]) -> Result<Vec<DataFile>, AggregateError> {
        if let [file] = stored
            && let Some(rows) = self.add_to(file)?
        {
            return Ok(vec![self.write(rows)?]);
        }
        let mut shares = stored.len().max(1) as u64;
        loop {
            match self.write_shares(shares) {
                Err(AggregateError::TooWide) if shares < MAX_SHARES => shares *= 4,
                outcome => return outcome,
            }
        }
    }

    /// `None` if the month has to be counted anew.
    fn add_to(&self, file: &DataFile) -> Result<Option<RecordBatch>, AggregateError> {
        let Some(since) = self.month.version_in(file) else {
            return Ok(None);
        };
        let added = match self.count(Method {
            since: Some(since),
            ..Method::default()
        }) {
            Err(AggregateError::TooWide) => return Ok(None),
            added => added?,
        };
        let Some(mut rows) = Damage::ignore(self.table.read(file, None))? else {
            return Ok(None);
        };
        rows.push(added);
        let fits = rows
            .iter()
            .map(RecordBatch::get_array_memory_size)
            .sum::<usize>()
            <= SHARE_BYTES;
        Ok(fits.then(|| add_rows(&rows, self.grain)).transpose()?)
    }

    fn write_shares(&self, shares: u64) -> Result<Vec<DataFile>, AggregateError> {
        if shares == 1 {
            return Ok(vec![self.write(self.count(Method::default())?)?]);
        }
        let write = |share| {
            let rows = self.count(Method {
                share: Some((share, shares)),
                ..Method::default()
            })?;
            Ok(self
                .write(rows)?
                .with_tag(SHARE_TAG, format!("{share}/{shares}")))
        };
        (0..shares).map(write).collect()
    }

    fn write(&self, rows: RecordBatch) -> Result<DataFile> {
        let file = self
            .table
            .write(&self.month.start.format("%Y-%m").to_string(), &[rows])?;
        Ok(file
            .with_tag(MONTH_TAG, self.month.start)
            .with_tag(SOURCE_TAG, self.month.source()))
    }
}
