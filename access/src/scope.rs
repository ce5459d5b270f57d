//! What a client may do. No scope implies another.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// Any scope. There may be more in a later release.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Permission {
    Reports,
    Sql,
    Ingest,
    Entitlement,
    Admin,
    Viewers,
}

/// The first five scopes. Programs match on all of them, so new ones are only a [`Permission`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    Reports,
    Sql,
    Ingest,
    Entitlement,
    Admin,
}

impl Permission {
    pub const ALL: &[Self] = &[
        Self::Reports,
        Self::Sql,
        Self::Ingest,
        Self::Entitlement,
        Self::Admin,
        Self::Viewers,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Reports => "reports",
            Self::Sql => "sql",
            Self::Ingest => "ingest",
            Self::Entitlement => "entitlement",
            Self::Admin => "admin",
            Self::Viewers => "viewers",
        }
    }

    pub(crate) fn scope(self) -> Option<Scope> {
        Scope::ALL
            .into_iter()
            .find(|scope| Self::from(*scope) == self)
    }
}

impl Scope {
    pub const ALL: [Self; 5] = [
        Self::Reports,
        Self::Sql,
        Self::Ingest,
        Self::Entitlement,
        Self::Admin,
    ];

    pub fn name(self) -> &'static str {
        Permission::from(self).name()
    }
}

impl From<Scope> for Permission {
    fn from(scope: Scope) -> Self {
        match scope {
            Scope::Reports => Self::Reports,
            Scope::Sql => Self::Sql,
            Scope::Ingest => Self::Ingest,
            Scope::Entitlement => Self::Entitlement,
            Scope::Admin => Self::Admin,
        }
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Permission {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        find(Self::ALL, text)
    }
}

impl FromStr for Scope {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        find(&Self::ALL, text)
    }
}

fn find<S: Copy + fmt::Display>(all: &[S], text: &str) -> Result<S, String> {
    let found = all.iter().find(|scope| scope.to_string() == text);
    found
        .copied()
        .ok_or_else(|| format!("the scopes are {}", list(all)))
}

pub(crate) fn list(scopes: &[impl fmt::Display]) -> String {
    let names: Vec<_> = scopes.iter().map(ToString::to_string).collect();
    names.join(", ")
}
