//! AuthZ tokens: one for each device, requestor, MVPD and resource.

use std::ops::Range;

use rusqlite::{Connection, OptionalExtension, Result};

/// Identifies a permit, and the login or trial that it depends on.
pub(crate) struct Key<'a> {
    pub(crate) device: &'a str,
    pub(crate) requestor: &'a str,
    pub(crate) mvpd: &'a str,
    pub(crate) resource: String,
    pub(crate) login: Option<i64>,
    pub(crate) trial: Option<i64>,
}

/// The lifetime of the permit, if it is valid at `now`.
pub(crate) fn find(db: &Connection, key: &Key<'_>, now: i64) -> Result<Option<Range<i64>>> {
    let Key {
        device,
        requestor,
        mvpd,
        resource,
        login,
        trial,
    } = key;
    db.prepare_cached(
        "SELECT not_before, not_after FROM permits
         WHERE device = ? AND requestor = ? AND mvpd = ? AND resource = ?
           AND login IS ? AND trial IS ? AND not_after > ?",
    )?
    .query_row(
        (device, requestor, mvpd, resource, login, trial, now),
        |row| Ok(row.get(0)?..row.get(1)?),
    )
    .optional()
}

pub(crate) fn save(db: &Connection, key: &Key<'_>, lifetime: &Range<i64>) -> Result<()> {
    let Key {
        device,
        requestor,
        mvpd,
        resource,
        login,
        trial,
    } = key;
    db.prepare_cached("INSERT OR REPLACE INTO permits VALUES (?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute((
            device,
            requestor,
            mvpd,
            resource,
            login,
            trial,
            lifetime.start,
            lifetime.end,
        ))?;
    Ok(())
}
