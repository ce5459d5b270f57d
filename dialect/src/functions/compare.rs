//! Comparisons, and what a value sorts by.

use bigdecimal::BigDecimal;
use chrono::NaiveTime;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};

use super::Call;
use crate::context::Context;
use crate::error::{Code, Result, out_of_range};
use crate::kernel::Value;
use crate::types::Type;
use crate::values::json;

pub(crate) fn operator(symbol: &str) -> Option<Operator> {
    Some(match symbol {
        "=" => Operator::Eq,
        "<>" | "!=" => Operator::NotEq,
        "<" => Operator::Lt,
        "<=" => Operator::LtEq,
        ">" => Operator::Gt,
        ">=" => Operator::GtEq,
        _ => return None,
    })
}

impl Context<'_> {
    /// What DataFusion can compare and sort in place of the value.
    pub(crate) fn sort_key(&self, value: &Value) -> Expr {
        let args = vec![value.clone()];
        match value.ty {
            Type::Interval => {
                self.strict("span", args, Type::WHOLE, |row| {
                    Ok(BigDecimal::from(row[0].interval().span()))
                })
                .expr
            }
            Type::Jsonb => {
                self.strict("sort_key", args, Type::Bytea, |row| {
                    json::sort_key(row[0].text())
                })
                .expr
            }
            _ => value.expr.clone(),
        }
    }

    /// The sort keys of the values, as one type.
    pub(crate) fn comparable(&self, symbol: &str, values: &[Value]) -> Result<Vec<Expr>> {
        let (values, _) = Call {
            cx: self,
            name: symbol,
            args: values,
        }
        .unified()?;
        Ok(values.iter().map(|value| self.sort_key(value)).collect())
    }

    pub(crate) fn compare(&self, left: &Value, op: Operator, right: &Value) -> Result<Expr> {
        if let Some(condition) = self.compare_days(left, op, right)? {
            return Ok(condition);
        }
        if let Some(swapped) = op.swap()
            && let Some(condition) = self.compare_days(right, swapped, left)?
        {
            return Ok(condition);
        }
        let symbol = if op == Operator::NotEq {
            "<>".to_owned()
        } else {
            op.to_string()
        };
        let keys = self.comparable(&symbol, &[left.clone(), right.clone()])?;
        Ok(binary_expr(keys[0].clone(), op, keys[1].clone()))
    }

    /// A date against a constant timestamp, as a comparison of dates, by which files can be skipped.
    fn compare_days(&self, date: &Value, op: Operator, time: &Value) -> Result<Option<Expr>> {
        if date.ty != Type::Date || !matches!(time.ty, Type::Timestamp | Type::Timestamptz) {
            return Ok(None);
        }
        let Some(local) = self
            .convert(time, &Type::Timestamp)?
            .constant()
            .filter(|local| !local.is_null())
        else {
            return Ok(None);
        };
        let day = local.timestamp().date();
        let bound = match op {
            _ if local.timestamp().time() == NaiveTime::MIN => day,
            Operator::Gt | Operator::LtEq => day,
            Operator::GtEq | Operator::Lt => day.succ_opt().ok_or_else(|| out_of_range("date"))?,
            _ => return Ok(None),
        };
        Ok(Some(binary_expr(
            date.expr.clone(),
            op,
            Value::literal(bound, Type::Date)?.expr,
        )))
    }

    /// Field by field, where a null leaves the answer open unless another field settles it.
    pub(crate) fn compare_rows(
        &self,
        left: &[Value],
        op: Operator,
        right: &[Value],
    ) -> Result<Expr> {
        if left.len() != right.len() {
            return Err(Code::Syntax.because("unequal number of entries in row expressions"));
        }
        let mut pairs = left.iter().zip(right).rev();
        let Some((left, right)) = pairs.next() else {
            return Ok(lit(true));
        };
        pairs.try_fold(self.compare(left, op, right)?, |later, (left, right)| {
            let strict = match op {
                Operator::Eq | Operator::IsNotDistinctFrom => {
                    return Ok(self.compare(left, op, right)?.and(later));
                }
                Operator::NotEq | Operator::IsDistinctFrom => {
                    return Ok(self.compare(left, op, right)?.or(later));
                }
                Operator::Lt | Operator::LtEq => Operator::Lt,
                _ => Operator::Gt,
            };
            Ok(self
                .compare(left, strict, right)?
                .or(self.compare(left, Operator::Eq, right)?.and(later)))
        })
    }

    pub(crate) fn is_in(&self, value: &Value, list: &[Value]) -> Result<Expr> {
        let mut keys = self.comparable("=", &[std::slice::from_ref(value), list].concat())?;
        let key = keys.remove(0);
        // DataFusion merges lists as if they had only constants, and no nulls.
        if keys.iter().any(|key| key.as_literal().is_none()) {
            let each = keys
                .into_iter()
                .map(|other| Value::bool(key.clone().eq(other)));
            return Ok(self.any(each.collect(), false).expr);
        }
        let is_null = |key: &mut Expr| key.as_literal().is_some_and(|key| key.is_null());
        let has_null = keys.extract_if(.., is_null).count() > 0;
        let found = if keys.is_empty() {
            lit(false)
        } else {
            key.in_list(keys, false)
        };
        Ok(if has_null {
            found.or(Value::null(Type::Bool)?.expr)
        } else {
            found
        })
    }
}
