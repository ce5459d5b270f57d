//! What ops and analysts rely on: the topics, incidents, outside readers, and operations.

mod alert_rules;
mod compose;
mod credentials;
pub(crate) mod incidents;
mod paging;
mod readers;
mod receiver;
mod running;
mod topics;
pub(crate) mod usual;

use std::path::Path;
use std::sync::Arc;

use arrow::datatypes::Schema;
use serde_json::Value;

use crate::support::{Run, esm, eventually_ok, json_lines, repository, venv_tool};

/// Short publisher intervals, so that tests do not wait. Dotted keys, so that anything may follow.
pub(crate) const BRISK: &str = "publish.interval = \"100ms\"\npublish.lease = \"3s\"\n";

#[track_caller]
fn import(data: &Path, events: &[Value]) {
    esm()
        .args(["import", "-", "--data"])
        .arg(data)
        .input(json_lines(events))
        .succeeds();
}

/// Waits until the rules have run over all of `events`, so that an empty list of incidents is final.
#[track_caller]
pub(crate) fn await_judged(data: &Path) {
    let lake = esm_lake::Lake::open_existing(data.to_str().unwrap(), None).unwrap();
    let snapshot = |name| {
        lake.table(name, Arc::new(Schema::empty()))
            .unwrap()
            .snapshot()
            .unwrap()
    };
    let arrived = snapshot("events")
        .files()
        .map(|file| file.version().cast_signed())
        .max();
    eventually_ok("the events to be judged", || {
        match snapshot("publisher").position("incidents") {
            judged if judged >= arrived => Ok(()),
            judged => Err(format!("at version {judged:?} of {arrived:?}")),
        }
    });
}

/// Validates messages against a JSON Schema under `schemas/`, with an outside validator.
#[track_caller]
fn assert_valid(schema: &str, messages: &[impl AsRef<str>]) {
    assert!(!messages.is_empty(), "no message to hold to {schema}");
    let folder = tempfile::tempdir().unwrap();
    let mut check = venv_tool("check-jsonschema");
    check
        .arg("--schemafile")
        .arg(repository().join("schemas").join(schema));
    for (index, message) in messages.iter().take(100).enumerate() {
        let path = folder.path().join(format!("{index}.json"));
        std::fs::write(&path, message.as_ref()).unwrap();
        check.arg(path);
    }
    check.succeeds();
}

/// The first block of Python after a heading in a page of the manual.
#[track_caller]
fn python_from_manual(page: &str, heading: &str) -> String {
    code_from_manual(page, heading, "python")
}

/// Likewise, in any language.
#[track_caller]
fn code_from_manual(page: &str, heading: &str, language: &str) -> String {
    let text = std::fs::read_to_string(repository().join("docs").join(page)).unwrap();
    let (_, section) = text
        .split_once(&format!("# {heading}"))
        .expect("the heading is there");
    let (_, code) = section
        .split_once(&format!("```{language}\n"))
        .expect("a block of code follows");
    code.split_once("```").unwrap().0.to_owned()
}

fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or_else(|error| panic!("{error}: {json}"))
}

/// A row of a table or a topic as a report gives it: the API's names, every value text, and
/// conversions with four decimals.
fn as_report_row(row: &Value) -> Value {
    let cell = |name: &str, value: &Value| match value {
        Value::Null if name == "mvpd" => "None".to_owned(),
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        number if name.ends_with("conversion") => format!("{:.4}", number.as_f64().unwrap()),
        number => number.to_string(),
    };
    let cells = row.as_object().unwrap().iter();
    cells
        .map(|(name, value)| (name.replace('_', "-"), Value::from(cell(name, value))))
        .collect()
}

/// Every counter, both conversions and unique accounts.
const SUMMARY_METRICS: [&str; 16] = [
    "count",
    "authn-attempts",
    "authn-pending",
    "authn-successful",
    "authn-failed",
    "authz-attempts",
    "authz-successful",
    "authz-failed",
    "authz-rejected",
    "media-tokens",
    "authz-latency",
    "clientless-tokens",
    "clientless-failures",
    "authn-conversion",
    "authz-conversion",
    "unique-accounts",
];
