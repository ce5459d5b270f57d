//! The rows of `daily` and `monthly`, which are sorted by their period, requestor and MVPD.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use arrow::array::{
    ArrayRef, AsArray, Date32Array, Float64Array, Int64Array, RecordBatch, StringArray, UInt64Array,
};
use arrow::compute::kernels::cmp::eq;
use arrow::compute::{
    SortColumn, concat_batches, filter_record_batch, lexsort_to_indices, nullif, partition, take,
    take_record_batch,
};
use arrow::datatypes::{Int64Type, TimestampSecondType};
use chrono::{NaiveDate, NaiveTime};
use esm_schemas::{Field, Grain, Measure, tables};
use esm_time::seconds::DAY;

const KEYS: usize = 3;

/// The month's rows of an aggregate, sorted, in the summary's schema.
pub(super) fn summary_rows(
    aggregate: &RecordBatch,
    month: NaiveDate,
    grain: Grain,
) -> Result<RecordBatch> {
    let start = month.and_time(NaiveTime::MIN);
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
    sorted(&rows)
}

fn sorted(rows: &RecordBatch) -> Result<RecordBatch> {
    let key = |values: &ArrayRef| SortColumn {
        values: values.clone(),
        options: None,
    };
    let keys: Vec<_> = rows.columns()[..KEYS].iter().map(key).collect();
    Ok(take_record_batch(rows, &lexsort_to_indices(&keys, None)?)?)
}

/// Adds up the rows that have the same key. Their unique counts must be of different ids.
pub(super) fn add_rows(batches: &[RecordBatch], grain: Grain) -> Result<RecordBatch> {
    let rows = sorted(&concat_batches(&tables::summary(grain), batches)?)?;
    let (keys, figures) = rows.columns().split_at(KEYS);
    let groups = partition(keys)?.ranges();
    let metrics = tables::summary_metrics();
    let total = |measure: Measure| {
        let place = metrics
            .iter()
            .position(|metric| metric.measure == measure)
            .context("a summary lacks a part of a ratio")?;
        let values = figures[place].as_primitive::<Int64Type>().values();
        anyhow::Ok(
            groups
                .iter()
                .map(move |group| values[group.clone()].iter().sum::<i64>()),
        )
    };

    let firsts = UInt64Array::from_iter_values(groups.iter().map(|group| group.start as u64));
    let mut columns = keys
        .iter()
        .map(|key| take(key, &firsts, None))
        .collect::<Result<Vec<_>, _>>()?;
    for metric in &metrics {
        columns.push(match metric.measure {
            Measure::Total(_) | Measure::Distinct(_) => {
                Arc::new(Int64Array::from_iter_values(total(metric.measure)?))
            }
            Measure::Ratio(part, whole) => {
                let pairs = total(Measure::Total(part))?.zip(total(Measure::Total(whole))?);
                Arc::new(Float64Array::from_iter(pairs.map(|(part, whole)| {
                    (whole > 0).then(|| part as f64 / whole as f64)
                })))
            }
            _ => bail!("{} cannot be added up", metric.name),
        });
    }
    Ok(RecordBatch::try_new(rows.schema(), columns)?)
}
