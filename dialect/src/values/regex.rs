//! PostgreSQL's patterns, rewritten for the `regex` crate and for DataFusion's `LIKE`.

use std::cell::RefCell;
use std::rc::Rc;

use regex::Regex;

use crate::error::{Code, Result, invalid};

thread_local! {
    /// A pattern is nearly always the same for every row, and a query has few.
    static RECENT: RefCell<Vec<(String, String, Rc<Regex>)>> = const { RefCell::new(Vec::new()) };
}
const MOST_RECENT: usize = 32;

/// `flags` are those of `regexp_replace`.
pub(crate) fn compile(pattern: &str, flags: &str) -> Result<Rc<Regex>> {
    RECENT.with_borrow_mut(|recent| {
        if let Some((.., regex)) = recent
            .iter()
            .find(|known| known.0 == pattern && known.1 == flags)
        {
            return Ok(regex.clone());
        }
        let regex = Rc::new(Regex::new(&translate(pattern, flags)?).map_err(|error| {
            let text = error.to_string();
            let cause = text.rsplit("error: ").next().unwrap_or_default();
            Code::InvalidRegularExpression
                .because(format!("invalid regular expression: {cause}"))
                .with_hint("Back references and lookaround are not supported.")
        })?);
        recent.truncate(MOST_RECENT);
        recent.insert(0, (pattern.to_owned(), flags.to_owned(), regex.clone()));
        Ok(regex)
    })
}

pub(crate) fn translate(pattern: &str, flags: &str) -> Result<String> {
    let mut out = String::from("(?s)");
    for flag in flags.chars() {
        out += match flag {
            'g' => "",
            'i' => "(?i)",
            'c' => "(?-i)",
            'n' | 'm' => "(?m-s)",
            'p' => "(?-sm)",
            'w' => "(?sm)",
            's' => "(?s-m)",
            'x' => "(?x)",
            _ => {
                return Err(invalid(format!(
                    "invalid regular expression option: \"{flag}\""
                )));
            }
        };
    }
    let pattern = pattern.replace("[[:<:]]", r"\m").replace("[[:>:]]", r"\M");
    let (mut chars, mut class_start) = (pattern.chars(), None);
    while let Some(letter) = chars.next() {
        let rest = chars.as_str();
        match (letter, class_start) {
            ('\\', _) => match chars.next() {
                Some('m') => out += r"\b{start}",
                Some('M') => out += r"\b{end}",
                Some('y') => out += r"\b",
                Some('Y') => out += r"\B",
                Some('Z') => out += r"\z",
                Some('b') => out += r"\x08",
                Some('B') => out += r"\\",
                Some('d') => out += "[0-9]",
                Some('D') => out += "[^0-9]",
                Some(other) if other.is_ascii_alphanumeric() => out.extend(['\\', other]),
                Some(other) => out += &regex::escape(&other.to_string()),
                None => out.push('\\'),
            },
            ('[', None) => {
                out.push('[');
                out.extend(rest.starts_with('^').then(|| chars.next()).flatten());
                class_start = Some(out.len());
            }
            ('[', Some(_))
                if let Some((name, after)) = rest
                    .strip_prefix(':')
                    .and_then(|rest| rest.split_once(":]")) =>
            {
                out += &match name {
                    "alpha" => r"\p{Alphabetic}".to_owned(),
                    "alnum" => r"\p{Alphabetic}0-9".to_owned(),
                    "upper" => r"\p{Uppercase}".to_owned(),
                    "lower" => r"\p{Lowercase}".to_owned(),
                    _ => format!("[:{name}:]"),
                };
                chars = after.chars();
            }
            (']', Some(start)) if out.len() > start => {
                out.push(']');
                class_start = None;
            }
            ('[' | ']' | '&' | '~', Some(_)) => out.extend(['\\', letter]),
            ('{', None) if !rest.starts_with(|next: char| next.is_ascii_digit()) => out += r"\{",
            _ => out.push(letter),
        }
    }
    Ok(out)
}

/// The regular expression for a pattern of `SIMILAR TO`. Its one group is what `substring` gives.
pub(crate) fn from_similar(pattern: &str, escape: Option<char>) -> String {
    let (mut out, mut chars, mut is_in_class, mut quotes) =
        (String::from("^(?:"), pattern.chars(), false, 0);
    while let Some(letter) = chars.next() {
        match letter {
            _ if Some(letter) == escape => match chars.next() {
                Some('"') => {
                    out += if quotes == 0 { "){1,1}?(" } else { ")(?:" };
                    quotes += 1;
                }
                escaped => out.extend(escaped.into_iter().flat_map(|escaped| ['\\', escaped])),
            },
            '\\' => out += r"\\",
            _ if is_in_class || letter == '[' => {
                is_in_class = letter != ']' || out.ends_with(':');
                out.push(letter);
            }
            // Lazy before the quoted part, so that the quoted part is as long as it can be.
            '%' if quotes == 0 => out += ".*?",
            '%' => out += ".*",
            '_' => out.push('.'),
            '(' => out += "(?:",
            '.' | '^' | '$' => out.extend(['\\', letter]),
            _ => out.push(letter),
        }
    }
    out + ")$"
}

/// A pattern of `LIKE` with another escape, or none, as one whose escape is the backslash.
pub(crate) fn with_backslash(pattern: &str, escape: Option<char>) -> String {
    let (mut out, mut chars) = (String::new(), pattern.chars());
    while let Some(letter) = chars.next() {
        let plain = if Some(letter) == escape {
            chars.next()
        } else {
            None
        };
        match plain {
            Some(special @ ('%' | '_' | '\\')) => out.extend(['\\', special]),
            Some(other) => out.push(other),
            None if letter == '\\' => out += r"\\",
            None => out.push(letter),
        }
    }
    out
}
