//! A report's columns and filters: the dimensions in its path, and the parameters that name one.

use esm_access::Tenancy;
use esm_schemas::{Dimension, EventKind, Grain};
use esm_time::Interval;
use esm_warehouse::Filter;

use super::options::invalid;
use crate::error::{QueryError, nearest, quoted};
use crate::visibility;

/// ESM's code for a media token that was refused. No event here has it, but its clients filter by it.
const REFUSED_MEDIA_TOKEN: &str = "shauthzf";

/// What a report is grouped by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Column {
    Time(Grain),
    Week,
    Dimension(Dimension),
}

impl Column {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Time(grain) => grain.name(),
            Self::Week => "week",
            Self::Dimension(dimension) => dimension.api_name(),
        }
    }

    fn all() -> impl Iterator<Item = Self> {
        Grain::ALL
            .map(Self::Time)
            .into_iter()
            .chain([Self::Week])
            .chain(Dimension::all().map(Self::Dimension))
    }

    fn named(name: &str) -> Option<Self> {
        Self::all().find(|column| column.name() == name)
    }
}

pub(crate) fn read_path(path: &str, tenancy: &Tenancy) -> Result<Vec<Column>, QueryError> {
    let mut columns = Vec::new();
    for name in path.split('/').filter(|name| !name.is_empty()) {
        let column = Column::named(name).ok_or_else(|| {
            let (name, like) = (quoted(name), nearest(name, Column::all().map(Column::name)));
            QueryError::NotFound(format!(
                "There is no dimension {name}. The nearest is \"{like}\"."
            ))
        })?;
        check_shown(column, tenancy)?;
        if columns.contains(&column) {
            return Err(QueryError::Invalid(format!(
                "The path has \"{name}\" twice. Leave one out."
            )));
        }
        columns.push(column);
    }
    Ok(columns)
}

fn check_shown(column: Column, tenancy: &Tenancy) -> Result<(), QueryError> {
    match column {
        Column::Dimension(dimension) if !visibility::shows_dimension(tenancy, dimension) => {
            Err(QueryError::Forbidden(format!(
                "\"{}\" describes programmers' applications, which an MVPD's client does not see. Leave it out.",
                column.name()
            )))
        }
        _ => Ok(()),
    }
}

/// The columns and filters, as the path and then the query add to them.
#[derive(Default)]
pub(crate) struct Selection {
    pub(crate) columns: Vec<Column>,
    pub(crate) filters: Vec<Filter>,
    /// The parameters as they came, to be repeated in links.
    pub(crate) given: Vec<(String, String)>,
}

impl Selection {
    pub(crate) fn add(&mut self, column: Column) {
        let coarser = Grain::ALL
            .into_iter()
            .filter(|grain| matches!(column, Column::Time(own) if *grain < own));
        for column in coarser.map(Column::Time).chain([column]) {
            if !self.columns.contains(&column) {
                self.columns.push(column);
            }
        }
    }

    /// The buckets that its time columns need.
    pub(crate) fn interval(&self) -> Option<Interval> {
        let has = |column| self.columns.contains(&column);
        let grain = Grain::ALL
            .into_iter()
            .rfind(|grain| has(Column::Time(*grain)));
        Interval::finest(grain, has(Column::Week))
    }

    /// Reads `mvpd`, `mvpd=A`, `mvpd!=A`, `where.mvpd=A` or `where.mvpd!=A`.
    pub(crate) fn read(
        &mut self,
        key: &str,
        value: &str,
        options: &[&'static str],
        tenancy: &Tenancy,
    ) -> Result<(), QueryError> {
        let (name, negated) = key
            .strip_suffix('!')
            .map_or((key, false), |name| (name, true));
        let (name, adds_column) = name
            .strip_prefix("where.")
            .map_or((name, true), |name| (name, false));
        let column = Column::named(name).ok_or_else(|| {
            let (name, like) = (
                quoted(name),
                nearest(
                    name,
                    Column::all()
                        .map(Column::name)
                        .chain(options.iter().copied().filter(|_| adds_column)),
                ),
            );
            QueryError::Invalid(format!(
                "There is no parameter or dimension {name}. The nearest is \"{like}\"."
            ))
        })?;
        check_shown(column, tenancy)?;
        match (column, value) {
            (_, "") if adds_column => {}
            (Column::Time(_) | Column::Week, _) => {
                let text = format!(
                    "\"{name}\" is a time dimension, which takes no filter. Use start and end."
                );
                return Err(QueryError::Invalid(text));
            }
            (Column::Dimension(dimension), "") => {
                let hint = format!(
                    "For events that have no value, write {}",
                    dimension.missing()
                );
                return Err(invalid(key, value, &hint));
            }
            (Column::Dimension(dimension), _) => {
                self.filter(dimension, negated, read_value(dimension, value, tenancy)?)
            }
        }
        if adds_column {
            self.add(column);
        }
        self.given.push((key.to_owned(), value.to_owned()));
        Ok(())
    }

    fn filter(&mut self, dimension: Dimension, negated: bool, value: &str) {
        let same =
            |filter: &&mut Filter| filter.dimension == dimension && filter.negated == negated;
        match self.filters.iter_mut().find(same) {
            Some(filter) => filter.values.push(value.to_owned()),
            None => self.filters.push(Filter {
                dimension,
                negated,
                values: vec![value.to_owned()],
            }),
        }
    }
}

fn read_value<'a>(
    dimension: Dimension,
    value: &'a str,
    tenancy: &Tenancy,
) -> Result<&'a str, QueryError> {
    if dimension == Dimension::Event && value != REFUSED_MEDIA_TOKEN {
        return EventKind::parse(value).map(EventKind::code).ok_or_else(|| {
            let codes = EventKind::ALL.map(EventKind::code).join(", ");
            invalid(
                "event",
                value,
                &format!("Write one of {codes}, or a name such as authz_denied"),
            )
        });
    }
    match visibility::own_values(tenancy, dimension) {
        // The same message whether or not another tenant has that name.
        Some(own) if !own.iter().any(|name| name == value) => Err(QueryError::Forbidden(format!(
            "The {} {} is not this client's. Its own are: {}.",
            dimension.api_name(),
            quoted(value),
            own.join(", ")
        ))),
        _ => Ok(value),
    }
}
