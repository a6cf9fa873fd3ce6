//! What the cache does for `seed`: it keeps 404s for use offline, and can be cut off from its
//! upstreams to show what it holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Cache, Entry};
use crate::http::error::HttpError;

/// The state of a cache in the process of `seed`. A server's stays at its default.
#[derive(Default)]
pub(super) struct Seeding {
    is_on: AtomicBool,
    is_cut_off: AtomicBool,
    answers: Mutex<Vec<Held>>,
}

/// An entry that answered a look-up while the cache was cut off.
pub struct Held {
    pub key: Arc<str>,
    /// How much longer it answers without the upstream. `None` if there is no end to that.
    pub time: Option<Duration>,
}

impl Cache {
    /// From now on, a 404 is stored so that it answers while the upstream is away.
    pub fn start_seeding(&self) {
        self.seeding.is_on.store(true, Relaxed);
    }

    /// From now on only the stores answer, as after a restart with no upstream.
    pub async fn cut_off(&self) {
        self.settle().await;
        self.seeding.is_cut_off.store(true, Relaxed);
        self.forget("");
    }

    pub fn is_cut_off(&self) -> bool {
        self.seeding.is_cut_off.load(Relaxed)
    }

    /// The entries that the stores have answered with since the last call.
    pub fn take_held(&self) -> Vec<Held> {
        std::mem::take(&mut self.seeding.answers.lock())
    }

    /// The layers below memory, the nearest first.
    pub fn stores(&self) -> &[Arc<dyn super::Store>] {
        &self.stores
    }
}

impl Seeding {
    pub fn is_on(&self) -> bool {
        self.is_on.load(Relaxed)
    }

    pub fn note(&self, entry: &Entry) {
        if self.is_cut_off.load(Relaxed) {
            self.answers.lock().push(Held {
                key: entry.original.key.clone(),
                time: entry.head.freshness.remaining_offline(Instant::now()),
            });
        }
    }

    /// Fails a fetch if the cache is cut off, with what the operator can do about the need for it.
    pub fn allow_fetch(&self, has_stale_copy: bool) -> Result<(), HttpError> {
        if !self.is_cut_off.load(Relaxed) {
            return Ok(());
        }
        Err(HttpError::upstream(if has_stale_copy {
            "its copy has expired and may not be served stale; give the route a long `stale_if_error`, such as \"90d\""
        } else {
            "it is not in the cache. If the area does not fit, raise the cache's size or seed less. If the reply \
             may not be kept, see the route keys `cache_private`, `default_ttl` and `missing_statuses`"
        }))
    }
}
