//! Writes out an Avro schema in full: each use of a named type is replaced by its definition. No I/O.
//!
//! arrow-avro takes one schema without references, whose top is a record. Only what decides the encoding
//! and the JSON is kept, so a default or a name that it would refuse does no harm.

use std::collections::HashMap;

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};

const MAX_TYPES: usize = 2000;
const MAX_DEPTH: usize = 32;
const MAX_BYTES: usize = 4 << 20;
/// A decoder sets aside room for a thousand values of each `fixed`.
const MAX_FIXED_BYTES: u64 = 1024;
const PRIMITIVES: [&str; 8] = [
    "null", "boolean", "int", "long", "float", "double", "bytes", "string",
];

/// The result is a record with `root` as its one field, which is encoded just as `root` is.
pub(super) fn expand(root: &str, referred: &[String]) -> anyhow::Result<String> {
    let root: Value = serde_json::from_str(root)?;
    let referred: Result<Vec<Value>, _> = referred
        .iter()
        .map(|text| serde_json::from_str(text))
        .collect();
    let referred = referred?;
    let mut expansion = Expansion::default();
    for schema in referred.iter().chain([&root]) {
        expansion.collect(schema, "");
    }
    let field = json!({"name": "event", "type": expansion.expand(&root, "", 0)?});
    Ok(json!({"type": "record", "name": "message", "fields": [field]}).to_string())
}

#[derive(Default)]
struct Expansion<'a> {
    /// By full name, each with its namespace.
    definitions: HashMap<String, (&'a Value, &'a str)>,
    types: usize,
    bytes: usize,
}

impl<'a> Expansion<'a> {
    fn collect(&mut self, schema: &'a Value, enclosing: &'a str) {
        let mut namespace = enclosing;
        if let Some((own, name)) = name_of(schema, enclosing) {
            namespace = own;
            self.definitions.insert(full_name(own, name), (schema, own));
        }
        let fields = members(&schema["fields"]).map(|field| &field["type"]);
        let inner = ["type", "items", "values"].map(|key| schema.get(key));
        for part in members(schema)
            .chain(fields)
            .chain(inner.into_iter().flatten())
        {
            self.collect(part, namespace);
        }
    }

    fn expand(&mut self, schema: &Value, enclosing: &str, depth: usize) -> anyhow::Result<Value> {
        ensure!(
            depth <= MAX_DEPTH,
            "it is recursive, or nested over {MAX_DEPTH} deep"
        );
        if let Some(name) = schema.as_str().filter(|name| !PRIMITIVES.contains(name)) {
            let &(definition, namespace) = self
                .definitions
                .get(&full_name(enclosing, name))
                .or_else(|| self.definitions.get(name))
                .with_context(|| format!("the type {name:.200} is not defined"))?;
            return self.expand(definition, namespace, depth);
        }
        self.types += 1;
        ensure!(
            self.types <= MAX_TYPES && self.bytes <= MAX_BYTES,
            "written out, it has over {MAX_TYPES} types or 4 MiB"
        );
        let (name, deeper) = (format!("t{}", self.types), depth + 1);
        let mut expanded = match (schema, schema["type"].as_str()) {
            (Value::String(_), _) => return Ok(schema.clone()),
            (Value::Array(branches), _) => {
                let expand = |branch| self.expand(branch, enclosing, deeper);
                return branches.iter().map(expand).collect();
            }
            (_, Some("record" | "error")) => {
                let namespace = name_of(schema, enclosing).map_or(enclosing, |(own, _)| own);
                let mut fields = Vec::new();
                for field in members(&schema["fields"]) {
                    let kind = self.expand(&field["type"], namespace, deeper)?;
                    fields.push(json!({"name": self.copy(&field["name"]), "type": kind}));
                }
                // arrow-avro cannot decode a record without fields. A null takes no bytes either.
                if fields.is_empty() {
                    fields.push(json!({"name": "empty", "type": "null"}));
                }
                json!({"type": "record", "name": name, "fields": fields})
            }
            (_, Some("enum")) => {
                json!({"type": "enum", "name": name, "symbols": self.copy(&schema["symbols"])})
            }
            (_, Some("fixed")) => {
                let size = schema["size"]
                    .as_u64()
                    .filter(|size| *size <= MAX_FIXED_BYTES);
                let size = size.context("a fixed must have a size of at most 1,024")?;
                json!({"type": "fixed", "name": name, "size": size})
            }
            (_, Some("array")) => {
                let items = self.expand(&schema["items"], enclosing, deeper)?;
                // Five bytes could stand for two billion of them.
                ensure!(takes_bytes(&items), "it has an array of empty items");
                json!({"type": "array", "items": items})
            }
            (_, Some("map")) => {
                json!({"type": "map", "values": self.expand(&schema["values"], enclosing, deeper)?})
            }
            (_, Some(primitive)) if PRIMITIVES.contains(&primitive) => json!({"type": primitive}),
            _ => match schema.get("type") {
                Some(inner) => return self.expand(inner, enclosing, deeper),
                None => bail!("a type is missing"),
            },
        };
        if has_logical_type(schema) {
            for key in ["logicalType", "precision", "scale"] {
                if let Some(value) = schema.get(key) {
                    expanded[key] = self.copy(value);
                }
            }
        }
        Ok(match expanded.as_object() {
            Some(object) if object.len() == 1 => expanded["type"].take(),
            _ => expanded,
        })
    }

    fn copy(&mut self, value: &Value) -> Value {
        self.bytes += value.to_string().len();
        value.clone()
    }
}

/// Whether it has a logical type that changes its JSON. A UUID in a string stays as it was written, so
/// that an id is the same in Avro and in JSON.
fn has_logical_type(schema: &Value) -> bool {
    let logical = schema["logicalType"].as_str().unwrap_or_default();
    match schema["type"].as_str() {
        Some("int") => ["date", "time-millis"].contains(&logical),
        Some("long") => logical == "time-micros" || logical.contains("timestamp-"),
        Some("bytes" | "fixed") => {
            logical == "decimal" && matches!(schema["precision"].as_u64(), Some(1..=76))
        }
        _ => false,
    }
}

/// The namespace and the short name of a named type.
fn name_of<'a>(schema: &'a Value, enclosing: &'a str) -> Option<(&'a str, &'a str)> {
    let is_named = ["record", "error", "enum", "fixed"].contains(&schema["type"].as_str()?);
    let name = schema["name"].as_str().filter(|_| is_named)?;
    let namespace = schema["namespace"].as_str().unwrap_or(enclosing);
    Some(name.rsplit_once('.').unwrap_or((namespace, name)))
}

fn full_name(namespace: &str, name: &str) -> String {
    match namespace.is_empty() || name.contains('.') {
        true => name.to_owned(),
        false => format!("{namespace}.{name}"),
    }
}

fn members(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn takes_bytes(expanded: &Value) -> bool {
    match expanded["type"].as_str() {
        Some("record") => members(&expanded["fields"]).any(|field| takes_bytes(&field["type"])),
        Some("fixed") => expanded["size"] != 0,
        _ => expanded != "null",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(schema: Value) -> String {
        expand(&schema.to_string(), &[]).unwrap_err().to_string()
    }

    fn record(name: &str, types: &[Value]) -> Value {
        let field = |(index, kind)| json!({"name": format!("f{index}"), "type": kind});
        let fields: Vec<_> = types.iter().enumerate().map(field).collect();
        json!({"type": "record", "name": name, "fields": fields})
    }

    #[test]
    fn a_short_name_means_the_type_of_its_own_namespace() {
        let fixed = |name, size| json!({"type": "fixed", "name": name, "size": size}).to_string();
        let root = record("a.Root", &[json!("Id"), json!("b.Id")]).to_string();
        let whole = expand(&root, &[fixed("a.Id", 1), fixed("b.Id", 2)]).unwrap();
        let whole: Value = serde_json::from_str(&whole).unwrap();
        let fields = &whole["fields"][0]["type"]["fields"];
        assert_eq!(fields[0]["type"]["size"], 1);
        assert_eq!(fields[1]["type"]["size"], 2);
    }

    #[test]
    fn a_schema_that_has_no_bound_is_refused() {
        assert!(refusal(record("List", &[json!(["null", "List"])])).contains("recursive"));
        let nothing = json!({"type": "array", "items": record("Empty", &[json!("null")])});
        assert!(refusal(nothing).contains("empty items"));
        let doubling = (1..25).fold(record("R0", &[json!("int")]), |inner, level| {
            record(
                &format!("R{level}"),
                &[inner, json!(format!("R{}", level - 1))],
            )
        });
        assert!(refusal(doubling).contains("2000 types"));
    }
}
