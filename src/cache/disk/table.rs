//! The schema and the SQL statements on records. A change of schema needs a new [`VERSION`] and a migration.

use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Result, params};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::cache::store::Part;

/// SQLite's `application_id`, by which the file is known to be ours.
pub const APPLICATION: [u8; 4] = *b"TRPC";
/// SQLite's `user_version`.
pub const VERSION: i32 = 1;
pub const PAGE: u64 = 4096;

/// `uses` orders the records from least to most recently used. It is a table apart, so that a read
/// does not rewrite a large row, and it counts turns, so that a wrong clock does no harm.
const SCHEMA: &str = "
    CREATE TABLE records (
        id INTEGER PRIMARY KEY,
        key BLOB NOT NULL,
        part INTEGER NOT NULL,
        checksum INTEGER NOT NULL,
        body BLOB NOT NULL,
        UNIQUE (key, part)
    );
    CREATE TABLE uses (turn INTEGER PRIMARY KEY, record INTEGER NOT NULL UNIQUE);
    CREATE TRIGGER added AFTER INSERT ON records BEGIN INSERT INTO uses (record) VALUES (new.id); END;
    CREATE TRIGGER removed AFTER DELETE ON records BEGIN DELETE FROM uses WHERE record = old.id; END;
";

/// How long to wait for another process, such as `seed`, to finish a transaction.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Row {
    pub id: i64,
    key: Vec<u8>,
    part: u8,
    checksum: i64,
    pub body: Vec<u8>,
}

impl Row {
    pub fn is_whole(&self) -> bool {
        self.checksum == checksum(&self.key, self.part, &self.body)
    }

    pub fn copy_to(&self, connection: &Connection) -> Result<()> {
        replace(connection, &self.key, self.part, &self.body)
    }
}

/// Makes a new cache file. It is not in WAL mode yet, so that it is whole without side files.
pub fn create(path: &Path) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, flags() | OpenFlags::SQLITE_OPEN_CREATE)?;
    let application = i32::from_be_bytes(APPLICATION);
    connection.execute_batch(&format!(
        "PRAGMA page_size = {PAGE}; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = MEMORY;
         BEGIN; PRAGMA application_id = {application}; PRAGMA user_version = {VERSION}; {SCHEMA} COMMIT;"
    ))?;
    Ok(connection)
}

pub fn connect(path: &Path) -> Result<Connection> {
    let connection = Connection::open_with_flags(path, flags())?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // A file that was cut short is refused whole without `writable_schema`; with it, only the
    // pages that are gone fail. `cell_size_check` finds damage before a write can spread it.
    connection.execute_batch(
        "PRAGMA writable_schema = ON; PRAGMA cell_size_check = ON; PRAGMA trusted_schema = OFF",
    )?;
    Ok(connection)
}

/// Whether this release knows the open file's schema.
pub fn is_ours(connection: &Connection) -> Result<bool> {
    Ok(
        pragma(connection, "application_id")? == i64::from(i32::from_be_bytes(APPLICATION))
            && pragma(connection, "user_version")? == i64::from(VERSION),
    )
}

/// Sets a connection up as the writer, whose log is folded into the file every `log_bytes`.
pub fn prepare_writer(connection: &Connection, log_bytes: u64) -> Result<()> {
    // A power cut may lose the last commits under NORMAL, but cannot tear the file.
    connection.execute_batch(&format!(
        "PRAGMA writable_schema = RESET; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
         PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {log_bytes};",
        log_bytes / PAGE
    ))?;
    get(connection, "", Part::Original).map(drop)
}

/// The row comes with the key that was asked for, so that its checksum also proves the index right.
pub fn get(connection: &Connection, key: &str, part: Part) -> Result<Option<Row>> {
    let mut select = connection.prepare_cached(
        "SELECT id, ?1, ?2, checksum, body FROM records WHERE key = ?1 AND part = ?2",
    )?;
    select
        .query_row(params![key.as_bytes(), number(part)], row)
        .optional()
}

/// The row with the lowest id above `id`.
pub fn after(connection: &Connection, id: i64) -> Result<Option<Row>> {
    let mut select = connection.prepare_cached(
        "SELECT id, key, part, checksum, body FROM records WHERE id > ?1 ORDER BY id LIMIT 1",
    )?;
    select.query_row([id], row).optional()
}

pub fn put(connection: &Connection, key: &str, part: Part, body: &[u8]) -> Result<()> {
    replace(connection, key.as_bytes(), number(part), body)
}

pub fn remove(connection: &Connection, key: &str) -> Result<()> {
    connection
        .prepare_cached("DELETE FROM records WHERE key = ?1")?
        .execute([key.as_bytes()])
        .map(drop)
}

pub fn remove_part(connection: &Connection, key: &str, part: Part) -> Result<()> {
    delete(connection, key.as_bytes(), number(part))
}

/// Removes up to `most` keys that begin with `prefix`, and says how many.
pub fn purge(connection: &Connection, prefix: &str, most: u32) -> Result<u64> {
    let end = end_of(prefix);
    let keys: Vec<Vec<u8>> = connection
        .prepare_cached("SELECT DISTINCT key FROM records WHERE key >= ?1 AND key < ?2 LIMIT ?3")?
        .query_map(params![prefix.as_bytes(), end, most], |row| row.get(0))?
        .collect::<Result<_>>()?;
    let mut delete = connection.prepare_cached("DELETE FROM records WHERE key = ?1")?;
    keys.iter().try_fold(0, |count, key| {
        Ok(count + delete.execute([key])?.min(1) as u64)
    })
}

/// What sorts after every key that begins with `prefix`. No UTF-8 text holds the byte 0xFF.
pub fn end_of(prefix: &str) -> Vec<u8> {
    [prefix.as_bytes(), &[0xFF]].concat()
}

pub fn mark_used(connection: &Connection, id: i64) -> Result<()> {
    connection
        .prepare_cached("REPLACE INTO uses (record) SELECT id FROM records WHERE id = ?1")?
        .execute([id])
        .map(drop)
}

/// Removes the least recently used record that is not pinned, and says whether there was one.
pub fn evict(connection: &Connection) -> Result<bool> {
    let oldest = "DELETE FROM records WHERE id = (SELECT record FROM uses ORDER BY turn LIMIT 1)";
    Ok(connection.prepare_cached(oldest)?.execute([])? > 0)
}

/// The bytes of the pages that hold something.
pub fn used_bytes(connection: &Connection) -> Result<u64> {
    let pages = pragma(connection, "page_count")? - pragma(connection, "freelist_count")?;
    Ok(pages.max(0) as u64 * PAGE)
}

/// Gives free pages back to the file system while the file is over `budget`, but at most `most`
/// bytes of them. Says whether it gave any.
pub fn shrink(connection: &Connection, budget: u64, most: u64) -> Result<bool> {
    let before = pragma(connection, "page_count")?;
    let excess = (before as u64)
        .saturating_sub(budget / PAGE)
        .min(most / PAGE);
    if excess == 0 {
        return Ok(false);
    }
    // The statement frees one page for each row that is read from it.
    connection.pragma(None, "incremental_vacuum", excess as i64, |_| Ok(()))?;
    Ok(pragma(connection, "page_count")? < before)
}

/// Folds the log into the file and empties it.
pub fn checkpoint(connection: &Connection) -> Result<()> {
    connection.pragma(None, "wal_checkpoint", "TRUNCATE", |_| Ok(()))
}

/// Whether the file's content is at fault, rather than the machine. The statements are fixed, so
/// even a missing column or a broken constraint can only come from damage.
pub fn is_damage(error: &rusqlite::Error) -> bool {
    use ErrorCode::*;
    !matches!(
        error.sqlite_error_code(),
        Some(
            DiskFull
                | SystemIoFailure
                | DatabaseBusy
                | DatabaseLocked
                | FileLockingProtocolFailed
                | CannotOpen
                | ReadOnly
                | PermissionDenied
                | OutOfMemory
                | TooBig
        )
    )
}

fn flags() -> OpenFlags {
    OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX
}

fn replace(connection: &Connection, key: &[u8], part: u8, body: &[u8]) -> Result<()> {
    delete(connection, key, part)?;
    let mut insert = connection.prepare_cached(
        "INSERT INTO records (key, part, checksum, body) VALUES (?1, ?2, ?3, ?4)",
    )?;
    insert
        .execute(params![key, part, checksum(key, part, body), body])
        .map(drop)
}

fn delete(connection: &Connection, key: &[u8], part: u8) -> Result<()> {
    connection
        .prepare_cached("DELETE FROM records WHERE key = ?1 AND part = ?2")?
        .execute(params![key, part])
        .map(drop)
}

fn row(row: &rusqlite::Row) -> Result<Row> {
    Ok(Row {
        id: row.get(0)?,
        key: row.get(1)?,
        part: row.get(2)?,
        checksum: row.get(3)?,
        body: row.get(4)?,
    })
}

fn pragma(connection: &Connection, name: &str) -> Result<i64> {
    connection.pragma_query_value(None, name, |row| row.get(0))
}

fn number(part: Part) -> u8 {
    match part {
        Part::Original => 0,
        Part::Rungs => 1,
    }
}

fn checksum(key: &[u8], part: u8, body: &[u8]) -> i64 {
    xxh3_64_with_seed(body, xxh3_64_with_seed(key, part.into())) as i64
}
