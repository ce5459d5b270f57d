//! Turns a pinned body and a found one into two JSON values, so that one comparison serves all forms.
//!
//! | Form | What must stay | What may be added |
//! |---|---|---|
//! | `json`, `jsonl` | Each field and its value | Fields |
//! | `csv`, `table`, `html` | The columns in their order, and each row | Columns |
//! | `arrow`, `parquet` | The same, and the columns' types. They are pinned as JSON | Columns |
//! | `xml` | Each element, attribute and text | Attributes, and elements of other names |
//! | `text` | All of it | Nothing |
//! | `lines` | These lines, in this order | Lines |
//! | `words` | These words, in any order | Words |

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail};
use arrow::array::RecordBatchReader;
use arrow::ipc::reader::StreamReader;
use arrow::json::{WriterBuilder, writer::JsonArray};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use serde_json::{Map, Value, json};

use super::compare::MORE;

pub fn pinned(form: &str, text: &str) -> Result<Value> {
    let form = if ["arrow", "parquet"].contains(&form) {
        "json"
    } else {
        form
    };
    let mut value = found(form, text.as_bytes())?;
    let may_grow = match form {
        "csv" | "table" | "html" => value["columns"].as_array_mut(),
        "lines" | "words" => value.as_array_mut(),
        _ => None,
    };
    if let Some(list) = may_grow {
        list.push(MORE.into());
    }
    Ok(value)
}

pub fn found(form: &str, bytes: &[u8]) -> Result<Value> {
    let text = || str::from_utf8(bytes);
    Ok(match form {
        "json" => serde_json::from_slice(bytes)?,
        "jsonl" => text()?
            .lines()
            .map(serde_json::from_str::<Value>)
            .collect::<Result<_, _>>()?,
        "csv" => grid(csv_rows(bytes)?)?,
        "table" => grid(table_rows(text()?))?,
        "html" => grid(html_rows(text()?))?,
        "arrow" => typed_grid(StreamReader::try_new(bytes, None)?)?,
        "parquet" => typed_grid(ParquetRecordBatchReader::try_new(
            Bytes::copy_from_slice(bytes),
            1024,
        )?)?,
        "xml" => element(roxmltree::Document::parse(text()?)?.root()),
        "text" => text()?.trim_end_matches('\n').into(),
        "lines" => text()?.lines().collect(),
        "words" => words(text()?).into_iter().collect(),
        _ => bail!("there is no form {form:?}"),
    })
}

/// The first row names the columns.
fn grid(rows: Vec<Vec<String>>) -> Result<Value> {
    let (columns, rows) = rows.split_first().context("there is no header")?;
    let named = |row: &Vec<String>| columns.iter().cloned().zip(row.clone()).collect();
    Ok(json!({"columns": columns, "rows": rows.iter().map(named).collect::<Vec<Value>>()}))
}

fn csv_rows(bytes: &[u8]) -> Result<Vec<Vec<String>>> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .from_reader(bytes);
    Ok(reader.into_deserialize().collect::<Result<_, _>>()?)
}

fn table_rows(text: &str) -> Vec<Vec<String>> {
    let cells = |line: &str| {
        line.trim_matches('|')
            .split('|')
            .map(|cell| cell.trim().into())
            .collect()
    };
    text.lines()
        .filter(|line| line.starts_with("| "))
        .map(cells)
        .collect()
}

fn html_rows(text: &str) -> Vec<Vec<String>> {
    let cells = |row: &str| {
        let tags = row.split('<').filter_map(|tag| tag.split_once('>'));
        tags.filter(|(tag, _)| matches!(tag.split(' ').next(), Some("th" | "td")))
            .map(|(_, content)| content.into())
            .collect()
    };
    text.split("<tr").skip(1).map(cells).collect()
}

fn typed_grid(batches: impl RecordBatchReader) -> Result<Value> {
    let schema = batches.schema();
    let columns = schema
        .fields()
        .iter()
        .map(|field| format!("{}: {}", field.name(), field.data_type()));
    let mut writer = WriterBuilder::new()
        .with_explicit_nulls(true)
        .build::<_, JsonArray>(Vec::new());
    for batch in batches {
        writer.write(&batch?)?;
    }
    writer.finish()?;
    let rows: Value = serde_json::from_slice(&writer.into_inner())?;
    Ok(json!({"columns": columns.collect::<Value>(), "rows": rows}))
}

/// Attributes under `@name`, text under `#text`, and a list of the children of each name.
fn element(node: roxmltree::Node<'_, '_>) -> Value {
    let mut parts = Map::new();
    for attribute in node.attributes() {
        parts.insert(format!("@{}", attribute.name()), attribute.value().into());
    }
    if let Some(text) = node.text().map(str::trim).filter(|text| !text.is_empty()) {
        parts.insert("#text".into(), text.into());
    }
    for child in node.children().filter(roxmltree::Node::is_element) {
        let siblings = parts
            .entry(format!("{:?}", child.tag_name()))
            .or_insert(json!([]));
        siblings.as_array_mut().unwrap().push(element(child));
    }
    parts.into()
}

fn words(text: &str) -> BTreeSet<&str> {
    let ends_word = |letter: char| !letter.is_alphanumeric() && !"-_".contains(letter);
    text.split(ends_word)
        .filter(|word| !word.is_empty())
        .collect()
}

#[test]
fn a_new_column_passes_and_a_changed_figure_or_a_dropped_column_fails() {
    use super::compare::Variables;

    // Each form with its column `plays`, and with a column `new` in its place.
    for (form, template, plays, new) in [
        (
            "json",
            r#"[{"mvpd": "A"@}]"#,
            ["", r#", "plays": 3"#],
            ["", r#", "new": 1"#],
        ),
        ("csv", "mvpd^\nA@\n", [",plays", ",3"], [",new", ",1"]),
        (
            "table",
            "| mvpd |^\n| A |@\n",
            [" plays |", " 3 |"],
            [" new |", " 1 |"],
        ),
        (
            "html",
            "<tr><th>mvpd^<tr><td>A@",
            ["<th>plays", "<td>3"],
            ["<th>new", "<td>1"],
        ),
        (
            "xml",
            "<record mvpd='A'@/>",
            ["", " plays='3'"],
            ["", " new='1'"],
        ),
        ("lines", "mvpd A@", ["", "\nplays 3"], ["", "\nnew 1"]),
        ("words", "mvpd@", ["", " plays-3"], ["", " new"]),
    ] {
        let with = |columns: &[[&str; 2]]| {
            let part = |index: usize| {
                columns
                    .iter()
                    .map(|column| column[index])
                    .collect::<String>()
            };
            template.replace('^', &part(0)).replace('@', &part(1))
        };
        let released = pinned(form, &with(&[plays])).unwrap();
        let passes = |text: String| {
            let answer = found(form, text.as_bytes()).unwrap();
            Variables::default()
                .compare("body", &released, &answer)
                .is_ok()
        };
        assert!(passes(with(&[new, plays])), "{form}");
        assert!(!passes(with(&[plays]).replace('3', "4")), "{form}");
        assert!(!passes(with(&[new])), "{form}");
    }
}
