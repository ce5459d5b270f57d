//! Rows of cells under a header: CSV, TSV and the sheets of a workbook.
//!
//! A row whose cells do not line up with the header is refused, never shifted.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::Result;
use esm_schemas::{Chunk, Sink};

use super::cells::{self, Cell};
use super::header::{self, Header};
use super::rows::{Block, Ending, Framing, Row, RowSplitter};
use crate::columns::{
    Columns, Role, Target, cell_error, check_separator, clean_cell, is_clean, spreadsheet_damage,
    strip_formula_guard,
};
use crate::context::{Decoder, ReadContext};
use crate::event_builder::EventBuilder;
use crate::times::DateOrderSniffer;

/// How many rows are sampled for trailing delimiters that the header lacks.
const SAMPLE_ROWS: usize = 100;
/// The fewest earlier rows that are needed to judge whether the last cell is truncated.
const ROWS_TO_COMPARE: usize = 10;
const TRUNCATED: &str = "the file seems truncated: it ends in the middle of this row; import a \
                         whole copy, or if the row is whole, end it with a line end";

#[derive(Clone)]
pub(crate) struct Table {
    columns: Arc<Columns>,
    header: Arc<[u8]>,
    pub(crate) delimiter: u8,
    is_sheet: bool,
    /// How many empty cells every row has beyond the header's.
    trailing_cells: usize,
}

impl Table {
    pub(crate) fn new(header: Header, is_sheet: bool) -> Self {
        let Header {
            columns,
            text,
            delimiter,
            ..
        } = header;
        Self {
            columns: Arc::new(columns),
            header: text.into(),
            delimiter,
            is_sheet,
            trailing_cells: 0,
        }
    }

    pub(crate) fn columns(&self) -> &Columns {
        &self.columns
    }

    pub(crate) fn framing(&self) -> Framing {
        if self.is_sheet {
            return Framing::Sheet;
        }
        Framing::Delimited {
            delimiter: self.delimiter,
            width: self.columns.names.len(),
        }
    }

    /// Counts the rows' trailing delimiters, and passes their times to `dates`.
    pub(crate) fn sniff(
        &mut self,
        rows: RowSplitter,
        mut dates: Option<&mut DateOrderSniffer>,
    ) -> Result<()> {
        let time = self.columns.position(Target::Time).unwrap_or_default();
        let unit = if self.is_sheet { "row" } else { "line" };
        let (mut cells, mut widths) = (Vec::new(), Vec::new());
        'blocks: for block in rows {
            let block = block?;
            for row in block
                .rows
                .iter()
                .filter(|row| *block.text(row) != *self.header)
            {
                let text = String::from_utf8_lossy(block.text(row));
                if cells::split(text.as_bytes(), self.delimiter, &mut cells).is_err() {
                    cells.clear();
                }
                if let Some(dates) = &mut dates {
                    let time = cells
                        .get(time)
                        .map(|cell| cell.text(&text))
                        .unwrap_or_default();
                    dates.observe(&time, unit, row.line);
                }
                if widths.len() < SAMPLE_ROWS {
                    widths.push(cells.len());
                } else if dates.as_ref().is_none_or(|dates| dates.has_seen_enough()) {
                    break 'blocks;
                }
            }
        }
        widths.sort_unstable();
        let usual = widths
            .get(widths.len().saturating_sub(1) / 2)
            .copied()
            .unwrap_or_default();
        self.trailing_cells = usual.saturating_sub(self.columns.names.len());
        Ok(())
    }

    /// Makes a chunk of the next block. Concatenated files have a header at each join, which
    /// applies to the rows after it, so headers must be found sequentially.
    pub(crate) fn chunk(&mut self, block: Block, context: Arc<ReadContext>) -> TableChunk {
        let first = self.clone();
        let mut headers = Vec::new();
        for (index, row) in block.rows.iter().enumerate() {
            let text = block.text(row);
            if *text == *self.header {
                headers.push((index, self.clone()));
            } else if !has_number(text)
                && let Some(names) = header::names_in(text, self.delimiter, &context.options)
                && let Ok(columns) = Columns::new(names, &context.options)
            {
                (self.columns, self.header) = (Arc::new(columns), text.into());
                headers.push((index, self.clone()));
            }
        }
        TableChunk {
            context,
            block,
            first,
            headers,
        }
    }

    fn check_width(&self, cells: &[Cell]) -> Result<(), String> {
        let names = &self.columns.names;
        let fits = match cells.get(names.len()..) {
            Some([]) => true,
            Some(trailing) => {
                trailing.len() == self.trailing_cells && trailing.iter().all(|cell| cell.is_empty())
            }
            None => self.is_sheet || names[cells.len()..].iter().all(String::is_empty),
        };
        if fits {
            return Ok(());
        }
        let advice = match cells.len() > names.len() {
            true if self.is_sheet => "name every column in the header",
            true => "put quotes around a cell that holds the delimiter",
            false => "every column needs a cell, even an empty one",
        };
        Err(format!(
            "the header has {} cells and this row has {}; {advice}",
            names.len(),
            cells.len()
        ))
    }

    /// Checks a value for damage by a spreadsheet or a data frame.
    #[inline]
    fn check_value(
        &self,
        target: Target,
        value: &str,
        quoted: bool,
        decoder: &mut Decoder<'_>,
    ) -> Result<(), String> {
        match target {
            Target::Text(field) => {
                if let Some(whole) = value.strip_suffix(".0") {
                    decoder.stats.float_ids += u64::from(
                        !field.is_dimension() && whole.bytes().all(|byte| byte.is_ascii_digit()),
                    );
                }
                spreadsheet_damage(value).map_or(Ok(()), |problem| Err(problem.to_owned()))
            }
            // Where semicolons delimit, the decimal mark is a comma, and a point may group
            // thousands. The same holds for a sheet's text cells, which are quoted.
            Target::Latency if self.delimiter == b';' || (self.is_sheet && quoted) => {
                check_separator(value, '.')
            }
            _ => Ok(()),
        }
    }

    #[inline]
    fn decode_row(
        &self,
        text: &str,
        cells: &[Cell],
        row: &Row,
        decoder: &mut Decoder<'_>,
        sink: &mut dyn Sink,
    ) -> Result<(), String> {
        let Columns {
            names,
            roles,
            verbatim,
        } = &*self.columns;
        let (nulls, longest_null) = (&decoder.context.options.nulls, decoder.longest_null);
        let is_null = |value: &str| {
            value.len() <= longest_null && nulls.iter().any(|null| null.bytes().eq(value.bytes()))
        };
        let has_carriage_return = memchr::memchr(b'\r', text.as_bytes()).is_some();
        let mut builder = EventBuilder::new();
        for ((cell, role), name) in cells.iter().zip(roles).zip(names) {
            if cell.is_empty() {
                continue;
            }
            // The fast path, which nearly every cell takes.
            if let &Role::Ours(Target::Text(field)) = role
                && let Some(value) = cell.as_written(text)
                && is_clean(value)
                && !has_carriage_return
                && !is_null(value)
            {
                builder.set(field, value);
                continue;
            }
            let mut value = cell.text(text);
            if !verbatim {
                value = clean_cell(value, cell.quoted);
                if !cell.quoted && is_null(&value) {
                    decoder.stats.null_markers += u64::from(!value.is_empty());
                    continue;
                }
            }
            let value = strip_formula_guard(value);
            match role {
                &Role::Ours(target) => {
                    self.check_value(target, &value, cell.quoted, decoder)
                        .map_err(|problem| cell_error(name, &value, &problem))?;
                    builder.parse_and_set(target, name, value, decoder)?;
                }
                Role::Unknown(key) if !value.is_empty() => builder.add_extra_text(key, &value),
                Role::Extra => builder.add_extra_members(&value),
                Role::Unknown(_) | Role::Derived => {}
            }
        }
        let event = builder.finish(decoder)?;
        decoder.accept(event, row.hash, sink);
        Ok(())
    }
}

pub(crate) struct TableChunk {
    context: Arc<ReadContext>,
    block: Block,
    first: Table,
    /// The rows that are headers, each with the table that it starts.
    headers: Vec<(usize, Table)>,
}

impl Chunk for TableChunk {
    fn decode(&self, sink: &mut dyn Sink) {
        let mut table = &self.first;
        let mut headers = self.headers.iter().peekable();
        let mut cells = Vec::new();
        self.context.decoder().each_row(&self.block, sink, |decoder, index, row, sink| {
            if let Some((_, next)) = headers.next_if(|(header, _)| *header == index) {
                table = next;
                return Ok(());
            }
            let text = self.context.fallback.decode(self.block.text(row))?;
            let split = cells::split(text.as_bytes(), table.delimiter, &mut cells).map_err(|cell| {
                format!("the quotes of cell {cell} do not add up; write a quote inside quotes as \"\"")
            });
            if row.ending == Ending::Open && self.context.is_file {
                let is_short = cells.len() < table.columns.names.len() && table.check_width(&cells).is_err();
                if split.is_err() || is_short || self.last_cell_is_truncated(&text, &cells, table) {
                    return Err(TRUNCATED.to_owned());
                }
                decoder.stats.no_final_line_end += u64::from(cells.last().is_some_and(|cell| !cell.quoted));
            }
            split?;
            table.check_width(&cells)?;
            table.decode_row(&text, &cells, row, decoder, sink)?;
            decoder.stats.windows_1252 += u64::from(matches!(text, Cow::Owned(_)));
            Ok(())
        });
    }
}

impl TableChunk {
    /// A file that is truncated within its last cell still parses. Only comparison reveals it: the
    /// value is new to its column, and is shorter than all others or a prefix of a common one.
    fn last_cell_is_truncated(&self, text: &str, cells: &[Cell], table: &Table) -> bool {
        let Some(last) = cells
            .last()
            .filter(|cell| !cell.quoted)
            .map(|cell| cell.text(text))
        else {
            return false;
        };
        let last_cell = |row: &Row| {
            let (text, mut others) = (String::from_utf8_lossy(self.block.text(row)), Vec::new());
            cells::split(text.as_bytes(), table.delimiter, &mut others).ok()?;
            others
                .last()
                .filter(|_| others.len() == cells.len())
                .map(|cell| cell.text(&text).into_owned())
        };
        let earlier = self.block.rows.iter().rev().skip(1).take(1_000);
        let mut earlier: Vec<_> = earlier
            .filter(|row| *self.block.text(row) != *table.header)
            .filter_map(last_cell)
            .collect();
        if earlier.len() < ROWS_TO_COMPARE || earlier.iter().any(|other| *other == last) {
            return false;
        }
        let is_word = !last.is_empty() && !last.ends_with(|end: char| end.is_ascii_digit());
        let width = earlier[0].len();
        let all_as_wide = earlier.iter().all(|other| other.len() == width);
        let all_differ = {
            earlier.sort_unstable();
            earlier.windows(2).all(|pair| pair[0] != pair[1])
        };
        let starts_common = earlier
            .windows(3)
            .any(|run| run[0] == run[2] && run[0].starts_with(&*last));
        (all_as_wide && all_differ && width >= 8 && last.len() < width)
            || (is_word && starts_common)
    }
}

/// Every timestamp has two consecutive digits, and hardly any header does.
#[inline]
fn has_number(row: &[u8]) -> bool {
    row.windows(2)
        .any(|pair| pair[0].is_ascii_digit() && pair[1].is_ascii_digit())
}
