//! Temp Pass trials, the devices and identities that hold them, and the titles that they have used.

use rusqlite::{Connection, OptionalExtension, Result};

use super::BATCH;

/// A pass of one requestor. Trials are never shared between two.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub(crate) requestor: &'a str,
    pub(crate) mvpd: &'a str,
}

pub(crate) struct Trial {
    pub(crate) id: i64,
    pub(crate) user: String,
    pub(crate) session_id: String,
    pub(crate) not_before: i64,
    pub(crate) not_after: i64,
    /// In the order of their first use.
    pub(crate) titles: Vec<Title>,
}

#[derive(Clone, PartialEq)]
pub(crate) struct Title {
    pub(crate) channel: String,
    pub(crate) name: String,
}

pub(crate) fn held_by(db: &Connection, pass: Pass<'_>, holder: &str) -> Result<Option<Trial>> {
    let mut titles =
        db.prepare_cached("SELECT channel, name FROM trial_titles WHERE trial = ? ORDER BY rowid")?;
    db.prepare_cached(
        "SELECT id, user, session_id, not_before, not_after FROM trials
         WHERE id = (SELECT trial FROM trial_holders WHERE holder = ? AND requestor = ? AND mvpd = ?)",
    )?
    .query_row([holder, pass.requestor, pass.mvpd], |row| {
        let id = row.get(0)?;
        let titles = titles.query_map([id], |row| Ok(Title { channel: row.get(0)?, name: row.get(1)? }))?;
        Ok(Trial {
            id,
            user: row.get(1)?,
            session_id: row.get(2)?,
            not_before: row.get(3)?,
            not_after: row.get(4)?,
            titles: titles.collect::<Result<_>>()?,
        })
    })
    .optional()
}

/// Returns its id. `trial.id` is not read.
pub(crate) fn begin(db: &Connection, pass: Pass<'_>, trial: &Trial) -> Result<i64> {
    let Trial {
        user,
        session_id,
        not_before,
        not_after,
        ..
    } = trial;
    db.prepare_cached("INSERT INTO trials VALUES (NULL, ?, ?, ?, ?, ?, ?)")?
        .insert((
            pass.requestor,
            pass.mvpd,
            user,
            session_id,
            not_before,
            not_after,
        ))
}

/// Does nothing if the holder has a trial of this pass already.
pub(crate) fn add_holder(db: &Connection, pass: Pass<'_>, holder: &str, trial: i64) -> Result<()> {
    db.prepare_cached("INSERT OR IGNORE INTO trial_holders VALUES (?, ?, ?, ?)")?
        .execute((holder, pass.requestor, pass.mvpd, trial))?;
    Ok(())
}

pub(crate) fn add_title(db: &Connection, trial: i64, title: &Title) -> Result<()> {
    db.prepare_cached("INSERT INTO trial_titles VALUES (?, ?, ?)")?
        .execute((trial, &title.channel, &title.name))?;
    Ok(())
}

/// Removes one device or identity from its trial. The trial is deleted once it has no holder.
pub(crate) fn release(db: &Connection, pass: Pass<'_>, holder: &str) -> Result<()> {
    let trial: Option<i64> = db
        .prepare_cached("DELETE FROM trial_holders WHERE holder = ? AND requestor = ? AND mvpd = ? RETURNING trial")?
        .query_row([holder, pass.requestor, pass.mvpd], |row| row.get(0))
        .optional()?;
    db.prepare_cached(
        "DELETE FROM trials WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM trial_holders WHERE trial = ?1)",
    )?
    .execute([trial])?;
    Ok(())
}

pub(crate) fn newest_id(db: &Connection) -> Result<i64> {
    db.query_row("SELECT coalesce(max(id), 0) FROM trials", [], |row| {
        row.get(0)
    })
}

/// Deletes a batch of the pass's trials up to `newest_id`, and returns how many.
pub(crate) fn delete_some(db: &Connection, pass: Pass<'_>, newest_id: i64) -> Result<usize> {
    db.prepare_cached(
        "DELETE FROM trials WHERE id IN
         (SELECT id FROM trials WHERE requestor = ? AND mvpd = ? AND id <= ? LIMIT ?)",
    )?
    .execute((pass.requestor, pass.mvpd, newest_id, BATCH))
}
