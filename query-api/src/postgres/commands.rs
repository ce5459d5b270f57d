//! Tells the commands of a session from queries, by their words.

use std::ops::Range;

use esm_dialect::{Code, Error, Place, Word, unsupported};

use super::copy::CopyOut;
use crate::sql::WRITES;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Command {
    Empty,
    /// The bytes of the text that are the query.
    Query(Range<usize>),
    /// Whether it asks to see the same data in all its queries.
    Begin {
        wants_snapshot: bool,
    },
    Commit,
    Rollback,
    Savepoint(String),
    RollbackTo(String),
    Release(String),
    /// Without a value, the setting is reset.
    Set {
        name: String,
        value: Option<String>,
        is_local: bool,
    },
    ResetAll,
    /// Without a name, these three are for all.
    Show(Option<String>),
    Deallocate(Option<String>),
    Close(Option<String>),
    DiscardAll,
    Declare {
        name: String,
        is_held: bool,
        query: Range<usize>,
    },
    Fetch {
        name: String,
        rows: usize,
        is_move: bool,
    },
    Copy(CopyOut),
    /// It has nothing to do here, and succeeds with this tag.
    Nothing(&'static str),
}

/// Each statement of the text. One that is refused is so only when its turn comes.
pub(super) fn parse(sql: &str) -> Result<Vec<Result<Command, Error>>, Error> {
    let statements = esm_dialect::split(sql)?.into_iter();
    Ok(Vec::from_iter(statements.map(|(words, end)| {
        command(&words, end).map_err(|error| Error {
            place: Some(place_of(sql, words[0].start)),
            ..error
        })
    })))
}

fn place_of(sql: &str, byte: usize) -> Place {
    let line = sql[..byte].rsplit('\n').next().unwrap_or_default();
    Place {
        line: sql[..byte].matches('\n').count() + 1,
        column: line.chars().count() + 1,
    }
}

fn command(words: &[Word], end: usize) -> Result<Command, Error> {
    // A quoted word is never a keyword.
    let keys = Vec::from_iter(words.iter().map(|word| {
        if word.is_quoted {
            "''"
        } else {
            word.text.as_str()
        }
    }));
    let last = || words[words.len() - 1].text.clone();
    let one_or_all = || (keys[keys.len() - 1] != "all").then(last);
    let reset = |name: String| Command::Set {
        name,
        value: None,
        is_local: false,
    };
    Ok(match keys[..] {
        ["select" | "with" | "values" | "table" | "explain" | "(", ..] => {
            Command::Query(words[0].start..end)
        }
        ["begin", ..] | ["start", "transaction", ..] => Command::Begin {
            wants_snapshot: keys.contains(&"repeatable") || keys.contains(&"serializable"),
        },
        ["commit" | "end"] | ["commit" | "end", "work" | "transaction"] => Command::Commit,
        ["rollback" | "abort"] | ["rollback" | "abort", "work" | "transaction"] => {
            Command::Rollback
        }
        ["rollback", .., _] if keys.contains(&"to") => Command::RollbackTo(last()),
        ["savepoint", _] => Command::Savepoint(last()),
        ["release", _] | ["release", "savepoint", _] => Command::Release(last()),
        ["set", "role", "none"]
        | ["set", "transaction", ..]
        | ["set", "session", "characteristics", ..] => Command::Nothing("SET"),
        ["set", scope @ ("session" | "local"), _, ..] => {
            set(&words[2..], &keys[2..], scope == "local")?
        }
        ["set", _, ..] => set(&words[1..], &keys[1..], false)?,
        ["reset", "all"] => Command::ResetAll,
        ["reset", "time", "zone"] => reset("timezone".to_owned()),
        ["reset", "role"] | ["reset", "session", "authorization"] => Command::Nothing("RESET"),
        ["reset", _] => reset(last()),
        ["show", "time", "zone"] => Command::Show(Some("timezone".to_owned())),
        ["show", "transaction", "isolation", "level"] => {
            Command::Show(Some("transaction_isolation".to_owned()))
        }
        ["show", _] => Command::Show(one_or_all()),
        ["deallocate", _] | ["deallocate", "prepare", _] => Command::Deallocate(one_or_all()),
        ["close", _] => Command::Close(one_or_all()),
        ["discard", "all"] => Command::DiscardAll,
        ["discard", _] => Command::Nothing("DISCARD"),
        ["unlisten", _] => Command::Nothing("UNLISTEN"),
        ["declare", _, ..]
            if let Some(at) = keys[..keys.len() - 1].iter().position(|key| *key == "for") =>
        {
            match &keys[2..at.max(2)] {
                options if options.contains(&"binary") => {
                    return Err(unsupported(
                        "a BINARY cursor",
                        "Ask for binary results when you fetch.",
                    ));
                }
                options => Command::Declare {
                    name: words[1].text.clone(),
                    is_held: options.ends_with(&["with", "hold"]),
                    query: words[at + 1].start..end,
                },
            }
        }
        [verb @ ("fetch" | "move"), ref direction @ .., _] => {
            let direction = direction
                .strip_suffix(&["from"])
                .or(direction.strip_suffix(&["in"]))
                .unwrap_or(direction);
            let rows = match direction.strip_prefix(&["forward"]).unwrap_or(direction) {
                [] | ["next"] => 1,
                ["all"] => usize::MAX,
                [count] if let Ok(count @ 1..) = count.parse() => count,
                _ => {
                    return Err(unsupported(
                        "this direction",
                        "A cursor only moves forwards.",
                    ));
                }
            };
            Command::Fetch {
                name: last(),
                rows,
                is_move: verb == "move",
            }
        }
        ["copy", ..] => Command::Copy(CopyOut::parse(&words[1..], &keys[1..])?),
        [
            "prepare" | "execute" | "do" | "call" | "listen" | "notify",
            ..,
        ] => {
            return Err(unsupported(
                keys[0].to_uppercase(),
                "Send the query itself, with the driver's own parameters.",
            ));
        }
        [verb, ..] if WRITES.contains(&verb) => {
            let refusal = Code::ReadOnlyTransaction.because(format!(
                "cannot execute {} in a read-only transaction",
                verb.to_uppercase()
            ));
            return Err(refusal.with_hint(
                "The tables can only be read. In place of a temporary table, use WITH.",
            ));
        }
        _ => {
            return Err(
                Code::Syntax.because(format!("syntax error at or near \"{}\"", words[0].text))
            );
        }
    })
}

/// What follows `SET`, and its `SESSION` or `LOCAL`.
fn set(words: &[Word], keys: &[&str], is_local: bool) -> Result<Command, Error> {
    let (name, start) = match keys {
        ["time", "zone", "interval", _, ..] => {
            let offset = words[3].text.trim_start_matches('+');
            // As a zone's name, an offset counts westwards.
            let value = offset
                .strip_prefix('-')
                .map_or(format!("UTC-{offset}"), |west| format!("UTC+{west}"));
            return Ok(Command::Set {
                name: "timezone".to_owned(),
                value: Some(value),
                is_local,
            });
        }
        ["time", "zone", _, ..] => ("timezone", 2),
        ["names", _] => ("client_encoding", 1),
        ["schema", _] => ("search_path", 1),
        [_, "=" | "to", _, ..] => (words[0].text.as_str(), 2),
        _ => {
            return Err(unsupported("this form of SET", "Write SET name = value."));
        }
    };
    let parts = words[start..].iter().map(|word| {
        if word.text == "," && !word.is_quoted {
            ", "
        } else {
            &word.text
        }
    });
    let value = (!matches!(keys[start..], ["default"] | ["local"])).then(|| parts.collect());
    Ok(Command::Set {
        name: name.to_owned(),
        value,
        is_local,
    })
}
