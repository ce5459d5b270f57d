//! Computes each row's metrics from its sums and unique counts, as an Arrow batch.

use std::sync::Arc;

use anyhow::Result;
use arrow::array::{
    ArrayRef, BinaryBuilder, Float64Array, Int64Array, RecordBatch, RecordBatchOptions,
    StringArray, TimestampSecondArray,
};
use arrow::datatypes::{Field as Column, Schema};
use esm_schemas::{Dimension, EventKind, Field, Kinds, Measure, Sum};

use super::BUCKET;
use super::histogram::{self, BINS};
use super::keys::Keys;
use super::plan::{Lanes, Plan, includes};
use super::rows::Rows;
use super::sums::Sums;
use crate::index::{ID_FIELDS, is_detail};

/// All that was counted, by key or by the key's number among the rows.
pub(super) struct Figures<'a> {
    pub(super) plan: &'a Plan<'a>,
    pub(super) keys: &'a Keys,
    pub(super) rows: &'a Rows,
    pub(super) counts: Sums,
    pub(super) latencies: Sums,
    pub(super) histograms: Sums,
    /// Shaped like [`Plan::sets`].
    pub(super) uniques: [Vec<Vec<u32>>; 3],
}

/// A row of the result.
#[derive(Clone, Copy)]
pub(super) struct Line {
    /// Its number among the [`Rows`]; past the last for the one row of a total over no events.
    row: usize,
    key: u64,
    /// If the query groups by event.
    kind: Option<EventKind>,
}

impl Line {
    fn takes(self, kind: EventKind) -> bool {
        self.kind.is_none_or(|own| own == kind)
    }
}

impl Figures<'_> {
    pub(super) fn lines(&self) -> Vec<Line> {
        let mut lines = Vec::with_capacity(self.rows.keys.len());
        for (row, &key) in self.rows.keys.iter().enumerate() {
            if !self.plan.is_by_event {
                lines.push(Line {
                    row,
                    key,
                    kind: None,
                });
                continue;
            }
            let lanes = || self.plan.counts.examples.iter().zip(self.counts.get(key));
            let kinds = EventKind::ALL
                .into_iter()
                .filter(|kind| lanes().any(|(class, count)| class.kind == *kind && *count > 0));
            lines.extend(kinds.map(|kind| Line {
                row,
                key,
                kind: Some(kind),
            }));
        }
        if lines.is_empty() && self.plan.interval().is_none() && self.plan.query.group_by.is_empty()
        {
            lines.push(Line {
                row: 0,
                key: 0,
                kind: None,
            });
        }
        lines
    }

    /// The memory that the batch of these lines takes.
    pub(super) fn size(&self, lines: &[Line]) -> usize {
        let texts = |&dimension: &Dimension| {
            self.values(dimension, lines)
                .map(|value| 4 + value.len())
                .sum::<usize>()
        };
        lines.len() * (size_of::<Line>() + 8 * (1 + self.plan.measures.len()))
            + self.plan.query.group_by.iter().map(texts).sum::<usize>()
    }

    fn values(&self, dimension: Dimension, lines: &[Line]) -> impl Iterator<Item = &[u8]> {
        let place = match dimension {
            Dimension::Event => None,
            Dimension::Field(field) => {
                let side = usize::from(is_detail(field));
                self.plan.sides[side]
                    .grouped
                    .iter()
                    .position(|other| *other == field)
                    .map(|place| (side, place))
            }
        };
        lines.iter().map(move |line| match place {
            Some((side, place)) => self.keys.value(line.key, side, place),
            None => line.kind.map_or("", EventKind::code).as_bytes(),
        })
    }

    pub(super) fn to_batch(&self, lines: &[Line]) -> Result<RecordBatch> {
        let mut columns = Vec::<(&str, ArrayRef, bool)>::new();
        if self.plan.interval().is_some() {
            let buckets = TimestampSecondArray::from_iter_values(
                lines.iter().map(|line| self.keys.bucket(line.key)),
            );
            columns.push((BUCKET, Arc::new(buckets), false));
        }
        for &dimension in &self.plan.query.group_by {
            let mut texts = BinaryBuilder::with_capacity(lines.len(), 0);
            self.values(dimension, lines)
                .for_each(|value| texts.append_value(value));
            columns.push((
                dimension.column(),
                Arc::new(StringArray::try_from_binary(texts.finish())?),
                false,
            ));
        }
        let bins = self.histograms.keys();
        for (name, measure) in self.plan.measures {
            columns.push((name, self.measure(*measure, lines, &bins), true));
        }
        let (fields, arrays): (Vec<_>, _) = columns
            .into_iter()
            .map(|(name, array, is_nullable)| {
                (
                    Column::new(name, array.data_type().clone(), is_nullable),
                    array,
                )
            })
            .unzip();
        let options = RecordBatchOptions::new().with_row_count(Some(lines.len()));
        Ok(RecordBatch::try_new_with_options(
            Arc::new(Schema::new(fields)),
            arrays,
            &options,
        )?)
    }

    /// `bins` are the keys of the histograms.
    fn measure(&self, measure: Measure, lines: &[Line], bins: &[u64]) -> ArrayRef {
        let whole = |of: &dyn Fn(Line) -> i64| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(lines.iter().copied().map(of)))
        };
        let fraction = |of: &dyn Fn(Line) -> Option<f64>| -> ArrayRef {
            Arc::new(Float64Array::from_iter(lines.iter().copied().map(of)))
        };
        let share = |part: i64, of: i64| (of > 0).then(|| part as f64 / of as f64);
        match measure {
            Measure::Total(sum) => whole(&self.sum(sum)),
            Measure::Shortfall(a, b) => {
                let (a, b) = (self.sum(a), self.sum(b));
                whole(&|line| (a(line) - b(line)).max(0))
            }
            Measure::Ratio(a, b) => {
                let (a, b) = (self.sum(a), self.sum(b));
                fraction(&|line| share(a(line), b(line)))
            }
            Measure::Distinct(set) => whole(&|line| self.unique(set.field, set.kinds.bits(), line)),
            Measure::Overlap(a, b) => fraction(&|line| {
                let (in_a, in_b) = (a.kinds.bits(), b.kinds.bits());
                let [in_a, in_b, in_either] =
                    [in_a, in_b, in_a | in_b].map(|kinds| self.unique(a.field, kinds, line));
                share(in_a + in_b - in_either, in_a)
            }),
            Measure::Percentile(kinds, percent) => {
                fraction(&|line| self.percentile(kinds, percent, line, bins))
            }
        }
    }

    fn sum(&self, sum: Sum) -> impl Fn(Line) -> i64 {
        let (lanes, sums, width, offset): (&Lanes, _, _, _) = match sum {
            Sum::Events(_) | Sum::EventsWith(..) => (&self.plan.counts, &self.counts, 1, 0),
            Sum::Timed(_) => (&self.plan.latencies, &self.latencies, 2, 0),
            Sum::Latency(_) => (&self.plan.latencies, &self.latencies, 2, 1),
        };
        let taken = lanes
            .examples
            .iter()
            .enumerate()
            .filter(|(_, class)| includes(sum, class));
        let places: Vec<_> = taken
            .map(|(lane, class)| (class.kind, lane * width + offset))
            .collect();
        move |line| {
            let numbers = sums.get(line.key);
            places
                .iter()
                .filter(|(kind, _)| line.takes(*kind))
                .filter_map(|(_, place)| numbers.get(*place))
                .sum::<u64>()
                .cast_signed()
        }
    }

    fn unique(&self, field: Field, kinds: u16, line: Line) -> i64 {
        let set = kinds & self.plan.kinds & line.kind.map_or(u16::MAX, |kind| 1 << kind as u16);
        let count = || {
            let field = ID_FIELDS.iter().position(|id| *id == field)?;
            let place = self.plan.sets[field]
                .iter()
                .position(|other| *other == set)?;
            self.uniques[field][place].get(line.row).copied()
        };
        count().unwrap_or(0).into()
    }

    /// By the nearest rank.
    fn percentile(&self, kinds: Kinds, percent: u8, line: Line, bins: &[u64]) -> Option<f64> {
        let lanes = &self.plan.histograms.examples;
        let per_key = (lanes.len() * BINS) as u64;
        let [start, end] =
            [line.key, line.key + 1].map(|key| bins.partition_point(|bin| *bin < key * per_key));
        let mut counts: Vec<_> = bins[start..end]
            .iter()
            .filter(|&bin| {
                Some(lanes[(bin % per_key) as usize / BINS].kind)
                    .is_some_and(|kind| kinds.contains(kind) && line.takes(kind))
            })
            .map(|&bin| (bin as usize % BINS, self.histograms.get(bin)[0]))
            .collect();
        counts.sort_unstable();
        let rank =
            (counts.iter().map(|(_, count)| count).sum::<u64>() * u64::from(percent)).div_ceil(100);
        let mut below = 0;
        let found = counts.into_iter().find(|(_, count)| {
            below += count;
            below >= rank
        });
        found.map(|(bin, _)| histogram::middle(bin))
    }
}
