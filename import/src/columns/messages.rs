//! Shared wording for messages about columns and their values.

/// How many names a message lists.
const NAMES_SHOWN: usize = 40;

pub(crate) const LOST_DIGITS: &str =
    "is a number that has lost digits, as in a spreadsheet; export the column again as text";

#[cold]
pub(crate) fn cell_error(column: &str, text: &str, problem: &str) -> String {
    format!("column {}: {} {problem}", quoted(column), quoted(text))
}

pub(crate) fn quoted_list<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let shown: Vec<_> = names.by_ref().take(NAMES_SHOWN).map(quoted).collect();
    match names.count() {
        _ if shown.is_empty() => "none".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A user's text as a message shows it: short, and with no control characters.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
