//! Detects a file's format from its content, and works out how to read it.
//!
//! A problem that would affect all of a file's rows is an error here, before any of them is
//! imported.

use std::fs::File;
use std::io::{self, ErrorKind, Read};

use anyhow::{Result, bail};

use crate::columns::{Columns, quoted_list, require_columns, unused_rename};
use crate::context::ReadContext;
use crate::formats::{
    Framing, Header, MAX_ROW_BYTES, ParquetFile, RowSplitter, Table, find_header, json_framing,
    sniff_json_keys,
};
use crate::open::{BYTE_ORDER_MARK, Decompressed, EncodingFallback, Source, Stream, to_utf8};
use crate::times::DateOrderSniffer;

/// How much of a text is sampled to detect its format.
const HEAD_BYTES: usize = MAX_ROW_BYTES;

pub(crate) enum Format {
    Json(Framing),
    /// With the offset and the line of its header.
    Table(Table, usize, u64),
    Parquet(ParquetFile),
}

impl Format {
    /// The rows of a text, from its decompressed bytes.
    pub(crate) fn rows(
        &self,
        decompressed: Stream,
        context: &ReadContext,
    ) -> io::Result<RowSplitter> {
        let (mut text, _) = to_utf8(decompressed, context.options.encoding)?;
        let (framing, offset, line) = match self {
            Self::Table(table, offset, line) => (table.framing(), *offset, *line),
            Self::Json(framing) => (*framing, 0, 1),
            Self::Parquet(_) => return Err(io::Error::other("Parquet is not text")),
        };
        io::copy(&mut text.by_ref().take(offset as u64), &mut io::sink())?;
        Ok(RowSplitter::new(text, framing, line))
    }
}

/// Which formats a text is allowed to have.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Expect {
    Anything,
    Delimited,
    Sheet,
}

/// How to read a file, and what to tell the user about it.
pub(crate) struct SniffResult {
    pub(crate) format: Format,
    /// The format in words, such as "CSV" and "header in line 3".
    pub(crate) format_details: Vec<String>,
    pub(crate) columns: Vec<String>,
    /// Assumptions that are shown even if the user did not ask for a description.
    pub(crate) remarks: Vec<String>,
}

impl SniffResult {
    fn new(format: Format, format_details: Vec<String>) -> Self {
        Self {
            format,
            format_details,
            columns: Vec::new(),
            remarks: Vec::new(),
        }
    }

    fn note_columns(&mut self, columns: &Columns) {
        self.columns.extend(columns.describe());
        if columns.unknown().next().is_some() {
            self.remarks.push(format!(
                "kept in `extra`, where no report looks: {}; --map reads a column as one of ours",
                quoted_list(columns.unknown())
            ));
        }
    }

    fn note_dates(
        mut self,
        dates: Option<DateOrderSniffer>,
        context: &mut ReadContext,
    ) -> Result<Self> {
        if let Some((order, remark)) = dates.map(DateOrderSniffer::conclude).transpose()?.flatten()
        {
            context.date_order = Some(order);
            self.remarks.push(remark);
        }
        Ok(self)
    }
}

pub(crate) fn sniff_parquet(file: File, context: &mut ReadContext) -> Result<SniffResult> {
    let mut dates = DateOrderSniffer::new(context.date_order);
    let parquet = ParquetFile::sniff(file, &context.options, dates.as_mut())?;
    let columns = parquet.columns.clone();
    let mut sniffed = SniffResult::new(Format::Parquet(parquet), vec!["Parquet".to_owned()]);
    sniffed.note_columns(&columns);
    sniffed.note_dates(dates, context)
}

/// The inner error means that the text has no header. In a workbook, that skips only the one sheet.
pub(crate) fn sniff_text(
    source: &Source,
    expect: Expect,
    context: &mut ReadContext,
) -> Result<Result<SniffResult>> {
    let decompressed = || Ok::<Stream, io::Error>(Box::new(Decompressed::new(source.pass()?)?));
    let (text, encoding) = to_utf8(decompressed()?, context.options.encoding)?;
    let mut head = Vec::new();
    let truncation = match text.take(HEAD_BYTES as u64).read_to_end(&mut head) {
        Err(error) if error.kind() != ErrorKind::UnexpectedEof => return Err(error.into()),
        read => read.err(),
    };
    context.fallback = EncodingFallback::detect(&head, encoding.or(context.options.encoding));
    let mut sniffed = match (detect_format(&head, expect, context)?, truncation) {
        (Ok(sniffed), _) => sniffed,
        (Err(_), Some(truncation)) => return Err(truncation.into()),
        (Err(no_header), None) => return Ok(Err(no_header)),
    };
    sniffed
        .format_details
        .extend(encoding.map(|encoding| encoding.name().to_owned()));

    if head.trim_ascii().is_empty() && head.len() < HEAD_BYTES {
        sniffed.remarks.push("it is empty".to_owned());
    }

    let mut dates = DateOrderSniffer::new(context.date_order);
    let rows = sniffed.format.rows(decompressed()?, context)?;
    if let Format::Table(table, ..) = &mut sniffed.format {
        table.sniff(rows, dates.as_mut())?;
        let table = table.clone();
        sniffed.note_columns(table.columns());
    } else {
        let options = &context.options;
        let names = sniff_json_keys(rows, context.fallback, options, dates.as_mut())?;
        if !names.is_empty() {
            require_columns(&names, options)?;
            sniffed.remarks.extend(unused_rename(&names, options));
        }
        // Conflicting keys may be in different rows, so each row is checked separately later.
        if let Ok(columns) = Columns::new(names, options) {
            sniffed.note_columns(&columns);
        }
    }
    sniffed.note_dates(dates, context).map(Ok)
}

fn detect_format(
    head: &[u8],
    expect: Expect,
    context: &ReadContext,
) -> Result<Result<SniffResult>> {
    let as_json = |framing| {
        let name = if framing == Framing::Lines {
            "JSON Lines"
        } else {
            "JSON"
        };
        Ok(Ok(SniffResult::new(
            Format::Json(framing),
            vec![name.to_owned()],
        )))
    };
    let json = json_framing(head).filter(|_| expect == Expect::Anything);
    if let Some((framing, true)) = json {
        return as_json(framing);
    }
    let no_header = match find_header(head, &context.options)? {
        Ok(header) => return Ok(Ok(table_format(header, expect))),
        Err(no_header) => no_header,
    };
    let content = head
        .strip_prefix(BYTE_ORDER_MARK)
        .unwrap_or(head)
        .trim_ascii();
    let is_one_long_line =
        head.len() == HEAD_BYTES && memchr::memchr2(b'\n', b'\r', content).is_none();
    match json {
        Some((framing, _)) => as_json(framing),
        // The format cannot be detected. Read as JSON Lines, each line is skipped or rejected.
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

fn table_format(header: Header, expect: Expect) -> SniffResult {
    let (offset, line) = (header.offset, header.line);
    let (name, unit) = match header.delimiter {
        _ if expect == Expect::Sheet => ("xlsx".to_owned(), "row"),
        b',' => ("CSV".to_owned(), "line"),
        b'\t' => ("TSV".to_owned(), "line"),
        other => (format!("CSV delimited by {:?}", char::from(other)), "line"),
    };
    let format = Format::Table(Table::new(header, expect == Expect::Sheet), offset, line);
    let mut sniffed = SniffResult::new(format, vec![name]);
    if line > 1 {
        sniffed.remarks.push(format!(
            "the header is in {unit} {line}; what stands above it is passed over"
        ));
    }
    sniffed
}
