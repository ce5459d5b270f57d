//! Computes each row's metrics from its merged parts, as an Arrow batch.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use arrow::array::{
    ArrayRef, Float64Array, Int64Array, RecordBatch, RecordBatchOptions, TimestampSecondArray,
};
use arrow::datatypes::{Field, Schema};
use esm_schemas::{Measure, Sum, tables};
use hyperloglogplus::HyperLogLog;

use super::cube::Part;
use super::lists::{Bins, Bitmap, ByRow};
use super::merge::{Merged, Merger};
use super::rollup_file::texts;
use super::{BUCKET, Query};

/// `members` bounds the numbers in any set.
pub(super) fn to_batch(mut merger: Merger, query: &Query, members: usize) -> Result<RecordBatch> {
    if query.grain.is_none() && query.group_by.is_empty() {
        merger.rows.intern(&0_i64.to_le_bytes());
    }
    let rows = merger.rows.strings.len();
    let (mut fields, mut columns) = (Vec::new(), Vec::<ArrayRef>::new());

    let mut keys: Vec<_> = merger.rows.strings.iter().collect();
    let buckets: Vec<_> = keys
        .iter_mut()
        .map(|key| i64::from_le_bytes(take(key)))
        .collect();
    let mut named = Vec::new();
    if query.grain.is_some() {
        named.push((
            BUCKET,
            Arc::new(TimestampSecondArray::from(buckets)) as ArrayRef,
        ));
    }
    for dimension in &query.group_by {
        let strings = keys.iter_mut().map(|key| {
            let length = u32::from_le_bytes(take(key)) as usize;
            key.split_off(..length).unwrap_or_default()
        });
        named.push((dimension.column(), texts(strings)?));
    }
    for (name, array) in named {
        fields.push(Field::new(name, array.data_type().clone(), false));
        columns.push(array);
    }

    let mut figures = MetricColumns {
        parts: merger.parts,
        rows,
        members,
    };
    for metric in &query.metrics {
        fields.push(tables::metric_column(metric));
        columns.push(figures.measure(metric.measure, query.approx)?);
    }
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::new(Schema::new(fields)),
        columns,
        &options,
    )?)
}

fn take<const N: usize>(key: &mut &[u8]) -> [u8; N] {
    key.split_off(..N)
        .and_then(|bytes| bytes.try_into().ok())
        .unwrap_or([0; N])
}

struct MetricColumns {
    parts: Vec<(Part, Merged)>,
    rows: usize,
    members: usize,
}

impl MetricColumns {
    fn measure(&mut self, measure: Measure, approx: bool) -> Result<ArrayRef> {
        let whole = |values: Vec<i64>| -> ArrayRef { Arc::new(Int64Array::from(values)) };
        let fraction =
            |values: Vec<Option<f64>>| -> ArrayRef { Arc::new(Float64Array::from(values)) };
        let share = |part: i64, of: i64| (of > 0).then(|| part as f64 / of as f64);
        let bitmap = || Bitmap::new(self.members);
        Ok(match measure {
            Measure::Total(sum) => whole(self.sums(sum)?.collect()),
            Measure::Shortfall(a, b) => whole(
                self.sums(a)?
                    .zip(self.sums(b)?)
                    .map(|(a, b)| (a - b).max(0))
                    .collect(),
            ),
            Measure::Ratio(a, b) => fraction(
                self.sums(a)?
                    .zip(self.sums(b)?)
                    .map(|(a, b)| share(a, b))
                    .collect(),
            ),
            Measure::Distinct(set) if approx => whole(self.estimates(Part::Sketch(set))?),
            Measure::Distinct(set) => {
                let sets = self.lists(Part::Set(set))?;
                whole(sets.map_rows(bitmap, |bitmap, row| bitmap.count(&[sets.of(row)])))
            }
            Measure::Overlap(a, b) => {
                let (a, b) = (self.lists(Part::Set(a))?, self.lists(Part::Set(b))?);
                fraction(a.map_rows(bitmap, |bitmap, row| {
                    let (a, b) = (a.of(row), b.of(row));
                    let in_a = bitmap.count(&[a]);
                    share(in_a + bitmap.count(&[b]) - bitmap.count(&[a, b]), in_a)
                }))
            }
            Measure::Percentile(kinds, percent) => {
                let histograms = self.lists(Part::Histogram(kinds))?;
                fraction(histograms.map_rows(Bins::new, |bins, row| {
                    bins.percentile(histograms.of(row), percent)
                }))
            }
        })
    }

    fn merged(&self, part: Part) -> Result<&Merged> {
        self.parts
            .iter()
            .find(|(held, _)| *held == part)
            .map(|(_, merged)| merged)
            .with_context(|| format!("{part:?} was not merged"))
    }

    fn sums(&self, sum: Sum) -> Result<impl Iterator<Item = i64>> {
        let Merged::Sums(sums) = self.merged(Part::Sum(sum))? else {
            bail!("{sum:?} is no sum")
        };
        Ok(sums
            .iter()
            .copied()
            .chain(std::iter::repeat(0))
            .take(self.rows))
    }

    fn estimates(&mut self, part: Part) -> Result<Vec<i64>> {
        let Some((_, Merged::Sketches(sketches))) =
            self.parts.iter_mut().find(|(held, _)| *held == part)
        else {
            bail!("{part:?} is no sketch")
        };
        let estimates = sketches
            .iter_mut()
            .map(|(sketch, _)| sketch.count().round() as i64);
        Ok(estimates
            .chain(std::iter::repeat(0))
            .take(self.rows)
            .collect())
    }

    fn lists(&self, part: Part) -> Result<ByRow<'_>> {
        let Merged::Lists(lists) = self.merged(part)? else {
            bail!("{part:?} has no lists")
        };
        Ok(lists.by_row(self.rows))
    }
}
