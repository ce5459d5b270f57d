//! JSON to [`Event`].
//!
//! Nearly every event is a flat object without escapes, which `flat` reads in one pass. Whatever
//! it does not recognize goes to serde_json. Both hand their members to one [`EventBuilder`], so they
//! apply the same rules.

mod builder;
mod flat;
#[cfg(test)]
mod tests;

use std::fmt;

use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use self::builder::{EventBuilder, Value, clipped};
use crate::{Event, Invalid, MAX_EVENT_BYTES};

impl<'a> Event<'a> {
    /// Reads one JSON object and [checks](Self::check) it. The id may be absent.
    pub fn decode(json: &'a [u8], arrived: i64) -> Result<Self, Invalid> {
        if json.len() > MAX_EVENT_BYTES {
            return Err(Invalid::TooLarge(json.len()));
        }
        let json = simdutf8::basic::from_utf8(json).map_err(|_| Invalid::NotUtf8)?;
        let mut builder = EventBuilder::new();
        if flat::read(json, &mut builder).is_none() {
            builder = read_any(json)?;
        }
        builder.finish(arrived)
    }
}

/// Reads any JSON object. Values are skipped without recursion, so no depth overflows the stack.
fn read_any(json: &str) -> Result<EventBuilder<'_>, Invalid> {
    struct Members;

    impl<'de> Visitor<'de> for Members {
        type Value = Vec<(String, &'de RawValue)>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    let not_json = |error: serde_json::Error| {
        // The caller knows the line of the file; serde_json would always say "line 1".
        let message = error
            .to_string()
            .replace(" at line 1 column ", " at column ");
        Invalid::NotJson(if message.len() > 200 {
            clipped(&message)
        } else {
            message
        })
    };
    let mut reader = serde_json::Deserializer::from_str(json);
    let members = reader.deserialize_map(Members).map_err(not_json)?;
    reader.end().map_err(not_json)?;

    let mut builder = EventBuilder::new();
    for (key, raw) in members {
        let value = match raw.get() {
            text if text.starts_with('"') => Value::Text(
                serde_json::from_str::<String>(text)
                    .map_err(not_json)?
                    .into(),
            ),
            other => Value::Json(other),
        };
        builder.take(&key, value)?;
    }
    Ok(builder)
}
