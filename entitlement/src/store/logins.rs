//! AuthN tokens: one for each device, MVPD and requestor.

use rusqlite::{Connection, OptionalExtension, Result, params};

use super::Json;
use crate::saml::Asserted;

#[derive(Clone)]
pub(crate) struct Login {
    /// Never reused, so it also tells a login from the one that replaced it.
    pub(crate) id: i64,
    /// The requestor that it was made for.
    pub(crate) requestor: String,
    pub(crate) user: String,
    pub(crate) session_id: String,
    /// Set if the login ends with that browser session.
    pub(crate) browser_session: Option<String>,
    pub(crate) passive: bool,
    /// Whether the app has seen it, and so `authn_granted` has fired.
    pub(crate) collected: bool,
    pub(crate) not_before: i64,
    pub(crate) not_after: i64,
}

/// Replaces any earlier login, whose permits are deleted with it. `login.id` is not read.
pub(crate) fn save(
    db: &Connection,
    device: &str,
    mvpd: &str,
    login: &Login,
    asserted: &Asserted,
) -> Result<()> {
    db.prepare_cached("DELETE FROM logins WHERE device = ? AND mvpd = ? AND requestor = ?")?
        .execute([device, mvpd, &login.requestor])?;
    db.prepare_cached("INSERT INTO logins VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?
        .execute(params![
            device,
            mvpd,
            login.requestor,
            login.user,
            login.session_id,
            login.browser_session,
            login.passive,
            login.collected,
            login.not_before,
            login.not_after,
            Json(&asserted.subject),
            Json(&asserted.attributes),
        ])?;
    Ok(())
}

/// The device's logins at this MVPD for all requestors, including expired ones.
pub(crate) fn on_device(db: &Connection, device: &str, mvpd: &str) -> Result<Vec<Login>> {
    db.prepare_cached(
        "SELECT id, requestor, user, session_id, browser_session, passive, collected, not_before, not_after
         FROM logins WHERE device = ? AND mvpd = ?",
    )?
    .query_map([device, mvpd], |row| {
        Ok(Login {
            id: row.get(0)?,
            requestor: row.get(1)?,
            user: row.get(2)?,
            session_id: row.get(3)?,
            browser_session: row.get(4)?,
            passive: row.get(5)?,
            collected: row.get(6)?,
            not_before: row.get(7)?,
            not_after: row.get(8)?,
        })
    })?
    .collect()
}

/// The subject and attributes that the MVPD asserted. Separate from [`Login`], since a cached play
/// does not need them.
pub(crate) fn asserted(db: &Connection, id: i64) -> Result<Asserted> {
    db.prepare_cached("SELECT subject, attributes FROM logins WHERE id = ?")?
        .query_row([id], |row| {
            let (Json(subject), Json(attributes)) = (row.get(0)?, row.get(1)?);
            Ok(Asserted {
                subject,
                attributes,
            })
        })
}

pub(crate) fn exists(db: &Connection, id: i64) -> Result<bool> {
    let found = db
        .prepare_cached("SELECT 1 FROM logins WHERE id = ?")?
        .query_row([id], |_| Ok(()));
    Ok(found.optional()?.is_some())
}

pub(crate) fn mark_collected(db: &Connection, id: i64) -> Result<()> {
    db.prepare_cached("UPDATE logins SET collected = 1 WHERE id = ?")?
        .execute([id])?;
    Ok(())
}

pub(crate) fn delete(db: &Connection, id: i64) -> Result<()> {
    db.prepare_cached("DELETE FROM logins WHERE id = ?")?
        .execute([id])?;
    Ok(())
}
