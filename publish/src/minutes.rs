//! Figures by minute, requestor and MVPD, in bounded memory. Minutes are counted from the epoch in
//! UTC, where none comes twice.

use std::ops::Range;

use anyhow::Result;
use arrow::array::{Array, AsArray, RecordBatch};
use arrow::datatypes::{Float64Type, Int64Type, TimestampSecondType};
use chrono::{DateTime, SecondsFormat};
use esm_lake::Snapshot;
use esm_schemas::{Dimension, Field, Grain, Metric};
use esm_time::micros::MINUTE;
use esm_warehouse::{AggregateError, Query, Warehouse};

const MAX_BYTES: usize = 128 << 20;
/// One minute cannot be split, so it may take more.
const MAX_BYTES_FOR_A_MINUTE: usize = 1 << 30;
const KEY_COLUMNS: usize = 3;
pub(crate) const MINUTES_PER_HOUR: i64 = 60;

pub(crate) fn minute_of(micros: i64) -> i64 {
    micros.div_euclid(MINUTE)
}

/// Such as `2026-03-14T19:13:00Z`.
pub(crate) fn rfc3339(micros: i64) -> String {
    let time = DateTime::from_timestamp_micros(micros).unwrap_or_default();
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// One minute of one requestor and MVPD. Metrics are indexed by their order in the query.
pub(crate) struct Row<'a> {
    batch: &'a RecordBatch,
    index: usize,
}

impl<'a> Row<'a> {
    pub(crate) fn minute(&self) -> i64 {
        self.batch
            .column(0)
            .as_primitive::<TimestampSecondType>()
            .value(self.index)
            .div_euclid(esm_time::seconds::MINUTE)
    }

    pub(crate) fn requestor(&self) -> &'a str {
        self.batch.column(1).as_string::<i32>().value(self.index)
    }

    pub(crate) fn mvpd(&self) -> Option<&'a str> {
        let mvpd = self.batch.column(2).as_string::<i32>().value(self.index);
        (mvpd != Dimension::from(Field::MVPD).missing()).then_some(mvpd)
    }

    pub(crate) fn integer(&self, metric: usize) -> i64 {
        self.batch
            .column(KEY_COLUMNS + metric)
            .as_primitive::<Int64Type>()
            .value(self.index)
    }

    pub(crate) fn fraction(&self, metric: usize) -> Option<f64> {
        let column = self
            .batch
            .column(KEY_COLUMNS + metric)
            .as_primitive::<Float64Type>();
        column
            .is_valid(self.index)
            .then(|| column.value(self.index))
    }
}

/// Visits the rows of these minutes, in no order.
pub(crate) fn visit(
    warehouse: &Warehouse,
    events: &Snapshot,
    minutes: Range<i64>,
    metrics: &[&'static Metric],
    visitor: &mut dyn FnMut(Row<'_>) -> Result<()>,
) -> Result<()> {
    visit_by(Grain::Minute, warehouse, events, minutes, metrics, visitor)
}

/// Like [`visit`], but a row is a longer interval, or some part of one. Its minute is the interval's first.
pub(crate) fn visit_by(
    grain: Grain,
    warehouse: &Warehouse,
    events: &Snapshot,
    minutes: Range<i64>,
    metrics: &[&'static Metric],
    visitor: &mut dyn FnMut(Row<'_>) -> Result<()>,
) -> Result<()> {
    let can_split = minutes.end - minutes.start > 1;
    let query = Query {
        grain: Some(grain),
        range: minutes.start * MINUTE..minutes.end * MINUTE,
        group_by: vec![Field::REQUESTOR_ID.into(), Field::MVPD.into()],
        max_bytes: if can_split {
            MAX_BYTES
        } else {
            MAX_BYTES_FOR_A_MINUTE
        },
        ..Query::new(chrono_tz::UTC, metrics.to_vec())
    };
    match warehouse.aggregate(events, &query) {
        Ok(batch) => (0..batch.num_rows()).try_for_each(|index| {
            visitor(Row {
                batch: &batch,
                index,
            })
        }),
        Err(AggregateError::TooWide) if can_split => {
            let middle = minutes.start.midpoint(minutes.end);
            visit_by(
                grain,
                warehouse,
                events,
                middle..minutes.end,
                metrics,
                visitor,
            )?;
            visit_by(
                grain,
                warehouse,
                events,
                minutes.start..middle,
                metrics,
                visitor,
            )
        }
        Err(error) => Err(error.into_cause()),
    }
}
