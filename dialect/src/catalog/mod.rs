//! The tables of a session, and `pg_catalog` and `information_schema`, which describe them to tools.
//!
//! Both are made from the session's own tables and columns, so they can tell of nothing else.

mod definitions;
mod rows;
mod type_functions;
mod type_names;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{Field, Schema};
use chrono::NaiveDateTime;
use datafusion::catalog::TableProvider;
use datafusion::datasource::MemTable;

use self::definitions::{Definition, definitions};
use self::type_functions::{function_oid, functions};
pub(crate) use self::type_names::TypeName;
use crate::error::{Code, Result, cannot_run};
use crate::session::{Session, Table};
use crate::settings::Settings;
use crate::types::Type;
use crate::values::columns;

pub const DATABASE: &str = "esm";

/// With the oids that PostgreSQL gives them.
const SCHEMAS: [(&str, i64); 3] = [
    ("pg_catalog", 11),
    ("public", 2200),
    ("information_schema", 13_000),
];
/// Tools take a lower oid for one of the system's.
const FIRST_OWN_OID: i64 = 16_384;

pub(crate) struct Catalog {
    user: String,
    settings: Settings,
    now: NaiveDateTime,
    tables: Vec<Table>,
}

/// What a name in `FROM` stands for.
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) provider: Arc<dyn TableProvider>,
    pub(crate) types: Vec<Type>,
    pub(crate) is_empty: bool,
}

/// A row of `pg_class`.
struct Class {
    oid: i64,
    schema: &'static str,
    name: &'static str,
}

fn column_types(table: &Table) -> Vec<Type> {
    let schema = table.provider.schema();
    schema
        .fields()
        .iter()
        .map(|field| Type::of_arrow(field.data_type()).unwrap_or(Type::Text))
        .collect()
}

/// The parts of a name such as `public."Daily"`.
pub(crate) fn name_parts(name: &str) -> Vec<String> {
    let part = |part: &str| {
        part.strip_prefix('"')
            .and_then(|part| part.strip_suffix('"'))
            .map_or(part.to_ascii_lowercase(), str::to_owned)
    };
    name.split('.').map(str::trim).map(part).collect()
}

impl Catalog {
    pub(crate) fn new(tables: &[Table], session: &Session) -> Self {
        Self {
            user: session.user.clone(),
            settings: session.settings.clone(),
            now: session.now.naive_utc(),
            tables: tables.to_vec(),
        }
    }

    /// The tables of `public`, with their oids.
    fn own(&self) -> impl Iterator<Item = (i64, &Table)> {
        (FIRST_OWN_OID..).zip(self.tables.iter().filter(|table| table.schema == "public"))
    }

    fn classes(&self) -> impl Iterator<Item = Class> {
        let own = self.own().map(|(oid, table)| Class {
            oid,
            schema: "public",
            name: table.name,
        });
        own.chain(definitions().map(|table| Class {
            oid: table.oid,
            schema: table.schema,
            name: table.name,
        }))
    }

    fn class(&self, parts: &[String]) -> Result<Class> {
        let is_it = |class: &Class| match parts {
            [name] => class.name == name && class.schema != "information_schema",
            [schema, name] => class.name == name && class.schema == schema,
            [database, schema, name] => {
                class.name == name && class.schema == schema && database == DATABASE
            }
            _ => false,
        };
        self.classes().find(is_it).ok_or_else(|| {
            let names = Vec::from_iter(self.own().map(|(_, table)| table.name));
            Code::UndefinedTable
                .because(format!("relation \"{}\" does not exist", parts.join(".")))
                .with_hint(format!("The tables are {}.", names.join(", ")))
        })
    }

    pub(crate) fn source(&self, parts: &[String]) -> Result<Source> {
        let Class { schema, name, .. } = self.class(parts)?;
        if let Some(table) = self
            .tables
            .iter()
            .find(|table| (table.schema, table.name) == (schema, name))
        {
            return Ok(Source {
                name: name.to_owned(),
                provider: table.provider.clone(),
                types: column_types(table),
                is_empty: false,
            });
        }
        let definition = definitions().find(|table| (table.schema, table.name) == (schema, name));
        self.build(&definition.ok_or_else(cannot_run)?)
    }

    fn build(&self, table: &Definition) -> Result<Source> {
        let (rows, definitions) = (self.rows(table.name), table.columns()?);
        let fields = definitions
            .iter()
            .map(|column| Field::new(column.name, column.ty.arrow(), true));
        let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
        let arrays = definitions.iter().map(|column| {
            let cells = rows.iter().map(|row| {
                row.iter()
                    .find(|cell| cell.0 == column.name)
                    .map_or(&column.default, |cell| &cell.1)
            });
            columns::build(&column.ty, &Vec::from_iter(cells))
        });
        let batch = RecordBatch::try_new(schema.clone(), arrays.collect::<Result<_>>()?)?;
        Ok(Source {
            name: table.name.to_owned(),
            provider: Arc::new(MemTable::try_new(schema, vec![vec![batch]])?),
            types: definitions.into_iter().map(|column| column.ty).collect(),
            is_empty: rows.is_empty(),
        })
    }

    /// What a `regclass`, `regtype` or their like is shown as.
    pub(crate) fn name_of(&self, ty: &Type, oid: i64) -> String {
        let name = match ty {
            Type::Regclass => self
                .classes()
                .find(|class| class.oid == oid)
                .map(|class| class.name.to_owned()),
            Type::Regtype => TypeName::of_oid(oid),
            Type::Regproc => functions()
                .find(|function| function.0 == oid)
                .map(|function| function.1),
            _ => SCHEMAS
                .iter()
                .find(|schema| schema.1 == oid)
                .map(|schema| schema.0.to_owned()),
        };
        name.unwrap_or_else(|| {
            if oid == 0 {
                "-".to_owned()
            } else {
                oid.to_string()
            }
        })
    }

    pub(crate) fn oid_of(&self, ty: &Type, name: &str) -> Result<i64> {
        name.parse().or_else(|_| match ty {
            Type::Regclass => Ok(self.class(&name_parts(name))?.oid),
            Type::Regtype => Ok(TypeName::parse(name)?.oid.into()),
            Type::Regproc => name_parts(name)
                .last()
                .and_then(|name| function_oid(name))
                .ok_or_else(|| {
                    Code::UndefinedFunction.because(format!("function \"{name}\" does not exist"))
                }),
            _ => schema_oid(&name_parts(name).concat()).ok_or_else(|| {
                Code::UndefinedObject.because(format!("schema \"{name}\" does not exist"))
            }),
        })
    }

    /// Of a column, counted from 1, or with 0 of its table.
    pub(crate) fn description(&self, oid: i64, column: i64) -> Option<&'static str> {
        let (_, table) = self.own().find(|(own, _)| *own == oid)?;
        std::iter::once(&table.description)
            .chain(&table.column_descriptions)
            .nth(column.try_into().ok()?)
            .copied()
    }

    /// Whether a table has a `bytea` column of this name.
    pub(crate) fn has_bytes(&self, name: &str) -> bool {
        self.own().any(|(_, table)| {
            let schema = table.provider.schema();
            schema
                .field_with_name(name)
                .is_ok_and(|field| *field.data_type() == Type::Bytea.arrow())
        })
    }

    /// Whether its name needs no schema.
    pub(crate) fn is_visible(&self, oid: i64) -> Option<bool> {
        self.classes()
            .find(|class| class.oid == oid)
            .map(|class| class.schema != "information_schema")
    }
}

fn schema_oid(name: &str) -> Option<i64> {
    SCHEMAS
        .iter()
        .find(|schema| schema.0 == name)
        .map(|schema| schema.1)
}
