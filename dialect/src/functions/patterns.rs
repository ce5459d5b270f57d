//! `LIKE`, `SIMILAR TO` and regular expressions.

use datafusion::logical_expr::{Expr, Like, Operator, binary_expr};
use regex::Captures;

use super::Call;
use crate::context::Context;
use crate::error::{Result, invalid};
use crate::kernel::Value;
use crate::types::Type::{self, Bool, Int4, Int8, Text};
use crate::values::Datum;
use crate::values::regex::{compile, from_similar, translate, with_backslash};

/// `~~` is `LIKE`, and `~` a regular expression. `!` before either negates it, and `*` after it ignores case.
pub(super) fn operate(call: Call) -> Result<Value> {
    let (is_negated, ignores_case) = (call.name.starts_with('!'), call.name.ends_with('*'));
    let flags = if ignores_case { "i" } else { "" };
    let args = call.args_as(&[Text, Text])?;
    let (text, pattern) = (args[0].expr.clone(), args[1].expr.clone());
    let found = match (call.name.trim_matches(['!', '*']), args[1].constant_text()) {
        ("~~", _) => {
            return Ok(Value::bool(Expr::Like(Like::new(
                is_negated,
                text.into(),
                pattern.into(),
                None,
                ignores_case,
            ))));
        }
        ("~", Some(pattern)) => {
            compile(&pattern, flags)?;
            binary_expr(
                text,
                Operator::RegexMatch,
                Value::text(&translate(&pattern, flags)?).expr,
            )
        }
        ("~", None) => {
            call.cx
                .call(
                    "regexp_like",
                    &[args[0].clone(), args[1].clone(), Value::text(flags)],
                )?
                .expr
        }
        _ => return Err(call.undefined()),
    };
    Ok(call.cx.not(found, is_negated))
}

impl Context<'_> {
    /// A pattern of `LIKE` with an `ESCAPE` clause, as one without.
    pub(crate) fn like_pattern(&self, pattern: Value, escape: Value) -> Result<Value> {
        let call = Call {
            cx: self,
            name: "like_escape",
            args: &[pattern, escape],
        };
        call.strict(&[Text, Text], Text, |row| {
            Ok(with_backslash(row[0].text(), row[1].text().chars().next()))
        })
    }

    /// A pattern of `SIMILAR TO`, as a regular expression.
    pub(crate) fn similar_pattern(&self, pattern: Value, escape: Value) -> Result<Value> {
        let call = Call {
            cx: self,
            name: "similar_to_escape",
            args: &[pattern, escape],
        };
        call.strict(&[Text, Text], Text, |row| {
            Ok(from_similar(row[0].text(), row[1].text().chars().next()))
        })
    }
}

/// The first group of the first match, or all of the match if there is no group.
pub(super) fn substring(call: Call) -> Result<Value> {
    let mut args = call.args_as(&[Text, Text, Text])?;
    if let Some(escape) = args.get(2).cloned() {
        args = vec![
            args[0].clone(),
            call.cx.similar_pattern(args[1].clone(), escape)?,
        ];
    }
    Ok(call.cx.strict("substring", args, Text, |row| {
        let found = compile(row[1].text(), "")?.captures(row[0].text());
        Ok(found.and_then(|found| groups(&found).into_iter().next()))
    }))
}

pub(super) fn groups(found: &Captures) -> Vec<Datum> {
    let groups = found.iter().skip(usize::from(found.len() > 1));
    groups
        .map(|group| group.map(|group| group.as_str()).into())
        .collect()
}

pub(super) fn flags(row: &[Datum], at: usize) -> &str {
    row.get(at).map_or("", |flags| flags.text())
}

/// A number that counts from 1, such as where to start.
fn ordinal(row: &[Datum], at: usize) -> Result<usize> {
    let number = row.get(at).map_or(1, |number| *number.int());
    usize::try_from(number)
        .ok()
        .and_then(|number| number.checked_sub(1))
        .ok_or_else(|| invalid(format!("{number} must be at least 1")))
}

/// The byte at which the search starts, given in characters at `row[at]`.
fn start(row: &[Datum], at: usize) -> Result<usize> {
    let text = row[0].text();
    Ok(text
        .char_indices()
        .nth(ordinal(row, at)?)
        .map_or(text.len(), |(byte, _)| byte))
}

/// The matches from a byte on. An empty match is followed by the next character.
fn matches<'a>(row: &'a [Datum], flags: &str, from: usize) -> Result<Vec<Captures<'a>>> {
    let (regex, text) = (compile(row[1].text(), flags)?, row[0].text());
    let (mut found, mut from) = (Vec::new(), from);
    while from <= text.len()
        && let Some(next) = regex.captures_at(text, from)
    {
        let whole = next.get_match();
        from = whole.end()
            + if whole.is_empty() {
                text[whole.end()..].chars().next().map_or(1, char::len_utf8)
            } else {
                0
            };
        found.push(next);
    }
    Ok(found)
}

/// `which` counts from 0, and `None` is all.
fn replace(row: &[Datum], flags: &str, from: usize, which: Option<usize>) -> Result<String> {
    let (text, mut out, mut end) = (row[0].text(), String::new(), 0);
    for found in matches(row, flags, from)?
        .iter()
        .skip(which.unwrap_or(0))
        .take(which.map_or(usize::MAX, |_| 1))
    {
        out +=
            &text[std::mem::replace(&mut end, found.get_match().end())..found.get_match().start()];
        let mut chars = row[2].text().chars().peekable();
        while let Some(letter) = chars.next() {
            match chars.next_if(|next| letter == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                Some('\\') | None => out.push(letter),
                Some(group) => {
                    out += found
                        .get(group.to_digit(10).unwrap_or(0) as usize)
                        .map_or("", |group| group.as_str())
                }
            }
        }
    }
    Ok(out + &text[end..])
}

pub(super) fn all_matches(row: &[Datum]) -> Result<Vec<Datum>> {
    let most = if flags(row, 2).contains('g') {
        usize::MAX
    } else {
        1
    };
    Ok(matches(row, flags(row, 2), 0)?
        .iter()
        .take(most)
        .map(|found| groups(found).into())
        .collect())
}

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let value = match (call.name, call.args.len()) {
        ("regexp_like", 2 | 3) => call.strict(&[Text, Text, Text], Bool, |row| {
            Ok(compile(row[1].text(), flags(row, 2))?.is_match(row[0].text()))
        }),
        ("regexp_match", 2 | 3) => call.strict(&[Text, Text, Text], Text.array(), |row| {
            Ok(compile(row[1].text(), flags(row, 2))?
                .captures(row[0].text())
                .map(|found| groups(&found)))
        }),
        ("regexp_count", 2..=4) => call.strict(&[Text, Text, Int8, Text], Int4, |row| {
            Ok(matches(row, flags(row, 3), start(row, 2)?)?.len())
        }),
        ("regexp_replace", 3 | 4) if call.ty(3).is_text() => {
            call.strict(&[Text, Text, Text, Text], Text, |row| {
                replace(
                    row,
                    flags(row, 3),
                    0,
                    (!flags(row, 3).contains('g')).then_some(0),
                )
            })
        }
        ("regexp_replace", 4..=6) => {
            call.strict(&[Text, Text, Text, Int8, Int8, Text], Text, |row| {
                let which = (row.get(4) != Some(&Datum::Int(0)))
                    .then(|| ordinal(row, 4))
                    .transpose()?;
                replace(row, flags(row, 5), start(row, 3)?, which)
            })
        }
        ("regexp_substr", 2..=6) => {
            call.strict(&[Text, Text, Int8, Int8, Text, Int8], Text, |row| {
                let found = matches(row, flags(row, 4), start(row, 2)?)?
                    .into_iter()
                    .nth(ordinal(row, 3)?);
                Ok(found.and_then(|found| {
                    Some(
                        found
                            .get(row.get(5).map_or(0, |group| *group.int() as usize))?
                            .as_str()
                            .to_owned(),
                    )
                }))
            })
        }
        ("regexp_instr", 2..=7) if call.args.len() < 5 || call.ty(4).is_integer() => {
            call.strict(&[Text, Text, Int8, Int8, Int8, Text, Int8], Int4, |row| {
                let found = matches(row, flags(row, 5), start(row, 2)?)?
                    .into_iter()
                    .nth(ordinal(row, 3)?);
                let group = found.and_then(|found| {
                    found.get(row.get(6).map_or(0, |group| *group.int() as usize))
                });
                let byte = group.map(|group| {
                    if row.get(4) == Some(&Datum::Int(1)) {
                        group.end()
                    } else {
                        group.start()
                    }
                });
                Ok(byte.map_or(0, |byte| row[0].text()[..byte].chars().count() + 1))
            })
        }
        ("regexp_split_to_array", 2 | 3) => {
            call.strict(&[Text, Text, Text], Type::Text.array(), |row| {
                let (text, mut parts, mut end) = (row[0].text(), Vec::new(), 0);
                for found in matches(row, flags(row, 2), 0)?
                    .iter()
                    .map(Captures::get_match)
                {
                    // An empty match splits nothing at either end, or right after another match.
                    if found.end() > end && found.start() < text.len() {
                        parts.push(&text[std::mem::replace(&mut end, found.end())..found.start()]);
                    }
                }
                Ok(Datum::list(parts.into_iter().chain([&text[end..]])))
            })
        }
        _ => return Ok(None),
    };
    value.map(Some)
}
