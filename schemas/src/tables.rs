//! The Arrow schemas of the public tables.

use std::sync::{Arc, LazyLock};

use arrow::datatypes::{DataType, Field as Column, Schema, SchemaRef, TimeUnit};

use crate::{Field, Grain, METRICS, Metric};

/// Microseconds in UTC, which is Delta's one plain timestamp.
pub fn timestamp() -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
}

/// `events`: an accepted event. `day` is its date in the report zone.
pub fn events() -> SchemaRef {
    static SCHEMA: LazyLock<SchemaRef> = LazyLock::new(|| {
        let mut columns = vec![
            Column::new("time", timestamp(), false),
            Column::new("day", DataType::Date32, false),
            Column::new("event", DataType::Utf8, false),
            Column::new("latency_ms", DataType::Int64, true),
        ];
        let required = [Field::ID, Field::REQUESTOR_ID];
        columns
            .extend(Field::all().map(|field| {
                Column::new(field.name(), DataType::Utf8, !required.contains(&field))
            }));
        columns.push(Column::new("extra", DataType::Utf8, true));
        Arc::new(Schema::new(columns))
    });
    SCHEMA.clone()
}

/// `rejects`: a [`Reject`](crate::Reject).
pub fn rejects() -> SchemaRef {
    Arc::new(Schema::new(vec![
        Column::new("id", DataType::Utf8, false),
        Column::new("arrived", timestamp(), false),
        Column::new("source", DataType::Utf8, false),
        Column::new("position", DataType::Int64, false),
        Column::new("reason", DataType::Utf8, false),
        Column::new("raw", DataType::Binary, false),
    ]))
}

/// The columns of `incidents` in SQL, and what each holds.
#[rustfmt::skip]
pub fn incident_columns() -> [(&'static str, DataType, &'static str); 15] {
    [
        ("id", DataType::Utf8, "Fixed once it is alerted. Before that, late events can change it"),
        ("requestor_id", DataType::Utf8, "The brand, or `*` for a stop of all traffic"),
        ("mvpd", DataType::Utf8, "The provider, or `*` for a stop of all traffic"),
        ("rule", DataType::Utf8, "The rule that opened it"),
        ("metric", DataType::Utf8, "The metric of reports that shows it best"),
        ("opened", timestamp(), "The minute in which the threshold was first crossed"),
        ("closed", timestamp(), "The minute in which recovery had held. Null while it is open"),
        ("affected_start", timestamp(), "When it struck, which is before it opened"),
        ("affected_end", timestamp(), "When it ended, which is before it closed. Null while it is open"),
        ("attempts", DataType::Int64, "Attempts in the window that opened it"),
        ("value", DataType::Float64, "That window's conversion, mean latency in milliseconds, or attempts"),
        ("threshold", DataType::Float64, "The level that `value` crossed"),
        ("usual", DataType::Float64, "What `value` usually is then. Null for a rule with a fixed threshold"),
        ("cause", DataType::Utf8, "The top cause, as JSON. Null if none stands out"),
        ("alerted", DataType::Boolean, "Whether alerts were raised for it. They are not for history"),
    ]
}

/// `incidents` in SQL. The folder of that name has other columns.
pub fn incidents() -> SchemaRef {
    let columns = incident_columns().map(|(name, data_type, _)| Column::new(name, data_type, true));
    Arc::new(Schema::new(columns.to_vec()))
}

/// The metrics of `daily` and `monthly`: every counter, both conversions and unique accounts.
pub fn summary_metrics() -> Vec<&'static Metric> {
    let others = ["authn-conversion", "authz-conversion", "unique-accounts"];
    METRICS
        .iter()
        .filter(|metric| metric.is_additive() || others.contains(&metric.name))
        .collect()
}

/// `daily` for [`Grain::Day`], `monthly` for [`Grain::Month`].
pub fn summary(grain: Grain) -> SchemaRef {
    let mut columns = vec![
        Column::new(grain.name(), DataType::Date32, false),
        Column::new("requestor_id", DataType::Utf8, false),
        Column::new("mvpd", DataType::Utf8, true),
    ];
    columns.extend(summary_metrics().into_iter().map(metric_column));
    Arc::new(Schema::new(columns))
}

/// Nullable even for counters, since a Delta table can only gain columns that are.
pub fn metric_column(metric: &Metric) -> Column {
    let data_type = if metric.is_integer() {
        DataType::Int64
    } else {
        DataType::Float64
    };
    Column::new(metric.column(), data_type, true)
}
