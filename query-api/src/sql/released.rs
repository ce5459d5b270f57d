//! DataFusion's own dialect, which programs that call `/v1/sql` may have been written for.
//!
//! It runs the queries that PostgreSQL refuses. For the others it still names the columns and picks their Arrow
//! types, wherever those can hold PostgreSQL's answer: `count(*)` keeps that name, and a sum stays an integer.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, DurationMicrosecondArray, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, Float64Type, IntervalMonthDayNanoType, Schema, TimeUnit};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SQLOptions;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::parser::Parser;
use esm_dialect::Type;
use esm_time::micros::DAY;

use super::check;
use crate::config::QueryConfig;

/// The column with such a value as a sum beyond 64 bits, or the year 9999 in nanoseconds.
#[derive(Debug, thiserror::Error)]
#[error("a value does not fit its column's type")]
pub(super) struct DoesNotFit(pub(super) usize);

/// Whether the query has a word whose meaning can differ between the two dialects.
pub(super) fn may_differ(sql: &str) -> bool {
    const WORDS: &str = "/ ^ :: cast round to_char zone extract date_part similar intersect except percentile_cont range";
    let mut words = esm_dialect::split(sql)
        .unwrap_or_default()
        .into_iter()
        .flat_map(|(words, _)| words);
    words.any(|word| !word.is_quoted && WORDS.split(' ').any(|known| known == word.text))
}

/// The plan, and whether `EXPLAIN` stood before the query. `None` if this dialect refuses it.
pub(super) async fn plan(
    sql: &str,
    limits: &QueryConfig,
    state: &SessionState,
) -> Option<(LogicalPlan, bool)> {
    let parser = Parser::new(&GenericDialect).with_recursion_limit(check::parser_depth(limits));
    let checked = check::check(
        parser.try_with_sql(sql).ok()?.parse_statements().ok()?,
        limits,
    )
    .ok()?;
    let statement = Statement::Statement(Box::new(ast::Statement::Query(checked.query)));
    let plan = state.statement_to_plan(statement).await.ok()?;
    let read_only = SQLOptions::new()
        .with_allow_ddl(false)
        .with_allow_dml(false)
        .with_allow_statements(false);
    read_only.verify_plan(&plan).ok()?;
    Some((plan, checked.is_explained))
}

/// The columns of an answer over HTTP. `zone` is the session's.
pub(super) fn schema(
    columns: &[(String, Type)],
    released: Option<LogicalPlan>,
    zone: &str,
    state: &SessionState,
) -> Schema {
    let coerced = released.and_then(|plan| {
        state
            .analyzer()
            .execute_and_check(plan, state.config_options(), |_, _| ())
            .ok()
    });
    let released = coerced
        .as_ref()
        .map(|plan| plan.schema().fields())
        .filter(|fields| fields.len() == columns.len());
    let field =
        |(at, (name, ty)): (usize, &(String, Type))| match released.map(|fields| &fields[at]) {
            Some(old) if holds(old.data_type(), ty, zone) => {
                Field::new(old.name(), old.data_type().clone(), true)
            }
            old => Field::new(
                old.map_or(name, |old| old.name()),
                usual_type(ty, zone),
                true,
            ),
        };
    Schema::new(Vec::from_iter(columns.iter().enumerate().map(field)))
}

/// With a type that holds every value in the column that [`DoesNotFit`]. `None` if it has that already.
pub(super) fn widened(schema: &Schema, at: usize, ty: &Type, zone: &str) -> Option<Schema> {
    let wide = match ty {
        Type::Numeric(Some(0)) => ty.arrow(),
        _ => usual_type(ty, zone),
    };
    let mut fields = schema.fields().to_vec();
    fields[at] = Field::new(fields[at].name(), wide, true).into();
    (*fields[at] != *schema.field(at)).then(|| Schema::new(fields))
}

fn usual_type(ty: &Type, zone: &str) -> DataType {
    match ty {
        Type::Numeric(Some(0)) => DataType::Int64,
        Type::Numeric(None) => DataType::Float64,
        Type::Float4 => DataType::Float32,
        Type::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::Timestamptz => DataType::Timestamp(TimeUnit::Microsecond, Some(zone.into())),
        Type::Array(element) => DataType::new_list(usual_type(element, zone), true),
        other => other.arrow(),
    }
}

fn holds(old: &DataType, ty: &Type, zone: &str) -> bool {
    match (old, ty) {
        (DataType::Null, Type::Text)
        | (DataType::Duration(_), Type::Interval)
        | (DataType::Time32(_) | DataType::Time64(_), Type::Time) => true,
        (_, Type::Text) => old.is_string(),
        (DataType::Float32, _) => *ty == Type::Float4,
        (DataType::Float64, _) => ty.is_number(),
        (
            DataType::Decimal128(_, room) | DataType::Decimal256(_, room),
            Type::Numeric(Some(scale)),
        ) => *room >= *scale as i8,
        (DataType::Timestamp(_, None), Type::Timestamp) => true,
        (DataType::Timestamp(_, old_zone), Type::Timestamptz) => {
            zone == "UTC"
                && old_zone
                    .as_deref()
                    .is_none_or(|old| ["UTC", "+00:00"].contains(&old))
        }
        (DataType::List(old), Type::Array(element)) => {
            holds(old.data_type(), element, zone) && **element != Type::Interval
        }
        // `date_part` gives floats, nearly always whole ones.
        _ => {
            old.is_integer()
                && (ty.is_integer() || matches!(ty, Type::Numeric(Some(0)) | Type::Float8))
        }
    }
}

pub(super) fn convert(column: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    let cast = |column: &ArrayRef, to| {
        cast_with_options(
            column,
            to,
            &CastOptions {
                safe: false,
                ..CastOptions::default()
            },
        )
        .ok()
    };
    let has_fraction = || {
        column
            .as_primitive::<Float64Type>()
            .iter()
            .flatten()
            .any(|float| float.fract() != 0.0)
    };
    match (column.data_type(), to) {
        (_, DataType::Null) => Some(new_null_array(to, column.len())),
        (DataType::Float64, _) if to.is_integer() && has_fraction() => None,
        // By way of text, since that gives the nearest float.
        (from, DataType::Float64) if from.is_decimal() => cast(&cast(column, &DataType::Utf8)?, to),
        (DataType::Interval(_), DataType::Duration(_)) => {
            let intervals = column.as_primitive::<IntervalMonthDayNanoType>();
            let micros: DurationMicrosecondArray = intervals.unary(|interval| {
                let days = i64::from(interval.months) * 30 + i64::from(interval.days);
                days.saturating_mul(DAY)
                    .saturating_add(interval.nanoseconds / 1000)
            });
            cast(&(Arc::new(micros) as _), to)
        }
        _ => cast(column, to),
    }
}
