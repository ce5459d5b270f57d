//! The ways to write a type.

use crate::error::{Code, Result};
use crate::types::{TYPES, Type};

/// Besides the two names that `pg_type` has for each. The last few are DataFusion's.
const ALIASES: [(&str, &str); 9] = [
    ("int", "int4"),
    ("decimal", "numeric"),
    ("dec", "numeric"),
    ("float", "float8"),
    ("char", "bpchar"),
    ("char varying", "varchar"),
    ("double", "float8"),
    ("string", "text"),
    ("tinyint", "int2"),
];

pub(crate) struct TypeName {
    pub(crate) ty: Type,
    pub(crate) oid: u32,
    pub(crate) internal_name: &'static str,
    /// As in `numeric(10, 2)`.
    pub(crate) modifiers: Vec<i64>,
}

impl TypeName {
    pub(crate) fn parse(written: &str) -> Result<Self> {
        let unknown = || {
            Code::UndefinedObject
                .because(format!("type \"{}\" does not exist", written.to_lowercase()))
                .with_hint("The types are text, boolean, integer, bigint, numeric, double precision, date, time, timestamp, timestamptz, interval, json, jsonb, bytea, and arrays of them.")
        };
        let text = written.to_lowercase().replace("pg_catalog.", "");
        let (text, is_array) = text
            .split_once('[')
            .map_or((&*text, false), |(element, _)| (element, true));
        let (before, rest) = text.split_once('(').unwrap_or((text, ")"));
        let (sizes, after) = rest.split_once(')').ok_or_else(unknown)?;
        let sizes = sizes
            .split(',')
            .filter(|size| !size.is_empty())
            .map(|size| size.trim().parse::<i32>().map(i64::from));
        let mut modifiers = sizes
            .collect::<Result<Vec<_>, _>>()
            .map_err(|_| unknown())?;

        let name = format!("{before}{after}");
        let name = match (name.trim(), &modifiers[..]) {
            ("float", [..=24]) => "float4",
            (name, _) => ALIASES
                .iter()
                .find(|alias| alias.0 == name)
                .map_or(name, |alias| alias.1),
        };
        let is_it = |info: &&crate::types::TypeInfo| {
            info.name == name || info.internal_name == name.trim_matches('"')
        };
        let info = TYPES
            .iter()
            .filter(|info| !matches!(info.ty, Type::Record(_)))
            .find(is_it)
            .ok_or_else(unknown)?;
        if modifiers.is_empty() && matches!(text, "char" | "character") {
            modifiers.push(1);
        }
        let (ty, oid) = if is_array {
            (info.ty.clone().array(), info.array_oid)
        } else {
            (info.ty.clone(), info.oid)
        };
        Ok(Self {
            ty,
            oid,
            internal_name: info.internal_name,
            modifiers,
        })
    }

    pub(super) fn of_oid(oid: i64) -> Option<String> {
        TYPES
            .iter()
            .filter(|_| oid != 0)
            .find_map(|info| match u32::try_from(oid) {
                Ok(oid) if info.oid == oid => Some(info.name.to_owned()),
                Ok(oid) if info.array_oid == oid => Some(format!("{}[]", info.name)),
                _ => None,
            })
    }
}
