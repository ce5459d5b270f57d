//! Writes a value of any type as JSON.

use super::datetime::{SessionTime, print_date, print_time};
use super::json::quoted;
use super::zone::print_offset;
use super::{Datum, text};
use crate::error::Result;
use crate::types::Type;

/// What `to_json` gives.
pub(crate) fn of(datum: &Datum, ty: &Type, session: SessionTime) -> Result<String> {
    Ok(match (datum, ty) {
        (Datum::Null, _) => "null".to_owned(),
        (Datum::Bool(truth), _) => truth.to_string(),
        (Datum::Text(json), Type::Json | Type::Jsonb) => json.clone(),
        (Datum::Float(float), _) if !float.is_finite() => quoted(&text::print(datum, ty, session)?),
        _ if ty.is_number() => text::print(datum, ty, session)?,
        (Datum::Timestamp(time), _) => {
            let (mut local, mut offset) = (*time, String::new());
            if *ty == Type::Timestamptz {
                local = session.zone.local(*time)?;
                offset = print_offset(session.zone.offset(*time));
                offset += if offset.contains(':') { "" } else { ":00" };
            }
            quoted(&print_date(
                local.date(),
                &format!("T{}{offset}", print_time(local.time())),
            ))
        }
        (Datum::Array(items), Type::Array(element)) => {
            let items = items.iter().map(|item| of(item, element, session));
            format!("[{}]", items.collect::<Result<Vec<_>>>()?.join(","))
        }
        (Datum::Array(values), Type::Record(fields)) => {
            let members = values.iter().zip(fields).map(|(value, (name, ty))| {
                Ok(format!("{}:{}", quoted(name), of(value, ty, session)?))
            });
            format!("{{{}}}", members.collect::<Result<Vec<_>>>()?.join(","))
        }
        _ => quoted(&text::print(datum, ty, session)?),
    })
}
