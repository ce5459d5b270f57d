//! Runs a query: picks for each file a rollup or a scan, and merges the results.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use anyhow::{Context, Result, anyhow};
use arrow::array::{AsArray, RecordBatch};
use arrow::compute::concat_batches;
use arrow::datatypes::TimestampMicrosecondType;
use esm_lake::{DataFile, Snapshot};
use esm_schemas::{Field, Grain, Kinds, Sum};
use esm_tasks::{catch_panic, parallel};
use esm_time::calendar::Calendar;
use esm_time::micros::{DAY, MINUTE};
use parking_lot::Mutex;

use super::build::build;
use super::cube::{Labels, Part, distinct};
use super::interner::{Dictionary, Interner};
use super::merge::{Merger, PartialAggregate, retain};
use super::rollups::{Cache, covering_rollup};
use super::scan::{Scan, columns_for};
use super::time_ranges::split_by_time;
use super::{AggregateError, Query, metrics};
use crate::Warehouse;

/// How far back a starting server loads rollups: a dashboard's 30 days, and the 30 before them.
const WARM_DAYS: i64 = 62;
/// How much the sets of a query may grow before their duplicates are removed.
const FOLD_BYTES: usize = 128 << 20;

impl Warehouse {
    /// The exact group-by over `snapshot` of `events`, in no order.
    ///
    /// Its columns are [`BUCKET`](super::BUCKET) if a grain is given, then the dimensions and the
    /// metrics under their names in tables. A dimension is never null: it has its placeholder
    /// (`Dimension::missing`). Without any grouping there is always one row.
    pub fn aggregate(
        &self,
        snapshot: &Snapshot,
        query: &Query,
    ) -> Result<RecordBatch, AggregateError> {
        self.aggregate_by_range(snapshot, query, true)
    }

    #[deprecated(note = "renamed to `aggregate`")]
    pub fn tally(&self, snapshot: &Snapshot, query: &Query) -> Result<RecordBatch, AggregateError> {
        self.aggregate(snapshot, query)
    }

    /// Like [`aggregate`](Self::aggregate), but from `events` alone.
    pub(crate) fn recount(
        &self,
        snapshot: &Snapshot,
        query: &Query,
    ) -> Result<RecordBatch, AggregateError> {
        self.aggregate_by_range(snapshot, query, false)
    }

    fn aggregate_by_range(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        use_rollups: bool,
    ) -> Result<RecordBatch, AggregateError> {
        let files = snapshot
            .files()
            .map(|file| &**file)
            .filter(|file| query.overlaps(&file.times()));
        let (mut batches, mut bytes_left) = (Vec::new(), query.max_bytes);
        for files in split_by_time(files.collect(), query) {
            let run = || Aggregation::new(self, query, use_rollups, bytes_left).run(&files);
            // The dictionary may be full of users that earlier queries needed and this one does not.
            let batch = run().or_else(|error| {
                if matches!(error, AggregateError::TooManyUsers) {
                    run()
                } else {
                    Err(error)
                }
            })?;
            bytes_left = bytes_left.saturating_sub(2 * batch.get_array_memory_size());
            batches.push(batch);
        }
        Ok(concat_batches(&batches[0].schema(), &batches).map_err(anyhow::Error::from)?)
    }

    /// Loads the newest rollups into memory, so that a server's first report is as fast as the rest.
    pub fn warm(&self) {
        let warm = || -> Result<()> {
            let snapshot = self.events().snapshot()?;
            let mut files: Vec<&DataFile> = snapshot.files().map(|file| &**file).collect();
            files.sort_unstable_by_key(|file| std::cmp::Reverse(*file.times().end()));
            let oldest = files
                .first()
                .map_or(0, |newest| newest.times().end() - WARM_DAYS * DAY);
            self.rollups().warm(
                self.events(),
                files
                    .into_iter()
                    .take_while(|file| *file.times().end() >= oldest),
            )
        };
        if let Err(error) = warm() {
            tracing::warn!("cannot load rollups ahead of time: {error:#}");
        }
    }
}

struct Aggregation<'a> {
    warehouse: &'a Warehouse,
    query: &'a Query,
    /// The grouped dimensions, then what the metrics are made of.
    parts: Vec<Part>,
    /// `parts`, and the filtered dimensions.
    inputs: Vec<Part>,
    rollup: Option<usize>,
    max_bytes: usize,
    cache: Arc<Cache>,
    /// By field. Users are numbered as in the cache; other members only for this query.
    dictionaries: Vec<Arc<Dictionary>>,
    merger: Mutex<Merger>,
}

impl<'a> Aggregation<'a> {
    fn new(
        warehouse: &'a Warehouse,
        query: &'a Query,
        use_rollups: bool,
        max_bytes: usize,
    ) -> Self {
        let mut measured = Part::of(query.metrics.iter().copied(), query.approx);
        if measured.is_empty() {
            measured.push(Part::Sum(Sum::Events(Kinds::ALL)));
        }
        let parts = distinct(
            query
                .group_by
                .iter()
                .map(|&dimension| Part::Label(dimension))
                .chain(measured.clone()),
        );
        let inputs = distinct(
            query
                .filters
                .iter()
                .map(|filter| Part::Label(filter.dimension))
                .chain(parts.clone()),
        );
        let cache = warehouse.rollups().cache();
        let dictionaries = Field::all()
            .map(|field| {
                if field == Field::USER_ID {
                    cache.users.clone()
                } else {
                    Arc::default()
                }
            })
            .collect();
        let rollup = covering_rollup(&inputs).filter(|_| use_rollups);
        let merger = Mutex::new(Merger::new(&measured));
        Self {
            warehouse,
            query,
            parts,
            inputs,
            rollup,
            max_bytes,
            cache,
            dictionaries,
            merger,
        }
    }

    fn run(self, files: &[&DataFile]) -> Result<RecordBatch, AggregateError> {
        parallel::for_each(usize::MAX, files.iter(), |file| {
            // A file without checksums can be damaged in ways that only show while it is counted.
            catch_panic(|| self.add_file(file)).unwrap_or_else(|cause| {
                Err(anyhow!("cannot count {}: {cause}; run `esm verify`", file.name()).into())
            })
        })?;
        let members = self.members();
        Ok(metrics::to_batch(
            self.merger.into_inner(),
            self.query,
            members,
        )?)
    }

    fn add_file(&self, file: &DataFile) -> Result<(), AggregateError> {
        let Some((rollup, bucket)) = self.rollup.zip(self.sole_bucket(&file.times())) else {
            return self.scan(file);
        };
        let source = (self.warehouse.events(), file);
        let cube = self.warehouse.rollups().load(
            source,
            rollup,
            &self.inputs,
            &self.cache,
            &self.dictionaries,
        )?;
        self.merge(&PartialAggregate::new(
            cube,
            bucket,
            self.query,
            &self.query.filters,
        )?)
    }

    fn used_dictionaries(&self) -> impl Iterator<Item = &Dictionary> {
        let fields = distinct(
            self.parts
                .iter()
                .filter(|part| matches!(part, Part::Set(_)))
                .filter_map(|part| part.member_field()),
        );
        fields
            .into_iter()
            .map(|field| &*self.dictionaries[field.index()])
    }

    /// An upper bound on the member numbers in any set so far.
    fn members(&self) -> usize {
        self.used_dictionaries()
            .map(Dictionary::len)
            .max()
            .unwrap_or(0)
    }

    /// The bucket of rows with these times, if all are within the query's range and in one bucket.
    fn sole_bucket(&self, times: &RangeInclusive<i64>) -> Option<i64> {
        let (first, last) = (*times.start(), *times.end());
        if !self.query.range.contains(&first) || !self.query.range.contains(&last) {
            return None;
        }
        let Some(grain) = self.query.grain else {
            return Some(0);
        };
        let mut calendar = Calendar::new(self.query.zone);
        // When clocks go back, the first and last row can share a bucket that rows between them do not.
        // That cannot happen by day or coarser in the report zone, since a file holds one such day.
        let is_monotonic = calendar.offset(first) <= calendar.offset(last)
            || grain <= Grain::Day && self.query.zone == self.warehouse.lake().zone();
        let bucket = calendar.bucket(first, grain);
        (is_monotonic && bucket == calendar.bucket(last, grain)).then_some(bucket)
    }

    fn scan(&self, file: &DataFile) -> Result<(), AggregateError> {
        let parquet = self.warehouse.events().open_file(file)?;
        for group in 0..parquet.groups() {
            let times = parquet.times(group, "time");
            if self.query.overlaps(&times) {
                let bucket = self.sole_bucket(&times);
                let batch = parquet.read(group, &columns_for(&self.inputs, bucket.is_none()))?;
                self.merge(&self.reduce(&batch, bucket)?)?;
            }
        }
        Ok(())
    }

    fn reduce(&self, batch: &RecordBatch, bucket: Option<i64>) -> Result<PartialAggregate> {
        let batches = std::slice::from_ref(batch);
        let mut scan = Scan::labels(batches, &self.inputs)?;
        let mut rows: Vec<_> = (0..batch.num_rows() as u32).collect();
        let mut parts = self.parts.clone();
        if bucket.is_none() {
            let times = batch
                .column_by_name("time")
                .context("no times")?
                .as_primitive::<TimestampMicrosecondType>()
                .values();
            rows.retain(|&row| self.query.range.contains(&times[row as usize]));
            if let Some(grain) = self.query.grain {
                scan.labels.insert(
                    Part::Bucket,
                    buckets(times, grain, Calendar::new(self.query.zone)),
                );
                parts.insert(0, Part::Bucket);
            }
        }
        for filter in &self.query.filters {
            retain(
                &mut rows,
                scan.labels
                    .get(&Part::Label(filter.dimension))
                    .context("a filter was not scanned")?,
                filter,
            );
        }
        scan.number_members(batches, &self.inputs, &rows)?;
        let cube = build(&scan, &rows, &parts)?.renumber(&parts, &self.dictionaries)?;
        PartialAggregate::new(cube, bucket.unwrap_or(0), self.query, &[])
    }

    fn merge(&self, partial: &PartialAggregate) -> Result<(), AggregateError> {
        let users = &*self.cache.users;
        let (shared, own): (Vec<_>, Vec<_>) = self
            .used_dictionaries()
            .partition(|used| std::ptr::eq(*used, users));
        if !shared.is_empty() && users.size() > self.warehouse.options().users_bytes() {
            self.warehouse.rollups().forget();
            return Err(AggregateError::TooManyUsers);
        }
        let dictionaries: usize = own.into_iter().map(Dictionary::size).sum();
        let mut merger = self.merger.lock();
        merger.add(partial)?;
        merger.fold_beyond(FOLD_BYTES.min(self.max_bytes / 3), self.members());
        if merger.size() + dictionaries > self.max_bytes {
            return Err(AggregateError::TooWide);
        }
        if self.query.cancel.load(Ordering::Relaxed) {
            return Err(AggregateError::Cancelled);
        }
        Ok(())
    }
}

fn buckets(times: &[i64], grain: Grain, mut calendar: Calendar) -> Labels {
    let mut interner = Interner::default();
    // No bucket is shorter than a minute, and rows come in order of time.
    let mut last = (i64::MIN, 0);
    let code = |&time: &i64| {
        let minute = time.div_euclid(MINUTE);
        if minute != last.0 {
            last = (
                minute,
                interner.intern(&calendar.bucket(time, grain).to_le_bytes()),
            );
        }
        last.1
    };
    Labels {
        codes: times.iter().map(code).collect(),
        strings: Arc::new(interner.strings),
    }
}
