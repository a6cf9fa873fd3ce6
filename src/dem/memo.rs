//! What has been fetched, opened or decoded, within one budget for all sources. Threads that want
//! the same thing make it once.

use std::any::Any;
use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock, OnceLock, Weak};

use lru::LruCache;
use parking_lot::Mutex;

use super::{Error, turn};

/// The bytes that all sources keep together.
const BUDGET: usize = 192 << 20;
/// What an entry takes beside its value.
const OVERHEAD: usize = 256;

static SHARED: LazyLock<Arc<Pool>> = LazyLock::new(|| Pool::new(BUDGET));

type Anything = dyn Any + Send + Sync;
type Slot = Arc<OnceLock<Result<Arc<Anything>, Error>>>;
/// An owner, and its own three numbers.
type Key = (u64, [i64; 3]);

/// Values that share a budget. The least recently used go first.
pub struct Pool {
    held: Mutex<Held>,
    budget: usize,
}

struct Held {
    slots: LruCache<Key, (Slot, usize)>,
    /// The keys of `slots` in order, which puts each owner's together.
    keys: BTreeSet<Key>,
    bytes: usize,
}

/// One owner's part of a [`Pool`].
pub struct Memo {
    pool: Arc<Pool>,
    owner: u64,
}

impl Pool {
    pub fn new(budget: usize) -> Arc<Self> {
        Arc::new(Self {
            held: Mutex::new(Held {
                slots: LruCache::unbounded(),
                keys: BTreeSet::new(),
                bytes: 0,
            }),
            budget,
        })
    }

    /// Counts `bytes` for a slot that has been filled, and makes room for them.
    fn weigh(&self, key: Key, slot: &Slot, bytes: usize) {
        let mut evicted = Vec::new();
        let held = &mut *self.held.lock();
        if let Some((_, weight)) = held
            .slots
            .get_mut(&key)
            .filter(|(kept, _)| Arc::ptr_eq(kept, slot))
        {
            *weight += bytes;
            held.bytes += bytes;
        }
        while held.bytes > self.budget
            && held.slots.len() > 1
            && let Some((key, (slot, freed))) = held.slots.pop_lru()
        {
            held.keys.remove(&key);
            held.bytes -= freed;
            evicted.push(slot);
        }
    }
}

impl Default for Memo {
    fn default() -> Self {
        Self::within(SHARED.clone())
    }
}

impl Memo {
    pub fn within(pool: Arc<Pool>) -> Self {
        static OWNERS: AtomicU64 = AtomicU64::new(0);
        Self {
            pool,
            owner: OWNERS.fetch_add(1, Ordering::Relaxed),
        }
    }

    /// The value for `key`, which `make` gives with its size in bytes. Damage is remembered like a
    /// value; a failure to read is not.
    pub fn get<T: Any + Send + Sync>(
        &self,
        key: [i64; 3],
        make: impl FnOnce() -> Result<(T, usize), Error>,
    ) -> Result<Arc<T>, Error> {
        let mut is_new = false;
        let slot = {
            let mut held = self.pool.held.lock();
            let empty = || {
                is_new = true;
                (Slot::default(), 0)
            };
            let slot = held.slots.get_or_insert((self.owner, key), empty).0.clone();
            if is_new {
                held.keys.insert((self.owner, key));
            }
            slot
        };
        let mut made = None;
        let fill = || {
            slot.get_or_init(|| {
                made = Some(0);
                let (value, bytes) = make()?;
                made = Some(bytes);
                Ok(Arc::new(value))
            })
        };
        let value = match slot.get() {
            Some(value) => value,
            None if is_new => fill(),
            None => turn::waiting(fill),
        };
        match (made, value) {
            (Some(_), Err(Error::Io(_))) => self.forget(key),
            (Some(bytes), _) => self.pool.weigh((self.owner, key), &slot, bytes + OVERHEAD),
            (None, _) => {}
        }
        value
            .clone()?
            .downcast()
            .map_err(|_| Error::damaged("two kinds of value are kept under one key"))
    }

    pub fn forget(&self, key: [i64; 3]) {
        self.forget_between(key, key);
    }

    /// Frees the values whose keys begin with a number below `first`.
    pub fn forget_below(&self, first: i64) {
        self.forget_between([i64::MIN; 3], [first - 1, i64::MAX, i64::MAX]);
    }

    fn forget_between(&self, first: [i64; 3], last: [i64; 3]) {
        // A value may have a memo of its own, so it is dropped after the lock.
        let mut forgotten = Vec::new();
        let held = &mut *self.pool.held.lock();
        for key in held
            .keys
            .extract_if((self.owner, first)..=(self.owner, last), |_| true)
        {
            if let Some((slot, bytes)) = held.slots.pop(&key) {
                held.bytes -= bytes;
                forgotten.push(slot);
            }
        }
    }
}

impl Drop for Memo {
    fn drop(&mut self) {
        self.forget_between([i64::MIN; 3], [i64::MAX; 3]);
    }
}

/// The value that is in use under `key`, or else a new one. This way routes on one source share it.
pub fn in_use<T: Any + Send + Sync>(
    key: String,
    open: impl FnOnce() -> Result<Arc<T>, Error>,
) -> Result<Arc<T>, Error> {
    static OPEN: LazyLock<Mutex<HashMap<String, Weak<Anything>>>> = LazyLock::new(Mutex::default);
    let key = format!("{} {key}", std::any::type_name::<T>());
    let held = OPEN.lock().get(&key).and_then(Weak::upgrade);
    if let Some(value) = held.and_then(|value| value.downcast().ok()) {
        return Ok(value);
    }
    let value = open()?;
    let mut all = OPEN.lock();
    all.retain(|_, value| value.strong_count() > 0);
    all.insert(key, Arc::downgrade(&value) as _);
    Ok(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn owners_share_one_budget_and_no_values() {
        let pool = Pool::new(2500);
        let [first, second] = [(); 2].map(|()| Memo::within(pool.clone()));
        let get = |memo: &Memo, key, value: u8| *memo.get([key; 3], || Ok((value, 900))).unwrap();
        assert_eq!(
            [get(&first, 0, 1), get(&second, 0, 2), get(&first, 0, 3)],
            [1, 2, 1]
        );
        get(&first, 1, 4);
        assert_eq!([get(&first, 0, 5), get(&second, 0, 6)], [1, 6]);
    }

    #[test]
    fn what_an_owner_no_longer_needs_is_freed_at_once() {
        let pool = Pool::new(1 << 20);
        let (memo, bytes) = (Memo::within(pool.clone()), || pool.held.lock().bytes);
        for key in 0..3 {
            let inner = Memo::within(pool.clone());
            inner.get([0; 3], || Ok(((), 1000))).unwrap();
            memo.get([key; 3], || Ok((inner, 0))).unwrap();
        }
        memo.forget_below(2);
        assert_eq!(bytes(), 1000 + 2 * OVERHEAD);
        drop(memo);
        assert_eq!((bytes(), pool.held.lock().keys.len()), (0, 0));
    }

    #[test]
    fn damage_is_remembered_and_a_failure_to_read_is_not() {
        let memo = Memo::within(Pool::new(2500));
        for (key, error, is_kept) in [
            (0, Error::damaged("bad"), true),
            (1, Error::Io("away".into()), false),
        ] {
            assert!(memo.get::<u8>([key; 3], || Err(error)).is_err());
            assert_eq!(memo.get([key; 3], || Ok((1u8, 1))).is_err(), is_kept);
        }
    }
}
