//! Runs a query, a range of time after another. A segment that turns out to be damaged starts its range over.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use esm_lake::{DataFile, Snapshot};
use esm_schemas::Measure;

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

    /// Like [`aggregate`](Self::aggregate), for SQL. It computes these named measures in place of the query's
    /// metrics. A missing value is the empty string, in the filters too.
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
        let files = snapshot
            .files()
            .map(|file| &**file)
            .filter(|file| query.overlaps(&file.times()));
        let (mut batches, mut query) = (Vec::new(), query.clone());
        for files in split_by_time(files.collect(), &query, method.since) {
            let plan = Plan::new(&query, measures, method)?.narrowed_by(substrings);
            let batch = self.count_despite_damage(&plan, &files)?;
            query.max_bytes = query
                .max_bytes
                .saturating_sub(2 * batch.get_array_memory_size());
            batches.push(batch);
        }
        Ok(concat_batches(&batches[0].schema(), &batches).map_err(anyhow::Error::from)?)
    }

    fn count_despite_damage(
        &self,
        plan: &Plan<'_>,
        files: &[&DataFile],
    ) -> Result<RecordBatch, AggregateError> {
        let mut unusable = HashSet::new();
        loop {
            let error = match self.count(plan, files, &unusable) {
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
