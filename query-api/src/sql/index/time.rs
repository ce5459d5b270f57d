//! The buckets of time that expressions over `time` and `day` need.

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::Expr;
use esm_schemas::{Grain, tables};

/// An expression has one value for all events of such a bucket.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Buckets {
    pub(super) grain: Grain,
    /// `time` is in UTC, and `day` in the report zone.
    pub(super) is_in_utc: bool,
}

impl Buckets {
    /// Buckets that serve for both.
    pub(super) fn and(self, other: Self) -> Self {
        match self.is_in_utc == other.is_in_utc {
            true => Self {
                grain: self.grain.max(other.grain),
                ..self
            },
            false => Self {
                grain: Grain::Minute,
                is_in_utc: true,
            },
        }
    }

    /// For an expression that is nothing but a bucket, or a part of one. Also says whether it is a whole
    /// bucket, and so differs between any two.
    pub(super) fn of(expr: &Expr) -> Option<(Self, bool)> {
        let of_column = |column: &Expr, grain: Grain| match column {
            Expr::Column(column) if column.name == "time" => Some(Self {
                grain,
                is_in_utc: true,
            }),
            _ if is_day(column) && grain <= Grain::Day => Some(Self {
                grain,
                is_in_utc: false,
            }),
            _ => None,
        };
        // Every zone is a whole number of minutes from UTC.
        let minutes = (
            Self {
                grain: Grain::Minute,
                is_in_utc: true,
            },
            false,
        );
        match expr {
            Expr::Column(column) if column.name == "day" => {
                Some((of_column(expr, Grain::Day)?, true))
            }
            Expr::Cast(cast) if *cast.field.data_type() == DataType::Date32 => {
                match is_local_time(&cast.expr) {
                    true => Some(minutes),
                    false => Some((of_column(&cast.expr, Grain::Day)?, true)),
                }
            }
            // Different days start at different instants.
            Expr::ScalarFunction(call) if call.name() == "instant" => {
                Self::of(&call.args[0]).filter(|(buckets, _)| buckets.grain <= Grain::Day)
            }
            Expr::ScalarFunction(call)
                if ["date_trunc", "date_part", "local_part"].contains(&call.name()) =>
            {
                let [unit, column] = &call.args[..] else {
                    return None;
                };
                let unit = unit.as_literal()?.try_as_str()??.to_lowercase();
                let grain = match unit.as_str() {
                    "quarter" => Grain::Month,
                    "week" | "dow" | "isodow" | "doy" => Grain::Day,
                    other => Grain::named(other)?,
                };
                if call.name() == "local_part" || is_local_time(column) {
                    let is_of_time = is_local_time(column) || column.try_as_col()?.name == "time";
                    return (is_of_time && grain <= Grain::Minute).then_some(minutes);
                }
                Some((
                    of_column(column, grain)?,
                    call.name() == "date_trunc" && unit == grain.name(),
                ))
            }
            _ => None,
        }
    }
}

/// Whether it is `day`, perhaps as a timestamp.
fn is_day(expr: &Expr) -> bool {
    match expr {
        Expr::Cast(cast) => *cast.field.data_type() == tables::timestamp() && is_day(&cast.expr),
        other => other
            .try_as_col()
            .is_some_and(|column| column.name == "day"),
    }
}

/// Whether it is `time` on the clocks of some zone.
fn is_local_time(expr: &Expr) -> bool {
    let is_time = |arg: &Expr| arg.try_as_col().is_some_and(|column| column.name == "time");
    matches!(expr, Expr::ScalarFunction(call) if call.name() == "local_time" && is_time(&call.args[0]))
}

/// The buckets that the parts of an expression need. `None` if it needs the exact time.
pub(super) fn buckets_in(expr: &Expr) -> Option<Vec<Buckets>> {
    let mut found = Vec::new();
    let walk = expr.apply(|part| {
        Ok(match Buckets::of(part) {
            Some((buckets, _)) => {
                found.push(buckets);
                TreeNodeRecursion::Jump
            }
            None if part
                .try_as_col()
                .is_some_and(|column| column.name == "time") =>
            {
                TreeNodeRecursion::Stop
            }
            None => TreeNodeRecursion::Continue,
        })
    });
    (walk.ok()? != TreeNodeRecursion::Stop).then_some(found)
}
