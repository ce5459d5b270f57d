//! All that a query's meaning depends on, besides its text.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use chrono_tz::Tz;
use datafusion::catalog::TableProvider;
use serde::{Deserialize, Serialize};

use crate::settings::Settings;
use crate::types::Type;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Session {
    pub user: String,
    /// What `pg_backend_pid()` gives.
    pub connection: i32,
    pub settings: Settings,
    pub now: DateTime<Utc>,
    /// That of `report_date()`.
    pub report_zone: Tz,
    pub parameters: Vec<Parameter>,
    /// Whether the query is only described, so that its parameters have no values yet.
    pub is_unbound: bool,
    /// Whether fractions are floats, which are divided by zero without an error.
    pub has_float_fractions: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Parameter {
    pub ty: Type,
    /// `None` is null.
    pub text: Option<String>,
}

#[derive(Clone)]
pub struct Table {
    /// `public`, or `information_schema` to stand in for one of its tables.
    pub schema: &'static str,
    pub name: &'static str,
    pub description: &'static str,
    /// One for each of the provider's columns.
    pub column_descriptions: Vec<&'static str>,
    pub provider: Arc<dyn TableProvider>,
}
