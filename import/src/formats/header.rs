//! Finds the header of delimited text, and with it the delimiter.
//!
//! The header is the first line that names the required columns. Anything above it (a title,
//! Excel's `sep=`, PowerShell's `#TYPE`) is skipped, unless it looks like an event.

use anyhow::{Result, anyhow, bail};
use memchr::memchr2;

use super::cells;
use super::rows::count_line_ends;
use crate::columns::{
    Columns, Target, match_column, missing_columns, require_columns, unused_rename,
};
use crate::open::{BYTE_ORDER_MARK, EncodingFallback};
use crate::options::Options;
use crate::times::{DateOrder, parse_time};

const DELIMITERS: [u8; 4] = *b",\t;|";
/// How many lines of text may precede the header.
const MAX_LINES_ABOVE: usize = 100;

pub(crate) struct Header {
    pub(crate) columns: Columns,
    pub(crate) delimiter: u8,
    /// The header's raw bytes.
    pub(crate) text: Vec<u8>,
    pub(crate) offset: usize,
    pub(crate) line: u64,
}

struct Candidate {
    names: Vec<String>,
    delimiter: u8,
    offset: usize,
    length: usize,
}

/// The inner error means that there is no header; the outer, that there is one but it is unusable.
pub(crate) fn find_header(head: &[u8], options: &Options) -> Result<Result<Header>> {
    let mut delimiters = DELIMITERS.to_vec();
    let mut closest: Option<((usize, usize), Candidate)> = None;
    let starts: Vec<_> = line_starts(head).take(MAX_LINES_ABOVE + 1).collect();
    for (index, &offset) in starts.iter().enumerate() {
        if let Some(named) = named_delimiter(&head[offset..]) {
            delimiters = vec![named];
            continue;
        }
        let candidates = delimiters
            .iter()
            .rev()
            .filter_map(|&delimiter| Candidate::at(head, offset, delimiter));
        let ranked = candidates.map(|candidate| (candidate.rank(options), candidate));
        let Some((rank, best)) = ranked.max_by_key(|(rank, _)| *rank) else {
            continue;
        };
        if missing_columns(&best.names, options).is_empty() {
            return best.into_header(head, &starts[..index], options).map(Ok);
        }
        if closest.as_ref().is_none_or(|(closest, _)| rank > *closest) {
            closest = Some((rank, best));
        }
    }
    let names = closest
        .map(|(_, candidate)| candidate.names)
        .unwrap_or_default();
    Ok(require_columns(&names, options).and(Err(anyhow!("there is no header"))))
}

/// The names in a row, if it is a header.
pub(super) fn names_in(row: &[u8], delimiter: u8, options: &Options) -> Option<Vec<String>> {
    let names = Candidate::at(row, 0, delimiter)?.names;
    missing_columns(&names, options).is_empty().then_some(names)
}

impl Candidate {
    fn at(head: &[u8], offset: usize, delimiter: u8) -> Option<Self> {
        let (length, _) = cells::measure(&head[offset..], delimiter)?;
        let row = &head[offset..offset + length];
        let text = EncodingFallback::Windows1252
            .decode(row)
            .unwrap_or_else(|_| String::from_utf8_lossy(row));
        let mut cells = Vec::new();
        cells::split(text.as_bytes(), delimiter, &mut cells).ok()?;
        let names = cells
            .iter()
            .map(|cell| cell.text(&text).trim().to_owned())
            .collect();
        Some(Self {
            names,
            delimiter,
            offset,
            length,
        })
    }

    /// Ranks the line as a header: by its number of known names, then by its number of names.
    fn rank(&self, options: &Options) -> (usize, usize) {
        let named = || self.names.iter().filter(|name| !name.is_empty());
        (
            named()
                .filter(|name| match_column(name, options).is_some())
                .count(),
            named().count(),
        )
    }

    fn into_header(self, head: &[u8], above: &[usize], options: &Options) -> Result<Header> {
        let line_at = |offset: usize| 1 + count_line_ends(&head[..offset]);
        let line = line_at(self.offset);
        if let Some(mistyped) = unused_rename(&self.names, options) {
            bail!(mistyped);
        }
        let columns =
            Columns::new(self.names, options).map_err(|clash| anyhow!("line {line}: {clash}"))?;
        let holds_event = |row: &Candidate| {
            let time = columns
                .position(Target::Time)
                .and_then(|index| row.names.get(index));
            let is_time = |time: &String| {
                [DateOrder::DayFirst, DateOrder::MonthFirst]
                    .iter()
                    .any(|&order| parse_time(time, Some(order)).is_ok())
            };
            row.names.len() == columns.names.len()
                && row.rank(options).1 >= 3
                && time.is_some_and(is_time)
        };
        let mut above = above
            .iter()
            .filter_map(|&offset| Candidate::at(head, offset, self.delimiter));
        if let Some(row) = above.find(holds_event) {
            bail!(
                "line {} looks like an event, but the header is in line {line}; move the header to the top",
                line_at(row.offset)
            );
        }
        let text = head[self.offset..self.offset + self.length].to_vec();
        Ok(Header {
            columns,
            delimiter: self.delimiter,
            text,
            offset: self.offset,
            line,
        })
    }
}

/// Where each line that is not empty starts.
fn line_starts(head: &[u8]) -> impl Iterator<Item = usize> {
    let mut at = 0;
    std::iter::from_fn(move || {
        at += head[at..]
            .iter()
            .position(|byte| !matches!(byte, b'\n' | b'\r'))?;
        while head[at..].starts_with(BYTE_ORDER_MARK) {
            at += BYTE_ORDER_MARK.len();
        }
        let start = at;
        at = memchr2(b'\n', b'\r', &head[at..]).map_or(head.len(), |length| at + length);
        Some(start)
    })
}

/// The delimiter that a line such as Excel's `sep=;` declares.
fn named_delimiter(line: &[u8]) -> Option<u8> {
    let line = line.strip_prefix(b"\"").unwrap_or(line);
    let (word, rest) = line.split_at_checked(4)?;
    let usable = |byte: &u8| *byte == b'\t' || (byte.is_ascii_punctuation() && *byte != b'"');
    rest.first()
        .copied()
        .filter(|byte| word.eq_ignore_ascii_case(b"sep=") && usable(byte))
}
