//! Rows of cells under a header: CSV, TSV and the sheets of a workbook.
//!
//! A row whose cells do not line up with the header is refused, never shifted.

use std::borrow::Cow;
use std::sync::Arc;

use anyhow::Result;
use esm_schemas::{Chunk, Sink};

use super::cells::{self, Cell};
use super::columns::{Columns, Role, Target};
use super::dates::DateSurvey;
use super::draft::{Draft, check_separator, wrong};
use super::header::{self, Header};
use super::reading::{Decoder, Reading};
use super::rows::{Block, Ending, Framing, Row, Rows};
use super::tidy::{is_ordinary, spoiled, tidy, unguarded};

/// How many rows show whether the file's rows end in delimiters that its header lacks.
const SAMPLE_ROWS: usize = 100;
/// How many rows it takes to know what the last cell of a row should look like.
const ROWS_TO_COMPARE: usize = 10;
const TRUNCATED: &str = "the file seems truncated: it ends in the middle of this row; import a \
                         whole copy, or if the row is whole, end it with a line end";

#[derive(Clone)]
pub(super) struct Table {
    columns: Arc<Columns>,
    header: Arc<[u8]>,
    pub(super) delimiter: u8,
    is_sheet: bool,
    /// How many empty cells every row has beyond the header's.
    spare_cells: usize,
}

impl Table {
    pub(super) fn new(header: Header, is_sheet: bool) -> Self {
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
            spare_cells: 0,
        }
    }

    pub(super) fn columns(&self) -> &Columns {
        &self.columns
    }

    pub(super) fn framing(&self) -> Framing {
        if self.is_sheet {
            return Framing::Sheet;
        }
        Framing::Delimited {
            delimiter: self.delimiter,
            width: self.columns.names.len(),
        }
    }

    /// Learns how rows end, and shows their times to `dates`.
    pub(super) fn survey(&mut self, rows: Rows, mut dates: Option<&mut DateSurvey>) -> Result<()> {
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
                    dates.look(&time, unit, row.line);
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
        self.spare_cells = usual.saturating_sub(self.columns.names.len());
        Ok(())
    }

    /// Makes a chunk of the next block. Files that were joined have a header at each seam, and the
    /// rows after it are read by that header, so this much has to be done in order.
    pub(super) fn chunk(&mut self, block: Block, reading: Arc<Reading>) -> TableChunk {
        let first = self.clone();
        let mut headers = Vec::new();
        for (index, row) in block.rows.iter().enumerate() {
            let text = block.text(row);
            if *text == *self.header {
                headers.push((index, self.clone()));
            } else if !has_number(text)
                && let Some(names) = header::names_in(text, self.delimiter, &reading.options)
                && let Ok(columns) = Columns::new(names, &reading.options)
            {
                (self.columns, self.header) = (Arc::new(columns), text.into());
                headers.push((index, self.clone()));
            }
        }
        TableChunk {
            reading,
            block,
            first,
            headers,
        }
    }

    fn check_width(&self, cells: &[Cell]) -> Result<(), String> {
        let names = &self.columns.names;
        let fits = match cells.get(names.len()..) {
            Some([]) => true,
            Some(spare) => {
                spare.len() == self.spare_cells && spare.iter().all(|cell| cell.is_empty())
            }
            None => self.is_sheet || names[cells.len()..].iter().all(String::is_empty),
        };
        if fits {
            return Ok(());
        }
        let mend = match cells.len() > names.len() {
            true if self.is_sheet => "name every column in the header",
            true => "put quotes around a cell that holds the delimiter",
            false => "every column needs a cell, even an empty one",
        };
        Err(format!(
            "the header has {} cells and this row has {}; {mend}",
            names.len(),
            cells.len()
        ))
    }

    /// Looks for what a spreadsheet or a data frame has done to a value.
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
                    decoder.seen.float_ids += u64::from(
                        !field.is_dimension() && whole.bytes().all(|byte| byte.is_ascii_digit()),
                    );
                }
                spoiled(value).map_or(Ok(()), |fault| Err(fault.to_owned()))
            }
            // Where semicolons delimit, the decimal mark is a comma, and a point may group thousands.
            // So it may in a sheet's text, which is quoted.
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
        let (nulls, longest_null) = (&decoder.reading.options.nulls, decoder.longest_null);
        let is_null = |value: &str| {
            value.len() <= longest_null && nulls.iter().any(|null| null.bytes().eq(value.bytes()))
        };
        let has_carriage_return = memchr::memchr(b'\r', text.as_bytes()).is_some();
        let mut draft = Draft::new();
        for ((cell, role), name) in cells.iter().zip(roles).zip(names) {
            if cell.is_empty() {
                continue;
            }
            // Nearly every cell takes this short way.
            if let &Role::Ours(Target::Text(field)) = role
                && let Some(value) = cell.as_written(text)
                && is_ordinary(value)
                && !has_carriage_return
                && !is_null(value)
            {
                draft.set(field, value);
                continue;
            }
            let mut value = cell.text(text);
            if !verbatim {
                value = tidy(value, cell.quoted);
                if !cell.quoted && is_null(&value) {
                    decoder.seen.null_words += u64::from(!value.is_empty());
                    continue;
                }
            }
            let value = unguarded(value);
            match role {
                &Role::Ours(target) => {
                    self.check_value(target, &value, cell.quoted, decoder)
                        .map_err(|fault| wrong(name, &value, &fault))?;
                    draft.take(target, name, value, decoder)?;
                }
                Role::Unknown(key) if !value.is_empty() => draft.keep_text(key, &value),
                Role::Extra => draft.keep_members(&value),
                Role::Unknown(_) | Role::Derived => {}
            }
        }
        let event = draft.finish(decoder)?;
        decoder.accept(event, row.hash, sink);
        Ok(())
    }
}

pub(super) struct TableChunk {
    reading: Arc<Reading>,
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
        self.reading.decoder().each_row(&self.block, sink, |decoder, index, row, sink| {
            if let Some((_, next)) = headers.next_if(|(header, _)| *header == index) {
                table = next;
                return Ok(());
            }
            let text = self.reading.fallback.decode(self.block.text(row))?;
            let split = cells::split(text.as_bytes(), table.delimiter, &mut cells).map_err(|cell| {
                format!("the quotes of cell {cell} do not add up; write a quote inside quotes as \"\"")
            });
            if row.ending == Ending::Open && self.reading.is_file {
                let is_short = cells.len() < table.columns.names.len() && table.check_width(&cells).is_err();
                if split.is_err() || is_short || self.last_cell_is_cut(&text, &cells, table) {
                    return Err(TRUNCATED.to_owned());
                }
                decoder.seen.open_ended += u64::from(cells.last().is_some_and(|cell| !cell.quoted));
            }
            split?;
            table.check_width(&cells)?;
            table.decode_row(&text, &cells, row, decoder, sink)?;
            decoder.seen.windows_1252 += u64::from(matches!(text, Cow::Owned(_)));
            Ok(())
        });
    }
}

impl TableChunk {
    /// A file that is cut within its very last cell still parses. It shows only by comparison: the
    /// cell is new to its column, and shorter than all others or the start of a common one.
    fn last_cell_is_cut(&self, text: &str, cells: &[Cell], table: &Table) -> bool {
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

/// Every time has two digits in a row, and hardly any header does.
#[inline]
fn has_number(row: &[u8]) -> bool {
    row.windows(2)
        .any(|pair| pair[0].is_ascii_digit() && pair[1].is_ascii_digit())
}
