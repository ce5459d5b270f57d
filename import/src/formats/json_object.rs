//! Splits a JSON object into its members without parsing their values.

use std::borrow::Cow;
use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

pub(crate) type Member<'a> = (Cow<'a, str>, &'a RawValue);

#[derive(Deserialize)]
struct Borrowed<'a>(#[serde(borrow)] Cow<'a, str>);

pub(super) fn string_value(value: &RawValue) -> serde_json::Result<Cow<'_, str>> {
    serde_json::from_str(value.get()).map(|Borrowed(text)| text)
}

/// The members of an object. Their values are skipped without recursion, however deeply nested.
pub(crate) fn object_members(json: &str) -> serde_json::Result<Vec<Member<'_>>> {
    struct Object;

    impl<'de> Visitor<'de> for Object {
        type Value = Vec<Member<'de>>;

        fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
            let mut members = Vec::with_capacity(16);
            while let Some((Borrowed(name), value)) = map.next_entry()? {
                members.push((name, value));
            }
            Ok(members)
        }
    }

    let mut reader = serde_json::Deserializer::from_str(json);
    let members = reader.deserialize_map(Object)?;
    reader.end().map(|()| members)
}
