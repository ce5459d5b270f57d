//! The service's tables, and all of its SQL. No rule of entitlement is decided here.
//!
//! The tables share the journal's SQLite file, which is what lets one transaction hold both a
//! decision and its events.

pub(crate) mod logins;
pub(crate) mod permits;
pub(crate) mod sessions;
pub(crate) mod trials;

use std::time::Duration;

use anyhow::ensure;
use rusqlite::{
    Connection, OptionalExtension, Result, ToSql,
    types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef},
};
use serde::{Serialize, de::DeserializeOwned};

use crate::clock::millis;

const FORMAT: i64 = 1;
/// Rows that one transaction deletes from a table, so that plays never wait long behind it.
const BATCH: i64 = 500;
/// For a week, an app is told that a login has expired rather than that there is none.
const EXPIRED_LOGINS_KEPT_MS: i64 = millis(Duration::from_hours(7 * 24));

pub(crate) fn prepare(db: &Connection) -> anyhow::Result<()> {
    db.execute_batch("CREATE TABLE IF NOT EXISTS entitlement (format INTEGER NOT NULL) STRICT")?;
    let format = db.query_row("SELECT format FROM entitlement", [], |row| {
        row.get::<_, i64>(0)
    });
    match format.optional()? {
        Some(format) => ensure!(
            format == FORMAT,
            "its entitlement tables have format {format}, and this esm reads {FORMAT}; upgrade esm"
        ),
        None => {
            db.execute_batch(include_str!("schema.sql"))?;
            db.execute("INSERT INTO entitlement VALUES (?)", [FORMAT])?;
        }
    }
    Ok(())
}

/// Deletes a batch of expired rows, and returns how many.
pub(crate) fn sweep(db: &Connection, now: i64) -> Result<usize> {
    let logins = ("logins", now - EXPIRED_LOGINS_KEPT_MS);
    let mut deleted = 0;
    for (table, before) in [
        ("sessions", now),
        ("logouts", now),
        ("permits", now),
        logins,
    ] {
        let oldest = format!("SELECT rowid FROM {table} WHERE not_after <= ? LIMIT {BATCH}");
        deleted += db.execute(
            &format!("DELETE FROM {table} WHERE rowid IN ({oldest})"),
            [before],
        )?;
    }
    Ok(deleted)
}

/// A column that holds JSON.
struct Json<T>(T);

impl<T: Serialize> ToSql for Json<T> {
    fn to_sql(&self, assign: Assign) -> Result<()> {
        let text = serde_json::to_string(&self.0);
        text.map_err(|error| rusqlite::Error::ToSqlConversionFailure(error.into()))?
            .to_sql(assign)
    }
}

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Self> {
        serde_json::from_str(value.as_str()?)
            .map(Self)
            .map_err(|error| FromSqlError::Other(error.into()))
    }
}
