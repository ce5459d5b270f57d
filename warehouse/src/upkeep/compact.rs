//! Merges small files. Only files of like size are merged while events are coming, so that each
//! row is rewritten a few times rather than once for every commit.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arrow::array::{AsArray, RecordBatch};
use arrow::compute::interleave_record_batch;
use arrow::datatypes::TimestampMicrosecondType;
use esm_lake::{Change, DataFile, Lake, Table};
use esm_time::calendar::{self, Calendar};
use fail::fail_point;

use super::mode::Mode;
use crate::Warehouse;
use crate::load::files::{GROUP_ROWS, fullness, is_full, write_file};

/// How many files of like size wait for a merge.
const FAN_IN: usize = 8;
/// The most files in one merge.
const MAX_SOURCES: usize = 500;

type Files = Vec<Arc<DataFile>>;

impl Warehouse {
    pub(super) fn merge_files(&self, mode: Mode) -> Result<()> {
        let mut calendar = Calendar::new(self.lake().zone());
        let mut days = BTreeMap::<_, Files>::new();
        // Summaries are updated from the files that are newer than they are, so those are kept apart.
        let summarized = if mode == Mode::Full {
            Vec::new()
        } else {
            self.summarized_versions()?
        };
        let age = |file: &DataFile| {
            summarized
                .iter()
                .filter(|version| **version < file.version())
                .count()
        };
        for file in self.events().snapshot()?.files() {
            let day = calendar.day(*file.times().start());
            // Another program may have written a file of several days; it is left as it is.
            if day == calendar.day(*file.times().end()) && !self.damaged().includes(file) {
                days.entry((day, age(file))).or_default().push(file.clone());
            }
        }
        let mut merges: Vec<_> = days
            .into_iter()
            .flat_map(|((day, _), files)| {
                plan(files, mode).into_iter().map(move |merge| (day, merge))
            })
            .collect();
        // Today first: it is what reports ask for, and where files pile up.
        merges.reverse();
        let events = self.damaged().for_each(
            self.events(),
            mode.threads(),
            merges.into_iter(),
            |(day, sources)| {
                self.merge(
                    self.events(),
                    &calendar::date(day).to_string(),
                    sources,
                    |file, batches| self.index().store_or_warn(file, batches),
                )
            },
        );

        let rejects = self.rejects().snapshot()?;
        let rejects = rejects
            .files()
            .filter(|file| !self.damaged().includes(file))
            .cloned()
            .collect();
        let merge = |sources| self.merge(self.rejects(), "rejects", sources, |_, _| ());
        events.and(self.damaged().for_each(
            self.rejects(),
            1,
            plan(rejects, mode).into_iter(),
            merge,
        ))
    }

    /// Replaces `sources` by one file, unless another process has replaced any of them.
    fn merge(
        &self,
        table: &Table,
        label: &str,
        sources: Files,
        derive: impl Fn(&DataFile, &[RecordBatch]),
    ) -> Result<()> {
        let all_live = || {
            table.snapshot().map(|snapshot| {
                Some(snapshot)
                    .filter(|snapshot| sources.iter().all(|file| snapshot.has_file(file.name())))
            })
        };
        if all_live()?.is_none() {
            return Ok(());
        }
        let batches = read_by_time(self.lake(), table, &sources)?;
        let merged = write_file(table, label, &batches)?;
        derive(&merged, &batches);
        drop(batches);
        fail_point!("compact-before-commit");

        let change = Change {
            add: vec![merged],
            remove: sources.clone(),
            is_compaction: true,
            ..Change::default()
        };
        let mut tries = 0;
        while let Some(snapshot) = all_live()? {
            if table.commit(&snapshot, &change)?.is_some() {
                return Ok(());
            }
            tries += 1;
            self.back_off(tries);
        }

        Ok(())
    }
}

/// Which of the files to merge with which.
fn plan(mut files: Files, mode: Mode) -> Vec<Files> {
    let is_settled = files.iter().all(|file| mode.is_settled(file));
    files.retain(|file| !is_full(file));
    files.sort_unstable_by_key(|file| *file.times().start());
    let mut tiers = BTreeMap::<u32, Files>::new();
    for file in files {
        let tier = if is_settled {
            0
        } else {
            file.rows().max(512).ilog(FAN_IN as u64)
        };
        tiers.entry(tier).or_default().push(file);
    }

    let mut merges = Vec::new();
    for files in tiers
        .into_values()
        .filter(|files| is_settled || files.len() >= FAN_IN)
    {
        let (mut merge, mut full) = (Files::new(), 0.0);
        for file in files {
            if full + fullness(&file) > 1.0 || merge.len() == MAX_SOURCES {
                merges.push(std::mem::take(&mut merge));
                full = 0.0;
            }
            full += fullness(&file);
            merge.push(file);
        }
        merges.push(merge);
    }
    merges.retain(|merge| merge.len() > 1);
    merges
}

fn read_by_time(lake: &Lake, table: &Table, files: &Files) -> Result<Vec<RecordBatch>> {
    let schema = table.schema();
    // Opening a small file reads all of it.
    let mut opened = vec![None; files.len()];
    lake.for_each_request(files.iter().zip(&mut opened), |(file, opened)| {
        table.open_file(file).map(|parquet| *opened = Some(parquet))
    })?;
    let mut batches = Vec::new();
    for (file, parquet) in files.iter().zip(opened.into_iter().flatten()) {
        let is_known = parquet
            .schema()
            .fields()
            .iter()
            .all(|column| schema.index_of(column.name()).is_ok());
        ensure!(
            is_known,
            "{} has columns that this esm does not know and would lose; upgrade esm",
            file.name()
        );
        for group in 0..parquet.groups() {
            batches.push(parquet.read(group, &schema)?);
        }
    }
    let time = schema
        .fields()
        .iter()
        .position(|column| *column.data_type() == esm_schemas::tables::timestamp())
        .context("no time column")?;
    let mut order = Vec::new();
    for (index, batch) in batches.iter().enumerate() {
        let times = batch
            .column(time)
            .as_primitive::<TimestampMicrosecondType>()
            .values();
        order.extend(
            times
                .iter()
                .enumerate()
                .map(|(row, &time)| (time, index as u32, row as u32)),
        );
    }
    order.sort();
    let batches: Vec<_> = batches.iter().collect();
    let gather = |rows: &[(i64, u32, u32)]| {
        let places: Vec<_> = rows
            .iter()
            .map(|&(_, batch, row)| (batch as usize, row as usize))
            .collect();
        Ok(interleave_record_batch(&batches, &places)?)
    };
    order.chunks(GROUP_ROWS).map(gather).collect()
}
