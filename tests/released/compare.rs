//! Decides whether an answer still has all that the release's had.
//!
//! An object may gain keys. A list must keep its items and their order, and may gain others only if
//! its last pinned item is `"..."`. In text, `{{name}}` is a variable, `{{?}}` matches any text, and
//! `{{?name}}` matches any text and keeps it as a variable.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Value, json};

/// Ends a pinned list that may grow.
pub const MORE: &str = "...";

#[derive(Default, Deserialize)]
pub struct Variables(BTreeMap<String, String>);

impl Variables {
    pub fn set(&mut self, name: &str, value: &str) {
        self.0.insert(name.into(), value.into());
    }

    pub fn expand(&self, text: &str) -> String {
        self.0.iter().fold(text.into(), |text, (name, value)| {
            text.replace(&format!("{{{{{name}}}}}"), value)
        })
    }

    /// Describes the first difference. `at` names the place of the two values.
    pub fn compare(&mut self, at: &str, pinned: &Value, found: &Value) -> Result<(), String> {
        match (pinned, found) {
            (Value::Object(pinned), Value::Object(found)) => {
                pinned
                    .iter()
                    .try_for_each(|(key, pinned)| match found.get(key) {
                        Some(found) => self.compare(&format!("{at}.{key}"), pinned, found),
                        None => Err(format!("{at}.{key} is missing")),
                    })
            }
            (Value::Array(pinned), Value::Array(found)) => self.compare_lists(at, pinned, found),
            (Value::String(pinned), Value::String(found)) if self.matches(pinned, found) => Ok(()),
            _ if pinned == found => Ok(()),
            _ => Err(format!("{at} was {pinned}, and is {found}")),
        }
    }

    fn compare_lists(&mut self, at: &str, pinned: &[Value], found: &[Value]) -> Result<(), String> {
        if let Some((last, pinned)) = pinned.split_last()
            && last == MORE
        {
            let mut found = found.iter();
            return pinned.iter().try_for_each(|item| {
                let is_kept = found.any(|other| self.compare(at, item, other).is_ok());
                is_kept
                    .then_some(())
                    .ok_or(format!("{at} lacks {item}, or has it out of order"))
            });
        }
        if pinned.len() != found.len() {
            return Err(format!(
                "{at} had {} items, and has {}",
                pinned.len(),
                found.len()
            ));
        }
        let mut pairs = pinned.iter().zip(found).enumerate();
        pairs.try_for_each(|(index, (pinned, found))| {
            self.compare(&format!("{at}[{index}]"), pinned, found)
        })
    }

    /// Each wildcard takes the least text that lets the rest match.
    fn matches(&mut self, pattern: &str, text: &str) -> bool {
        let Some((before, wildcard)) = pattern.split_once("{{?") else {
            return self.expand(pattern) == text;
        };
        let (name, after) = wildcard.split_once("}}").expect("}} to end a wildcard");
        let Some(text) = text.strip_prefix(&self.expand(before)) else {
            return false;
        };
        let mut ends = (0..=text.len()).filter(|end| text.is_char_boundary(*end));
        let end = match after {
            "" => Some(text.len()),
            _ => ends.find(|end| self.matches(after, &text[*end..])),
        };
        if let Some(end) = end.filter(|_| !name.is_empty()) {
            self.set(name, &text[..end]);
        }
        end.is_some()
    }
}

#[test]
fn additions_pass_and_any_loss_or_change_fails() {
    let pinned = json!({"rows": [{"plays": 3, "id": "a-{{?}}"}], "names": ["a", "b", "..."]});
    let row = json!({"plays": 3, "id": "a-1"});
    let compare = |rows: Value, names: Value| {
        let found = json!({"rows": rows, "names": names, "new": 1});
        Variables::default().compare("body", &pinned, &found)
    };
    let grown = json!([{"plays": 3, "id": "a-1", "new": 1}]);
    assert_eq!(compare(grown, json!(["a", "new", "b"])), Ok(()));
    for rows in [
        json!([{"plays": 4, "id": "a-1"}]),
        json!([{"plays": "3", "id": "a-1"}]),
        json!([{"plays": 3, "id": "b-1"}]),
        json!([{"plays": 3, "id": null}]),
        json!([{"id": "a-1"}]),
        json!([]),
        json!([row, row]),
    ] {
        assert!(compare(rows.clone(), json!(["a", "b"])).is_err(), "{rows}");
    }
    for names in [json!(["a"]), json!(["b", "a"])] {
        assert!(compare(json!([row]), names.clone()).is_err(), "{names}");
    }
}
