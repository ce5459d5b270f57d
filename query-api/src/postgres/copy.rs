//! `COPY … TO STDOUT`, by which psql saves a result, and DuckDB, Polars and ADBC read one.

use std::ops::Range;

use esm_dialect::{Error, Word, unsupported};

/// Its signature, no flags and no extension.
const BINARY_HEADER: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const BINARY_TRAILER: &[u8] = b"\xff\xff";

#[derive(Clone, Debug, PartialEq)]
pub(super) struct CopyOut {
    pub(super) source: Source,
    format: Format,
    has_header: bool,
    delimiter: u8,
    null: String,
}

/// As bytes of the client's text.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Source {
    Query(Range<usize>),
    Table {
        name: Range<usize>,
        columns: Option<Range<usize>>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Format {
    Text,
    Csv,
    Binary,
}

impl CopyOut {
    /// What follows `COPY`. `keys` has each word's text, unless it is quoted.
    pub(super) fn parse(words: &[Word], keys: &[&str]) -> Result<Self, Error> {
        let to = keys.windows(2).rposition(|pair| pair == ["to", "stdout"]);
        let to = to.filter(|to| *to > 0).ok_or_else(|| {
            unsupported(
                "COPY other than TO STDOUT",
                "To save a result, use \\copy (SELECT …) TO 'result.csv' CSV HEADER in psql.",
            )
        })?;
        let inside = |open: usize| words[open + 1].start..words[to - 1].start;
        let source = match keys[..to].iter().position(|key| *key == "(") {
            Some(0) if keys[to - 1] == ")" => Source::Query(inside(0)),
            Some(open) if keys[to - 1] == ")" => Source::Table {
                name: words[0].start..words[open].start,
                columns: Some(inside(open)),
            },
            _ => Source::Table {
                name: words[0].start..words[to].start,
                columns: None,
            },
        };
        Self::with_options(source, &words[to + 2..])
    }

    /// In parentheses, or in the older form without them.
    fn with_options(source: Source, words: &[Word]) -> Result<Self, Error> {
        let is_filler = |word: &&Word| {
            !word.is_quoted && ["with", "as", "format", "(", ")", ","].contains(&word.text.as_str())
        };
        let words = words.iter().filter(|word| !is_filler(word));
        let mut words = words.map(|word| word.text.as_str()).peekable();
        let (mut format, mut has_header, mut delimiter, mut null) =
            (Format::Text, false, None, None);
        while let Some(word) = words.next() {
            match word.to_ascii_lowercase().as_str() {
                "text" => format = Format::Text,
                "csv" => format = Format::Csv,
                "binary" => format = Format::Binary,
                "header" => {
                    words
                        .next_if(|next| ["true", "on", "1"].contains(&&*next.to_ascii_lowercase()));
                    has_header = words
                        .next_if(|next| {
                            ["false", "off", "0"].contains(&&*next.to_ascii_lowercase())
                        })
                        .is_none();
                }
                "delimiter" => delimiter = words.next(),
                "null" => null = words.next(),
                "quote" | "escape" if words.next() == Some("\"") => {}
                "encoding"
                    if words
                        .next()
                        .is_some_and(|name| name.replace('-', "").eq_ignore_ascii_case("utf8")) => {
                }
                _ => {
                    return Err(unsupported(
                        format!("this use of COPY's option \"{word}\""),
                        "The options are FORMAT, HEADER, DELIMITER and NULL.",
                    ));
                }
            }
        }
        let (usual_delimiter, usual_null) = if format == Format::Csv {
            (",", "")
        } else {
            ("\t", "\\N")
        };
        let delimiter = match delimiter.unwrap_or(usual_delimiter).as_bytes() {
            [byte] if !byte.is_ascii_alphanumeric() && !b"\r\n\\\".".contains(byte) => *byte,
            _ => {
                return Err(unsupported(
                    "this delimiter",
                    "Use one sign, such as ',', ';' or '|'.",
                ));
            }
        };
        Ok(Self {
            source,
            format,
            has_header,
            delimiter,
            null: null.unwrap_or(usual_null).to_owned(),
        })
    }

    pub(super) fn is_binary(&self) -> bool {
        self.format == Format::Binary
    }

    /// The line of the columns' names, if one is asked for.
    pub(super) fn header(&self, names: &[&str]) -> Option<Vec<u8>> {
        let cells = Vec::from_iter(names.iter().map(|name| Some(name.as_bytes())));
        (self.has_header && !self.is_binary()).then(|| self.row(&cells, true))
    }

    /// Clients expect the header of the binary format in one message with the first row.
    pub(super) fn row(&self, cells: &[Option<&[u8]>], is_first: bool) -> Vec<u8> {
        let mut out = Vec::new();
        if self.is_binary() {
            out.extend(if is_first { BINARY_HEADER } else { &[] });
            out.extend((cells.len() as u16).to_be_bytes());
            for cell in cells {
                out.extend(cell.map_or(-1, |cell| cell.len() as i32).to_be_bytes());
                out.extend(cell.unwrap_or_default());
            }
            return out;
        }
        for (at, cell) in cells.iter().enumerate() {
            out.extend((at > 0).then_some(self.delimiter));
            match cell {
                None => out.extend(self.null.as_bytes()),
                Some(cell) if self.format == Format::Csv => {
                    self.write_quoted(cell, cells.len() == 1, &mut out)
                }
                Some(cell) => self.write_escaped(cell, &mut out),
            }
        }
        out.push(b'\n');
        out
    }

    pub(super) fn trailer(&self, rows: usize) -> Option<Vec<u8>> {
        let header = if rows == 0 { BINARY_HEADER } else { &[] };
        self.is_binary().then(|| [header, BINARY_TRAILER].concat())
    }

    fn write_quoted(&self, cell: &[u8], is_alone: bool, out: &mut Vec<u8>) {
        let is_special = |byte: &u8| *byte == self.delimiter || b"\"\r\n".contains(byte);
        // A line of just `\.` would end the data.
        let needs_quotes = cell.iter().any(is_special)
            || cell == self.null.as_bytes()
            || is_alone && cell == b"\\.";
        out.extend(needs_quotes.then_some(b'"'));
        for &byte in cell {
            out.extend((byte == b'"').then_some(b'"'));
            out.push(byte);
        }
        out.extend(needs_quotes.then_some(b'"'));
    }

    fn write_escaped(&self, cell: &[u8], out: &mut Vec<u8>) {
        for &byte in cell {
            match byte {
                8..=13 => out.extend([b'\\', b"btnvfr"[usize::from(byte - 8)]]),
                _ if byte == b'\\' || byte == self.delimiter => out.extend([b'\\', byte]),
                _ => out.push(byte),
            }
        }
    }
}
