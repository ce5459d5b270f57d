//! What a report can group and filter by, time aside.

use std::sync::LazyLock;

use crate::Field;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Dimension {
    /// The kind of event, by its short code.
    Event,
    Field(Field),
}

impl Dimension {
    pub fn all() -> impl Iterator<Item = Self> + Clone {
        let fields = Field::all().filter(|field| field.is_dimension());
        std::iter::once(Self::Event).chain(fields.map(Self::Field))
    }

    pub fn from_api_name(name: &str) -> Option<Self> {
        Self::all().find(|dimension| dimension.api_name() == name)
    }

    /// The name in the API, such as `requestor-id`.
    pub fn api_name(self) -> &'static str {
        static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
            Field::all()
                .map(|field| field.name().replace('_', "-"))
                .collect()
        });
        match self {
            Self::Event => "event",
            Self::Field(field) => &NAMES[field.index()],
        }
    }

    /// The name in tables, such as `requestor_id`.
    pub const fn column(self) -> &'static str {
        match self {
            Self::Event => "event",
            Self::Field(field) => field.name(),
        }
    }

    /// What a report shows, and a filter takes, for no value.
    pub const fn missing(self) -> &'static str {
        match self {
            Self::Event => "None",
            Self::Field(field) => field.missing(),
        }
    }

    pub const fn hidden_from_mvpds(self) -> bool {
        matches!(self, Self::Field(field) if field.hidden_from_mvpds())
    }

    pub const fn doc(self) -> &'static str {
        match self {
            Self::Event => "What happened, by its short code",
            Self::Field(field) => field.doc(),
        }
    }
}

impl From<Field> for Dimension {
    fn from(field: Field) -> Self {
        Self::Field(field)
    }
}
