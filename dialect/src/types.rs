//! PostgreSQL's types, and the Arrow type that holds each.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use serde::{Deserialize, Serialize};

/// The most digits after the point that a column of fixed scale has.
pub(crate) const MAX_FIXED_SCALE: u8 = 20;
/// The digits after the point that hold a number of free scale. 36 are left before it.
pub(crate) const FREE_SCALE: u8 = 40;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Type {
    /// A quoted literal, `NULL` or a parameter, until its use decides.
    Unknown,
    Bool,
    // All three are held in 64 bits. They differ in what their sums are, and so in how those divide.
    Int2,
    Int4,
    Int8,
    /// With the digits after the point, where all values have as many. A quotient's scale is free.
    Numeric(Option<u8>),
    Float4,
    Float8,
    Text,
    Bytea,
    Date,
    Time,
    // Both are held as microseconds in UTC, so in that zone one is the other.
    Timestamp,
    Timestamptz,
    Interval,
    Json,
    Jsonb,
    Oid,
    Regclass,
    Regtype,
    Regnamespace,
    Regproc,
    Array(Box<Type>),
    Record(Vec<(String, Type)>),
}

/// A row of `pg_type`.
pub(crate) struct TypeInfo {
    pub(crate) oid: u32,
    pub(crate) array_oid: u32,
    pub(crate) internal_name: &'static str,
    pub(crate) name: &'static str,
    pub(crate) length: i16,
    pub(crate) category: &'static str,
    pub(crate) ty: Type,
}

const fn info(
    (oid, array_oid): (u32, u32),
    (internal_name, name): (&'static str, &'static str),
    (length, category): (i16, &'static str),
    ty: Type,
) -> TypeInfo {
    TypeInfo {
        oid,
        array_oid,
        internal_name,
        name,
        length,
        category,
        ty,
    }
}

/// Where several are held as one of ours, the first is the one that results have.
#[rustfmt::skip]
pub(crate) static TYPES: [TypeInfo; 28] = [
    info((16, 1000), ("bool", "boolean"), (1, "B"), Type::Bool),
    info((17, 1001), ("bytea", "bytea"), (-1, "U"), Type::Bytea),
    info((20, 1016), ("int8", "bigint"), (8, "N"), Type::Int8),
    info((21, 1005), ("int2", "smallint"), (2, "N"), Type::Int2),
    info((23, 1007), ("int4", "integer"), (4, "N"), Type::Int4),
    info((25, 1009), ("text", "text"), (-1, "S"), Type::Text),
    info((26, 1028), ("oid", "oid"), (4, "N"), Type::Oid),
    info((114, 199), ("json", "json"), (-1, "U"), Type::Json),
    info((700, 1021), ("float4", "real"), (4, "N"), Type::Float4),
    info((701, 1022), ("float8", "double precision"), (8, "N"), Type::Float8),
    info((1082, 1182), ("date", "date"), (4, "D"), Type::Date),
    info((1083, 1183), ("time", "time without time zone"), (8, "D"), Type::Time),
    info((1114, 1115), ("timestamp", "timestamp without time zone"), (8, "D"), Type::Timestamp),
    info((1184, 1185), ("timestamptz", "timestamp with time zone"), (8, "D"), Type::Timestamptz),
    info((1186, 1187), ("interval", "interval"), (16, "T"), Type::Interval),
    info((1700, 1231), ("numeric", "numeric"), (-1, "N"), Type::Numeric(None)),
    info((2205, 2210), ("regclass", "regclass"), (4, "N"), Type::Regclass),
    info((2206, 2211), ("regtype", "regtype"), (4, "N"), Type::Regtype),
    info((3802, 3807), ("jsonb", "jsonb"), (-1, "U"), Type::Jsonb),
    info((4089, 4090), ("regnamespace", "regnamespace"), (4, "N"), Type::Regnamespace),
    info((2249, 2287), ("record", "record"), (-1, "P"), Type::Record(Vec::new())),
    info((705, 0), ("unknown", "unknown"), (-2, "X"), Type::Unknown),
    info((18, 1002), ("char", "\"char\""), (1, "Z"), Type::Text),
    info((19, 1003), ("name", "name"), (64, "S"), Type::Text),
    info((24, 1008), ("regproc", "regproc"), (4, "N"), Type::Regproc),
    info((1042, 1014), ("bpchar", "character"), (-1, "S"), Type::Text),
    info((1043, 1015), ("varchar", "character varying"), (-1, "S"), Type::Text),
    info((4096, 4097), ("regrole", "regrole"), (4, "N"), Type::Oid),
];

impl Type {
    pub(crate) const WHOLE: Self = Self::Numeric(Some(0));
    pub(crate) const FREE: Self = Self::Numeric(None);

    pub(crate) fn array(self) -> Self {
        Self::Array(Box::new(self))
    }

    pub(crate) fn numeric(scale: i64) -> Self {
        Self::Numeric((scale <= MAX_FIXED_SCALE.into()).then_some(scale.max(0) as u8))
    }

    pub(crate) fn element(&self) -> Option<&Self> {
        match self {
            Self::Array(element) => Some(element),
            _ => None,
        }
    }

    /// What a value is taken for where nothing decides.
    pub(crate) fn or_text(&self) -> Self {
        match self {
            Self::Unknown => Self::Text,
            other => other.clone(),
        }
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Self::Int2 | Self::Int4 | Self::Int8)
    }

    pub(crate) fn is_oid(&self) -> bool {
        matches!(
            self,
            Self::Oid | Self::Regclass | Self::Regtype | Self::Regnamespace | Self::Regproc
        )
    }

    pub(crate) fn is_float(&self) -> bool {
        matches!(self, Self::Float4 | Self::Float8)
    }

    pub(crate) fn is_numeric(&self) -> bool {
        matches!(self, Self::Numeric(_))
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.is_float() || self.is_numeric()
    }

    pub(crate) fn is_text(&self) -> bool {
        matches!(self, Self::Text | Self::Unknown)
    }

    pub(crate) fn is_json(&self) -> bool {
        matches!(self, Self::Json | Self::Jsonb)
    }

    /// Whether it has a date in it.
    pub(crate) fn is_dated(&self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::Timestamptz)
    }

    pub(crate) fn info(&self) -> &'static TypeInfo {
        let is_it =
            |info: &&TypeInfo| std::mem::discriminant(&info.ty) == std::mem::discriminant(self);
        match self {
            Self::Array(element) => element.info(),
            _ => TYPES.iter().find(is_it).expect("every type is listed"),
        }
    }

    pub fn oid(&self) -> u32 {
        match self {
            Self::Array(_) => self.info().array_oid,
            _ => self.info().oid,
        }
    }

    /// In bytes, or negative where it varies.
    pub fn length(&self) -> i16 {
        self.element().map_or(self.info().length, |_| -1)
    }

    pub fn from_oid(oid: u32) -> Option<Self> {
        TYPES.iter().find_map(|info| match oid {
            0 => None,
            _ if oid == info.oid => Some(info.ty.clone()),
            _ if oid == info.array_oid => Some(info.ty.clone().array()),
            _ => None,
        })
    }

    pub fn arrow(&self) -> DataType {
        match self {
            Self::Bool => DataType::Boolean,
            Self::Int2 | Self::Int4 | Self::Int8 => DataType::Int64,
            Self::Oid | Self::Regclass | Self::Regtype | Self::Regnamespace | Self::Regproc => {
                DataType::Int64
            }
            Self::Numeric(Some(scale)) => DataType::Decimal128(38, *scale as i8),
            Self::Numeric(None) => DataType::Decimal256(76, FREE_SCALE as i8),
            Self::Float4 | Self::Float8 => DataType::Float64,
            Self::Unknown | Self::Text | Self::Json | Self::Jsonb => DataType::Utf8,
            Self::Bytea => DataType::Binary,
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Microsecond),
            Self::Timestamp | Self::Timestamptz => {
                DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into()))
            }
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Array(element) => {
                DataType::List(Arc::new(Field::new_list_field(element.arrow(), true)))
            }
            Self::Record(fields) => {
                let field = |(at, (_, ty)): (usize, &(String, Self))| {
                    Field::new(format!("c{at}"), ty.arrow(), true)
                };
                DataType::Struct(fields.iter().enumerate().map(field).collect())
            }
        }
    }

    /// The type that a column of a table, or the result of one of DataFusion's functions, is taken for.
    pub(crate) fn of_arrow(data_type: &DataType) -> Option<Self> {
        Some(match data_type {
            DataType::Null | DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8 => {
                Self::Text
            }
            DataType::Boolean => Self::Bool,
            DataType::Int32 => Self::Int4,
            other if other.is_integer() => Self::Int8,
            other if other.is_floating() => Self::Float8,
            DataType::Decimal128(_, scale) | DataType::Decimal256(_, scale) => {
                Self::numeric((*scale).into())
            }
            DataType::Binary => Self::Bytea,
            DataType::Date32 => Self::Date,
            DataType::Time32(_) | DataType::Time64(_) => Self::Time,
            DataType::Timestamp(_, None) => Self::Timestamp,
            DataType::Timestamp(_, Some(_)) => Self::Timestamptz,
            DataType::Interval(_) | DataType::Duration(_) => Self::Interval,
            DataType::List(element) => Self::of_arrow(element.data_type())?.array(),
            _ => return None,
        })
    }

    /// Its kind of types, and its place among them. A type turns into a later one unasked.
    fn rank(&self) -> Option<(char, u8)> {
        Some(match self {
            Self::Int2 => ('N', 0),
            Self::Int4 => ('N', 1),
            Self::Int8 => ('N', 2),
            Self::Numeric(Some(scale)) => ('N', 3 + scale),
            Self::Numeric(None) => ('N', 100),
            Self::Float4 => ('N', 101),
            Self::Float8 => ('N', 102),
            Self::Date => ('D', 0),
            Self::Timestamp => ('D', 1),
            Self::Timestamptz => ('D', 2),
            Self::Time => ('T', 0),
            Self::Interval => ('T', 1),
            _ => return None,
        })
    }

    /// The type that holds the values of both, as for the arms of a `CASE`.
    pub(crate) fn common(&self, other: &Self) -> Option<Self> {
        match (self, other) {
            _ if self == other => Some(self.clone()),
            (Self::Unknown, known) | (known, Self::Unknown) => Some(known.clone()),
            (Self::Array(a), Self::Array(b)) => Some(a.common(b)?.array()),
            (Self::Record(a), Self::Record(b)) if a.len() == b.len() => {
                let fields = a
                    .iter()
                    .zip(b)
                    .map(|((name, a), (_, b))| Some((name.clone(), a.common(b)?)));
                Some(Self::Record(fields.collect::<Option<_>>()?))
            }
            (oid, number) | (number, oid)
                if oid.is_oid() && (number.is_oid() || number.is_integer()) =>
            {
                Some(Self::Oid)
            }
            _ => {
                let (a, b) = (self.rank()?, other.rank()?);
                (a.0 == b.0).then(|| if a.1 < b.1 { other } else { self }.clone())
            }
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let brackets = if self.element().is_some() { "[]" } else { "" };
        write!(out, "{}{brackets}", self.info().name)
    }
}
