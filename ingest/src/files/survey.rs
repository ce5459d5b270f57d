//! Tells a file's format by its content, and works out how to read it.
//!
//! Whatever would spoil all of a file's rows is an error here, before any of them is imported.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};

use anyhow::{Result, bail};

use super::columnar::Columnar;
use super::columns::{self, Columns};
use super::dates::DateSurvey;
use super::reading::Reading;
use super::rows::{Framing, MAX_ROW_BYTES, Rows};
use super::source::{Source, Stream, temporary_file};
use super::table::Table;
use super::text::{self, Fallback};
use super::unpack::Unpacked;
use super::{header, json};

/// How much of a text is looked at to tell its format.
const HEAD_BYTES: usize = MAX_ROW_BYTES;

/// Formats that we do not read, by their first bytes, each with what to do.
const OTHER_FORMATS: [(&[u8], &str); 9] = [
    (
        b"\xd0\xcf\x11\xe0",
        "an xls workbook, or one with a password; save it as xlsx or CSV",
    ),
    (
        b"BZh9",
        "compressed with bzip2; pipe it in through `bzip2 -dc`",
    ),
    (
        b"\xfd7zXZ",
        "compressed with xz; pipe it in through `xz -dc`",
    ),
    (
        b"\x04\x22\x4d\x18",
        "compressed with lz4; pipe it in through `lz4 -dc`",
    ),
    (b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (b"Obj\x01", "Avro; export it as Parquet, CSV or JSON Lines"),
    (
        b"ARROW1",
        "an Arrow file; export it as Parquet, CSV or JSON Lines",
    ),
    (b"\xff\xfe\0\0", "text in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "text in UTF-32; save it as UTF-8"),
];

pub(super) enum Container {
    Text(Source),
    Parquet(Source),
    Workbook(File),
}

/// Tells what a source holds, and how it is compressed.
pub(super) fn container(source: Source) -> Result<(Container, Vec<&'static str>)> {
    let mut unpacked = Unpacked::new(source.pass()?)?;
    let (magic, layers) = (unpacked.magic.clone(), unpacked.layers.clone());
    if let Some((_, advice)) = OTHER_FORMATS
        .iter()
        .find(|(mark, _)| magic.starts_with(mark))
    {
        bail!("the file is {advice}");
    }
    let is_parquet = magic.starts_with(b"PAR1");
    if !is_parquet && !magic.starts_with(b"PK\x03\x04") {
        unpacked.defuse()?;
        return Ok((Container::Text(source), layers));
    }
    // Both formats are read from their ends, which takes a plain file.
    let (source, mut file) = match source.file()? {
        Some(file) if layers.is_empty() => (source, file),
        _ => {
            unpacked = Unpacked::new(source.last_pass()?)?;
            let mut file = temporary_file()?;
            io::copy(&mut unpacked, &mut file)?;
            (Source::Temporary(file.try_clone()?), file)
        }
    };
    file.rewind()?;
    Ok((
        if is_parquet {
            Container::Parquet(source)
        } else {
            Container::Workbook(file)
        },
        layers,
    ))
}

pub(super) enum Format {
    Json(Framing),
    /// With the offset and the line of its header.
    Table(Table, usize, u64),
    Parquet(Columnar),
}

impl Format {
    /// The rows of a text, from its unpacked bytes.
    pub(super) fn rows(&self, unpacked: Stream, reading: &Reading) -> io::Result<Rows> {
        let (mut text, _) = text::convert(unpacked, reading.options.encoding)?;
        let (framing, offset, line) = match self {
            Self::Table(table, offset, line) => (table.framing(), *offset, *line),
            Self::Json(framing) => (*framing, 0, 1),
            Self::Parquet(_) => return Err(io::Error::other("Parquet is not text")),
        };
        io::copy(&mut text.by_ref().take(offset as u64), &mut io::sink())?;
        Ok(Rows::new(text, framing, line))
    }
}

/// What a text may be.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Expect {
    Anything,
    Delimited,
    Sheet,
}

pub(super) struct Findings {
    pub(super) format: Format,
    /// The format in words, such as "CSV" and "header in line 3".
    pub(super) traits: Vec<String>,
    pub(super) columns: Vec<String>,
    /// What the user should know even without asking.
    pub(super) remarks: Vec<String>,
}

impl Findings {
    fn new(format: Format, traits: Vec<String>) -> Self {
        Self {
            format,
            traits,
            columns: Vec::new(),
            remarks: Vec::new(),
        }
    }

    fn note_columns(&mut self, columns: &Columns) {
        self.columns.extend(columns.describe());
        if columns.unknown().next().is_some() {
            self.remarks.push(format!(
                "kept in `extra`, where no report looks: {}; --map reads a column as one of ours",
                columns::listed(columns.unknown())
            ));
        }
    }

    fn note_dates(mut self, dates: Option<DateSurvey>, reading: &mut Reading) -> Result<Self> {
        if let Some((order, remark)) = dates.map(DateSurvey::conclude).transpose()?.flatten() {
            reading.date_order = Some(order);
            self.remarks.push(remark);
        }
        Ok(self)
    }
}

pub(super) fn parquet(file: File, reading: &mut Reading) -> Result<Findings> {
    let mut dates = DateSurvey::new(reading.date_order);
    let columnar = Columnar::survey(file, &reading.options, dates.as_mut())?;
    let columns = columnar.columns.clone();
    let mut findings = Findings::new(Format::Parquet(columnar), vec!["Parquet".to_owned()]);
    findings.note_columns(&columns);
    findings.note_dates(dates, reading)
}

/// The inner error says that the text has no header, which in a workbook is no fault of the others.
pub(super) fn text(
    source: &Source,
    expect: Expect,
    reading: &mut Reading,
) -> Result<Result<Findings>> {
    let unpacked = || Ok::<Stream, io::Error>(Box::new(Unpacked::new(source.pass()?)?));
    let (text, encoding) = text::convert(unpacked()?, reading.options.encoding)?;
    let mut head = Vec::new();
    let truncation = match text.take(HEAD_BYTES as u64).read_to_end(&mut head) {
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error.into()),
        read => read.err(),
    };
    reading.fallback = Fallback::judge(&head, encoding.or(reading.options.encoding));
    let mut findings = match (format(&head, expect, reading)?, truncation) {
        (Ok(findings), _) => findings,
        (Err(_), Some(truncation)) => return Err(truncation.into()),
        (Err(no_header), None) => return Ok(Err(no_header)),
    };
    findings
        .traits
        .extend(encoding.map(|encoding| encoding.name().to_owned()));

    if head.trim_ascii().is_empty() && head.len() < HEAD_BYTES {
        findings.remarks.push("it is empty".to_owned());
    }

    let mut dates = DateSurvey::new(reading.date_order);
    let rows = findings.format.rows(unpacked()?, reading)?;
    if let Format::Table(table, ..) = &mut findings.format {
        table.survey(rows, dates.as_mut())?;
        let table = table.clone();
        findings.note_columns(table.columns());
    } else {
        let options = &reading.options;
        let names = json::survey(rows, reading.fallback, options, dates.as_mut())?;
        if !names.is_empty() {
            columns::require(&names, options)?;
            findings
                .remarks
                .extend(columns::unused_rename(&names, options));
        }
        // Names that clash may stand in different rows, so each row is judged by itself later.
        if let Ok(columns) = Columns::new(names, options) {
            findings.note_columns(&columns);
        }
    }
    findings.note_dates(dates, reading).map(Ok)
}

fn format(head: &[u8], expect: Expect, reading: &Reading) -> Result<Result<Findings>> {
    let as_json = |framing| {
        let name = if framing == Framing::Lines {
            "JSON Lines"
        } else {
            "JSON"
        };
        Ok(Ok(Findings::new(
            Format::Json(framing),
            vec![name.to_owned()],
        )))
    };
    let json = json::framing(head).filter(|_| expect == Expect::Anything);
    if let Some((framing, true)) = json {
        return as_json(framing);
    }
    let no_header = match header::find(head, &reading.options)? {
        Ok(header) => return Ok(Ok(table(header, expect))),
        Err(no_header) => no_header,
    };
    let content = head
        .strip_prefix(text::BYTE_ORDER_MARK)
        .unwrap_or(head)
        .trim_ascii();
    let is_one_long_line =
        head.len() == HEAD_BYTES && memchr::memchr2(b'\n', b'\r', content).is_none();
    match json {
        Some((framing, _)) => as_json(framing),
        // Nothing tells the format, and as lines they are passed over or refused one by one.
        None if expect == Expect::Anything && (content.is_empty() || is_one_long_line) => {
            as_json(Framing::Lines)
        }
        None if content.contains(&0) => {
            bail!(
                "the file is not text; the formats are JSON Lines, JSON, CSV, TSV, Parquet and xlsx"
            )
        }
        None => Ok(Err(no_header)),
    }
}

fn table(header: header::Header, expect: Expect) -> Findings {
    let (offset, line) = (header.offset, header.line);
    let (name, unit) = match header.delimiter {
        _ if expect == Expect::Sheet => ("xlsx".to_owned(), "row"),
        b',' => ("CSV".to_owned(), "line"),
        b'\t' => ("TSV".to_owned(), "line"),
        other => (format!("CSV delimited by {:?}", char::from(other)), "line"),
    };
    let format = Format::Table(Table::new(header, expect == Expect::Sheet), offset, line);
    let mut findings = Findings::new(format, vec![name]);
    if line > 1 {
        findings.remarks.push(format!(
            "the header is in {unit} {line}; what stands above it is passed over"
        ));
    }
    findings
}
