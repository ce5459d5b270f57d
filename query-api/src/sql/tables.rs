//! The tables of SQL, and which of their rows and columns a caller has.

use arrow::datatypes::{DataType, SchemaRef};
use esm_access::{Caller, Scope};
use esm_schemas::{Dimension, EventKind, Field, Grain, METRICS, Metric, tables};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::visibility;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum TableName {
    Events,
    Daily,
    Monthly,
    Incidents,
    Rejects,
}

/// A table, as one caller may see it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Source {
    pub(super) table: TableName,
    pub(super) columns: Vec<String>,
    pub(super) restrictions: Vec<Restriction>,
}

/// Keeps the rows whose column is among the values, or is not.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Restriction {
    pub(super) column: String,
    pub(super) negated: bool,
    pub(super) values: Vec<String>,
}

impl TableName {
    fn shown_to(caller: &Caller) -> impl Iterator<Item = Self> {
        // A reject could not be parsed, so its tenant is unknown.
        let sees_rejects = caller.has(Scope::Admin) && caller.tenancy().sees_all();
        [Self::Events, Self::Daily, Self::Monthly, Self::Incidents]
            .into_iter()
            .chain(sees_rejects.then_some(Self::Rejects))
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Events => "events",
            Self::Daily => "daily",
            Self::Monthly => "monthly",
            Self::Incidents => "incidents",
            Self::Rejects => "rejects",
        }
    }

    pub(super) fn schema(self) -> SchemaRef {
        match self {
            Self::Events => tables::events(),
            Self::Daily => tables::summary(Grain::Day),
            Self::Monthly => tables::summary(Grain::Month),
            Self::Incidents => tables::incidents(),
            Self::Rejects => tables::rejects(),
        }
    }

    pub(super) fn description(self) -> &'static str {
        match self {
            Self::Events => "An accepted event. Repeats are already gone",
            Self::Daily => "A day of one requestor and MVPD. Never add up its unique counts",
            Self::Monthly => "A month of one requestor and MVPD. Never add up its unique counts",
            Self::Incidents => "An episode in which one MVPD failed one requestor's viewers",
            Self::Rejects => "A refused input",
        }
    }

    fn columns(self, caller: &Caller) -> Vec<String> {
        let tenancy = caller.tenancy();
        let is_shown = |column: &String| match metric_in(column) {
            Some(metric) => visibility::shows_stored_metric(tenancy, metric),
            None => visibility::shows_column(tenancy, column),
        };
        self.schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .filter(is_shown)
            .collect()
    }

    fn restrictions(self, caller: &Caller) -> Vec<Restriction> {
        let filters = visibility::own_events(caller.tenancy()).into_iter();
        let restrictions = filters.filter_map(|filter| {
            let values = match (filter.dimension, self) {
                (Dimension::Field(_), _) => filter.values,
                (Dimension::Event, Self::Events) => {
                    let kinds = filter
                        .values
                        .iter()
                        .filter_map(|code| EventKind::parse(code));
                    kinds.map(|kind| kind.name().to_owned()).collect()
                }
                // Summaries hide a kind of event by leaving out the columns that count it.
                (Dimension::Event, _) => return None,
            };
            Some(Restriction {
                column: filter.dimension.column().to_owned(),
                negated: filter.negated,
                values,
            })
        });
        restrictions.collect()
    }

    /// A column's type in SQL's words, and its meaning.
    pub(super) fn describe(self, column: &str) -> ColumnInfo {
        let description = match (self, column) {
            (Self::Incidents, _) => {
                let found = tables::incident_columns()
                    .into_iter()
                    .find(|known| known.0 == column);
                found.map_or("", |(.., description)| description)
            }
            (Self::Rejects, "id") => "Tells one refused input from another",
            (Self::Rejects, "reason") => "Why it was refused",
            (_, "arrived") => "When it arrived",
            (_, "source") => "Where it came from",
            (_, "position") => "Its line or offset there",
            (_, "raw") => "Its bytes",
            (_, "time") => "When it happened",
            (_, "day") => "The date in the report zone. Filtering on it skips other days' files",
            (_, "month") => "The first day of the month, in the report zone",
            (_, "event") => "What happened, such as `authz_denied`",
            (_, "latency_ms") => "Time at the MVPD",
            (_, "extra") => "The event's unknown fields, as JSON",
            _ => (Field::named(column).map(Field::doc))
                .or(metric_in(column).map(|metric| metric.doc))
                .unwrap_or_default(),
        };
        let data_type = match self
            .schema()
            .field_with_name(column)
            .map(|field| field.data_type())
        {
            Ok(DataType::Int64) => "BIGINT",
            Ok(DataType::Float64) => "DOUBLE",
            Ok(DataType::Boolean) => "BOOLEAN",
            Ok(DataType::Date32) => "DATE",
            Ok(DataType::Timestamp(..)) => "TIMESTAMP",
            Ok(DataType::Binary) => "BYTEA",
            _ => "VARCHAR",
        };
        ColumnInfo {
            name: column.to_owned(),
            data_type,
            description,
        }
    }
}

fn metric_in(column: &str) -> Option<&'static Metric> {
    METRICS.iter().find(|metric| metric.column() == column)
}

/// The caller's tables.
pub(super) fn sources(caller: &Caller) -> Vec<Source> {
    let source = |table: TableName| Source {
        table,
        columns: table.columns(caller),
        restrictions: table.restrictions(caller),
    };
    TableName::shown_to(caller).map(source).collect()
}

#[derive(Serialize, ToSchema)]
#[schema(as = Tables)]
pub(crate) struct Listing {
    tables: Vec<TableInfo>,
}

#[derive(Serialize, ToSchema)]
struct TableInfo {
    name: &'static str,
    /// What one row is.
    description: &'static str,
    columns: Vec<ColumnInfo>,
}

#[derive(Serialize, ToSchema)]
pub(super) struct ColumnInfo {
    name: String,
    #[serde(rename = "type")]
    pub(super) data_type: &'static str,
    pub(super) description: &'static str,
}

impl Listing {
    pub(crate) fn new(caller: &Caller) -> Self {
        let tables = TableName::shown_to(caller).map(|table| TableInfo {
            name: table.name(),
            description: table.description(),
            columns: table
                .columns(caller)
                .iter()
                .map(|column| table.describe(column))
                .collect(),
        });
        Self {
            tables: tables.collect(),
        }
    }
}
