//! Single values, and what PostgreSQL does with them. Nothing here knows of queries.

pub(crate) mod binary;
pub(crate) mod columns;
pub(crate) mod date_pattern;
pub(crate) mod datetime;
pub(crate) mod fields;
pub(crate) mod interval;
pub(crate) mod json;
pub(crate) mod number;
pub(crate) mod number_pattern;
pub(crate) mod regex;
pub(crate) mod text;
pub(crate) mod to_json;
pub(crate) mod unit;
pub(crate) mod zone;

use bigdecimal::BigDecimal;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime};

use self::interval::Interval;

/// One value. Its [`Type`](crate::Type) is known from where it stands.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Datum {
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    Numeric(BigDecimal),
    Text(String),
    Bytes(Vec<u8>),
    Date(NaiveDate),
    Time(NaiveTime),
    /// With a zone, it is in UTC.
    Timestamp(NaiveDateTime),
    Interval(Interval),
    /// Also the fields of a record.
    Array(Vec<Datum>),
}

macro_rules! variants {
    ($($variant:ident($held:ty) => $getter:ident;)*) => {$(
        impl Datum {
            /// The binder has checked the type, so any other is a bug.
            pub(crate) fn $getter(&self) -> &$held {
                match self {
                    Self::$variant(value) => value,
                    _ => unreachable!("not {}", stringify!($variant)),
                }
            }
        }

        impl From<$held> for Datum {
            fn from(value: $held) -> Self {
                Self::$variant(value)
            }
        }
    )*};
}

variants! {
    Bool(bool) => bool;
    Int(i64) => int;
    Float(f64) => float;
    Numeric(BigDecimal) => numeric;
    Text(String) => text;
    Bytes(Vec<u8>) => bytes;
    Date(NaiveDate) => date;
    Time(NaiveTime) => time;
    Timestamp(NaiveDateTime) => timestamp;
    Interval(Interval) => interval;
    Array(Vec<Datum>) => array;
}

impl Datum {
    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn non_null(&self) -> Option<&Self> {
        (!self.is_null()).then_some(self)
    }

    pub(crate) fn list(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }
}

impl From<&str> for Datum {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<usize> for Datum {
    fn from(count: usize) -> Self {
        Self::Int(count as i64)
    }
}

impl<T: Into<Self>> From<Option<T>> for Datum {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
