//! The one thread that writes: it batches changes, keeps the size bounded and repairs the file.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rusqlite::{Connection, Transaction, TransactionBehavior};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::file::Attached;
use super::{Shared, pins, table};
use crate::cache::store::Part;

/// How often the file is tidied, or tried again while it is out of use.
const TICK: Duration = Duration::from_secs(1);
/// Keys that a purge removes in one transaction, so that another process gets its turn.
const PURGE_KEYS: u32 = 512;
const MAX_LOG: u64 = 32 << 20;

pub enum Change {
    Put {
        key: String,
        part: Part,
        record: Bytes,
    },
    Remove {
        key: String,
    },
    Purge {
        prefix: String,
    },
    Pin {
        keys: Vec<Arc<str>>,
    },
    Unpin {
        prefix: String,
    },
}

impl Change {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Put { key, record, .. } => key.len() + record.len(),
            Self::Remove { key } | Self::Purge { prefix: key } | Self::Unpin { prefix: key } => {
                key.len()
            }
            Self::Pin { keys } => keys.iter().map(|key| key.len()).sum(),
        }
    }
}

pub struct Job {
    pub change: Change,
    /// Gets the number of keys purged, pinned or unpinned, or the reason for failing.
    pub done: oneshot::Sender<Result<u64, String>>,
    pub _room: OwnedSemaphorePermit,
}

pub struct Writer {
    shared: Arc<Shared>,
    attached: Option<Attached>,
    /// Set by a write that met damage. Reads never ask for a rebuild, which may lose records:
    /// a site that is cut off from its upstream writes nothing, and keeps all that it can read.
    damaged: bool,
    /// The share of the configured size that is the database's.
    budget: u64,
    /// The rest, which is the write-ahead log's.
    log: u64,
}

impl Writer {
    /// Opens the file at once, so that the first request finds it.
    pub fn new(shared: Arc<Shared>, size: u64) -> Self {
        let log = (size / 8).min(MAX_LOG);
        let mut writer = Self {
            shared,
            attached: None,
            damaged: false,
            budget: size - log,
            log,
        };
        writer.attach();
        writer
    }

    pub fn run(mut self, inbox: &Receiver<Job>) {
        let mut next_tick = Instant::now();
        let mut held = None;
        loop {
            if Instant::now() >= next_tick {
                self.tick();
                next_tick = Instant::now() + TICK;
            }
            match held.take().map_or_else(|| inbox.recv_timeout(TICK), Ok) {
                Ok(job) => held = self.work(job, inbox),
                Err(RecvTimeoutError::Timeout) => self.fold_log(0),
                Err(RecvTimeoutError::Disconnected) => return self.detach(),
            }
        }
    }

    /// Does `first` and what waits behind it. A change that counts keys goes alone, so one that
    /// ends a batch is returned.
    fn work(&mut self, first: Job, inbox: &Receiver<Job>) -> Option<Job> {
        let count = match &first.change {
            Change::Put { .. } | Change::Remove { .. } => return self.batch(first, inbox),
            Change::Purge { prefix } => self
                .in_steps(prefix, pins::unpin)
                .and_then(|_| self.in_steps(prefix, table::purge)),
            Change::Pin { keys } => self.write(|_, connection| pins::pin(connection, keys)),
            Change::Unpin { prefix } => self.in_steps(prefix, pins::unpin),
        };
        let _ = first.done.send(count);
        None
    }

    fn batch(&mut self, first: Job, inbox: &Receiver<Job>) -> Option<Job> {
        let mut bytes = first.change.bytes();
        let (mut batch, mut held) = (vec![first], None);
        while held.is_none()
            && bytes < self.step() as usize
            && let Ok(job) = inbox.try_recv()
        {
            bytes += job.change.bytes().max(table::PAGE as usize);
            match job.change {
                Change::Put { .. } | Change::Remove { .. } => batch.push(job),
                _ => held = Some(job),
            }
        }
        self.note_uses();
        let outcome = self.write(|writer, connection| {
            batch
                .iter()
                .try_for_each(|job| writer.apply(connection, &job.change))?;
            // A batch makes room for itself. A larger excess, after `size` was lowered, is `tick`'s.
            writer
                .trim(connection, 2 * bytes as u64 + writer.step())
                .map(|_| 0)
        });
        for job in batch {
            let _ = job.done.send(outcome.clone());
        }
        held
    }

    fn apply(&self, connection: &Connection, change: &Change) -> rusqlite::Result<()> {
        match change {
            // One record may not push out most of the others, nor leave its older self behind.
            Change::Put { key, part, record } if record.len() as u64 > self.budget / 4 => {
                table::remove_part(connection, key, *part)
            }
            Change::Put { key, part, record } => table::put(connection, key, *part, record),
            Change::Remove { key } => table::remove(connection, key),
            Change::Purge { .. } | Change::Pin { .. } | Change::Unpin { .. } => Ok(()),
        }
    }

    /// Repeats `step` until it finds no more keys that begin with `prefix`.
    fn in_steps(
        &mut self,
        prefix: &str,
        step: fn(&Connection, &str, u32) -> rusqlite::Result<u64>,
    ) -> Result<u64, String> {
        let mut total = 0;
        loop {
            match self.write(|_, connection| step(connection, prefix, PURGE_KEYS))? {
                0 => return Ok(total),
                keys => total += keys,
            }
        }
    }

    /// Evicts about `most` bytes at most, to come within the budget. Says whether anything went.
    fn trim(&self, connection: &Connection, most: u64) -> rusqlite::Result<bool> {
        let goal = self
            .budget
            .max(table::used_bytes(connection)?.saturating_sub(most));
        let mut evicted = false;
        while table::used_bytes(connection)? > goal && table::evict(connection)? {
            evicted = true;
        }
        Ok(table::shrink(connection, self.budget, most)? || evicted)
    }

    fn tick(&mut self) {
        if self.attached.is_some() && !self.shared.file.path().exists() {
            self.detach();
        }
        if self.attached.is_none() {
            self.rebuild_if_damaged();
            self.attach();
        }
        self.note_uses();
        let started = Instant::now();
        while self.attached.is_some()
            && started.elapsed() < TICK / 2
            && self.write(|writer, connection| writer.trim(connection, writer.step())) == Ok(true)
        {
        }
    }

    /// Moves the records that were read to the far end of the eviction order, if the disk allows.
    fn note_uses(&self) {
        let uses = std::mem::take(&mut *self.shared.uses.lock());
        if let Some(Attached { connection, .. }) = &self.attached
            && !uses.is_empty()
        {
            let _ = transact(connection, || {
                uses.iter()
                    .try_for_each(|id| table::mark_used(connection, *id))
            });
        }
    }

    /// Runs one transaction, and deals with its failure.
    fn write<T>(
        &mut self,
        body: impl FnOnce(&Self, &Connection) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        let Some(Attached { connection, .. }) = &self.attached else {
            return Err("the disk cache is out of use; the log says why".into());
        };
        match transact(connection, || {
            Ok((body(self, connection)?, table::used_bytes(connection)?))
        }) {
            Ok((value, bytes)) => {
                self.shared.bytes.store(bytes, Relaxed);
                self.fold_log(self.log);
                Ok(value)
            }
            Err(error) => {
                let reason = format!("cannot write to the disk cache: {error}");
                self.fail(anyhow::Error::new(error).context("cannot write"));
                Err(reason)
            }
        }
    }

    /// Empties a log of more than `most` bytes. SQLite's own checkpoints give way to readers, so
    /// under steady reading the log would otherwise grow without end.
    fn fold_log(&self, most: u64) {
        if let Some(attached) = &self.attached
            && self.shared.file.log_bytes() > most
            && let Err(error) = table::checkpoint(&attached.connection)
        {
            self.shared
                .errors
                .report(&anyhow::Error::new(error).context("cannot write"));
        }
    }

    fn attach(&mut self) {
        let attached = self.shared.file.attach().and_then(|attached| {
            table::prepare_writer(&attached.connection, self.log / 2)?;
            self.shared
                .bytes
                .store(table::used_bytes(&attached.connection)?, Relaxed);
            Ok(attached)
        });
        match attached {
            Ok(attached) => {
                self.attached = Some(attached);
                *self.shared.readers.write() = Some(Mutex::default());
                self.shared.up.store(true, Relaxed);
                if self.shared.errors.count() > 0 {
                    tracing::info!("{} is in use again", self.shared.errors.store());
                }
            }
            Err(error) => self.fail(error.context("serving without it")),
        }
    }

    fn detach(&mut self) {
        self.shared.up.store(false, Relaxed);
        self.shared.bytes.store(0, Relaxed);
        *self.shared.readers.write() = None;
        self.shared.uses.lock().clear();
        self.attached = None;
    }

    fn fail(&mut self, error: anyhow::Error) {
        self.shared.errors.report(&error);
        if error.downcast_ref().is_some_and(table::is_damage) {
            self.damaged = true;
            self.detach();
        }
    }

    /// After a failure the file is opened as it is, since another process may have repaired it, and
    /// the next write that meets the damage asks again.
    fn rebuild_if_damaged(&mut self) {
        if std::mem::take(&mut self.damaged) {
            match self.shared.file.rebuild(&self.shared.closing) {
                Ok(kept) => tracing::warn!(
                    "{} was damaged and has been rebuilt, with {kept} records",
                    self.shared.errors.store()
                ),
                Err(error) => self.shared.errors.report(&error),
            }
        }
    }

    /// The bytes of one transaction: few enough for the log to stay within its share.
    fn step(&self) -> u64 {
        self.log / 4
    }
}

/// Takes the write lock first: SQLite does not wait for it in the middle of a transaction.
fn transact<T>(
    connection: &Connection,
    body: impl FnOnce() -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    let transaction = Transaction::new_unchecked(connection, TransactionBehavior::Immediate)?;
    let value = body()?;
    transaction.commit()?;
    Ok(value)
}
