//! Matches a file's column names with ours.
//!
//! Case, spaces and punctuation do not matter, and nothing else is guessed: `timestamp` is not
//! `time` until `--map` says so. Each of our columns is filled from one of theirs at most.

use std::str::FromStr;

use anyhow::{Result, bail};
use esm_schemas::Field;

use super::Options;

/// How many names a message lists.
const NAMES_SHOWN: usize = 40;

/// One of our columns.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Target {
    Time,
    Event,
    Latency,
    Text(Field),
}

impl Target {
    const REQUIRED: [Self; 3] = [Self::Time, Self::Event, Self::Text(Field::REQUESTOR_ID)];

    fn all() -> impl Iterator<Item = Self> {
        [Self::Time, Self::Event, Self::Latency]
            .into_iter()
            .chain(Field::all().map(Self::Text))
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Event => "event",
            Self::Latency => "latency_ms",
            Self::Text(field) => field.name(),
        }
    }

    pub(super) fn is_named(name: &str) -> bool {
        Self::all().any(|target| target.name() == name)
    }

    pub(super) fn spelled(name: &str) -> Option<Self> {
        Self::all().find(|target| same_word(name, target.name()))
    }

    pub(super) fn may_be_constant(self) -> bool {
        ![Self::Time, Self::Text(Field::ID)].contains(&self)
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::spelled(name).ok_or_else(|| {
            let ours: Vec<_> = Self::all().map(Self::name).collect();
            format!("{name:?} is not one of our columns: {}", ours.join(", "))
        })
    }
}

/// Whether two names differ only in case, spaces and punctuation.
#[inline]
pub(super) fn same_word(one: &str, other: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars()
            .filter(|letter| letter.is_alphanumeric())
            .flat_map(char::to_lowercase)
    }
    letters(one).eq(letters(other))
}

/// Why a column is taken for one of ours, from the weakest reason up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claim {
    Spelled,
    Named,
    MappedBySpelling,
    MappedByName,
}

pub(super) fn claim(name: &str, options: &Options) -> Option<(Target, Claim)> {
    let renames = || options.renames.iter();
    if let Some(rename) = renames().find(|rename| rename.theirs == name) {
        return Some((rename.ours, Claim::MappedByName));
    }
    if let Some(rename) = renames().find(|rename| same_word(&rename.theirs, name)) {
        return Some((rename.ours, Claim::MappedBySpelling));
    }
    Target::spelled(name).map(|ours| {
        (
            ours,
            if ours.name() == name {
                Claim::Named
            } else {
                Claim::Spelled
            },
        )
    })
}

#[derive(Clone, PartialEq, Debug)]
pub(super) enum Role {
    Ours(Target),
    /// Kept in `extra`, under this key: a JSON string with its colon.
    Unknown(String),
    /// The column `extra` of our own `events` table.
    Extra,
    /// The column `day` of our own `events` table, which follows from `time`.
    Derived,
}

pub(super) struct Columns {
    pub(super) names: Vec<String>,
    pub(super) roles: Vec<Role>,
    /// The table is an export of `events`, so every space and every word in it is meant.
    pub(super) verbatim: bool,
}

impl Columns {
    /// Fails if two columns have an equal claim to one of ours.
    pub(super) fn new(names: Vec<String>, options: &Options) -> Result<Self, String> {
        let claims: Vec<_> = names.iter().map(|name| claim(name, options)).collect();
        let mut winners = Vec::new();
        for target in Target::all() {
            let rivals = || {
                let for_target = |(index, claim): (usize, &Option<(Target, Claim)>)| {
                    claim
                        .filter(|claim| claim.0 == target)
                        .map(|claim| (claim.1, index))
                };
                claims.iter().enumerate().filter_map(for_target)
            };
            let Some((best, winner)) = rivals().max() else {
                continue;
            };
            if let Some((_, other)) =
                rivals().find(|&(claim, index)| claim == best && index != winner)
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

    pub(super) fn position(&self, target: Target) -> Option<usize> {
        self.roles
            .iter()
            .position(|role| *role == Role::Ours(target))
    }

    /// The names of the columns that are kept in `extra`.
    pub(super) fn unknown(&self) -> impl Iterator<Item = &str> {
        let columns = self.names.iter().zip(&self.roles);
        columns
            .filter(|(name, role)| matches!(role, Role::Unknown(_)) && !name.is_empty())
            .map(|(name, _)| name.as_str())
    }

    /// One line for each column: their name, and what it is read as.
    pub(super) fn describe(&self) -> impl Iterator<Item = String> {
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
pub(super) fn missing(names: &[String], options: &Options) -> Vec<Target> {
    let found: Vec<_> = names
        .iter()
        .filter_map(|name| claim(name, options))
        .map(|claim| claim.0)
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

/// Stops a file in which every row would be refused for want of a column.
pub(super) fn require(names: &[String], options: &Options) -> Result<()> {
    let missing = missing(names, options);
    let Some(first) = missing.first() else {
        return Ok(());
    };
    let mut mend = format!("name yours with --map THEIRS={}", first.name());
    if let Some(target) = missing.iter().rfind(|target| target.may_be_constant()) {
        mend += &format!(
            ", or give every row one value with --set {}=VALUE",
            target.name()
        );
    }
    bail!(
        "no column for {}; the columns found are {}; {mend}",
        listed(missing.iter().map(|target| target.name())),
        listed(names.iter().map(String::as_str)),
    )
}

/// A `--map` whose column is absent, with nothing in its place, is most likely mistyped.
pub(super) fn unused_rename(names: &[String], options: &Options) -> Option<String> {
    let is_filled = |ours| {
        names
            .iter()
            .any(|name| claim(name, options).is_some_and(|claim| claim.0 == ours))
    };
    let rename = options
        .renames
        .iter()
        .find(|rename| !is_filled(rename.ours))?;
    Some(format!(
        "--map names the column {:?}, but the columns found are {}",
        rename.theirs,
        listed(names.iter().map(String::as_str))
    ))
}

pub(super) fn listed<'a>(mut names: impl Iterator<Item = &'a str>) -> String {
    let shown: Vec<_> = names.by_ref().take(NAMES_SHOWN).map(quoted).collect();
    match names.count() {
        _ if shown.is_empty() => "none".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A user's text as a message shows it: short, and with no control characters.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((cut, _)) => format!("{:?}…", &text[..cut]),
        None => format!("{text:?}"),
    }
}
