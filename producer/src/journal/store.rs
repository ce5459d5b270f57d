//! The journal's file and tables. All of its SQL is here.

use std::fs::{DirBuilder, File, OpenOptions};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use anyhow::ensure;
use rusqlite::{Connection, Transaction, TransactionBehavior, params};
use uuid::Uuid;

use super::entry::{JournalEntry, checksums};

const FORMAT: i64 = 1;

const TABLES: &str = "
    CREATE TABLE journal (
        id TEXT NOT NULL,
        head INTEGER NOT NULL,    -- the newest position ever given out
        records INTEGER NOT NULL, -- totals over journal_entries
        bytes INTEGER NOT NULL
    ) STRICT;
    CREATE TABLE journal_entries (
        position INTEGER PRIMARY KEY,
        records INTEGER NOT NULL,
        events BLOB NOT NULL,     -- JSON Lines
        rejects BLOB NOT NULL
    ) STRICT;";

/// Tables of their own, so that a release which does not know them can share the journal during an upgrade.
const LATER_TABLES: &str = "
    CREATE TABLE IF NOT EXISTS journal_checksums (
        position INTEGER PRIMARY KEY,
        checksums BLOB NOT NULL
    ) STRICT;
    CREATE TABLE IF NOT EXISTS journal_trimmed (position INTEGER NOT NULL) STRICT;
    -- At first, all before the oldest entry may have been trimmed.
    INSERT INTO journal_trimmed
        SELECT coalesce((SELECT min(position) - 1 FROM journal_entries), head) FROM journal
        WHERE NOT EXISTS (SELECT 1 FROM journal_trimmed);";

pub(super) struct Backlog {
    pub(super) records: u64,
    pub(super) bytes: u64,
}

/// Opens the file, making it and its tables if this is the first time.
pub(super) fn create(path: &Path) -> anyhow::Result<Connection> {
    let path = std::path::absolute(path)?;
    if !path.exists() {
        let directory = path.parent().unwrap_or(&path);
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(directory)?;
        // SQLite gives its other files the mode of this one.
        OpenOptions::new()
            .append(true)
            .create(true)
            .mode(0o600)
            .open(&path)?;
        for directory in directory.ancestors().take(2) {
            File::open(directory)?.sync_all()?;
        }
    }
    let mut connection = connect(&path)?;
    connection.execute_batch("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL")?;
    let tx = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let format: i64 = tx.pragma_query_value(None, "user_version", |row| row.get(0))?;
    ensure!(
        format <= FORMAT,
        "it has format {format}, and this esm reads {FORMAT}; upgrade esm"
    );
    if format == 0 {
        tx.execute_batch(TABLES)?;
        tx.execute(
            "INSERT INTO journal VALUES (?, 0, 0, 0)",
            [Uuid::new_v4().to_string()],
        )?;
        tx.pragma_update(None, "user_version", FORMAT)?;
    }
    tx.execute_batch(LATER_TABLES)?;
    tx.commit()?;
    Ok(connection)
}

pub(super) fn connect(path: &Path) -> rusqlite::Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(Duration::from_secs(5))?;
    connection.set_prepared_statement_cache_capacity(128);
    // FULL syncs the write-ahead log on every commit, which the usual NORMAL does not.
    connection.execute_batch(
        "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON;
         PRAGMA journal_size_limit = 67108864",
    )?;
    Ok(connection)
}

pub(super) fn id(connection: &Connection) -> rusqlite::Result<String> {
    connection.query_row("SELECT id FROM journal", [], |row| row.get(0))
}

pub(super) fn renew_id(tx: &Transaction<'_>) -> rusqlite::Result<()> {
    tx.execute("UPDATE journal SET id = ?", [Uuid::new_v4().to_string()])
        .map(drop)
}

/// Nothing is known of the positions that have been trimmed.
pub(super) fn never_had(connection: &Connection, position: i64) -> rusqlite::Result<bool> {
    connection
        .prepare_cached(
            "SELECT ?1 > (SELECT position FROM journal_trimmed)
                AND NOT EXISTS (SELECT 1 FROM journal_entries WHERE position = ?1)",
        )?
        .query_row([position], |row| row.get(0))
}

pub(super) fn backlog(connection: &Connection) -> rusqlite::Result<Backlog> {
    connection
        .prepare_cached("SELECT records, bytes FROM journal")?
        .query_row([], |row| {
            let (records, bytes): (i64, i64) = (row.get(0)?, row.get(1)?);
            Ok(Backlog {
                records: records.unsigned_abs(),
                bytes: bytes.unsigned_abs(),
            })
        })
}

pub(super) fn insert(
    tx: &Transaction<'_>,
    now: i64,
    records: usize,
    events: &[u8],
    rejects: &[u8],
) -> rusqlite::Result<()> {
    let (records, bytes) = (records as i64, (events.len() + rejects.len()) as i64);
    let position: i64 = tx
        .prepare_cached(
            "UPDATE journal SET head = max(head + 1, ?), records = records + ?, bytes = bytes + ?
             RETURNING head",
        )?
        .query_row([now, records, bytes], |row| row.get(0))?;
    tx.prepare_cached("INSERT INTO journal_entries VALUES (?, ?, ?, ?)")?
        .execute(params![position, records, events, rejects])?;
    tx.prepare_cached("INSERT OR REPLACE INTO journal_checksums VALUES (?, ?)")?
        .execute(params![position, checksums(events, rejects)])?;
    Ok(())
}

/// The smallest write there is.
pub(super) fn touch(tx: &Transaction<'_>) -> rusqlite::Result<()> {
    tx.execute("UPDATE journal SET head = head + 1", [])
        .map(drop)
}

pub(super) fn read(
    connection: &Connection,
    after: i64,
    max_bytes: usize,
) -> rusqlite::Result<Vec<JournalEntry>> {
    let mut select = connection.prepare_cached(
        "SELECT position, events, rejects, checksums
         FROM journal_entries LEFT JOIN journal_checksums USING (position)
         WHERE position > ? ORDER BY position",
    )?;
    let mut rows = select.query([after])?;
    let (mut entries, mut bytes) = (Vec::new(), 0);
    while bytes < max_bytes
        && let Some(row) = rows.next()?
    {
        let entry = JournalEntry {
            position: row.get(0)?,
            events: row.get(1)?,
            rejects: row.get(2)?,
            checksums: row.get(3)?,
        };
        bytes += entry.bytes();
        entries.push(entry);
    }
    Ok(entries)
}

pub(super) fn trim(tx: &Transaction<'_>, through: i64) -> rusqlite::Result<()> {
    tx.prepare_cached(
        "UPDATE journal SET records = journal.records - gone.records, bytes = journal.bytes - gone.bytes
         FROM (SELECT coalesce(sum(records), 0) AS records,
                      coalesce(sum(length(events) + length(rejects)), 0) AS bytes
               FROM journal_entries WHERE position <= ?) AS gone",
    )?
    .execute([through])?;
    tx.prepare_cached("DELETE FROM journal_entries WHERE position <= ?")?
        .execute([through])?;
    tx.prepare_cached("DELETE FROM journal_checksums WHERE position <= ?")?
        .execute([through])?;
    tx.prepare_cached("UPDATE journal_trimmed SET position = max(position, ?)")?
        .execute([through])?;
    release_free_pages(tx)
}

/// Gradually frees the disk space that a backlog used. Some is kept for the next writes.
fn release_free_pages(tx: &Transaction<'_>) -> rusqlite::Result<()> {
    const KEPT_PAGES: i64 = 32 << 10;
    let free: i64 = tx.pragma_query_value(None, "freelist_count", |row| row.get(0))?;
    if free > KEPT_PAGES && backlog(tx)?.bytes < 1 << 20 {
        tx.pragma(None, "incremental_vacuum", 8192, |_| Ok(()))?;
    }
    Ok(())
}
