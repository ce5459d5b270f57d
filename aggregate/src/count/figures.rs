//! Works out each row's metrics from its merged parts, as an Arrow batch.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use arrow::array::{
    ArrayRef, Float64Array, Int64Array, RecordBatch, RecordBatchOptions, TimestampSecondArray,
};
use arrow::datatypes::{Field, Schema};
use esm_schemas::{Measure, Sum, tables};
use hyperloglogplus::HyperLogLog;

use super::cube::{Column, Part};
use super::merge::{Merged, Merger};
use super::rollup_file::texts;
use super::{BUCKET, Question, histogram};
use crate::cores;

/// Fewer items than this are not worth another thread.
const ITEMS_PER_THREAD: usize = 100_000;

/// `members` bounds the numbers in any set.
pub(super) fn to_batch(
    mut merger: Merger,
    question: &Question,
    members: usize,
) -> Result<RecordBatch> {
    if question.grain.is_none() && question.group_by.is_empty() {
        merger.rows.intern(&0_i64.to_le_bytes());
    }
    let rows = merger.rows.words.len();
    let (mut fields, mut columns) = (Vec::new(), Vec::<ArrayRef>::new());

    let mut keys: Vec<_> = merger.rows.words.iter().collect();
    let buckets: Vec<_> = keys
        .iter_mut()
        .map(|key| i64::from_le_bytes(take(key)))
        .collect();
    let mut named = Vec::new();
    if question.grain.is_some() {
        named.push((
            BUCKET,
            Arc::new(TimestampSecondArray::from(buckets)) as ArrayRef,
        ));
    }
    for dimension in &question.group_by {
        let words = keys.iter_mut().map(|key| {
            let length = u32::from_le_bytes(take(key)) as usize;
            key.split_off(..length).unwrap_or_default()
        });
        named.push((dimension.column(), texts(words)?));
    }
    for (name, array) in named {
        fields.push(Field::new(name, array.data_type().clone(), false));
        columns.push(array);
    }

    let mut figures = Figures {
        parts: merger.parts,
        rows,
        members,
    };
    for metric in &question.metrics {
        fields.push(tables::metric_column(metric));
        columns.push(figures.measure(metric.measure, question.approx)?);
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

struct Figures {
    parts: Vec<(Part, Merged)>,
    rows: usize,
    members: usize,
}

impl Figures {
    fn measure(&mut self, measure: Measure, approx: bool) -> Result<ArrayRef> {
        let whole = |values: Vec<i64>| -> ArrayRef { Arc::new(Int64Array::from(values)) };
        let fraction =
            |values: Vec<Option<f64>>| -> ArrayRef { Arc::new(Float64Array::from(values)) };
        let share = |part: i64, of: i64| (of > 0).then(|| part as f64 / of as f64);
        let bitmap = || Bitmap(vec![0; self.members.div_ceil(64)]);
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
                fraction(histograms.map_rows(
                    || vec![0; histogram::BINS],
                    |bins, row| percentile(bins, histograms.of(row), percent),
                ))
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
        let Merged::Lists { columns, slices } = self.merged(part)? else {
            bail!("{part:?} has no lists")
        };
        let mut starts = vec![0; self.rows + 1];
        slices
            .iter()
            .for_each(|slice| starts[slice.row as usize + 1] += 1);
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let (mut next, mut lists) = (starts.clone(), vec![&[][..]; slices.len()]);
        for slice in slices {
            let Column::Numbers(column) = &*columns[slice.column as usize] else {
                bail!("{part:?} has no numbers")
            };
            lists[next[slice.row as usize]] =
                &column.items[slice.items.start as usize..slice.items.end as usize];
            next[slice.row as usize] += 1;
        }
        Ok(ByRow { starts, lists })
    }
}

/// Each row's lists.
struct ByRow<'a> {
    starts: Vec<usize>,
    lists: Vec<&'a [u32]>,
}

impl ByRow<'_> {
    fn of(&self, row: usize) -> &[&[u32]] {
        &self.lists[self.starts[row]..self.starts[row + 1]]
    }

    /// A figure for each row, on every core. Each stretch of rows has scratch space of its own.
    fn map_rows<S, T: Clone + Default + Send>(
        &self,
        scratch: impl Fn() -> S + Sync,
        figure: impl Fn(&mut S, usize) -> T + Sync,
    ) -> Vec<T> {
        let rows = self.starts.len() - 1;
        let threads =
            1 + self.lists.iter().map(|list| list.len()).sum::<usize>() / ITEMS_PER_THREAD;
        let stretch = rows.div_ceil(8 * threads.min(cores::count())).max(1);
        let mut figures = vec![T::default(); rows];
        let Ok(()) = cores::for_each(
            threads,
            figures.chunks_mut(stretch).enumerate(),
            |(index, figures)| {
                let mut scratch = scratch();
                figures
                    .iter_mut()
                    .zip(index * stretch..)
                    .for_each(|(slot, row)| *slot = figure(&mut scratch, row));
                Ok::<(), Infallible>(())
            },
        );
        figures
    }
}

/// A bit for each member, all clear between uses. For a million users it fits a core's cache.
struct Bitmap(Vec<u64>);

impl Bitmap {
    /// The size of the union.
    fn count(&mut self, sets: &[&[&[u32]]]) -> i64 {
        let lists = || sets.iter().copied().flatten().copied();
        let words = self.0.as_mut_slice();
        let mut items = 0;
        for list in lists() {
            items += list.len();
            list.iter()
                .for_each(|&member| words[member as usize / 64] |= 1 << (member % 64));
        }
        let drain = |word: &mut u64| i64::from(std::mem::take(word).count_ones());
        if items > words.len() / 2 {
            return words.iter_mut().map(drain).sum();
        }
        lists()
            .map(|list| {
                list.iter()
                    .map(|&member| drain(&mut words[member as usize / 64]))
                    .sum::<i64>()
            })
            .sum()
    }
}

/// The nearest rank. `bins` are zero before and after.
fn percentile(bins: &mut [u64], histograms: &[&[u32]], percent: u8) -> Option<f64> {
    let (mut total, mut used) = (
        0,
        Range {
            start: bins.len(),
            end: 0,
        },
    );
    for pair in histograms.iter().flat_map(|pairs| pairs.chunks_exact(2)) {
        let bin = pair[0] as usize;
        bins[bin] += u64::from(pair[1]);
        total += u64::from(pair[1]);
        used = used.start.min(bin)..used.end.max(bin + 1);
    }
    let rank = (total * u64::from(percent)).div_ceil(100);
    let mut below = 0;
    let found = used.clone().find(|&bin| {
        below += bins[bin];
        below >= rank
    })?;
    bins[used].fill(0);
    Some(histogram::middle(found))
}
