//! Matches a file's column names with ours.
//!
//! Case, spaces and punctuation do not matter, and nothing else is guessed: `timestamp` is not
//! `time` until `--map` says so. Each of our columns is filled from one of theirs at most.

use anyhow::{Result, bail};

use super::messages::{quoted, quoted_list};
use super::target::{Target, same_name};
use crate::options::Options;

/// How a column matches one of ours, from the weakest match to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MatchKind {
    Loose,
    Exact,
    MappedLoose,
    MappedExact,
}

/// The column of ours that `name` matches, if any, and how.
pub(crate) fn match_column(name: &str, options: &Options) -> Option<(Target, MatchKind)> {
    let renames = || options.renames.iter();
    if let Some(rename) = renames().find(|rename| rename.theirs == name) {
        return Some((rename.ours, MatchKind::MappedExact));
    }
    if let Some(rename) = renames().find(|rename| same_name(&rename.theirs, name)) {
        return Some((rename.ours, MatchKind::MappedLoose));
    }
    Target::matching(name).map(|ours| {
        (
            ours,
            if ours.name() == name {
                MatchKind::Exact
            } else {
                MatchKind::Loose
            },
        )
    })
}

#[derive(Clone, PartialEq, Debug)]
pub(crate) enum Role {
    Ours(Target),
    /// Kept in `extra`, under this key: a JSON string with its colon.
    Unknown(String),
    /// The column `extra` of our own `events` table.
    Extra,
    /// The column `day` of our own `events` table, which follows from `time`.
    Derived,
}

pub(crate) struct Columns {
    pub(crate) names: Vec<String>,
    pub(crate) roles: Vec<Role>,
    /// The table is an export of `events`, so its cells are not trimmed and have no null markers.
    pub(crate) verbatim: bool,
}

impl Columns {
    /// Fails if two columns match one of ours equally well.
    pub(crate) fn new(names: Vec<String>, options: &Options) -> Result<Self, String> {
        let matches: Vec<_> = names
            .iter()
            .map(|name| match_column(name, options))
            .collect();
        let mut winners = Vec::new();
        for target in Target::all() {
            let candidates = || {
                let for_target = |(index, matched): (usize, &Option<(Target, MatchKind)>)| {
                    matched
                        .filter(|matched| matched.0 == target)
                        .map(|matched| (matched.1, index))
                };
                matches.iter().enumerate().filter_map(for_target)
            };
            let Some((best, winner)) = candidates().max() else {
                continue;
            };
            if let Some((_, other)) =
                candidates().find(|&(matched, index)| matched == best && index != winner)
            {
                let (one, other, ours) = (&names[other], &names[winner], target.name());
                return Err(format!(
                    "both {one:?} and {other:?} would be read as {ours}; rename one, or choose with --map"
                ));
            }
            winners.push((winner, target));
        }
        let has = |wanted: &str| names.iter().any(|name| name == wanted);
        let verbatim = has("day") && has("extra") && has("id");
        let role = |(index, name): (usize, &String)| {
            let key = match (
                winners.iter().find(|winner| winner.0 == index),
                name.as_str(),
            ) {
                (Some(&(_, target)), _) => return Role::Ours(target),
                (None, "extra") if verbatim => return Role::Extra,
                (None, "day") if verbatim => return Role::Derived,
                (None, "") => format!("column_{}", index + 1),
                (None, name) if Target::is_named(name) => format!("original_{name}"),
                (None, name) => name.to_owned(),
            };
            Role::Unknown(format!("{}:", serde_json::Value::from(key)))
        };
        let roles = names.iter().enumerate().map(role).collect();
        Ok(Self {
            names,
            roles,
            verbatim,
        })
    }

    pub(crate) fn position(&self, target: Target) -> Option<usize> {
        self.roles
            .iter()
            .position(|role| *role == Role::Ours(target))
    }

    /// The names of the columns that are kept in `extra`.
    pub(crate) fn unknown(&self) -> impl Iterator<Item = &str> {
        let columns = self.names.iter().zip(&self.roles);
        columns
            .filter(|(name, role)| matches!(role, Role::Unknown(_)) && !name.is_empty())
            .map(|(name, _)| name.as_str())
    }

    /// One line for each column: their name, and what it is read as.
    pub(crate) fn describe(&self) -> impl Iterator<Item = String> {
        let columns = self.names.iter().zip(&self.roles);
        columns
            .filter(|(name, _)| !name.is_empty())
            .map(|(name, role)| {
                let ours = match role {
                    Role::Ours(target) => target.name(),
                    Role::Unknown(_) | Role::Extra => "extra",
                    Role::Derived => "nothing, since it follows from time",
                };
                format!("{} is read as {ours}", quoted(name))
            })
    }
}

/// The required columns that neither the file nor `--set` gives.
pub(crate) fn missing_columns(names: &[String], options: &Options) -> Vec<Target> {
    let found: Vec<_> = names
        .iter()
        .filter_map(|name| match_column(name, options))
        .map(|matched| matched.0)
        .collect();
    let is_set = |target: &Target| {
        options
            .constants
            .iter()
            .any(|constant| constant.target == *target)
    };
    Target::REQUIRED
        .into_iter()
        .filter(|target| !found.contains(target) && !is_set(target))
        .collect()
}

/// Fails if a required column is missing, since every row would be rejected.
pub(crate) fn require_columns(names: &[String], options: &Options) -> Result<()> {
    let missing = missing_columns(names, options);
    let Some(first) = missing.first() else {
        return Ok(());
    };
    let mut advice = format!("name yours with --map THEIRS={}", first.name());
    if let Some(target) = missing.iter().rfind(|target| target.may_be_constant()) {
        advice += &format!(
            ", or give every row one value with --set {}=VALUE",
            target.name()
        );
    }
    bail!(
        "no column for {}; the columns found are {}; {advice}",
        quoted_list(missing.iter().map(|target| target.name())),
        quoted_list(names.iter().map(String::as_str)),
    )
}

/// A `--map` whose column is absent, and whose target no other column fills, is most likely
/// mistyped.
pub(crate) fn unused_rename(names: &[String], options: &Options) -> Option<String> {
    let is_filled = |ours| {
        names
            .iter()
            .any(|name| match_column(name, options).is_some_and(|matched| matched.0 == ours))
    };
    let rename = options
        .renames
        .iter()
        .find(|rename| !is_filled(rename.ours))?;
    Some(format!(
        "--map names the column {:?}, but the columns found are {}",
        rename.theirs,
        quoted_list(names.iter().map(String::as_str))
    ))
}
