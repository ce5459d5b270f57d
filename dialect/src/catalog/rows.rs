//! The rows of the catalog's tables. Those that are not here have none.

use chrono::{NaiveDateTime, TimeZone};
use chrono_tz::{OffsetComponents, TZ_VARIANTS, Tz};

use super::type_functions::{function_oid, functions, names_of};
use super::{Catalog, DATABASE, SCHEMAS, column_types, schema_oid};
use crate::types::{TYPES, Type, TypeInfo};
use crate::values::Datum;
use crate::values::interval::Interval;
use crate::values::zone::Zone;

/// The cells that differ from their column's default.
pub(super) type Row = Vec<(&'static str, Datum)>;

const PG_CLASS: i64 = 1259;

macro_rules! row {
    ($($column:ident: $value:expr),* $(,)?) => {
        vec![$((stringify!($column), Datum::from($value))),*]
    };
}

/// A column of one of the session's tables.
struct Attribute {
    table_oid: i64,
    table: &'static str,
    number: i64,
    name: String,
    ty: Type,
    description: &'static str,
}

impl Catalog {
    fn attributes(&self) -> impl Iterator<Item = Attribute> {
        self.own().flat_map(|(table_oid, table)| {
            let names = Vec::from_iter(
                table
                    .provider
                    .schema()
                    .fields()
                    .iter()
                    .map(|field| field.name().clone()),
            );
            let columns = (1..)
                .zip(names)
                .zip(column_types(table))
                .zip(&table.column_descriptions);
            columns.map(move |(((number, name), ty), description)| Attribute {
                table_oid,
                table: table.name,
                number,
                name,
                ty,
                description,
            })
        })
    }

    pub(super) fn rows(&self, table: &str) -> Vec<Row> {
        let user = self.user.as_str();
        match table {
            "pg_namespace" => SCHEMAS.map(|(name, oid)| row!(oid: oid, nspname: name)).into(),
            "schemata" => SCHEMAS.map(|(name, _)| row!(schema_name: name, schema_owner: user)).into(),
            "pg_database" => vec![row!(datname: DATABASE)],
            "pg_roles" => vec![row!(rolname: user)],
            "pg_user" => vec![row!(usename: user)],
            "pg_am" => vec![row!(amname: "heap")],
            "pg_tablespace" => vec![row!(spcname: "pg_default")],
            "pg_collation" => vec![row!(collname: "default")],
            "pg_settings" => self.settings.all().map(|(name, value)| row!(name: name, setting: value, reset_val: value)).collect(),
            "pg_type" => TYPES.iter().flat_map(type_rows).collect(),
            "pg_proc" => functions().map(|(oid, name)| row!(oid: oid, proname: name)).collect(),
            "pg_timezone_names" => TZ_VARIANTS.into_iter().map(|zone| zone_row(zone, self.now)).collect(),
            "character_sets" => vec![row!(character_set_name: "UTF8")],
            "pg_class" => Vec::from_iter(self.classes().map(|class| {
                let columns = self.attributes().filter(|column| column.table_oid == class.oid).count();
                let kind = if class.schema == "information_schema" { "v" } else { "r" };
                row!(oid: class.oid, relname: class.name, relnamespace: schema_oid(class.schema), relkind: kind, relnatts: columns)
            })),
            "pg_tables" => self.own().map(|(_, table)| row!(tablename: table.name, tableowner: user)).collect(),
            "tables" => self.own().map(|(_, table)| row!(table_name: table.name, table_type: "BASE TABLE")).collect(),
            "table_privileges" => self.own().map(|(_, table)| row!(table_name: table.name, grantor: user, grantee: user)).collect(),
            "pg_attribute" => Vec::from_iter(self.attributes().map(|column| {
                row!(
                    attrelid: column.table_oid, attname: column.name, attnum: column.number, atttypid: i64::from(column.ty.oid()),
                    attlen: i64::from(column.ty.length()), attcollation: collation(&column.ty), attstorage: storage(column.ty.length()),
                )
            })),
            "columns" => self.attributes().map(column_row).collect(),
            "pg_description" => {
                let tables = self.own().map(|(oid, table)| (oid, 0, table.description));
                let all = tables.chain(self.attributes().map(|column| (column.table_oid, column.number, column.description)));
                all.map(|(oid, number, text)| row!(objoid: oid, classoid: PG_CLASS, objsubid: number, description: text)).collect()
            }
            _ => Vec::new(),
        }
    }
}

fn collation(ty: &Type) -> i64 {
    if *ty == Type::Text { 100 } else { 0 }
}

fn storage(length: i16) -> &'static str {
    if length < 0 { "x" } else { "p" }
}

/// A type, and the type of its arrays.
fn type_rows(info: &TypeInfo) -> Vec<Row> {
    let (oid, array_oid, name) = (
        i64::from(info.oid),
        i64::from(info.array_oid),
        info.internal_name,
    );
    let own = row!(
        oid: oid, typname: name, typlen: i64::from(info.length), typcategory: info.category, typarray: array_oid,
        typtype: if ["P", "X"].contains(&info.category) { "p" } else { "b" },
        typbyval: (1..=8).contains(&info.length), typcollation: collation(&info.ty), typstorage: storage(info.length),
    );
    let array = row!(oid: array_oid, typname: format!("_{name}"), typelem: oid, typcollation: collation(&info.ty));
    [[own, function_cells(name)].concat()]
        .into_iter()
        .chain((array_oid != 0).then(|| [array, function_cells("array")].concat()))
        .collect()
}

fn function_cells(ty: &str) -> Row {
    let [input, output, receive, send] = names_of(ty).map(|name| function_oid(&name));
    row!(typinput: input, typoutput: output, typreceive: receive, typsend: send)
}

fn zone_row(zone: Tz, now: NaiveDateTime) -> Row {
    let (name, is_dst) = (
        zone.name(),
        !zone.offset_from_utc_datetime(&now).dst_offset().is_zero(),
    );
    let zone = Zone::Named(zone);
    let offset = Interval::of_micros(i64::from(zone.offset(now)) * 1_000_000);
    row!(name: name, abbrev: zone.abbreviation(now), utc_offset: offset, is_dst: is_dst)
}

fn column_row(column: Attribute) -> Row {
    let bits = match column.ty {
        Type::Int8 => Some(64_i64),
        Type::Float8 => Some(53),
        _ => None,
    };
    row!(
        table_name: column.table, column_name: column.name, ordinal_position: column.number, data_type: column.ty.to_string(),
        udt_name: column.ty.info().internal_name, numeric_precision: bits, numeric_precision_radix: bits.map(|_| 2_i64),
        numeric_scale: column.ty.is_integer().then_some(0_i64), description: column.description,
        datetime_precision: column.ty.is_dated().then_some(if column.ty == Type::Date { 0 } else { 6_i64 }),
    )
}
