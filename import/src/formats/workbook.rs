//! Writes the sheets of an xlsx workbook out as CSV, so that they are read like any other table.
//!
//! Line numbers there are the sheet's row numbers, and a date is a wall-clock time to the
//! millisecond.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};

use anyhow::{Context, Result, bail, ensure};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};
use flate2::bufread::DeflateDecoder;

use crate::open::{is_bomb, temporary_file};

/// A spreadsheet keeps 15 digits of a number, so a larger one has lost some.
const EXACT_BELOW: f64 = 1e15;
/// The parts that are not sheets (mainly the shared strings) are held in memory.
const MAX_HELD_BYTES: u64 = 512 << 20;

pub(crate) struct Sheet {
    pub(crate) name: String,
    /// None if the sheet is hidden.
    pub(crate) csv: Option<File>,
}

pub(crate) fn sheets_as_csv(file: File) -> Result<Vec<Sheet>> {
    const UNREADABLE: &str =
        "not an xlsx workbook, or one that is truncated; if it is a zip archive, unpack it first";
    let mut file = BufReader::new(file);
    check_size(&mut file)?;
    file.rewind()?;
    let mut workbook = Xlsx::new(file).context(UNREADABLE)?;
    let mut sheets = Vec::new();
    for sheet in workbook.sheets_metadata().to_vec() {
        if sheet.typ == SheetType::WorkSheet {
            let csv = (sheet.visible == SheetVisible::Visible)
                .then(|| write_sheet(&mut workbook, &sheet.name));
            let csv = csv
                .transpose()
                .with_context(|| format!("sheet {:?}", sheet.name))?;
            sheets.push(Sheet {
                name: sheet.name,
                csv,
            });
        }
    }
    ensure!(!sheets.is_empty(), UNREADABLE);
    Ok(sheets)
}

fn write_sheet(workbook: &mut Xlsx<BufReader<File>>, name: &str) -> Result<File> {
    let merges = workbook.merge_cells_by_sheet_name(name)?;
    let last_rows: HashMap<_, _> = merges
        .iter()
        .map(|merge| (merge.start, merge.end.0))
        .collect();
    let mut cells = workbook.worksheet_cells_reader(name)?;
    let mut csv = BufWriter::new(temporary_file()?);
    let (mut row, mut pending) = (0, PendingRow::new());
    while let Some(cell) = cells.next_cell()? {
        if matches!(cell.get_value(), DataRef::Empty | DataRef::SharedString("")) {
            continue;
        }
        let (cell_row, column) = cell.get_position();
        ensure!(
            (row..1 << 20).contains(&cell_row) && column < 1 << 14,
            "its cells are out of order; save the workbook again"
        );
        if cell_row > row {
            write_row(&pending, &mut csv)?;
            csv.write_all(&b"\n".repeat((cell_row - row - 1) as usize))?;
            row = cell_row;
            pending.retain(|_, (last_row, _)| *last_row >= row);
        }
        let mut text = Vec::new();
        write_cell(cell.get_value(), &mut text)?;
        pending.insert(
            column,
            (last_rows.get(&(row, column)).copied().unwrap_or(row), text),
        );
    }
    write_row(&pending, &mut csv)?;
    Ok(csv.into_inner()?)
}

/// For each column its text, and the last row that shows it: a merged cell is stored only once.
type PendingRow = BTreeMap<u32, (u32, Vec<u8>)>;

fn write_row(row: &PendingRow, csv: &mut impl Write) -> io::Result<()> {
    let mut before = 0;
    for (&column, (_, text)) in row {
        csv.write_all(&b",".repeat((column - before) as usize))?;
        csv.write_all(text)?;
        before = column;
    }
    csv.write_all(b"\n")
}

fn write_cell(value: &DataRef<'_>, csv: &mut impl Write) -> io::Result<()> {
    let mut write_text = |text: &str| {
        // Quotes also distinguish the text 1.250, whose point may group thousands, from a number.
        if text.contains([',', '.', '"', '\n', '\r']) {
            return write!(csv, "\"{}\"", text.replace('"', "\"\""));
        }
        csv.write_all(text.as_bytes())
    };
    match value {
        DataRef::SharedString(text) => write_text(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            write_text(text)
        }
        DataRef::Int(number) => write!(csv, "{number}"),
        // Scientific notation, as a spreadsheet shows it: rejected as an id, but valid as a time.
        DataRef::Float(number) if number.abs() >= EXACT_BELOW => {
            write_text(&format!("{number:.15E}").replace('E', "E+"))
        }
        DataRef::Float(number) => write!(csv, "{number}"),
        DataRef::DateTime(time) => match time.as_datetime() {
            Some(wall) => write!(csv, "{wall}"),
            None => write!(csv, "{}", time.as_f64()),
        },
        DataRef::Bool(truth) => write!(csv, "{truth}"),
        DataRef::Error(error) => write!(csv, "{error}"),
        DataRef::Empty => Ok(()),
    }
}

/// Measures each part by inflating and discarding it, since the sizes that a zip archive declares
/// cannot be trusted and the workbook reader sets no limit.
fn check_size(file: &mut BufReader<File>) -> Result<()> {
    const LOCAL_HEADER: &[u8] = b"PK\x03\x04";
    const DEFLATED: u16 = 8;
    let stored = file.get_ref().metadata()?.len();
    let (mut expanded, mut held) = (0, 0);
    // Each part starts with this signature. A chance match costs only a failed attempt to inflate.
    while skip_to(file, LOCAL_HEADER)? {
        let resume = file.stream_position()? + 1;
        let mut header = [0; 30];
        if file.read_exact(&mut header).is_err() {
            break;
        }
        let number = |at: usize| u16::from_le_bytes([header[at], header[at + 1]]);
        let mut name = Vec::new();
        file.by_ref()
            .take(number(26).into())
            .read_to_end(&mut name)?;
        file.seek_relative(number(28).into())?;
        let is_held = name.ends_with(b".xml") && !name.starts_with(b"xl/worksheets/");
        let mut part = DeflateDecoder::new(&mut *file);
        while number(8) == DEFLATED
            && let Ok(bytes @ 1..) = io::copy(&mut part.by_ref().take(1 << 20), &mut io::sink())
        {
            expanded += bytes;
            held += if is_held { bytes } else { 0 };
            if is_bomb(stored, expanded) || held > MAX_HELD_BYTES {
                bail!(
                    "the workbook expands too far, like a compression bomb; if it does hold events, save it as CSV"
                );
            }
        }
        file.seek(SeekFrom::Start(resume))?;
    }
    Ok(())
}

/// Moves to the next `mark`, if there is one.
fn skip_to(file: &mut BufReader<File>, mark: &[u8]) -> io::Result<bool> {
    let mut found = [0; 4];
    while file.skip_until(mark[0])? > 0 {
        if file.read_exact(&mut found[1..]).is_err() {
            break;
        }
        if found[1..] == mark[1..] {
            return file.seek_relative(-4).map(|()| true);
        }
        file.seek_relative(-3)?;
    }
    Ok(false)
}
