//! `mode`, `percentile_disc` and `percentile_cont`, from how often each value occurs.
//!
//! They hold each distinct value once, so a month of latencies takes a few thousand entries.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BinaryArray, Int64Array};
use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use arrow::row::{RowConverter, SortField};
use datafusion::common::utils::SingleRowListArrayBuilder;
use datafusion::error::Result;
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, Volatility,
};
use datafusion::scalar::ScalarValue;

use crate::types::Type;
use crate::values::interval::Interval;
use crate::values::{Datum, columns};

/// A fraction is held as its bits, so that this can be hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Statistic {
    Mode,
    Discrete(u64),
    /// Of floats or of intervals.
    Continuous(u64),
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Tally {
    name: String,
    statistic: Statistic,
    is_descending: bool,
    ty: Type,
    signature: Signature,
}

pub(super) fn aggregate(statistic: Statistic, is_descending: bool, ty: Type) -> Arc<AggregateUDF> {
    let name = match statistic {
        Statistic::Mode => "mode".to_owned(),
        Statistic::Discrete(fraction) => format!("percentile_disc_{}", f64::from_bits(fraction)),
        Statistic::Continuous(fraction) => format!("percentile_cont_{}", f64::from_bits(fraction)),
    };
    let signature = Signature::any(1, Volatility::Immutable);
    Arc::new(
        Tally {
            name,
            statistic,
            is_descending,
            ty,
            signature,
        }
        .into(),
    )
}

impl AggregateUDFImpl for Tally {
    fn name(&self) -> &str {
        &self.name
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn return_type(&self, _: &[DataType]) -> Result<DataType> {
        Ok(self.ty.arrow())
    }

    fn state_fields(&self, args: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        let list = |part, ty| {
            Field::new_list(
                format!("{}[{part}]", args.name),
                Field::new_list_field(ty, true),
                true,
            )
            .into()
        };
        Ok(vec![
            list("values", DataType::Binary),
            list("counts", DataType::Int64),
        ])
    }

    fn accumulator(&self, _: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let order = SortOptions::default().with_descending(self.is_descending);
        Ok(Box::new(Counts {
            statistic: self.statistic,
            is_descending: self.is_descending,
            ty: self.ty.clone(),
            converter: RowConverter::new(vec![SortField::new_with_options(
                self.ty.arrow(),
                order,
            )])?,
            counts: HashMap::new(),
            bytes: 0,
        }))
    }
}

#[derive(Debug)]
struct Counts {
    statistic: Statistic,
    is_descending: bool,
    ty: Type,
    /// Its bytes sort as the values do.
    converter: RowConverter,
    counts: HashMap<Box<[u8]>, i64>,
    bytes: usize,
}

impl Counts {
    fn add(&mut self, value: &[u8], count: i64) {
        match self.counts.get_mut(value) {
            Some(known) => *known += count,
            None => {
                self.bytes += value.len();
                self.counts.insert(value.into(), count);
            }
        }
    }

    fn result(&self) -> crate::error::Result<Datum> {
        let mut sorted = Vec::from_iter(&self.counts);
        sorted.sort_unstable();
        let (total, parser) = (
            self.counts.values().sum::<i64>() as f64,
            self.converter.parser(),
        );
        let decode = |value: Option<&[u8]>| match value {
            Some(value) => {
                columns::read(&self.converter.convert_rows([parser.parse(value)])?[0], 0)
            }
            None => Ok(Datum::Null),
        };
        // Their bytes put a day after any number of hours.
        if self.ty == Type::Interval {
            let sign = if self.is_descending { -1 } else { 1 };
            sorted.sort_by_cached_key(|(value, _)| {
                decode(Some(value))
                    .ok()
                    .map(|value| value.interval().span() * sign)
            });
        }
        // Counted from 0.
        let at = |rank: f64| {
            let mut so_far = 0;
            let has_it = |(_, count): &&(_, &i64)| {
                so_far += **count;
                so_far as f64 > rank
            };
            decode(sorted.iter().find(has_it).map(|(value, _)| &value[..]))
        };
        match self.statistic {
            Statistic::Mode => decode(
                sorted
                    .iter()
                    .min_by_key(|(_, count)| -**count)
                    .map(|(value, _)| &value[..]),
            ),
            Statistic::Discrete(fraction) => at((f64::from_bits(fraction) * total).ceil() - 1.0),
            Statistic::Continuous(fraction) => {
                let rank = f64::from_bits(fraction) * (total - 1.0);
                Ok(match (at(rank.floor())?, at(rank.ceil())?) {
                    (Datum::Float(low), Datum::Float(high)) if low != high => {
                        (low + (high - low) * rank.fract()).into()
                    }
                    (Datum::Interval(low), Datum::Interval(high)) => {
                        Interval::plus(high.plus(low.negated()).times(rank.fract())?, low).into()
                    }
                    (low, _) => low,
                })
            }
        }
    }
}

impl Accumulator for Counts {
    fn update_batch(&mut self, values: &[ArrayRef]) -> Result<()> {
        let rows = self.converter.convert_columns(values)?;
        for (at, row) in rows.iter().enumerate() {
            if values[0].is_valid(at) {
                self.add(row.as_ref(), 1);
            }
        }
        Ok(())
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        let values = Arc::new(BinaryArray::from_iter_values(self.counts.keys()));
        let counts = Arc::new(Int64Array::from_iter_values(self.counts.values().copied()));
        Ok([values as ArrayRef, counts]
            .map(|list| SingleRowListArrayBuilder::new(list).build_list_scalar())
            .into())
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        let (values, counts) = (
            states[0].as_list::<i32>().iter().flatten(),
            states[1].as_list::<i32>().iter().flatten(),
        );
        for (values, counts) in values.zip(counts) {
            for (value, count) in values
                .as_binary::<i32>()
                .iter()
                .flatten()
                .zip(counts.as_primitive::<Int64Type>().values())
            {
                self.add(value, *count);
            }
        }
        Ok(())
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        ScalarValue::try_from_array(&columns::build(&self.ty, &[&self.result()?])?, 0)
    }

    fn size(&self) -> usize {
        self.bytes + self.counts.capacity() * size_of::<(Box<[u8]>, i64)>()
    }
}
