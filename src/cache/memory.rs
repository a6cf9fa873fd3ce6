//! The memory cache: least recently used goes first, bounded in bytes.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use http::HeaderMap;
use lru::{DefaultHasher, LruCache};
use parking_lot::Mutex;
use smallvec::SmallVec;
use tokio::time::Instant;

use super::Entry;

const SHARDS: usize = 16;
/// Entries of one key that differ by `Vary`.
const MAX_SELECTIONS: usize = 8;

/// The shards share one budget, so that a large body fits as long as the whole has room.
pub struct Memory {
    shards: [Mutex<LruCache<Arc<str>, Slot>>; SHARDS],
    hasher: DefaultHasher,
    bytes: AtomicU64,
    budget: u64,
}

struct Slot {
    /// The newest first.
    entries: SmallVec<[Arc<Entry>; 1]>,
    weight: u64,
    used: Instant,
}

impl Memory {
    pub fn new(budget: u64) -> Self {
        Self {
            shards: std::array::from_fn(|_| Mutex::new(LruCache::unbounded())),
            hasher: DefaultHasher::default(),
            bytes: AtomicU64::new(0),
            budget,
        }
    }

    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    pub fn get(&self, key: &str, request_headers: &HeaderMap, now: Instant) -> Option<Arc<Entry>> {
        let mut shard = self.shard(key).lock();
        let slot = shard.get_mut(key)?;
        slot.used = now;
        slot.entries
            .iter()
            .find(|entry| entry.head.selection.matches(request_headers))
            .cloned()
    }

    /// Puts `entry` in place of those that `request_headers` selects, unless `wanted` has become false.
    /// That is tested under the lock, so a purge that first makes it false cannot be overtaken.
    pub fn insert(
        &self,
        entry: Arc<Entry>,
        request_headers: &HeaderMap,
        wanted: impl FnOnce() -> bool,
    ) {
        let key = entry.original.key.clone();
        let mut shard = self.shard(&key).lock();
        if !wanted() {
            return;
        }
        let slot = shard.get_or_insert_mut(key.clone(), || Slot {
            entries: SmallVec::new(),
            weight: 0,
            used: Instant::now(),
        });
        slot.entries
            .retain(|old| !old.head.selection.matches(request_headers));
        slot.entries.truncate(MAX_SELECTIONS - 1);
        slot.entries.insert(0, entry);
        drop(shard);
        self.reweigh(&key);
    }

    /// Call when an entry has grown.
    pub fn reweigh(&self, key: &str) {
        let mut shard = self.shard(key).lock();
        let Some(slot) = shard.peek_mut(key) else {
            return;
        };
        let weight = slot.entries.iter().map(|entry| entry.weight()).sum();
        self.bytes.fetch_add(weight, Relaxed);
        self.bytes
            .fetch_sub(std::mem::replace(&mut slot.weight, weight), Relaxed);
        drop(shard);
        if weight > self.budget {
            self.remove(key);
        }
        while self.bytes() > self.budget && self.evict() {}
    }

    pub fn remove(&self, key: &str) -> bool {
        let slot = self.shard(key).lock().pop(key);
        slot.map(|slot| self.bytes.fetch_sub(slot.weight, Relaxed))
            .is_some()
    }

    pub fn purge(&self, prefix: &str) -> u64 {
        let mut removed = 0;
        for shard in &self.shards {
            let keys: Vec<_> = shard
                .lock()
                .iter()
                .filter(|(key, _)| key.starts_with(prefix))
                .map(|(key, _)| key.clone())
                .collect();
            removed += keys.iter().filter(|key| self.remove(key)).count() as u64;
        }
        removed
    }

    fn evict(&self) -> bool {
        let last_use = |shard: &Mutex<LruCache<_, Slot>>| Some(shard.lock().peek_lru()?.1.used);
        let oldest = self
            .shards
            .iter()
            .filter_map(|shard| Some((last_use(shard)?, shard)))
            .min_by_key(|(used, _)| *used);
        let Some((_, shard)) = oldest else {
            return false;
        };
        let evicted = shard.lock().pop_lru();
        self.bytes
            .fetch_sub(evicted.map_or(0, |(_, slot)| slot.weight), Relaxed);
        true
    }

    fn shard(&self, key: &str) -> &Mutex<LruCache<Arc<str>, Slot>> {
        // The tables use the lowest and the highest bits.
        &self.shards[(self.hasher.hash_one(key) >> 32) as usize % SHARDS]
    }
}
