//! A page of a report as JSON, XML, CSV or HTML. Every value is a string, and stays one.

use std::io::{self, Write};

use arrow::array::RecordBatch;
use serde_json::{Value, json};

use super::cells::Cells;
use super::format::Format;
use super::links::{Links, Step};
use crate::spreadsheet;

const FLUSH_BYTES: usize = 60 * 1024;

/// A format, as the text that goes around the cells.
struct Layout {
    head: String,
    /// What comes before each cell of a row.
    before: Vec<String>,
    row_end: &'static str,
    between_rows: &'static str,
    tail: &'static str,
    escape: fn(&mut Vec<u8>, &str),
}

pub(super) fn write(
    out: &mut dyn Write,
    format: Format,
    rows: &RecordBatch,
    links: &Links,
) -> io::Result<()> {
    let fields = rows.schema_ref().fields();
    let names: Vec<&str> = fields.iter().map(|field| field.name().as_str()).collect();
    let columns = names
        .iter()
        .zip(rows.columns())
        .map(|(name, array)| Cells::new(name, array));
    let columns = columns.collect::<io::Result<Vec<_>>>()?;
    let layout = match format {
        Format::Json => hal(&names, links),
        Format::Xml => xml(&names, links),
        Format::Csv => csv(&names),
        Format::Html => html(&names, links),
    };

    let mut buffer = Vec::with_capacity(FLUSH_BYTES + 4096);
    buffer.extend_from_slice(layout.head.as_bytes());
    for row in 0..rows.num_rows() {
        if row > 0 {
            buffer.extend_from_slice(layout.between_rows.as_bytes());
        }
        let row_start = buffer.len();
        for (before, cells) in layout.before.iter().zip(&columns) {
            buffer.extend_from_slice(before.as_bytes());
            cells.write(&mut buffer, row, layout.escape);
        }
        if buffer.len() == row_start {
            // CSV readers skip an empty line.
            buffer.extend_from_slice(b"\"\"");
        }
        buffer.extend_from_slice(layout.row_end.as_bytes());
        if buffer.len() >= FLUSH_BYTES {
            out.write_all(&buffer)?;
            buffer.clear();
        }
    }
    buffer.extend_from_slice(layout.tail.as_bytes());
    out.write_all(&buffer)
}

/// `first` before the first cell and `other` before the rest, each followed by `label(name)`.
fn before(names: &[&str], [first, other]: [&str; 2], label: fn(&str) -> String) -> Vec<String> {
    let leads = std::iter::once(first).chain(std::iter::repeat(other));
    leads
        .zip(names)
        .map(|(lead, name)| format!("{lead}{}", label(name)))
        .collect()
}

fn hal(names: &[&str], links: &Links) -> Layout {
    let step = |step: &Step| json!({"href": step.href, "name": step.name});
    let mut all = json!({"self": {"href": links.own}});
    if let Some(parent) = &links.roll_up {
        all["roll-up"] = step(parent);
    }
    match &links.drill_down[..] {
        [] => {}
        [only] => all["drill-down"] = step(only),
        several => all["drill-down"] = Value::from_iter(several.iter().map(step)),
    }
    if let Some(next) = &links.next {
        all["next"] = json!({"href": next});
    }
    Layout {
        head: format!("{{\"_links\":{all},\"report\":["),
        before: before(names, ["{", "\","], |name| format!("\"{name}\":\"")),
        row_end: "\"}",
        between_rows: ",",
        tail: "]}\n",
        escape: escape_json,
    }
}

fn xml(names: &[&str], links: &Links) -> Layout {
    let mut head = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<resource href=\"{}\">\n<links>\n",
        markup(&links.own)
    );
    for (relation, Step { href, name }) in steps(links) {
        head += &format!("<link rel=\"{relation}\" href=\"{href}\" name=\"{name}\"/>\n");
    }
    if let Some(next) = &links.next {
        head += &format!("<link rel=\"next\" href=\"{}\"/>\n", markup(next));
    }
    Layout {
        head: head + "</links>\n<report>\n",
        before: before(names, ["<record ", "\" "], |name| format!("{name}=\"")),
        row_end: "\"/>\n",
        between_rows: "",
        tail: "</report>\n</resource>\n",
        escape: escape_markup,
    }
}

fn csv(names: &[&str]) -> Layout {
    Layout {
        head: names.join(",") + "\n",
        before: before(names, ["", ","], |_| String::new()),
        row_end: "\n",
        between_rows: "",
        tail: "",
        escape: spreadsheet::write_text,
    }
}

fn html(names: &[&str], links: &Links) -> Layout {
    let mut head = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\"/>\n<title>ESM report</title>\n\
         <style>body{{font:14px system-ui,sans-serif}}table{{border-collapse:collapse}}\
         td,th{{border:1px solid #bbb;padding:3px 8px;text-align:left}}a{{margin-right:1em}}</style>\n\
         </head>\n<body>\n<p>\n<a rel=\"self\" href=\"{}\">this report</a>\n",
        markup(&links.own)
    );
    for (relation, Step { href, name }) in steps(links) {
        head += &format!("<a rel=\"{relation}\" href=\"{href}.html\">{relation}: {name}</a>\n");
    }
    if let Some(next) = &links.next {
        head += &format!("<a rel=\"next\" href=\"{}\">next page</a>\n", markup(next));
    }
    let headings = names.join("</th><th>");
    Layout {
        head: format!(
            "{head}</p>\n<table>\n<thead><tr><th>{headings}</th></tr></thead>\n<tbody>\n"
        ),
        before: before(names, ["<tr><td>", "</td><td>"], |_| String::new()),
        row_end: "</td></tr>\n",
        between_rows: "",
        tail: "</tbody>\n</table>\n</body>\n</html>\n",
        escape: escape_markup,
    }
}

fn steps(links: &Links) -> impl Iterator<Item = (&'static str, &Step)> {
    let up = links.roll_up.iter().map(|step| ("roll-up", step));
    up.chain(links.drill_down.iter().map(|step| ("drill-down", step)))
}

fn escape_json(out: &mut Vec<u8>, text: &str) {
    if text
        .bytes()
        .all(|byte| byte >= b' ' && byte != b'"' && byte != b'\\')
    {
        return out.extend_from_slice(text.as_bytes());
    }
    let quoted = Value::from(text).to_string();
    out.extend_from_slice(&quoted.as_bytes()[1..quoted.len() - 1]);
}

fn escape_markup(out: &mut Vec<u8>, text: &str) {
    let mut bytes = [0; 4];
    for character in text.chars() {
        let written = match character {
            '&' => "&amp;",
            '<' => "&lt;",
            '>' => "&gt;",
            '"' => "&quot;",
            // In an attribute, a parser would turn these into spaces.
            '\t' => "&#9;",
            '\n' => "&#10;",
            '\r' => "&#13;",
            // XML 1.0 has no way at all to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => "\u{fffd}",
            other => other.encode_utf8(&mut bytes),
        };
        out.extend_from_slice(written.as_bytes());
    }
}

/// A link, whose user input is already percent-encoded, as an attribute's value.
fn markup(href: &str) -> String {
    href.replace('&', "&amp;")
}
