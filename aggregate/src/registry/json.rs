//! A value that arrow-avro has decoded, as the JSON that a producer would have sent for it.

use arrow::array::{Array, AsArray};
use arrow::datatypes::{DataType, Float64Type, Int32Type, Int64Type};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::Value;
use uuid::Uuid;

fn text_at(array: &dyn Array, row: usize) -> anyhow::Result<String> {
    let options = FormatOptions::new().with_display_error(false);
    Ok(ArrayFormatter::try_new(array, &options)?
        .value(row)
        .try_to_string()?)
}

pub(super) fn value_at(array: &dyn Array, row: usize) -> anyhow::Result<Value> {
    if array.is_null(row) {
        return Ok(Value::Null);
    }
    Ok(match array.data_type() {
        DataType::Null => Value::Null,
        DataType::Boolean => array.as_boolean().value(row).into(),
        DataType::Int32 => array.as_primitive::<Int32Type>().value(row).into(),
        DataType::Int64 => array.as_primitive::<Int64Type>().value(row).into(),
        DataType::Float64 => array.as_primitive::<Float64Type>().value(row).into(),
        // Through its text, so that 0.1 stays 0.1.
        DataType::Float32 => text_at(array, row)?.parse::<f64>()?.into(),
        DataType::Utf8 => array.as_string::<i32>().value(row).into(),
        DataType::Binary => STANDARD.encode(array.as_binary::<i32>().value(row)).into(),
        DataType::FixedSizeBinary(_) => {
            let bytes = array.as_fixed_size_binary().value(row);
            Uuid::from_slice(bytes)
                .map_or_else(|_| STANDARD.encode(bytes), |uuid| uuid.to_string())
                .into()
        }
        DataType::Union(..) => value_at(&array.as_union().value(row), 0)?,
        DataType::List(_) => {
            let items = array.as_list::<i32>().value(row);
            let values = (0..items.len()).map(|item| value_at(&items, item));
            values.collect::<anyhow::Result<_>>()?
        }
        DataType::Map(..) => {
            let entries = array.as_map().value(row);
            let (keys, values) = (entries.column(0).as_string::<i32>(), entries.column(1));
            let entry = |index| anyhow::Ok((keys.value(index), value_at(values, index)?));
            (0..entries.len())
                .map(entry)
                .collect::<anyhow::Result<_>>()?
        }
        DataType::Struct(fields) => {
            let columns = fields.iter().zip(array.as_struct().columns());
            let members = columns.map(|(field, column)| Ok((field.name(), value_at(column, row)?)));
            members.collect::<anyhow::Result<_>>()?
        }
        // An enum's symbol, a decimal's digits, and dates and times as in RFC 3339.
        _ => text_at(array, row)?.into(),
    })
}
