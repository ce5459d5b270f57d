//! Text as a CSV cell that a spreadsheet shows and never runs.

/// Without it, Excel reads UTF-8 in the system's legacy encoding.
pub const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Appends the cell, quoted if it must be, and behind `'` if it would pass for a formula.
pub(crate) fn write_text(out: &mut Vec<u8>, text: &str) {
    let is_number = || text[1..].parse::<f64>().is_ok_and(f64::is_finite);
    let is_formula = text.starts_with(['\t', '\r'])
        || text.trim_start().starts_with(['=', '+', '-', '@'])
            && !(text.starts_with('-') && is_number());
    // Spreadsheets in much of Europe split at semicolons, which would start a new cell.
    let needs_quotes = text.bytes().any(|byte| b",;\"\t\n\r".contains(&byte));
    if needs_quotes {
        out.push(b'"');
    }
    if is_formula {
        out.push(b'\'');
    }
    if needs_quotes {
        out.extend_from_slice(text.replace('"', "\"\"").as_bytes());
        out.push(b'"');
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}
