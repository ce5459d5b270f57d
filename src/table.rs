//! Rows for a person at a terminal: numbers to the right, and no control character let through.
//!
//! A table that is wider than the terminal comes in several parts, each with the columns that say
//! which row is which. In a pipe it stays whole.

use std::io::{self, BufWriter, Write, stdout};

use comfy_table::{CellAlignment, presets};

/// A table is laid out in memory. Other formats are streamed.
pub(crate) const MAX_ROWS: usize = 100_000;
/// What a column takes besides its text: a bar and two spaces.
const FRAME: usize = 3;

pub(crate) struct Table {
    /// The header first.
    rows: Vec<Vec<String>>,
    is_number: Vec<bool>,
    /// How many columns at the left each part repeats.
    keys: usize,
}

impl Table {
    /// Each column's name, and whether it holds numbers.
    pub(crate) fn new<'a>(columns: impl Iterator<Item = (&'a str, bool)>, keys: usize) -> Self {
        let (header, is_number) = columns
            .map(|(name, is_number)| (printable(name), is_number))
            .unzip();
        Self {
            rows: vec![header],
            is_number,
            keys,
        }
    }

    pub(crate) fn push(&mut self, cells: impl Iterator<Item = impl AsRef<str>>) {
        self.rows
            .push(cells.map(|cell| printable(cell.as_ref())).collect());
    }

    pub(crate) fn print(&self) -> io::Result<()> {
        if self.rows.len() == 1 {
            return writeln!(io::stderr(), "no rows");
        }
        let room = comfy_table::Table::new().width().filter(|width| *width > 0);
        let mut out = BufWriter::new(stdout().lock());
        for (at, columns) in self
            .parts(room.map_or(usize::MAX, usize::from))
            .iter()
            .enumerate()
        {
            if at > 0 {
                writeln!(out)?;
            }
            self.lay_out(columns)
                .lines()
                .try_for_each(|line| writeln!(out, "{line}"))?;
        }
        out.flush()
    }

    /// The columns of each part. A part has at least one besides the keys, whether or not it fits.
    fn parts(&self, room: usize) -> Vec<Vec<usize>> {
        let width_of = |at: usize| {
            self.rows
                .iter()
                .filter_map(|row| Some(row.get(at)?.chars().count()))
                .max()
        };
        let widths: Vec<_> = (0..self.is_number.len())
            .map(|at| FRAME + width_of(at).unwrap_or(0))
            .collect();
        let (mut parts, mut part) = (Vec::new(), Vec::from_iter(0..self.keys));
        for (at, width) in widths.iter().enumerate().skip(self.keys) {
            let used = 1 + part.iter().map(|at| widths[*at]).sum::<usize>();
            if part.len() > self.keys && used + width > room {
                parts.push(part.clone());
                part.truncate(self.keys);
            }
            part.push(at);
        }
        parts.push(part);
        parts
    }

    fn lay_out(&self, columns: &[usize]) -> comfy_table::Table {
        let cells =
            |row: &[String]| Vec::from_iter(columns.iter().filter_map(|at| row.get(*at).cloned()));
        let mut table = comfy_table::Table::new();
        table
            .load_preset(presets::ASCII_MARKDOWN)
            .set_header(cells(&self.rows[0]));
        table.add_rows(self.rows[1..].iter().map(|row| cells(row)));
        for (column, at) in table.column_iter_mut().zip(columns) {
            if self.is_number[*at] {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        table
    }
}

/// An escape sequence in an event's text would otherwise drive the reader's terminal.
pub(crate) fn printable(text: &str) -> String {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wide_table_comes_in_parts_that_fit_and_repeat_its_keys() {
        let mut table = Table::new(
            ["mvpd", "plays", "logins", "users"]
                .map(|name| (name, false))
                .into_iter(),
            1,
        );
        table.push(["Northlink", "1", "2", "3"].into_iter());
        assert_eq!(table.parts(38), [[0, 1, 2, 3]]);
        assert_eq!(
            table.lay_out(&[0, 1, 2, 3]).lines().next().unwrap().len(),
            38
        );
        assert_eq!(table.parts(37), [&[0, 1, 2][..], &[0, 3]]);
        assert_eq!(table.parts(5), [[0, 1], [0, 2], [0, 3]]);
    }
}
