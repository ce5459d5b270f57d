//! `daily` and `monthly`: a file for each month, rewritten when that month's events change.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use arrow::array::{AsArray, Date32Array, RecordBatch, StringArray};
use arrow::compute::kernels::cmp::eq;
use arrow::compute::{
    SortColumn, filter_record_batch, lexsort_to_indices, nullif, take_record_batch,
};
use arrow::datatypes::TimestampSecondType;
use chrono::{NaiveDate, NaiveTime};
use esm_lake::{Change, Damage, DataFile, REPAIR_POSITION, Snapshot, Table};
use esm_schemas::{Field, Grain, tables};
use esm_time::calendar::{self, Calendar};
use esm_time::seconds::DAY;
use fail::fail_point;

use crate::{AggregateError, Query, Warehouse};

/// The position in a summary that says which version of `events` it was derived from.
pub(crate) const EVENTS_VERSION: &str = "esm.events";
const MONTH_TAG: &str = "esm.month";
pub(super) const SOURCE_TAG: &str = "esm.source";

/// What `events` holds for one month.
pub(super) struct Month {
    pub(super) start: NaiveDate,
    times: Range<i64>,
    rows: u64,
    version: u64,
}

impl Month {
    /// Changes with the month's events and with the summary's columns, but not with a compaction.
    fn source(&self) -> String {
        format!(
            "{} rows, version {}, {} metrics",
            self.rows,
            self.version,
            tables::summary_metrics().len()
        )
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
                // There are two only after an entry of the log was lost.
                let stored = base
                    .files()
                    .filter(|file| month.is_in(file))
                    .max_by_key(|file| file.version());
                if let Some(file) =
                    stored.filter(|file| month.is_current_in(file) && may_keep(file))
                {
                    kept.push(file.name());
                    continue;
                }
                match self.aggregate(&events, &self.summary_query(&month, grain)) {
                    Ok(rows) => {
                        let label = month.start.format("%Y-%m").to_string();
                        let file = table.write(&label, &[summary_rows(&rows, &month, grain)?])?;
                        change.add.push(
                            file.with_tag(MONTH_TAG, month.start)
                                .with_tag(SOURCE_TAG, month.source()),
                        );
                    }
                    Err(error) => {
                        first_failure.get_or_insert(match error {
                            AggregateError::Failed(error) => {
                                self.damaged().note(self.events(), error)?.into()
                            }
                            other => other.into_cause(),
                        });
                        kept.extend(stored.map(|file| file.name()));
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
                    rows: 0,
                    version: 0,
                });
                month.times = month.times.start.min(first)..month.times.end.max(last + 1);
                month.rows += file.rows();
                month.version = month.version.max(file.version());
                start = Grain::Month.next(start);
            }
        }
        months.into_values().collect()
    }

    pub(super) fn summary_query(&self, month: &Month, grain: Grain) -> Query {
        let group_by = vec![Field::REQUESTOR_ID.into(), Field::MVPD.into()];
        Query {
            grain: Some(grain),
            range: month.times.clone(),
            group_by,
            ..Query::new(self.lake().zone(), tables::summary_metrics())
        }
    }
}

/// The month's rows of an aggregate, sorted, in the summary's schema.
pub(super) fn summary_rows(
    aggregate: &RecordBatch,
    month: &Month,
    grain: Grain,
) -> Result<RecordBatch> {
    let start = month.start.and_time(NaiveTime::MIN);
    let within = start.and_utc().timestamp()..Grain::Month.next(start).and_utc().timestamp();
    let buckets = aggregate
        .column(0)
        .as_primitive::<TimestampSecondType>()
        .values();
    let mut columns = aggregate.columns().to_vec();
    columns[0] = Arc::new(Date32Array::from_iter_values(
        buckets.iter().map(|seconds| (seconds / DAY) as i32),
    ));
    columns[2] = nullif(
        &columns[2],
        &eq(&columns[2], &StringArray::new_scalar(Field::MVPD.missing()))?,
    )?;
    let rows = RecordBatch::try_new(tables::summary(grain), columns)?;
    let rows = filter_record_batch(
        &rows,
        &buckets
            .iter()
            .map(|bucket| Some(within.contains(bucket)))
            .collect(),
    )?;
    let keys: Vec<_> = rows.columns()[..3]
        .iter()
        .map(|values| SortColumn {
            values: values.clone(),
            options: None,
        })
        .collect();
    Ok(take_record_batch(&rows, &lexsort_to_indices(&keys, None)?)?)
}
