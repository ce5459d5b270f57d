//! The five bytes that Confluent's serializers put before a message.

use serde::de::IgnoredAny;

/// A framed message. No JSON text starts with a zero byte, so a plain event is never taken for one.
#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub(crate) id: u32,
    pub(crate) body: &'a [u8],
}

impl<'a> Frame<'a> {
    pub(crate) fn of(payload: &'a [u8]) -> Option<Self> {
        let (id, body) = payload.strip_prefix(&[0])?.split_first_chunk()?;
        Some(Self {
            id: u32::from_be_bytes(*id),
            body,
        })
    }

    /// Whether the body starts as a JSON object does. A few Avro bodies do so too.
    pub(crate) fn starts_as_json(&self) -> bool {
        self.body.trim_ascii_start().starts_with(b"{")
    }

    pub(crate) fn is_json(&self) -> bool {
        self.starts_as_json() && serde_json::from_slice::<IgnoredAny>(self.body).is_ok()
    }
}
