//! The index's answer, with its groups under the names and types that they have in `events`.

use std::sync::Arc;

use arrow::array::{
    ArrayRef, AsArray, Date32Array, Int64Array, RecordBatch, StringArray, TimestampMicrosecondArray,
};
use arrow::compute::kernels::cmp::{eq, gt};
use arrow::compute::{filter_record_batch, nullif};
use arrow::datatypes::{Schema, TimestampSecondType};
use chrono_tz::Tz;
use datafusion::error::Result;
use esm_schemas::{EventKind, tables};
use esm_time::calendar::Calendar;
use esm_time::{micros, seconds};
use esm_warehouse::BUCKET;

use crate::sql::job::{Figure, IndexRequest};

/// The request's first figure must be the number of events. `time` and `day` are the start of the bucket.
pub(super) fn as_events(
    request: &IndexRequest,
    answer: &RecordBatch,
    zone: Tz,
) -> Result<RecordBatch> {
    // A total has a row even if there are no events.
    let events = answer.column(answer.schema().index_of(&Figure::column(0))?);
    let answer = filter_record_batch(answer, &gt(events, &Int64Array::new_scalar(0))?)?;

    let (mut fields, mut columns, stored) = (Vec::new(), Vec::new(), tables::events());
    for (field, array) in answer.schema().fields().iter().zip(answer.columns()) {
        let mut add = |name: &str, array: ArrayRef| {
            fields.push(stored.field_with_name(name).unwrap_or(field).clone());
            columns.push(array);
        };
        match field.name().as_str() {
            BUCKET => {
                let starts = array.as_primitive::<TimestampSecondType>().values().iter();
                if request.is_in_utc {
                    let (times, mut calendar) = (
                        starts.map(|start| start * micros::SECOND),
                        Calendar::new(zone),
                    );
                    add(
                        "time",
                        Arc::new(
                            TimestampMicrosecondArray::from_iter_values(times.clone())
                                .with_data_type(tables::timestamp()),
                        ),
                    );
                    add(
                        "day",
                        Arc::new(Date32Array::from_iter_values(
                            times.map(|time| calendar.day(time)),
                        )),
                    );
                } else {
                    add(
                        "day",
                        Arc::new(Date32Array::from_iter_values(
                            starts.map(|start| (start / seconds::DAY) as i32),
                        )),
                    );
                }
            }
            "event" => {
                let names = array
                    .as_string::<i32>()
                    .iter()
                    .map(|code| EventKind::parse(code?).map(EventKind::name));
                add("event", Arc::new(StringArray::from_iter(names)));
            }
            name if request.group_by.iter().any(|column| column == name) => add(
                name,
                nullif(array, &eq(array, &StringArray::new_scalar(""))?)?,
            ),
            name => add(name, array.clone()),
        }
    }
    Ok(RecordBatch::try_new(
        Arc::new(Schema::new(fields)),
        columns,
    )?)
}
