//! The disk layer: one SQLite file, written by one thread and read on the blocking pool.

mod bookmark;
mod file;
mod pins;
mod table;
#[cfg(test)]
mod tests;
mod writer;

use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use parking_lot::{Mutex, RwLock};
use rusqlite::Connection;
use tokio::sync::{Semaphore, oneshot};

pub use self::bookmark::Bookmark;
use self::file::CacheFile;
use self::writer::{Change, Job, Writer};
use super::error_log::ErrorLog;
use super::store::{Health, Part, Store};

/// Below this, SQLite's own pages and its log would leave no room for tiles.
const SMALLEST_SIZE: u64 = 1 << 20;
/// Records that wait for the writer. More are given up, since each holds its memory until written.
const QUEUE_BYTES: usize = 64 << 20;
/// What a job costs in the queue besides its record.
const JOB_BYTES: usize = 1024;
const READERS: usize = 8;
/// A disk that takes longer than this is no better than the upstream.
const READ_TIMEOUT: Duration = Duration::from_secs(2);
/// Reads remembered between two turns of the writer. Losing some only blurs the order of eviction.
const MAX_USES: usize = 16_384;

/// The disk layer.
pub struct Disk {
    shared: Arc<Shared>,
    reads: Arc<Semaphore>,
    queue: Arc<Semaphore>,
    jobs: mpsc::Sender<Job>,
    /// Declared after `jobs`, whose end tells the thread to finish.
    _writer: Joined,
}

/// What the readers and the writer both see.
struct Shared {
    file: CacheFile,
    /// Idle connections, or `None` while the file is not in use. A reader holds the outer lock for
    /// its whole query, so the writer can close every connection before it replaces the file.
    readers: RwLock<Option<Mutex<Vec<Connection>>>>,
    /// Rows that were read since the writer last looked.
    uses: Mutex<Vec<i64>>,
    up: AtomicBool,
    closing: AtomicBool,
    bytes: AtomicU64,
    errors: ErrorLog,
}

impl Disk {
    /// Opens or creates the cache at `path`, to take at most `size` bytes.
    ///
    /// Only a mistake in the config is an error. With a full or failing disk, or a damaged file,
    /// the layer starts out of use and keeps trying.
    pub fn open(path: &Path, size: u64) -> anyhow::Result<Self> {
        anyhow::ensure!(
            size >= SMALLEST_SIZE,
            "the disk cache needs a `size` of at least 1MiB"
        );
        Self::check(path)?;
        let shared = Arc::new(Shared {
            file: CacheFile::at(path),
            readers: RwLock::new(None),
            uses: Mutex::default(),
            up: AtomicBool::new(false),
            closing: AtomicBool::new(false),
            bytes: AtomicU64::new(0),
            errors: ErrorLog::new(format!("disk cache {}", path.display())),
        });
        let writer = Writer::new(shared.clone(), size);
        let (jobs, inbox) = mpsc::channel();
        let thread = std::thread::Builder::new()
            .name("disk-cache".into())
            .spawn(move || writer.run(&inbox))
            .context("cannot start the disk cache's thread")?;
        Ok(Self {
            shared,
            reads: Arc::new(Semaphore::new(READERS)),
            queue: Arc::new(Semaphore::new(QUEUE_BYTES)),
            jobs,
            _writer: Joined(Some(thread)),
        })
    }

    /// Says whether [`Disk::open`] would accept `path`, and changes nothing.
    pub fn check(path: &Path) -> anyhow::Result<()> {
        CacheFile::at(path)
            .check()
            .with_context(|| format!("cannot use {} as the disk cache", path.display()))
    }

    async fn read(&self, key: &str, part: Part) -> anyhow::Result<Option<Bytes>> {
        let permit = self.reads.clone().acquire_owned().await?;
        let (shared, key) = (self.shared.clone(), key.to_owned());
        tokio::task::spawn_blocking(move || {
            let _permit = permit;
            shared.read(&key, part)
        })
        .await?
    }

    /// Queues a change and waits for its outcome. Only a new record is given up when the queue is
    /// full: to give up a removal would keep serving what should be gone.
    async fn change(&self, change: Change) -> anyhow::Result<u64> {
        anyhow::ensure!(
            self.shared.up.load(Relaxed),
            "the disk cache is out of use; the log says why"
        );
        let cost = (JOB_BYTES + change.bytes()).min(QUEUE_BYTES) as u32;
        let room =
            match change {
                Change::Put { .. } => self.queue.clone().try_acquire_many_owned(cost).map_err(
                    |_| {
                        let error = anyhow!(
                            "records arrive faster than the disk takes them, so some are not kept"
                        );
                        self.shared.errors.report(&error);
                        error
                    },
                )?,
                _ => self.queue.clone().acquire_many_owned(cost).await?,
            };
        let (done, outcome) = oneshot::channel();
        self.jobs
            .send(Job {
                change,
                done,
                _room: room,
            })
            .ok()
            .context("the disk cache's thread has ended")?;
        outcome
            .await
            .context("the disk cache's thread has ended")?
            .map_err(anyhow::Error::msg)
    }
}

impl Store for Disk {
    fn layer(&self) -> &'static str {
        "disk"
    }

    fn get<'a>(&'a self, key: &'a str, part: Part) -> BoxFuture<'a, Option<Bytes>> {
        Box::pin(async move {
            let read = tokio::time::timeout(READ_TIMEOUT, self.read(key, part)).await;
            let read =
                read.unwrap_or_else(|_| Err(anyhow!("a read took more than {READ_TIMEOUT:?}")));
            read.inspect_err(|error| self.shared.errors.report(error))
                .ok()?
        })
    }

    fn put<'a>(&'a self, key: &'a str, part: Part, record: Bytes) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            drop(
                self.change(Change::Put {
                    key: key.into(),
                    part,
                    record,
                })
                .await,
            )
        })
    }

    fn remove<'a>(&'a self, key: &'a str) -> BoxFuture<'a, ()> {
        Box::pin(async move { drop(self.change(Change::Remove { key: key.into() }).await) })
    }

    fn purge<'a>(&'a self, prefix: &'a str) -> BoxFuture<'a, anyhow::Result<u64>> {
        Box::pin(self.change(Change::Purge {
            prefix: prefix.into(),
        }))
    }

    fn pin<'a>(&'a self, keys: &'a [Arc<str>]) -> BoxFuture<'a, anyhow::Result<u64>> {
        Box::pin(self.change(Change::Pin { keys: keys.into() }))
    }

    fn unpin<'a>(&'a self, prefix: &'a str) -> BoxFuture<'a, anyhow::Result<u64>> {
        Box::pin(self.change(Change::Unpin {
            prefix: prefix.into(),
        }))
    }

    fn health(&self) -> Health {
        Health {
            up: self.shared.up.load(Relaxed),
            bytes: self.shared.bytes.load(Relaxed),
            errors: self.shared.errors.count(),
        }
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.shared.closing.store(true, Relaxed);
    }
}

impl Shared {
    fn read(&self, key: &str, part: Part) -> anyhow::Result<Option<Bytes>> {
        let readers = self.readers.read();
        let Some(idle) = readers.as_ref() else {
            return Ok(None);
        };
        let connection = idle.lock().pop();
        let connection = connection.map_or_else(|| table::connect(self.file.path()), Ok)?;
        let row = table::get(&connection, key, part);
        idle.lock().push(connection);

        let Some(row) = row? else { return Ok(None) };
        anyhow::ensure!(
            row.is_whole(),
            "a record fails its checksum and will be fetched again"
        );
        let mut uses = self.uses.lock();
        if uses.len() < MAX_USES {
            uses.push(row.id);
        }
        Ok(Some(row.body.into()))
    }
}

/// Waits for a thread when dropped, so that what was queued is on disk by then.
struct Joined(Option<JoinHandle<()>>);

impl Drop for Joined {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
}
