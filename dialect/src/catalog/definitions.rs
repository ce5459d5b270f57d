//! The tables and columns of `pg_catalog` and `information_schema`, as PostgreSQL 15 has them.

use super::TypeName;
use crate::error::Result;
use crate::types::Type;
use crate::values::Datum;

/// Its first lines say how to read it.
const TEXT: &str = include_str!("definitions.txt");

pub(super) struct Definition {
    pub(super) schema: &'static str,
    pub(super) name: &'static str,
    pub(super) oid: i64,
    columns: &'static str,
}

pub(super) struct ColumnDefinition {
    pub(super) name: &'static str,
    pub(super) ty: Type,
    /// For the rows that give it no value.
    pub(super) default: Datum,
}

pub(super) fn definitions() -> impl Iterator<Item = Definition> {
    TEXT.split("\n\n").skip(1).filter_map(|entry| {
        let (head, columns) = entry.split_once('\n')?;
        let (name, oid) = head.split_once(' ')?;
        let (schema, name) = name.split_once('.').unwrap_or(("pg_catalog", name));
        Some(Definition {
            schema,
            name,
            oid: oid.parse().ok()?,
            columns,
        })
    })
}

impl Definition {
    pub(super) fn columns(&self) -> Result<Vec<ColumnDefinition>> {
        let column = |word: &'static str| {
            let (word, default) = word
                .split_once('=')
                .map_or((word, None), |(word, default)| (word, Some(default)));
            let (name, ty) = word.split_once(':').unwrap_or((word, "text"));
            let ty = TypeName::parse(ty)?.ty;
            let default = match (default, &ty) {
                (Some("null"), _) => Datum::Null,
                (_, Type::Bool) => default.is_some().into(),
                (_, Type::Text) => default.into(),
                (_, Type::Float4) => default.and_then(|number| number.parse::<f64>().ok()).into(),
                _ if ty.is_integer() || ty.is_oid() => default
                    .map_or(Some(0), |number| number.parse::<i64>().ok())
                    .into(),
                _ => Datum::Null,
            };
            Ok(ColumnDefinition { name, ty, default })
        };
        self.columns.split_whitespace().map(column).collect()
    }
}
