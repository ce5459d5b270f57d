//! Splits a stream of text into blocks of whole rows, each with its line number and running hash.
//!
//! This is the only part of an import that runs on one core, so it reads straight into the block
//! and does no more than find row ends and hash. Where a row ends never depends on where a block
//! does, or ids would not be stable. Memory is bounded whatever the input.

use std::io::{self, ErrorKind, Read};
use std::ops::Range;

use memchr::{memchr, memchr2, memchr2_iter};

use super::cells;
use crate::open::{BYTE_ORDER_MARK, Stream};
use crate::row_hash::RunningHash;

/// Four times the limit on an event, which leaves room for padding, indentation and escapes.
pub(crate) const MAX_ROW_BYTES: usize = 256 << 10;
const BLOCK_BYTES: usize = 2 << 20;
const BLOCK_ROWS: usize = 32 << 10;

#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Framing {
    /// A row is a line.
    Lines,
    /// A row is a line, or several if a quoted cell spans them and it then has `width` cells.
    Delimited { delimiter: u8, width: usize },
    /// A row of a spreadsheet, converted to CSV: its quoting is valid, and it counts as one line.
    Sheet,
    /// A row is an element of a JSON array, or one of a sequence of JSON values.
    Values,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Ending {
    Whole,
    /// The input ends in this row, with no line end.
    Open,
    /// Only the first [`MAX_ROW_BYTES`] of the row are here.
    TooLong,
}

#[derive(Clone)]
pub(crate) struct Row {
    range: Range<usize>,
    pub(crate) line: u64,
    pub(crate) hash: RunningHash,
    pub(crate) ending: Ending,
}

#[derive(Default)]
pub(crate) struct Block {
    bytes: Vec<u8>,
    pub(crate) rows: Vec<Row>,
    /// If the input is known to be truncated after this block: an empty row to reject, and the
    /// reason.
    pub(crate) truncation: Option<(Row, String)>,
}

impl Block {
    #[inline]
    pub(crate) fn text(&self, row: &Row) -> &[u8] {
        &self.bytes[row.range.clone()]
    }
}

pub(crate) struct RowSplitter {
    stream: Stream,
    framing: Framing,
    /// Read, but not yet split into rows.
    rest: Vec<u8>,
    end: Option<End>,
    line: u64,
    after_carriage_return: bool,
    hash: RunningHash,
    in_array: bool,
    /// Set while the remainder of a row that is too long is being dropped.
    skipping: Option<Nesting>,
}

enum End {
    Clean,
    Truncated(String),
    Reported,
}

impl RowSplitter {
    /// `line` is the number of the stream's first line.
    pub(crate) fn new(stream: Stream, framing: Framing, line: u64) -> Self {
        Self {
            stream,
            framing,
            rest: Vec::new(),
            end: None,
            line,
            after_carriage_return: false,
            hash: RunningHash::default(),
            in_array: false,
            skipping: None,
        }
    }

    fn next_block(&mut self) -> io::Result<Option<Block>> {
        while !matches!(self.end, Some(End::Reported)) {
            let mut block = Block {
                bytes: self.fill()?,
                ..Block::default()
            };
            let consumed = self.split(&mut block);
            self.rest.clear();
            self.rest.extend_from_slice(&block.bytes[consumed..]);
            if self.end.is_some() && block.rows.len() < BLOCK_ROWS {
                block.truncation = self.finish();
            }
            if !block.rows.is_empty() || block.truncation.is_some() {
                return Ok(Some(block));
            }
        }
        Ok(None)
    }

    fn fill(&mut self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(BLOCK_BYTES);
        bytes.extend_from_slice(&self.rest);
        if self.end.is_none() {
            let wanted = BLOCK_BYTES - bytes.len();
            match self
                .stream
                .by_ref()
                .take(wanted as u64)
                .read_to_end(&mut bytes)
            {
                Ok(read) if read < wanted => self.end = Some(End::Clean),
                Ok(_) => {}
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                    self.end = Some(End::Truncated(error.to_string()));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(bytes)
    }

    fn finish(&mut self) -> Option<(Row, String)> {
        let reason = match self.end.replace(End::Reported) {
            Some(End::Truncated(reason)) => reason,
            _ if self.in_array => {
                "the file is truncated: its JSON array is never closed; import a whole copy"
                    .to_owned()
            }
            _ => return None,
        };
        self.hash.add(b"");
        Some((
            Row {
                range: 0..0,
                line: self.line,
                hash: self.hash,
                ending: Ending::Open,
            },
            reason,
        ))
    }

    /// Finds the block's rows, and returns how many of its bytes were consumed.
    fn split(&mut self, block: &mut Block) -> usize {
        let bytes = &block.bytes[..];
        let mut at = self.skip_remainder(bytes);
        while block.rows.len() < BLOCK_ROWS {
            at += self.skip_gap(&bytes[at..]);
            let window = &bytes[at..bytes.len().min(at + MAX_ROW_BYTES)];
            let window_is_full = window.len() == MAX_ROW_BYTES;
            if window.is_empty() || !(window_is_full || self.end.is_some()) {
                break;
            }
            let mut nesting = Nesting::default();
            let (found, spans_lines) = self.row_end(window, &mut nesting);
            let (length, ending) = match found {
                Some(length) => (length, Ending::Whole),
                None if window_is_full => (window.len(), Ending::TooLong),
                None if matches!(self.end, Some(End::Truncated(_))) => return bytes.len(),
                None => (window.len(), Ending::Open),
            };
            if let Some(kept) = self.content_length(&window[..length]) {
                let line = self.line;
                self.hash_row(&window[..kept], spans_lines);
                block.rows.push(Row {
                    range: at..at + kept,
                    line,
                    hash: self.hash,
                    ending,
                });
            }
            at += length;
            self.after_carriage_return = false;
            match ending {
                Ending::Whole => {}
                // This row will be rejected as truncated, so do not also report the open array.
                Ending::Open => self.in_array = false,
                Ending::TooLong => {
                    self.skipping = Some(nesting);
                    at += self.skip_remainder(&bytes[at..]);
                }
            }
        }
        at
    }

    /// The length of the row that `window` starts with, and whether it may span lines.
    #[inline]
    fn row_end(&self, window: &[u8], nesting: &mut Nesting) -> (Option<usize>, bool) {
        match self.framing {
            Framing::Values => (nesting.value_end(window), true),
            Framing::Lines => (memchr2(b'\n', b'\r', window), false),
            Framing::Sheet => {
                let length = cells::measure(window, b',').map(|(length, _)| length);
                (length.filter(|&length| length < window.len()), true)
            }
            Framing::Delimited { delimiter, width } => {
                let Some(line_end) = memchr2(b'\n', b'\r', window) else {
                    return (None, false);
                };
                if !may_end_in_quotes(&window[..line_end]) {
                    return (Some(line_end), false);
                }
                // A stray quote must not swallow the rows after it: unless they make one good row
                // together, the first line is a row by itself.
                match cells::measure(window, delimiter) {
                    Some((length, count)) if length > line_end && count.abs_diff(width) <= 1 => {
                        ((length < window.len()).then_some(length), true)
                    }
                    _ => (Some(line_end), false),
                }
            }
        }
    }

    /// The length of the row without trailing JSON whitespace, or None if all its cells are blank.
    #[inline]
    fn content_length(&self, row: &[u8]) -> Option<usize> {
        let delimiter = match self.framing {
            Framing::Lines | Framing::Values => return Some(row.trim_ascii_end().len()),
            Framing::Delimited { delimiter, .. } => delimiter,
            Framing::Sheet => b',',
        };
        let filler = |&byte: &u8| byte == delimiter || matches!(byte, b' ' | b'\t' | b'"');
        (!row.iter().all(filler)).then_some(row.len())
    }

    #[inline]
    fn hash_row(&mut self, row: &[u8], may_span_lines: bool) {
        if !may_span_lines || memchr2(b'\n', b'\r', row).is_none() {
            return self.hash.add(row);
        }
        self.hash.add_lines(row);
        if self.framing != Framing::Sheet {
            self.line += count_line_ends(row);
        }
    }

    /// Skips line ends, byte-order and end-of-file marks, and separators, up to the start of a row.
    #[inline]
    fn skip_gap(&mut self, bytes: &[u8]) -> usize {
        const END_OF_FILE_MARK: u8 = 0x1a;
        let values = self.framing == Framing::Values;
        let json = values || self.framing == Framing::Lines;
        let mut at = 0;
        while let Some(&byte) = bytes.get(at) {
            match byte {
                b'\n' => self.line += u64::from(!self.after_carriage_return),
                b'\r' => self.line += 1,
                b' ' | b'\t' if json => {}
                END_OF_FILE_MARK => {}
                // Files that were joined with `cat` may have a byte-order mark at each join.
                0xef if bytes[at..].starts_with(BYTE_ORDER_MARK) => at += 2,
                b',' if values => {}
                b'[' if values && !self.in_array => self.in_array = true,
                b']' if values && self.in_array => self.in_array = false,
                _ => break,
            }
            self.after_carriage_return = byte == b'\r';
            at += 1;
        }
        at
    }

    fn skip_remainder(&mut self, bytes: &[u8]) -> usize {
        let Some(mut nesting) = self.skipping.take() else {
            return 0;
        };
        let found = match self.framing {
            Framing::Values => nesting.value_end(bytes),
            _ => memchr2(b'\n', b'\r', bytes),
        };
        let skipped = found.unwrap_or(bytes.len());
        if self.framing == Framing::Values {
            self.line += count_line_ends(&bytes[..skipped]);
        }
        self.skipping = found.is_none().then_some(nesting);
        skipped
    }
}

impl Iterator for RowSplitter {
    type Item = io::Result<Block>;

    fn next(&mut self) -> Option<Self::Item> {
        let block = self.next_block();
        if block.is_err() {
            self.end = Some(End::Reported);
        }
        block.transpose()
    }
}

#[inline]
fn may_end_in_quotes(line: &[u8]) -> bool {
    memchr(b'"', line).is_some() && memchr::memchr_iter(b'"', line).count() % 2 == 1
}

pub(super) fn count_line_ends(text: &[u8]) -> u64 {
    let starts_one = |&at: &usize| !(text[at] == b'\n' && at > 0 && text[at - 1] == b'\r');
    memchr2_iter(b'\n', b'\r', text).filter(starts_one).count() as u64
}

/// How far into a JSON value a scan has come. It only counts brackets, so depth costs no memory.
#[derive(Default)]
struct Nesting {
    depth: u64,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    fn value_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if self.escaped {
                self.escaped = false;
            } else if self.in_string {
                // A JSON string cannot hold a line end, so a missing quote affects only one line.
                at += memchr::memchr3(b'"', b'\\', b'\n', &bytes[at..])?;
                self.escaped = bytes[at] == b'\\';
                self.in_string = self.escaped;
            } else {
                match bytes[at] {
                    b'"' => self.in_string = true,
                    b'{' | b'[' => self.depth += 1,
                    b'}' | b']' if self.depth == 1 => return Some(at + 1),
                    b'}' | b']' if self.depth > 1 => self.depth -= 1,
                    b',' | b']' | b'\n' | b'\r' if self.depth == 0 => return Some(at.max(1)),
                    _ => {}
                }
            }
            at += 1;
        }
        None
    }
}
