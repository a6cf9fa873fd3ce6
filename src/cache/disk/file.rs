//! The cache as a file: knowing it for ours, creating it, sharing it and rebuilding it.
//!
//! Every process that has the database open holds a shared lock on the file `NAME-lock`. Only the
//! holder of the exclusive lock creates or replaces the database, or reads it without SQLite:
//! closing any descriptor of a file drops all the POSIX locks that SQLite holds on it.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::{Context, bail, ensure};
use rusqlite::Connection;

use super::{pins, table};

/// Offsets in the header, from section 1.3 of SQLite's "Database File Format".
const MAGIC: &[u8] = b"SQLite format 3\0";
const VERSION_AT: usize = 60;
const APPLICATION_AT: usize = 68;

const FOREIGN: &str = "the file is not a terrapace cache, or is damaged beyond recognition, and is left as it is; \
                       choose another `path`, or remove the file";
/// What a rebuild copies in one transaction, and so the most that it loses to a disk filling up.
const SALVAGE_BYTES: usize = 4 << 20;

pub struct CacheFile {
    path: PathBuf,
}

/// The open database, and the lock that keeps other processes from replacing it.
pub struct Attached {
    pub connection: Connection,
    _lock: File,
}

impl CacheFile {
    pub fn at(path: &Path) -> Self {
        // SQLite puts its side files beside the target of a link, and so must we.
        let path = path
            .canonicalize()
            .or_else(|_| std::path::absolute(path))
            .unwrap_or_else(|_| path.into());
        Self { path }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn log_bytes(&self) -> u64 {
        self.beside("-wal").metadata().map_or(0, |log| log.len())
    }

    /// Looks for mistakes in the config. Once the lock file shows that the cache has lived at this
    /// path, whatever is wrong there is an accident, which must not keep the proxy from starting.
    pub fn check(&self) -> anyhow::Result<()> {
        if self.beside("-lock").exists() {
            return Ok(());
        }
        if self.holds_cache()? {
            File::options()
                .write(true)
                .open(&self.path)
                .context("the file cannot be written")?;
        }
        let folder = self
            .path
            .ancestors()
            .skip(1)
            .find(|folder| folder.exists())
            .context("it is in no folder")?;
        match tempfile::tempfile_in(folder) {
            Err(error)
                if !matches!(
                    error.kind(),
                    ErrorKind::StorageFull | ErrorKind::QuotaExceeded
                ) =>
            {
                bail!(
                    "no file can be made in {}: {}",
                    folder.display(),
                    error.kind()
                )
            }
            _ => Ok(()),
        }
    }

    /// Opens the database, after creating it if there is none.
    pub fn attach(&self) -> anyhow::Result<Attached> {
        let lock = self.lock_file()?;
        if is_alone(&lock)? {
            if !self.holds_cache()? {
                self.replace(|_| Ok(()))?;
            }
            lock.unlock()?;
        }
        // The wait is short unless another process is rebuilding the file.
        let locked = (0..100).any(|_| {
            lock.try_lock_shared()
                .inspect_err(|_| std::thread::sleep(std::time::Duration::from_millis(10)))
                .is_ok()
        });
        ensure!(locked, "another process is rebuilding the file");
        let connection = table::connect(&self.path)?;
        ensure!(table::is_ours(&connection)?, FOREIGN);
        Ok(Attached {
            connection,
            _lock: lock,
        })
    }

    /// Replaces a damaged database with one that holds each record that still passes its checksum,
    /// as far as the disk has room for the copy. Says how many those are.
    pub fn rebuild(&self, stop: &AtomicBool) -> anyhow::Result<u64> {
        let lock = self.lock_file()?;
        ensure!(
            is_alone(&lock)?,
            "the file is damaged, and cannot be rebuilt while another process has it open"
        );
        let (exists, mut kept) = (self.holds_cache()?, 0);
        self.replace(|new| {
            if exists && let Ok(old) = table::connect(&self.path) {
                // An error ends the copy, and what was committed before it stands.
                let _ = pins::salvage(&old, new);
                let _ = salvage(&old, new, stop, &mut kept);
            }
            ensure!(
                !stop.load(Relaxed),
                "the rebuild is left for the next start"
            );
            Ok(())
        })?;
        Ok(kept)
    }

    /// False where there is nothing yet, and an error where there is something else.
    fn holds_cache(&self) -> anyhow::Result<bool> {
        match self.path.metadata() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
            found => ensure!(
                found?.is_file(),
                "it is a folder or a device; `path` names one file, such as cache.db"
            ),
        }
        let mut header = Vec::new();
        File::open(&self.path)?.take(100).read_to_end(&mut header)?;
        if header.is_empty() {
            return Ok(false);
        }
        let field = |at| header.get(at..).and_then(<[u8]>::first_chunk::<4>).copied();
        ensure!(
            header.starts_with(MAGIC) && field(APPLICATION_AT) == Some(table::APPLICATION),
            FOREIGN
        );
        let version = field(VERSION_AT).map_or(0, i32::from_be_bytes);
        ensure!(
            version == table::VERSION,
            "the file has version {version} of the cache format and this release knows version {}; \
             use a later release, or remove the file",
            table::VERSION
        );
        Ok(true)
    }

    /// Builds a database under another name and moves it into place, so that a crash leaves either
    /// the old file or the new one.
    fn replace(&self, fill: impl FnOnce(&Connection) -> anyhow::Result<()>) -> anyhow::Result<()> {
        let draft = self.beside("-rebuild");
        remove_if_present(&draft)?;
        // An error of SQLite's would be taken for damage to the cache itself.
        let new = table::create(&draft)
            .map_err(|error| anyhow::anyhow!("cannot make the file: {error}"))?;
        let filled = fill(&new);
        drop(new);
        if filled.is_err() {
            remove_if_present(&draft)?;
            return filled;
        }
        for side in ["-wal", "-shm"] {
            remove_if_present(&self.beside(side))?;
        }
        Ok(fs::rename(draft, &self.path)?)
    }

    fn lock_file(&self) -> io::Result<File> {
        if let Some(folder) = self.path.parent() {
            fs::create_dir_all(folder)?;
        }
        File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.beside("-lock"))
    }

    pub fn beside(&self, suffix: &str) -> PathBuf {
        let mut name = self.path.clone().into_os_string();
        name.push(suffix);
        name.into()
    }
}

/// Takes the exclusive lock, unless another process has the database open.
fn is_alone(lock: &File) -> io::Result<bool> {
    match lock.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Copies the whole rows in order of id. Where rows cannot be read it tries each of the next few
/// ids, then takes ever longer strides, so that even a table with no readable page is soon crossed.
fn salvage(
    old: &Connection,
    new: &Connection,
    stop: &AtomicBool,
    kept: &mut u64,
) -> rusqlite::Result<()> {
    let (mut id, mut failures) = (0_i64, 0_i64);
    let mut finished = false;
    while !finished && !stop.load(Relaxed) {
        let transaction = new.unchecked_transaction()?;
        let (mut rows, mut bytes) = (0, 0);
        while !finished && bytes < SALVAGE_BYTES {
            match table::after(old, id) {
                Ok(Some(row)) if row.id > id && row.is_whole() => {
                    row.copy_to(new)?;
                    (id, failures) = (row.id, 0);
                    (rows, bytes) = (rows + 1, bytes + row.body.len());
                }
                Ok(None) => finished = true,
                _ => {
                    let stride = 1 + failures / 16;
                    (id, failures) = (id.saturating_add(stride), failures.saturating_add(stride));
                    finished = id == i64::MAX;
                }
            }
        }
        transaction.commit()?;
        *kept += rows;
    }
    Ok(())
}

fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}
