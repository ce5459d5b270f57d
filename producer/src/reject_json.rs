//! A refused input as JSON: a message of `esm.rejects`, and a line of `esm rejects export`.
//!
//! The refused bytes come back exactly, whether or not they were text.

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chrono::{DateTime, Utc};
use esm_schemas::Reject;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct Wire {
    id: String,
    arrived: DateTime<Utc>,
    source: String,
    position: i64,
    reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    raw: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    raw_base64: Option<String>,
}

/// Appends `reject` to `out` as one JSON object, on one line.
pub fn write_reject(reject: &Reject, out: &mut Vec<u8>) {
    let text = str::from_utf8(&reject.raw).ok();
    let wire = Wire {
        id: reject.id.clone(),
        arrived: DateTime::from_timestamp_micros(reject.arrived).unwrap_or_default(),
        source: reject.source.clone(),
        position: reject.position,
        reason: reject.reason.clone(),
        raw: text.map(str::to_owned),
        raw_base64: text.is_none().then(|| STANDARD.encode(&reject.raw)),
    };
    serde_json::to_writer(out, &wire).expect("strings and numbers can be written to memory");
}

/// Keeps at most `bytes` of the refused input. If that is not all of it, the reason says so.
pub fn cut_reject(reject: &mut Reject, bytes: usize) {
    const NOTE: &str = "; truncated from ";
    if reject.raw.len() <= bytes {
        return;
    }
    if !(reject.reason.contains(NOTE) && reject.reason.ends_with(" bytes")) {
        reject.reason += &format!("{NOTE}{} bytes", reject.raw.len());
    }
    // Text stays text.
    let end = str::from_utf8(&reject.raw).map_or(bytes, |text| text.floor_char_boundary(bytes));
    reject.raw.truncate(end);
}

/// Reads what [`write_reject`] wrote.
pub fn read_reject(json: &[u8]) -> anyhow::Result<Reject> {
    let wire: Wire = serde_json::from_slice(json)?;
    let raw = match (wire.raw, wire.raw_base64) {
        (Some(text), _) => text.into_bytes(),
        (None, Some(encoded)) => STANDARD.decode(encoded).context("field `raw_base64`")?,
        (None, None) => anyhow::bail!("missing field `raw`"),
    };
    Ok(Reject {
        id: wire.id,
        arrived: wire.arrived.timestamp_micros(),
        source: wire.source,
        position: wire.position,
        reason: wire.reason,
        raw,
    })
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn any_bytes_come_back_exactly_from_one_line() {
        let mut random = StdRng::seed_from_u64(1);
        for round in 0..500 {
            let top = if round % 2 == 0 { 127 } else { 255 };
            let raw: Vec<u8> = (0..round % 40)
                .map(|_| random.random_range(0..=top))
                .collect();
            let reject = Reject {
                id: "a".into(),
                arrived: 1_773_515_625_120_001,
                source: "http".into(),
                position: 3,
                reason: "two\nlines".into(),
                raw: raw.clone(),
            };
            let mut line = Vec::new();
            write_reject(&reject, &mut line);
            assert!(!line.contains(&b'\n'));
            let back = read_reject(&line).unwrap();
            assert_eq!((back.raw, back.arrived), (raw, 1_773_515_625_120_001));
        }
    }
}
