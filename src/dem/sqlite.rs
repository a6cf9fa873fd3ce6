//! Reading an SQLite file that someone else made.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::{Mutex, MutexGuard};
use rusqlite::{Connection, OpenFlags};

use super::Error;

/// How many of SQLite's instructions make one step.
const STEP: i32 = 1000;

/// A read-only database. A view in it may never end, so each use gets a bounded amount of work.
pub struct ReadOnly {
    connection: Mutex<Connection>,
    steps_left: Arc<AtomicU64>,
    /// Far more than reading every row of the file takes.
    steps: u64,
}

impl ReadOnly {
    /// SQLite makes files beside a database in WAL mode even to read it, unless it is told that
    /// nobody writes. That is safe to say when there is no log with changes to take into account.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let path = path.canonicalize()?;
        let mut log = path.clone().into_os_string();
        log.push("-wal");
        let log = Path::new(&log).metadata().ok();
        let mut uri = url::Url::from_file_path(&path)
            .map_err(|()| Error::refused("SQLite cannot open this path"))?;
        uri.set_query(log.is_none().then_some("immutable=1"));
        let flags = OpenFlags::SQLITE_OPEN_READ_ONLY
            | OpenFlags::SQLITE_OPEN_URI
            | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let mut connection = Connection::open_with_flags(uri.as_str(), flags)?;
        connection.pragma_update(None, "trusted_schema", false)?;
        let steps = 5000 + (path.metadata()?.len() + log.map_or(0, |log| log.len())) / 200;
        let steps_left = Arc::new(AtomicU64::new(steps));
        let left = steps_left.clone();
        let is_spent = move || {
            left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(1))
                .is_err()
        };
        connection.progress_handler(STEP, Some(is_spent))?;
        Ok(Self {
            connection: connection.into(),
            steps_left,
            steps,
        })
    }

    pub fn lock(&self) -> MutexGuard<'_, Connection> {
        let connection = self.connection.lock();
        self.steps_left.store(self.steps, Relaxed);
        connection
    }
}
