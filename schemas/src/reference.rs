//! What is generated from the catalog: the JSON Schema for producers, and the tables of the manual.
//!
//! Tests keep both files current: `ESM_REGENERATE=1 cargo test --workspace --lib reference` rewrites them.

use serde_json::{Value, json};

use crate::{EARLIEST_TIME, EventKind, Field, MAX_LATENCY_MS};

/// The JSON Schema of one event.
pub fn json_schema() -> Value {
    let spellings: Vec<_> = EventKind::ALL
        .iter()
        .flat_map(|kind| [kind.name(), kind.code()])
        .collect();
    let mut properties = json!({
        "time": {
            "description": "RFC 3339 with a zone, or epoch milliseconds. From 2000 until a day after the event's arrival",
            "oneOf": [{"type": "string", "format": "date-time"}, {"type": "number", "minimum": EARLIEST_TIME / esm_time::micros::MILLISECOND}],
        },
        "event": {"description": "What happened, by name or short code", "enum": spellings},
        "latency_ms": {"description": "Time spent at the MVPD", "type": ["number", "null"], "minimum": 0, "maximum": MAX_LATENCY_MS},
    });
    for field in Field::all() {
        properties[field.name()] = match field {
            Field::REQUESTOR_ID => {
                json!({"description": field.doc(), "type": "string", "minLength": 1})
            }
            _ => json!({"description": field.doc(), "type": ["string", "null"]}),
        };
    }
    json!({
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "esm event",
        "description": "One Kafka message or one line, of at most 64 KiB. Null, empty and absent mean the same. Unknown fields are kept in the column `extra`",
        "type": "object",
        "required": ["time", "event", "requestor_id"],
        "properties": properties,
    })
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;
    use crate::{Dimension, METRICS, Measure};

    const MARKER: &str = "<!-- Everything below is generated from schemas/. -->\n";

    fn assert_current(path: &str, generate: impl Fn(&str) -> String) {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
        let stored = fs::read_to_string(&path).unwrap_or_default();
        if std::env::var_os("ESM_REGENERATE").is_some() {
            fs::write(&path, generate(&stored)).unwrap();
        } else {
            assert!(
                stored == generate(&stored),
                "{} is out of date; run this test with ESM_REGENERATE=1",
                path.display()
            );
        }
    }

    fn table(title: &str, header: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
        let rows: String = rows
            .map(|cells| format!("| {} |\n", cells.join(" | ")))
            .collect();
        format!(
            "\n## {title}\n\n| {} |\n|{}\n{rows}",
            header.join(" | "),
            "---|".repeat(header.len())
        )
    }

    fn code(text: &str) -> String {
        format!("`{text}`")
    }

    fn yes_or_no(yes: bool) -> String {
        if yes { "yes" } else { "no" }.to_owned()
    }

    fn tables() -> String {
        let kinds = EventKind::ALL.into_iter().map(|kind| {
            let counts = Measure::Total(crate::Sum::Events(crate::Kinds::of(&[kind])));
            let counter = METRICS
                .iter()
                .find(|metric| metric.measure == counts)
                .unwrap();
            vec![
                code(kind.name()),
                code(kind.code()),
                code(counter.name),
                kind.doc().into(),
            ]
        });
        let identifiers = Field::all()
            .filter(|field| !field.is_dimension())
            .map(|field| vec![code(field.name()), field.doc().into()]);
        let dimensions = Dimension::all().skip(1).map(|dimension| {
            vec![
                code(dimension.column()),
                code(dimension.api_name()),
                dimension.doc().into(),
                code(dimension.missing()),
                yes_or_no(!dimension.hidden_from_mvpds()),
            ]
        });
        let metrics = METRICS.iter().map(|metric| {
            vec![
                code(metric.name),
                metric.doc.into(),
                yes_or_no(metric.is_additive()),
            ]
        });
        [
            table(
                "Kinds of event",
                &["`event`", "Short code", "Counter", "When"],
                kinds,
            ),
            table("Identifiers", &["Field", "Meaning"], identifiers),
            table(
                "Dimensions",
                &[
                    "Field and column",
                    "In the API",
                    "Meaning",
                    "When missing",
                    "MVPD clients see it",
                ],
                dimensions,
            ),
            table(
                "Metrics",
                &["Metric", "Definition", "Rows may be added"],
                metrics,
            ),
        ]
        .concat()
    }

    #[test]
    fn the_json_schema_is_current() {
        assert_current("event.schema.json", |_| format!("{:#}\n", json_schema()));
    }

    #[test]
    fn the_tables_of_the_manual_are_current() {
        assert_current("../docs/events.md", |page| {
            format!("{}{MARKER}{}", page.split_once(MARKER).unwrap().0, tables())
        });
    }
}
