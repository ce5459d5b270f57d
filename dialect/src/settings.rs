//! What `SET` changes and `SHOW` shows.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::{Code, Error, Result, invalid, unsupported};
use crate::values::zone::{Zone, print_offset};

const MAX_VALUE_BYTES: usize = 1024;

#[derive(Clone, Copy)]
enum Takes {
    /// It cannot be set.
    Nothing,
    /// Tools set it, and it changes no answer here.
    Anything,
    /// Only what means the same as its default.
    OneOf(&'static [&'static str]),
    Zone,
    Duration,
}

const ON: Takes = Takes::OneOf(&["on", "true", "1"]);
const OFF: Takes = Takes::OneOf(&["off", "false", "0"]);
const UTF8: Takes = Takes::OneOf(&["utf8", "utf-8", "'utf-8'", "unicode", "sql_ascii"]);

/// Each name, its default, and whether clients are told when it changes.
#[rustfmt::skip]
const SETTINGS: &[(&str, &str, Takes, bool)] = &[
    ("application_name", "", Takes::Anything, true),
    ("bytea_output", "hex", Takes::OneOf(&["hex"]), false),
    ("client_encoding", "UTF8", UTF8, true),
    ("client_min_messages", "notice", Takes::Anything, false),
    ("DateStyle", "ISO, MDY", Takes::OneOf(&["iso", "iso, mdy", "iso,mdy", "mdy", "iso, ymd"]), true),
    ("default_table_access_method", "heap", Takes::Anything, false),
    ("default_tablespace", "", Takes::Anything, false),
    ("default_transaction_isolation", "read committed", Takes::Anything, false),
    ("default_transaction_read_only", "on", Takes::Anything, false),
    ("extra_float_digits", "1", Takes::Anything, false),
    ("geqo", "off", Takes::Anything, false),
    ("idle_in_transaction_session_timeout", "0", Takes::Anything, false),
    ("in_hot_standby", "off", Takes::Nothing, true),
    ("integer_datetimes", "on", Takes::Nothing, true),
    ("IntervalStyle", "postgres", Takes::OneOf(&["postgres"]), true),
    ("is_superuser", "off", Takes::Nothing, true),
    ("jit", "off", Takes::Anything, false),
    ("lc_collate", "C", Takes::Nothing, false),
    ("lc_ctype", "C.UTF-8", Takes::Nothing, false),
    ("lc_messages", "C", Takes::Anything, false),
    ("lock_timeout", "0", Takes::Anything, false),
    ("max_identifier_length", "63", Takes::Nothing, false),
    ("max_index_keys", "32", Takes::Nothing, false),
    ("row_security", "on", Takes::Anything, false),
    ("search_path", "\"$user\", public", Takes::Anything, false),
    ("server_encoding", "UTF8", Takes::Nothing, true),
    ("server_version", "15.0", Takes::Nothing, true),
    ("server_version_num", "150000", Takes::Nothing, false),
    ("standard_conforming_strings", "on", ON, true),
    ("statement_timeout", "0", Takes::Duration, false),
    ("TimeZone", "UTC", Takes::Zone, true),
    ("transaction_isolation", "read committed", Takes::Anything, false),
    ("transaction_read_only", "on", Takes::Anything, false),
    ("transform_null_equals", "off", OFF, false),
    ("work_mem", "4MB", Takes::Anything, false),
];

/// The settings of one session.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    changed: BTreeMap<String, String>,
}

fn find(name: &str) -> Result<&'static (&'static str, &'static str, Takes, bool)> {
    let setting = SETTINGS
        .iter()
        .find(|setting| setting.0.eq_ignore_ascii_case(name));
    setting.ok_or_else(|| {
        Code::UndefinedObject
            .because(format!("unrecognized configuration parameter \"{name}\""))
            .with_hint("SHOW ALL lists them.")
    })
}

impl Settings {
    /// The setting's name as PostgreSQL spells it, and its value.
    pub fn get(&self, name: &str) -> Result<(&'static str, &str), Error> {
        let (name, default, ..) = find(name)?;
        Ok((
            name,
            self.changed.get(*name).map_or(default, String::as_str),
        ))
    }

    pub fn all(&self) -> impl Iterator<Item = (&'static str, &str)> {
        SETTINGS
            .iter()
            .filter_map(|setting| self.get(setting.0).ok())
    }

    /// Those that a server tells its client of, at the start and when they change.
    pub fn reported(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.all()
            .filter(|(name, _)| find(name).is_ok_and(|setting| setting.3))
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let (name, default, takes, _) = *find(name)?;
        if value.len() > MAX_VALUE_BYTES {
            return Err(invalid(format!(
                "a setting may have up to {MAX_VALUE_BYTES} bytes"
            )));
        }
        let value = match takes {
            _ if value == default => default.to_owned(),
            Takes::Anything => value.to_owned(),
            Takes::OneOf(same) if same.contains(&value.to_lowercase().as_str()) => {
                default.to_owned()
            }
            _ if name == "client_encoding" => {
                return Err(unsupported(
                    format!("the encoding {value}"),
                    "Use UTF8. For psql, set PGCLIENTENCODING=UTF8.",
                ));
            }
            Takes::OneOf(_) | Takes::Nothing => {
                return Err(unsupported(
                    format!("{name} = '{value}'"),
                    &format!("It is always '{default}'."),
                ));
            }
            Takes::Zone => zone_name(value)?,
            Takes::Duration => duration(value).map(|_| value.to_owned()).ok_or_else(|| {
                invalid(format!(
                    "invalid value for parameter \"{name}\": \"{value}\""
                ))
                .with_hint("Write milliseconds, or a number with ms, s, min, h or d.")
            })?,
        };
        self.changed.insert(name.to_owned(), value);
        Ok(())
    }

    /// Whether no query's answer depends on it.
    pub(crate) fn is_inert(name: &str) -> Result<bool> {
        Ok(matches!(find(name)?.2, Takes::Anything))
    }

    /// `None` if it is 0, which means no limit.
    pub fn statement_timeout(&self) -> Option<Duration> {
        duration(self.changed.get("statement_timeout")?).filter(|limit| !limit.is_zero())
    }

    pub(crate) fn zone(&self) -> Zone {
        let name = self.changed.get("TimeZone");
        name.and_then(|name| Zone::named(name).or_else(|| Zone::parse(name).ok()))
            .unwrap_or(Zone::UTC)
    }

    /// The session's zone as Arrow names it.
    pub fn arrow_zone(&self) -> String {
        match self.zone() {
            Zone::Named(zone) => zone.name().to_owned(),
            Zone::UTC => "UTC".to_owned(),
            Zone::Fixed(seconds) => print_offset(seconds / 60 * 60),
        }
    }
}

/// A bare number is hours east of Greenwich.
fn zone_name(value: &str) -> Result<String> {
    if let Some(hours) = value.parse::<f64>().ok().filter(|hours| hours.abs() < 16.0) {
        let seconds = (hours * 3600.0) as i32;
        return Ok(format!(
            "<{}>{}",
            print_offset(seconds),
            print_offset(-seconds)
        ));
    }
    Ok(match Zone::named(value) {
        Some(Zone::Named(zone)) => zone.name().to_owned(),
        Some(_) => "UTC".to_owned(),
        None => Zone::parse(value).map(|_| value.to_owned())?,
    })
}

fn duration(value: &str) -> Option<Duration> {
    let (amount, unit) = value.split_at(value.find(char::is_alphabetic).unwrap_or(value.len()));
    let seconds = match unit {
        "" | "ms" => 0.001,
        "s" => 1.0,
        "min" => 60.0,
        "h" => 3600.0,
        "d" => 86_400.0,
        _ => return None,
    };
    Duration::try_from_secs_f64(amount.trim().parse::<f64>().ok()? * seconds).ok()
}
