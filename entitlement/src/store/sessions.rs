//! Logins and logouts that are under way.

use rusqlite::{Connection, OptionalExtension, Result, Row};
use serde::{Deserialize, Serialize};

use super::Json;
use crate::{device::Device, saml::Subject, wire::LoginParameters};

#[derive(Clone, Deserialize, Serialize)]
pub(crate) struct Session {
    pub(crate) code: String,
    pub(crate) id: String,
    pub(crate) requestor: String,
    pub(crate) device: Device,
    pub(crate) parameters: LoginParameters,
    pub(crate) stage: Stage,
    pub(crate) not_before: i64,
    pub(crate) not_after: i64,
}

#[derive(Clone, Deserialize, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    Open,
    AtMvpd { request_id: String, passive: bool },
    Done,
}

/// Replaces this session's earlier state, or the device's earlier session.
pub(crate) fn save(db: &Connection, session: &Session) -> Result<()> {
    let request_id = match &session.stage {
        Stage::AtMvpd { request_id, .. } => Some(request_id),
        Stage::Open | Stage::Done => None,
    };
    let Session {
        code,
        requestor,
        device,
        not_after,
        ..
    } = session;
    db.prepare_cached("INSERT OR REPLACE INTO sessions VALUES (?, ?, ?, ?, ?, ?)")?
        .execute((
            code,
            requestor,
            &device.id,
            request_id,
            not_after,
            Json(session),
        ))?;
    Ok(())
}

pub(crate) fn by_code(db: &Connection, code: &str, now: i64) -> Result<Option<Session>> {
    db.prepare_cached("SELECT details FROM sessions WHERE code = ? AND not_after > ?")?
        .query_row((code, now), read)
        .optional()
}

pub(crate) fn by_request(db: &Connection, request_id: &str, now: i64) -> Result<Option<Session>> {
    db.prepare_cached("SELECT details FROM sessions WHERE request_id = ? AND not_after > ?")?
        .query_row((request_id, now), read)
        .optional()
}

fn read(row: &Row<'_>) -> Result<Session> {
    Ok(row.get::<_, Json<Session>>(0)?.0)
}

/// A logout that the browser has yet to carry to the MVPD and back.
pub(crate) struct Logout {
    pub(crate) mvpd: String,
    pub(crate) subject: Subject,
    pub(crate) redirect_url: String,
}

pub(crate) fn save_logout(
    db: &Connection,
    id: &str,
    logout: &Logout,
    not_after: i64,
) -> Result<()> {
    db.prepare_cached("INSERT INTO logouts VALUES (?, ?, ?, ?, ?)")?
        .execute((
            id,
            &logout.mvpd,
            Json(&logout.subject),
            &logout.redirect_url,
            not_after,
        ))?;
    Ok(())
}

pub(crate) fn logout(db: &Connection, id: &str, now: i64) -> Result<Option<Logout>> {
    db.prepare_cached(
        "SELECT mvpd, subject, redirect_url FROM logouts WHERE id = ? AND not_after > ?",
    )?
    .query_row((id, now), |row| {
        let Json(subject) = row.get(1)?;
        Ok(Logout {
            mvpd: row.get(0)?,
            subject,
            redirect_url: row.get(2)?,
        })
    })
    .optional()
}

pub(crate) fn delete_logout(db: &Connection, id: &str) -> Result<()> {
    db.prepare_cached("DELETE FROM logouts WHERE id = ?")?
        .execute([id])?;
    Ok(())
}
