//! Runs a query, a range of time after another. A segment that turns out to be damaged starts its range over.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use esm_lake::{DataFile, Snapshot};
use esm_schemas::Measure;
use esm_time::Interval;

use super::distinct::Counter;
use super::metrics::Figures;
use super::plan::{Method, Plan};
use super::rows::Rows;
use super::sources::Finder;
use super::sums::Adder;
use super::time_ranges::split_by_time;
use super::{AggregateError, Query, Substring, keys};
use crate::Warehouse;
use crate::index::Unusable;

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
        self.aggregate_by(snapshot, query, Method::default())
    }

    /// Like [`aggregate`](Self::aggregate), with buckets that may be weeks in place of the query's grain.
    pub fn aggregate_by_interval(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        interval: Option<Interval>,
    ) -> Result<RecordBatch, AggregateError> {
        self.aggregate_by(
            snapshot,
            query,
            Method {
                interval,
                ..Method::default()
            },
        )
    }

    /// Like [`aggregate`](Self::aggregate), of these named measures in place of the query's metrics.
    pub fn aggregate_named(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        measures: &[(String, Measure)],
    ) -> Result<RecordBatch, AggregateError> {
        self.run(snapshot, query, measures, &[], Method::default())
    }

    /// Like [`aggregate_named`](Self::aggregate_named), for SQL. A missing value is the empty string, in the filters too.
    pub fn aggregate_measures(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        measures: &[(String, Measure)],
        substrings: &[Substring],
    ) -> Result<RecordBatch, AggregateError> {
        self.run(
            snapshot,
            query,
            measures,
            substrings,
            Method {
                keeps_nulls: true,
                ..Method::default()
            },
        )
    }

    #[deprecated(note = "renamed to `aggregate`")]
    pub fn tally(&self, snapshot: &Snapshot, query: &Query) -> Result<RecordBatch, AggregateError> {
        self.aggregate(snapshot, query)
    }

    #[deprecated(
        note = "it does nothing: a report reads just the parts of the index that it needs"
    )]
    pub fn warm(&self) {}

    pub(crate) fn aggregate_by(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        method: Method,
    ) -> Result<RecordBatch, AggregateError> {
        let measures: Vec<_> = query
            .metrics
            .iter()
            .map(|metric| (metric.column(), metric.measure))
            .collect();
        self.run(snapshot, query, &measures, &[], method)
    }

    fn run(
        &self,
        snapshot: &Snapshot,
        query: &Query,
        measures: &[(String, Measure)],
        substrings: &[Substring],
        method: Method,
    ) -> Result<RecordBatch, AggregateError> {
        let files = query.files(snapshot);
        let (mut batches, mut query) = (Vec::new(), query.clone());
        for files in split_by_time(files, &query, method) {
            let plan = Plan::new(&query, measures, method)?.narrowed_by(substrings);
            let batch =
                self.despite_damage(&files, |unusable| self.count(&plan, &files, unusable))?;
            query.max_bytes = query
                .max_bytes
                .saturating_sub(2 * batch.get_array_memory_size());
            batches.push(batch);
        }
        Ok(concat_batches(&batches[0].schema(), &batches).map_err(anyhow::Error::from)?)
    }

    /// Runs `attempt` again whenever it meets a damaged segment, with the names of the files whose segments to pass over.
    pub(super) fn despite_damage<T>(
        &self,
        files: &[&DataFile],
        attempt: impl Fn(&HashSet<Arc<str>>) -> Result<T, AggregateError>,
    ) -> Result<T, AggregateError> {
        let mut unusable = HashSet::new();
        loop {
            let error = match attempt(&unusable) {
                Err(AggregateError::Failed(error)) => error,
                outcome => return outcome,
            };
            let name = error.downcast_ref().map(|Unusable(name)| name.clone());
            match files
                .iter()
                .find(|file| Some(file.name()) == name.as_deref())
            {
                Some(file) if unusable.insert(file.name().into()) => {
                    self.index().recover(self.events(), file, &error)
                }
                _ => return Err(error.into()),
            }
        }
    }

    fn count(
        &self,
        plan: &Plan<'_>,
        files: &[&DataFile],
        unusable: &HashSet<Arc<str>>,
    ) -> Result<RecordBatch, AggregateError> {
        let (sources, merges) = Finder::find(self, plan, files, unusable)?;
        let (keys, tables) = keys::number(plan, sources)?;
        let (keys, tables) = (&keys, &tables[..]);
        let mut adder = Adder {
            plan,
            keys,
            tables,
            totals: &self.caches().totals,
            held: keys.size(),
        };
        let (counts, [latencies, histograms]) = (adder.counts()?, adder.latencies()?);
        let rows = &Rows::new(counts.keys(), keys.space().ok_or(AggregateError::TooWide)?);

        let sets: usize = plan.sets.iter().map(Vec::len).sum();
        let held = adder.held + rows.size() + sets * size_of::<u32>() * rows.keys.len();
        let counter = Counter {
            plan,
            keys,
            tables,
            merges: &merges,
            sifted: &self.caches().sifted,
            rows,
            held,
            pair_bytes: self.options().users_bytes(),
        };
        let mut uniques = <[_; 3]>::default();
        for field in plan.id_fields() {
            uniques[field] = counter.count(field)?;
        }

        let figures = Figures {
            plan,
            keys,
            rows,
            counts,
            latencies,
            histograms,
            uniques,
        };
        let lines = figures.lines();
        plan.check(held + figures.size(&lines))?;
        Ok(figures.to_batch(&lines)?)
    }
}
