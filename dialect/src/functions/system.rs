//! The functions that tools call to learn of the session and the catalog.

use super::Call;
use crate::catalog::DATABASE;
use crate::error::{Result, unsupported};
use crate::kernel::Value;
use crate::settings::Settings;
use crate::types::Type::{self, Bool, Int8, Oid, Text};
use crate::values::Datum;

/// These describe indexes, constraints, defaults, views and functions, of which there are none.
const OF_NOTHING: &str = "pg_get_expr pg_get_indexdef pg_get_constraintdef pg_get_viewdef pg_get_ruledef \
    pg_get_triggerdef pg_get_partkeydef pg_get_serial_sequence pg_get_function_result pg_get_function_arguments \
    pg_get_function_identity_arguments pg_get_functiondef pg_get_statisticsobjdef_columns pg_tablespace_location \
    shobj_description";
/// A size would tell one tenant of the others.
const SIZES: &str = "pg_relation_size pg_table_size pg_total_relation_size pg_indexes_size pg_database_size \
    pg_stat_get_numscans";

pub(super) fn bind(call: Call) -> Result<Option<Value>> {
    let (cx, session, catalog) = (call.cx, call.cx.session, call.cx.catalog.clone());
    let is_among = |names: &str| names.split_whitespace().any(|name| name == call.name);
    let value = match (call.name, call.args.len()) {
        ("version", 0) => Ok(Value::text(&format!(
            "PostgreSQL {} (esm {})",
            session.settings.get("server_version")?.1,
            env!("CARGO_PKG_VERSION")
        ))),
        ("current_database" | "current_catalog", 0) => Ok(Value::text(DATABASE)),
        ("current_schema", 0) => Ok(Value::text("public")),
        ("current_schemas", 1) => call.strict(&[Bool], Text.array(), |row| {
            Ok(Datum::list(
                ["pg_catalog", "public"]
                    .into_iter()
                    .skip(usize::from(!row[0].bool())),
            ))
        }),
        ("current_user" | "session_user" | "current_role" | "user", 0) | ("pg_get_userbyid", 1) => {
            Ok(Value::text(&session.user))
        }
        ("current_setting", 1 | 2) => {
            let settings = session.settings.clone();
            call.strict(&[Text, Bool], Text, move |row| {
                match settings.get(row[0].text()) {
                    Err(_) if row.get(1) == Some(&true.into()) => Ok(None),
                    found => Ok(Some(found?.1.to_owned())),
                }
            })
        }
        ("set_config", 3) => {
            let settings = session.settings.clone();
            call.strict(&[Text, Text, Bool], Text, move |row| {
                let (name, mut changed) = (row[0].text(), settings.clone());
                changed.set(name, row[1].text())?;
                match Settings::is_inert(name)? || changed.get(name) == settings.get(name) {
                    true => Ok(row[1].clone()),
                    false => Err(unsupported("set_config of this setting", "Use SET.")),
                }
            })
        }
        ("pg_typeof", 1) => Value::literal(i64::from(call.ty(0).oid()), Type::Regtype),
        ("format_type", 2) => call.lax(&[Oid, Int8], Text, move |row| {
            Ok(row[0]
                .non_null()
                .map(|oid| catalog.name_of(&Type::Regtype, *oid.int()))
                .into())
        }),
        ("to_regclass" | "to_regtype" | "to_regnamespace", 1) => {
            let ty = match call.name {
                "to_regclass" => Type::Regclass,
                "to_regtype" => Type::Regtype,
                _ => Type::Regnamespace,
            };
            call.strict(&[Text], ty.clone(), move |row| {
                Ok(catalog.oid_of(&ty, row[0].text()).ok())
            })
        }
        ("obj_description", 1 | 2) => call.strict(&[Oid], Text, move |row| {
            Ok(catalog.description(*row[0].int(), 0))
        }),
        ("col_description", 2) => call.strict(&[Oid, Int8], Text, move |row| {
            Ok(catalog.description(*row[0].int(), *row[1].int()))
        }),
        ("pg_table_is_visible", 1) => call.strict(&[Oid], Bool, move |row| {
            Ok(catalog.is_visible(*row[0].int()))
        }),
        ("pg_type_is_visible" | "pg_function_is_visible" | "pg_collation_is_visible", 1)
        | ("pg_has_role", 2 | 3) => Value::literal(true, Bool),
        ("pg_is_in_recovery", 0)
        | ("pg_relation_is_publishable" | "pg_is_other_temp_schema", 1) => {
            Value::literal(false, Bool)
        }
        (name, 2..) if name.starts_with("has_") && name.ends_with("_privilege") => {
            let asked = cx.cast(&call.args[call.args.len() - 1], &Text)?;
            Ok(cx.strict("has_privilege", vec![asked], Bool, |row| {
                Ok(row[0].text().split(',').any(|right| {
                    ["select", "usage", "connect"].contains(&right.trim().to_lowercase().as_str())
                }))
            }))
        }
        ("pg_encoding_to_char", 1) => Ok(Value::text("UTF8")),
        ("pg_my_temp_schema", 0) => Value::literal(0_i64, Oid),
        ("pg_backend_pid", 0) => Ok(Value::int(session.connection.into())),
        ("pg_advisory_unlock_all", 0) => Ok(Value::text("")),
        ("pg_size_pretty", 1) => call.strict(&[Int8], Text, |row| Ok(pretty_size(*row[0].int()))),
        ("parse_ident", 1) => call.strict(&[Text], Text.array(), |row| {
            Ok(Datum::list(crate::catalog::name_parts(row[0].text())))
        }),
        _ if is_among(OF_NOTHING) => Value::null(Text),
        _ if is_among(SIZES) => Value::null(Int8),
        _ => return Ok(None),
    };
    value.map(Some)
}

fn pretty_size(bytes: i64) -> String {
    let sizes = ["bytes", "kB", "MB", "GB", "TB", "PB"].into_iter().zip(0..);
    let mut sizes =
        sizes.map(|(unit, power)| ((bytes as f64 / 1024_f64.powi(power)).round(), unit));
    let (size, unit) = sizes
        .find(|(size, _)| size.abs() < 10_240.0)
        .unwrap_or_default();
    format!("{size} {unit}")
}
