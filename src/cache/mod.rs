//! Freshness rules, single flight, and the stores: memory, disk and Redis.
//!
//! The cache knows no tile format. A service hands it a [`Validator`], which says whether a body is
//! valid. What is made from a body, such as its rungs, is kept with it unseen.

mod admit;
mod body;
mod control;
mod credentials;
pub mod disk;
mod entry;
mod error_log;
mod fetcher;
mod fill;
mod flight;
mod freshness;
mod key;
mod lookup;
mod memory;
mod policy;
pub mod record;
pub mod redis;
mod request;
mod rewrite;
mod route_cache;
mod seeding;
pub mod store;
mod upstream_log;
mod validator;
mod vary;

use std::sync::Arc;

use tokio_util::task::TaskTracker;

pub use self::body::Body;
pub use self::control::CacheControl;
pub use self::credentials::{Credentials, has_token};
pub use self::entry::{CacheStatus, CachedHead, Entry, Found, Original, Rewritten};
pub use self::flight::Arriving;
pub use self::lookup::Lookup;
pub use self::policy::Relay;
pub use self::request::CacheRequest;
pub use self::route_cache::RouteCache;
use self::store::Store;
pub use self::validator::{Content, Received, Validator};
use crate::runtime::Resources;

/// What all routes share, and what outlives a reload.
pub struct Cache {
    resources: Arc<Resources>,
    memory: memory::Memory,
    flights: flight::Flights,
    /// The nearest first.
    stores: Vec<Arc<dyn Store>>,
    /// Fetches and writes, which go on when their client leaves.
    tasks: TaskTracker,
    seeding: seeding::Seeding,
}

impl Cache {
    /// `memory` bounds the cached bytes.
    pub fn new(memory: u64, stores: Vec<Arc<dyn Store>>, resources: Arc<Resources>) -> Self {
        let tasks = TaskTracker::new();
        // Closed, a tracker still takes tasks, and `wait` returns whenever it has none.
        tasks.close();
        Self {
            resources,
            memory: memory::Memory::new(memory),
            flights: flight::Flights::default(),
            stores,
            tasks,
            seeding: seeding::Seeding::default(),
        }
    }

    /// Removes every key that begins with `prefix` from every layer, and says how many each held.
    pub async fn purge(&self, prefix: &str) -> Vec<(&'static str, anyhow::Result<u64>)> {
        let mut in_memory = self.forget(prefix);
        let mut counts = Vec::new();
        // The furthest first, or a miss could copy an entry back into a layer that is done.
        for store in self.stores.iter().rev() {
            counts.push((store.layer(), store.purge(prefix).await));
            in_memory += self.forget(prefix);
        }
        counts.push(("memory", Ok(in_memory)));
        counts.reverse();
        counts
    }

    /// Follows a purge that another node made, in the layers that are this node's own. Says whether
    /// all of them could.
    pub async fn follow_purge(&self, prefix: &str) -> bool {
        let mut followed = true;
        self.forget(prefix);
        for store in self.stores.iter().filter(|store| !store.is_shared()) {
            if let Err(cause) = store.purge(prefix).await {
                followed = false;
                tracing::warn!(
                    layer = store.layer(),
                    "cannot follow another node's purge: {cause:#}"
                );
            }
            self.forget(prefix);
        }
        followed
    }

    /// Empties memory of `prefix`, and keeps fetches that are under way from filling it again.
    pub fn forget(&self, prefix: &str) -> u64 {
        self.flights.void(prefix);
        self.memory.purge(prefix)
    }

    /// Counts `bytes` that were made from an original, and are kept with it.
    pub fn grow(&self, original: &Original, bytes: usize) {
        original
            .weight
            .fetch_add(bytes, std::sync::atomic::Ordering::Relaxed);
        self.memory.reweigh(&original.key);
    }

    /// Runs work that goes on when its client leaves.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        self.tasks.spawn(work)
    }

    /// Resolves once no fetch, thinning or write is under way.
    pub async fn settle(&self) {
        self.tasks.wait().await;
    }

    /// The name and the state of each layer below memory.
    pub fn health(&self) -> impl Iterator<Item = (&'static str, store::Health)> {
        self.stores
            .iter()
            .map(|store| (store.layer(), store.health()))
    }

    /// Bytes of bodies that the memory cache does not account for.
    pub fn inflight(&self) -> u64 {
        self.resources
            .budget
            .held()
            .saturating_sub(self.memory.bytes())
    }

    /// Brings the gauges up to date.
    pub fn observe(&self) {
        let metrics = &self.resources.metrics;
        let memory = store::Health {
            up: true,
            bytes: self.memory.bytes(),
            errors: 0,
        };
        for (layer, health) in self.health().chain([("memory", memory)]) {
            metrics
                .cache_bytes
                .with_label_values(&[layer])
                .set(health.bytes as i64);
            metrics
                .cache_up
                .with_label_values(&[layer])
                .set(health.up.into());
            let errors = metrics.cache_errors.with_label_values(&[layer]);
            errors.inc_by(health.errors.saturating_sub(errors.get()));
        }
        metrics.inflight_bytes.set(self.inflight() as i64);
    }
}
