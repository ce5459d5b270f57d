//! Rows for a person at a terminal: numbers to the right, and no control character let through.

use std::io::{self, BufWriter, Write, stdout};

use comfy_table::{CellAlignment, presets};

pub(crate) struct Table(comfy_table::Table);

impl Table {
    /// Each column's name, and whether it holds numbers.
    pub(crate) fn new<'a>(columns: impl Iterator<Item = (&'a str, bool)> + Clone) -> Self {
        let mut table = comfy_table::Table::new();
        table.load_preset(presets::ASCII_MARKDOWN);
        table.set_header(columns.clone().map(|(name, _)| printable(name)));
        for (column, (_, is_number)) in table.column_iter_mut().zip(columns) {
            if is_number {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        Self(table)
    }

    pub(crate) fn push(&mut self, cells: impl Iterator<Item = impl AsRef<str>>) {
        self.0.add_row(cells.map(|cell| printable(cell.as_ref())));
    }

    pub(crate) fn print(&self) -> io::Result<()> {
        if self.0.is_empty() {
            return writeln!(io::stderr(), "no rows");
        }
        let mut out = BufWriter::new(stdout().lock());
        self.0
            .lines()
            .try_for_each(|line| writeln!(out, "{line}"))?;
        out.flush()
    }
}

/// An escape sequence in an event's text would otherwise drive the reader's terminal.
fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
