//! Reads a flat JSON object of plain strings, whole numbers and nulls, and gives up on all else.

use std::borrow::Cow;

use super::builder::{EventBuilder, Value};

/// `None` does not mean that the input is invalid: the caller retries with the full parser.
pub(super) fn read<'a>(json: &'a str, builder: &mut EventBuilder<'a>) -> Option<()> {
    let mut cursor = Cursor { json, at: 0 };
    cursor.expect(b'{')?;
    loop {
        cursor.expect(b'"')?;
        let key = cursor.rest_of_string()?;
        cursor.expect(b':')?;
        let value = match cursor.token()? {
            b'"' => Value::Text(Cow::Borrowed(cursor.rest_of_string()?)),
            _ => Value::Json(cursor.rest_of_literal()?),
        };
        builder.take(key, value).ok()?;
        match cursor.token()? {
            b',' => {}
            b'}' => return cursor.token().is_none().then_some(()),
            _ => return None,
        }
    }
}

struct Cursor<'a> {
    json: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    /// The next byte that is not white space.
    #[inline(always)]
    fn token(&mut self) -> Option<u8> {
        loop {
            let byte = *self.json.as_bytes().get(self.at)?;
            self.at += 1;
            if byte > b' ' || !matches!(byte, b' ' | b'\t' | b'\r' | b'\n') {
                return Some(byte);
            }
        }
    }

    #[inline(always)]
    fn expect(&mut self, byte: u8) -> Option<()> {
        (self.token()? == byte).then_some(())
    }

    #[inline(always)]
    fn rest_of_string(&mut self) -> Option<&'a str> {
        let start = self.at;
        let end = start + first_special(self.json.as_bytes().get(start..)?)?;
        self.at = end + 1;
        if self.json.as_bytes()[end] != b'"' {
            return None;
        }
        self.json.get(start..end)
    }

    /// `null`, or digits without a leading zero.
    fn rest_of_literal(&mut self) -> Option<&'a str> {
        let rest = self.json.get(self.at - 1..)?;
        let length = match rest.bytes().take_while(u8::is_ascii_digit).count() {
            0 if rest.starts_with("null") => 4,
            digits if digits == 1 || digits > 1 && !rest.starts_with('0') => digits,
            _ => return None,
        };
        self.at += length - 1;
        rest.get(..length)
    }
}

/// The index of the first quote, backslash or control character, eight bytes at a time.
#[inline(always)]
fn first_special(bytes: &[u8]) -> Option<usize> {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);

    let mut at = 0;
    while let Some(chunk) = bytes[at..].first_chunk::<8>() {
        let word = u64::from_le_bytes(*chunk);
        let hits = (equal(word, b'"') | equal(word, b'\\') | below(word, b' ')) & (ONES << 7);
        if hits != 0 {
            return Some(at + hits.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
    let place = bytes[at..]
        .iter()
        .position(|&byte| byte == b'"' || byte == b'\\' || byte < b' ')?;
    Some(at + place)
}
