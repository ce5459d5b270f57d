//! The columns of an event that a file can fill.

use std::str::FromStr;

use esm_schemas::Field;

/// One of our columns.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(crate) enum Target {
    Time,
    Event,
    Latency,
    Text(Field),
}

impl Target {
    pub(super) const REQUIRED: [Self; 3] =
        [Self::Time, Self::Event, Self::Text(Field::REQUESTOR_ID)];

    pub(super) fn all() -> impl Iterator<Item = Self> {
        [Self::Time, Self::Event, Self::Latency]
            .into_iter()
            .chain(Field::all().map(Self::Text))
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Time => "time",
            Self::Event => "event",
            Self::Latency => "latency_ms",
            Self::Text(field) => field.name(),
        }
    }

    pub(crate) fn is_named(name: &str) -> bool {
        Self::all().any(|target| target.name() == name)
    }

    /// The target with this name, ignoring case, spaces and punctuation.
    pub(crate) fn matching(name: &str) -> Option<Self> {
        Self::all().find(|target| same_name(name, target.name()))
    }

    pub(crate) fn may_be_constant(self) -> bool {
        ![Self::Time, Self::Text(Field::ID)].contains(&self)
    }
}

impl FromStr for Target {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::matching(name).ok_or_else(|| {
            let ours: Vec<_> = Self::all().map(Self::name).collect();
            format!("{name:?} is not one of our columns: {}", ours.join(", "))
        })
    }
}

/// Whether two names differ only in case, spaces and punctuation.
#[inline]
pub(super) fn same_name(one: &str, other: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars()
            .filter(|letter| letter.is_alphanumeric())
            .flat_map(char::to_lowercase)
    }
    letters(one).eq(letters(other))
}
