//! What a simplified condition says about the times, or the values of one column, of the rows that pass it.

use std::ops::Range;

use arrow::datatypes::{DataType, TimeUnit};
use chrono::NaiveDate;
use chrono_tz::Tz;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::scalar::ScalarValue;
use esm_time::moment::first_at_or_after;

use super::job::LikePart;
use super::tables::Restriction;

pub(super) const ALL_TIME: Range<i64> = i64::MIN..i64::MAX;

pub(super) fn intersection(a: Range<i64>, b: Range<i64>) -> Range<i64> {
    a.start.max(b.start)..a.end.min(b.end)
}

/// Whether the expression is this column, perhaps as a timestamp of the same instant.
fn is_column(expr: &Expr, name: &str) -> bool {
    match expr {
        Expr::Column(column) => column.name == name,
        Expr::Cast(cast) if name == "time" => {
            matches!(
                cast.field.data_type(),
                DataType::Timestamp(TimeUnit::Microsecond | TimeUnit::Nanosecond, _)
            ) && matches!(&*cast.expr, Expr::Column(column) if column.name == name)
        }
        _ => false,
    }
}

/// The times of the events for which `column` equals `value`.
fn times_equal_to(column: &Expr, value: &Expr, zone: Tz) -> Option<Range<i64>> {
    match value.as_literal()? {
        ScalarValue::TimestampMicrosecond(Some(micros), _) if is_column(column, "time") => {
            Some(*micros..micros.checked_add(1)?)
        }
        ScalarValue::TimestampNanosecond(Some(nanos), _) if is_column(column, "time") => {
            let micros = nanos.div_euclid(1000);
            Some(micros + i64::from(nanos % 1000 != 0)..micros + 1)
        }
        // Up to the year 9999.
        ScalarValue::Date32(Some(day @ 0..2_932_896)) if is_column(column, "day") => {
            let start = |day| {
                Some(
                    first_at_or_after(NaiveDate::from_epoch_days(day)?.into(), zone)
                        .timestamp_micros(),
                )
            };
            Some(start(*day)?..start(day + 1)?)
        }
        _ => None,
    }
}

/// The range, if an event passes exactly when its time is in it.
pub(super) fn exact_times(condition: &Expr, zone: Tz) -> Option<Range<i64>> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else {
        return None;
    };
    let (equal, op) = match times_equal_to(left, right, zone) {
        Some(equal) => (equal, *op),
        None => (times_equal_to(right, left, zone)?, op.swap()?),
    };
    match op {
        Operator::Eq => Some(equal),
        Operator::Lt => Some(i64::MIN..equal.start),
        Operator::LtEq => Some(i64::MIN..equal.end),
        Operator::Gt => Some(equal.end..i64::MAX),
        Operator::GtEq => Some(equal.start..i64::MAX),
        _ => None,
    }
}

/// A range that has the time of every event that passes.
pub(super) fn time_bounds(condition: &Expr, zone: Tz) -> Range<i64> {
    let hull = |a: Range<i64>, b: Range<i64>| a.start.min(b.start)..a.end.max(b.end);
    match condition {
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::And,
            right,
        }) => intersection(time_bounds(left, zone), time_bounds(right, zone)),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Or,
            right,
        }) => hull(time_bounds(left, zone), time_bounds(right, zone)),
        Expr::InList(list) if !list.negated => {
            let each = list
                .list
                .iter()
                .map(|value| times_equal_to(&list.expr, value, zone).unwrap_or(ALL_TIME));
            each.reduce(hull).unwrap_or(ALL_TIME)
        }
        other => exact_times(other, zone).unwrap_or(ALL_TIME),
    }
}

/// The condition as a list of the texts that pass, or that do not. The empty text stands for null, since no
/// stored value is empty.
pub(super) fn exact_values(condition: &Expr) -> Option<Restriction> {
    let compare = |column: &Expr, values: &[Expr], negated: bool| {
        let texts = values
            .iter()
            .map(|value| Some(value.as_literal()?.try_as_str()??.to_owned()));
        let mut values: Vec<_> = texts.collect::<Option<_>>()?;
        // Null passes neither `IN` nor `NOT IN`.
        values.retain(|value| !value.is_empty());
        values.extend(negated.then(String::new));
        Some(Restriction {
            column: column.try_as_col()?.name.clone(),
            negated,
            values,
        })
    };
    let null = |column: &Expr, negated| {
        Some(Restriction {
            column: column.try_as_col()?.name.clone(),
            negated,
            values: vec![String::new()],
        })
    };
    match condition {
        Expr::IsNull(column) => null(column, false),
        Expr::IsNotNull(column) => null(column, true),
        Expr::InList(list) => compare(&list.expr, &list.list, list.negated),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: op @ (Operator::Eq | Operator::NotEq),
            right,
        }) => compare(left, std::slice::from_ref(right), *op == Operator::NotEq),
        Expr::BinaryExpr(BinaryExpr {
            left,
            op: Operator::Or,
            right,
        }) => {
            let (mut left, right) = (exact_values(left)?, exact_values(right)?);
            left.values.extend(right.values);
            (left.column == right.column && !left.negated && !right.negated).then_some(left)
        }
        _ => None,
    }
}

/// The longest text that a value must contain to pass `column LIKE 'pattern'`, or `ILIKE`.
pub(super) fn like_part(condition: &Expr) -> Option<LikePart> {
    let Expr::Like(like) = condition else {
        return None;
    };
    if like.negated || like.escape_char.is_some_and(|escape| escape != '\\') {
        return None;
    }
    let parts = like
        .pattern
        .as_literal()?
        .try_as_str()??
        .split(['%', '_', '\\']);
    Some(LikePart {
        column: like.expr.try_as_col()?.name.clone(),
        text: parts
            .max_by_key(|part| part.len())
            .filter(|part| !part.is_empty())?
            .to_owned(),
        ignores_case: like.case_insensitive,
    })
}
