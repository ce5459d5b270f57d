//! Detects a text's encoding and converts it to UTF-8.
//!
//! UTF-16 is recognizable from its first bytes and is converted as a stream. Windows-1252 has no
//! byte-order mark, and may first show in the last row of a file, so it is detected row by row:
//! only a row that is not UTF-8 and looks like Western text is decoded as Windows-1252.

use std::borrow::Cow;
use std::io;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::decompress::peek;
use super::source::Stream;

pub(crate) const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The stream as UTF-8, and the encoding that it was converted from, if any.
pub(crate) fn to_utf8(
    stream: Stream,
    named: Option<&'static Encoding>,
) -> io::Result<(Stream, Option<&'static Encoding>)> {
    let (first, stream) = peek(stream, 64)?;
    let marked = Encoding::for_bom(&first).map(|(encoding, _)| encoding);
    let found = marked.or(named).or_else(|| unmarked_utf16(&first));
    let Some(encoding) = found.filter(|&encoding| encoding != UTF_8) else {
        return Ok((stream, None));
    };
    let converted = DecodeReaderBytesBuilder::new()
        .encoding(Some(encoding))
        .build_with_buffer(stream, vec![0; 64 << 10])?;
    Ok((Box::new(converted), Some(encoding)))
}

/// Mostly-ASCII text in UTF-16 has a zero in every other byte.
fn unmarked_utf16(first: &[u8]) -> Option<&'static Encoding> {
    let mostly = |zero: usize| {
        let ascii = |pair: &&[u8]| pair[zero] == 0 && pair[1 - zero] != 0;
        first.chunks_exact(2).filter(ascii).count() * 3 > first.len()
    };
    if mostly(1) {
        return Some(UTF_16LE);
    }
    mostly(0).then_some(UTF_16BE)
}

/// How to treat a row that is not valid UTF-8.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum EncodingFallback {
    Windows1252,
    /// The file is known to be UTF-8, so the row is damaged.
    Reject,
}

impl EncodingFallback {
    pub(crate) fn detect(head: &[u8], named: Option<&'static Encoding>) -> Self {
        let utf8_beyond_ascii = head
            .split(|&byte| matches!(byte, b'\n' | b'\r'))
            .any(|line| !line.is_ascii() && str::from_utf8(line).is_ok());
        if named.is_some() || utf8_beyond_ascii {
            Self::Reject
        } else {
            Self::Windows1252
        }
    }

    /// The row as text. It is owned only if it was read as Windows-1252.
    pub(crate) fn decode(self, row: &[u8]) -> Result<Cow<'_, str>, String> {
        match simdutf8::basic::from_utf8(row) {
            Ok(text) => Ok(Cow::Borrowed(text)),
            Err(_) if self == Self::Windows1252 && reads_as_western(row) => {
                Ok(WINDOWS_1252.decode_without_bom_handling(row).0)
            }
            Err(_) => Err(
                "the text is not UTF-8; save the file as UTF-8, or name its encoding \
                           with --encoding"
                    .to_owned(),
            ),
        }
    }
}

/// Cyrillic, Greek and East Asian code pages give long runs of high bytes; Western words do not.
fn reads_as_western(row: &[u8]) -> bool {
    let unassigned = |byte: &u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d);
    let stray_mark = |pair: &[u8]| matches!(pair, [0xff, 0xfe] | [0xfe, 0xff]);
    let foreign = |run: &[u8]| run.iter().filter(|&&byte| byte > 0xa0).count() >= 4;
    !row.iter().any(unassigned)
        && !row.windows(2).any(stray_mark)
        && !row.split(u8::is_ascii).any(foreign)
}
