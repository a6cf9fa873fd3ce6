//! Decoded blocks, bounded in bytes. Threads that want the same block decode it once.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use lru::LruCache;
use parking_lot::Mutex;

use super::{Error, Patch};

/// What an entry takes beside its heights.
const OVERHEAD: usize = 256;

/// A file that is cut short has thousands of damaged blocks, and a few say it all.
const MAX_REPORTS: usize = 5;

/// A layer, and a block's column and row.
type Key = (usize, [i64; 2]);
type Slot = Arc<OnceLock<Result<Arc<Patch>, Error>>>;

pub struct BlockCache {
    held: Mutex<Held>,
    budget: usize,
    reports: AtomicUsize,
}

struct Held {
    slots: LruCache<Key, (Slot, usize)>,
    bytes: usize,
}

impl BlockCache {
    pub fn new(budget: usize) -> Self {
        Self {
            held: Mutex::new(Held {
                slots: LruCache::unbounded(),
                bytes: 0,
            }),
            budget,
            reports: AtomicUsize::new(0),
        }
    }

    /// The block of so many `cells`. Damage is remembered like heights; a failure to read is not.
    pub fn get(
        &self,
        key: Key,
        cells: usize,
        read: impl FnOnce() -> Result<Patch, Error>,
    ) -> Result<Arc<Patch>, Error> {
        let slot = self.slot(key, cells * size_of::<f32>() + OVERHEAD);
        let block = slot.get_or_init(|| read().map(Arc::new)).clone();
        if let Err(Error::Io(_)) = block {
            let mut held = self.held.lock();
            held.bytes -= held.slots.pop(&key).map_or(0, |(_, bytes)| bytes);
        }
        block
    }

    /// Logs a block that could not be read, which coarse tiles would otherwise hide.
    pub fn report(&self, error: &Error) {
        if self.reports.fetch_add(1, Ordering::Relaxed) < MAX_REPORTS {
            tracing::warn!("{error}");
        }
    }

    fn slot(&self, key: Key, bytes: usize) -> Slot {
        let mut held = self.held.lock();
        if let Some((slot, _)) = held.slots.get(&key) {
            return slot.clone();
        }
        held.bytes += bytes;
        while held.bytes > self.budget
            && let Some((_, (_, freed))) = held.slots.pop_lru()
        {
            held.bytes -= freed;
        }
        let slot = Slot::default();
        held.slots.push(key, (slot.clone(), bytes));
        slot
    }
}
