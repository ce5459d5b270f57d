//! Cleans up cells that spreadsheets or their users have altered, and detects irreversible damage.

use std::borrow::Cow;

use super::messages::LOST_DIGITS;

/// A fast check for single-line text: true only if nothing in this module would change or reject
/// it, and it is not a float. It looks at four bytes, so it is also false for much harmless text.
#[inline]
pub(crate) fn is_clean(value: &str) -> bool {
    let is_inner = |byte: u8| (b'('..=b'~').contains(&byte) & (byte != b'=');
    match *value.as_bytes() {
        // Not `&&`: in random ids these tests are too unpredictable to branch on.
        [first, second, .., before_last, last] => {
            let may_be_exponent =
                first.is_ascii_digit() & matches!(second, b'.' | b',' | b'E' | b'e');
            is_inner(first) & is_inner(last) & !may_be_exponent & (before_last != b'.')
        }
        ref short => short.iter().all(u8::is_ascii_alphanumeric),
    }
}

/// Strips padding and the `="007"` that keeps a spreadsheet from reading text as a number, and
/// normalizes the cell's line endings.
#[inline]
pub(crate) fn clean_cell(value: Cow<'_, str>, quoted: bool) -> Cow<'_, str> {
    fn bare(text: &str) -> &str {
        let text = text.trim_matches(|pad: char| {
            pad.is_whitespace() || matches!(pad, '\u{200b}' | '\u{feff}')
        });
        text.strip_prefix("=\"")
            .and_then(|text| text.strip_suffix('"'))
            .unwrap_or(text)
    }
    if quoted && value.contains('\r') {
        return Cow::Owned(bare(&value).replace("\r\n", "\n").replace('\r', "\n"));
    }
    match value {
        _ if is_clean(&value) => value,
        Cow::Borrowed(text) => Cow::Borrowed(bare(text)),
        Cow::Owned(text) => Cow::Owned(bare(&text).to_owned()),
    }
}

/// The reason to reject a value that a spreadsheet has rounded or replaced with an error.
#[inline]
pub(crate) fn spreadsheet_damage(value: &str) -> Option<&'static str> {
    match value.as_bytes() {
        [b'1'..=b'9', b'.' | b',' | b'E' | b'e', ..] => {
            let (mantissa, exponent) = value.split_once(['E', 'e'])?;
            let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
            // Without a point or a sign, 1e15 could also be hexadecimal.
            let exponent = exponent
                .strip_prefix('+')
                .or((mantissa.len() > 2).then_some(exponent))?;
            (digits(mantissa.get(2..).unwrap_or_default())
                && exponent.len() >= 2
                && digits(exponent))
            .then_some(LOST_DIGITS)
        }
        [b'#', ..] => [
            "#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!",
        ]
        .contains(&value)
        .then_some("is a spreadsheet's error; fix the cell"),
        _ => None,
    }
}

/// Strips the `'` that exports, ours among them, put before text that would run as a formula.
#[inline]
pub(crate) fn strip_formula_guard(value: Cow<'_, str>) -> Cow<'_, str> {
    match value.strip_prefix('\'') {
        Some(text)
            if text.starts_with(['\t', '\r'])
                || text.trim_start().starts_with(['=', '+', '-', '@']) =>
        {
            Cow::Owned(text.to_owned())
        }
        _ => value,
    }
}
