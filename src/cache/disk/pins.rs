//! Keys that are never evicted.
//!
//! The table is made with the first pin, so the schema keeps its version. Eviction takes its
//! records from `uses`, and a trigger keeps pinned ones out of there, whichever release writes.

use rusqlite::{Connection, Result, params};

use super::table::end_of;

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS pins (key BLOB PRIMARY KEY) WITHOUT ROWID;
    CREATE TRIGGER IF NOT EXISTS pinned BEFORE INSERT ON uses
        WHEN EXISTS (SELECT 1 FROM records JOIN pins USING (key) WHERE id = new.record)
        BEGIN SELECT RAISE(IGNORE); END;
";

/// Pins those of `keys` that have a record, and says how many they are.
pub fn pin(connection: &Connection, keys: &[impl AsRef<str>]) -> Result<u64> {
    connection.execute_batch(SCHEMA)?;
    let mut add = connection
        .prepare_cached("REPLACE INTO pins SELECT key FROM records WHERE key = ?1 LIMIT 1")?;
    let mut withdraw = connection.prepare_cached(
        "DELETE FROM uses WHERE record IN (SELECT id FROM records WHERE key = ?1)",
    )?;
    keys.iter().try_fold(0, |count, key| {
        let key = [key.as_ref().as_bytes()];
        withdraw.execute(key)?;
        Ok(count + add.execute(key)? as u64)
    })
}

/// Unpins up to `most` keys that begin with `prefix`, and says how many.
pub fn unpin(connection: &Connection, prefix: &str, most: u32) -> Result<u64> {
    if !connection.table_exists(None, "pins")? {
        return Ok(0);
    }
    let keys: Vec<Vec<u8>> = connection
        .prepare_cached("SELECT key FROM pins WHERE key >= ?1 AND key < ?2 LIMIT ?3")?
        .query_map(params![prefix.as_bytes(), end_of(prefix), most], |row| {
            row.get(0)
        })?
        .collect::<Result<_>>()?;
    let mut remove = connection.prepare_cached("DELETE FROM pins WHERE key = ?1")?;
    let mut restore = connection
        .prepare_cached("REPLACE INTO uses (record) SELECT id FROM records WHERE key = ?1")?;
    for key in &keys {
        remove.execute([key])?;
        restore.execute([key])?;
    }
    Ok(keys.len() as u64)
}

/// Copies the pins of a damaged database, as far as they can be read, to one with no records yet.
pub fn salvage(old: &Connection, new: &Connection) -> Result<()> {
    let mut select = old.prepare("SELECT key FROM pins")?;
    let transaction = new.unchecked_transaction()?;
    new.execute_batch(SCHEMA)?;
    let keys = select.query_map([], |row| row.get::<_, Vec<u8>>(0))?;
    for key in keys.map_while(Result::ok) {
        new.prepare_cached("REPLACE INTO pins VALUES (?1)")?
            .execute([key])?;
    }
    transaction.commit()
}
