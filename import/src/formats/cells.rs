//! Splits a row of delimited text into cells, in place.
//!
//! The `csv` crate copies every byte, and reads `"a"b` as `ab` without complaint. Here a cell is a
//! range of the row, and malformed quoting is reported.

use std::borrow::Cow;

use memchr::memchr;

#[derive(Clone, Copy)]
pub(super) struct Cell {
    start: usize,
    end: usize,
    pub(super) quoted: bool,
    doubled_quotes: bool,
}

impl Cell {
    pub(super) fn is_empty(self) -> bool {
        self.start == self.end
    }

    /// The cell's text, if it needs no unescaping.
    #[inline]
    pub(super) fn as_written(self, row: &str) -> Option<&str> {
        (!self.doubled_quotes).then(|| &row[self.start..self.end])
    }

    /// The cell's text in the row that it was split from.
    #[inline]
    pub(super) fn text(self, row: &str) -> Cow<'_, str> {
        let text = &row[self.start..self.end];
        if self.doubled_quotes {
            Cow::Owned(text.replace("\"\"", "\""))
        } else {
            Cow::Borrowed(text)
        }
    }
}

/// Fills `cells`, or gives the number of the cell whose quoting is malformed.
pub(super) fn split(row: &[u8], delimiter: u8, cells: &mut Vec<Cell>) -> Result<(), usize> {
    cells.clear();
    let plain = |start, end| Cell {
        start,
        end,
        quoted: false,
        doubled_quotes: false,
    };
    let mut start = 0;
    if memchr(b'"', row).is_none() {
        each_position(row, delimiter, |end| {
            cells.push(plain(start, end));
            start = end + 1;
        });
        cells.push(plain(start, row.len()));
        return Ok(());
    }
    loop {
        let end = match quoted_cell(row, start, delimiter) {
            Quoting::Closed(cell, end) => {
                cells.push(cell);
                end
            }
            // Many writers of tab-separated text never quote, so there a quote may be literal text.
            Quoting::Broken if delimiter != b'\t' => return Err(cells.len() + 1),
            Quoting::Broken | Quoting::None => {
                let end = find(row, start, delimiter).unwrap_or(row.len());
                cells.push(plain(start, end));
                end
            }
        };
        if end == row.len() {
            return Ok(());
        }
        start = end + 1;
    }
}

/// Looks at eight bytes at a time. Cells are too short for a call to `memchr` to be worth its cost.
#[inline]
fn each_position(text: &[u8], wanted: u8, mut found: impl FnMut(usize)) {
    const LOW_BITS: u64 = u64::from_le_bytes([0x7f; 8]);
    let (words, rest) = text.as_chunks::<8>();
    let mut last = [!wanted; 8];
    last[..rest.len()].copy_from_slice(rest);
    for (index, word) in words.iter().chain([&last]).enumerate() {
        let differences = u64::from_le_bytes(*word) ^ u64::from_le_bytes([wanted; 8]);
        // The high bit of each byte that is zero, and no other.
        let mut matches = !(((differences & LOW_BITS) + LOW_BITS) | differences | LOW_BITS);
        while matches != 0 {
            found(index * 8 + matches.trailing_zeros() as usize / 8);
            matches &= matches - 1;
        }
    }
}

/// The length of the row that `text` starts with, line ends in quoted cells included, and its
/// number of cells. None if its quoting is malformed.
pub(super) fn measure(text: &[u8], delimiter: u8) -> Option<(usize, usize)> {
    let mut start = 0;
    for count in 1.. {
        let end = match quoted_cell(text, start, delimiter) {
            Quoting::Closed(_, end) => end,
            Quoting::Broken => break,
            Quoting::None => memchr::memchr3(delimiter, b'\n', b'\r', &text[start..])
                .map_or(text.len(), |at| start + at),
        };
        if text.get(end) != Some(&delimiter) {
            return Some((end, count));
        }
        start = end + 1;
    }
    None
}

enum Quoting {
    None,
    /// The cell, and the position of the delimiter or line end after it.
    Closed(Cell, usize),
    Broken,
}

#[inline(always)]
fn quoted_cell(text: &[u8], start: usize, delimiter: u8) -> Quoting {
    let open = skip_spaces(text, start);
    if text.get(open) != Some(&b'"') {
        return Quoting::None;
    }
    let mut doubled_quotes = false;
    let mut from = open + 1;
    while let Some(close) = find(text, from, b'"') {
        if text.get(close + 1) == Some(&b'"') {
            doubled_quotes = true;
            from = close + 2;
            continue;
        }
        let next = skip_spaces(text, close + 1);
        if text
            .get(next)
            .is_some_and(|&byte| ![delimiter, b'\n', b'\r'].contains(&byte))
        {
            break;
        }
        return Quoting::Closed(
            Cell {
                start: open + 1,
                end: close,
                quoted: true,
                doubled_quotes,
            },
            next,
        );
    }
    Quoting::Broken
}

#[inline]
fn skip_spaces(text: &[u8], mut at: usize) -> usize {
    while text.get(at) == Some(&b' ') {
        at += 1;
    }
    at
}

#[inline]
fn find(text: &[u8], from: usize, wanted: u8) -> Option<usize> {
    // Most cells of a wide export are empty.
    if text.get(from) == Some(&wanted) {
        return Some(from);
    }
    memchr(wanted, &text[from..]).map(|at| from + at)
}
