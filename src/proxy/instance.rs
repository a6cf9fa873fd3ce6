//! What a process keeps through every reload: the cache, the clients' budgets and the metrics.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior, timeout};
use tokio_util::sync::CancellationToken;

use super::PrefetchQueue;
use crate::cache::Cache;
use crate::cache::disk::{Bookmark, Disk};
use crate::cache::redis::{Redis, Usage};
use crate::cache::store::Store;
use crate::config::Config;
use crate::http::error::{Cause, HttpError};
use crate::runtime::metrics::Metrics;
use crate::runtime::pool::Pool;
use crate::runtime::{Budget, Resources};
use crate::tier::ClientTable;

/// How often a node tells the fleet what it has sent.
const REPORT_INTERVAL: Duration = Duration::from_millis(100);

/// What a process keeps through every reload.
pub struct Instance {
    pub cache: Arc<Cache>,
    pub clients: ClientTable,
    pub resources: Arc<Resources>,
    pub(super) prefetch: PrefetchQueue,
    redis: Option<Arc<Redis>>,
    /// Set where a disk cache follows the purges of a fleet.
    bookmark: Option<Bookmark>,
    /// Cancelled once the purges that were made while the node was stopped have been followed.
    behind: CancellationToken,
}

impl Instance {
    /// Opens the stores. Call it inside a runtime.
    pub fn open(config: &Config) -> anyhow::Result<Arc<Self>> {
        let disk = config
            .cache
            .disk
            .as_ref()
            .map(|disk| Disk::open(&disk.path, disk.size.0))
            .transpose()?;
        let url = config.cache.redis.as_deref();
        let bookmark = url
            .and(config.cache.disk.as_ref())
            .map(|disk| Bookmark::of(&disk.path));
        let position = bookmark.as_ref().and_then(Bookmark::read);
        let redis = url.map(|url| Redis::open(url, position)).transpose()?;
        let mut stores: Vec<Arc<dyn Store>> = Vec::new();
        stores.extend(disk.map(|disk| Arc::new(disk) as _));
        stores.extend(redis.clone().map(|redis| redis as _));
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self::new(config, cores, stores, redis, bookmark)
    }

    /// Refuses the stores that [`Self::open`] would refuse, and changes none.
    pub fn check(config: &Config) -> anyhow::Result<()> {
        config
            .cache
            .disk
            .iter()
            .try_for_each(|disk| Disk::check(&disk.path))?;
        config
            .cache
            .redis
            .iter()
            .try_for_each(|url| Redis::check(url))
    }

    /// A node with memory alone, which leaves the stores untouched.
    pub fn without_stores(config: &Config, threads: usize) -> anyhow::Result<Arc<Self>> {
        Self::new(config, threads, Vec::new(), None, None)
    }

    fn new(
        config: &Config,
        threads: usize,
        stores: Vec<Arc<dyn Store>>,
        redis: Option<Arc<Redis>>,
        bookmark: Option<Bookmark>,
    ) -> anyhow::Result<Arc<Self>> {
        let (memory, limits) = (config.cache.memory.0, &config.limits);
        let resources = Arc::new(Resources {
            pool: Pool::new(threads, limits.thinning_queue)?,
            budget: Budget::new(memory, limits.inflight.0),
            metrics: Metrics::new(),
        });
        let cache = Cache::new(memory, stores, resources.clone());
        Ok(Arc::new(Self {
            cache: cache.into(),
            clients: ClientTable::new(limits.clients, redis.is_some()),
            prefetch: PrefetchQueue::new(),
            resources,
            redis,
            bookmark,
            behind: CancellationToken::new(),
        }))
    }

    /// Keeps step with the other nodes. Never returns.
    pub async fn follow_fleet(&self) {
        if let Some(redis) = &self.redis {
            tokio::join!(self.follow_purges(redis), self.share_budgets(redis));
        }
        std::future::pending().await
    }

    /// Waits until the disk cache has followed the purges that it missed, while
    /// [`Self::follow_fleet`] runs. Says whether that took less than `max_wait`.
    pub async fn catch_up(&self, max_wait: Duration) -> bool {
        self.bookmark.is_none() || timeout(max_wait, self.behind.cancelled()).await.is_ok()
    }

    async fn follow_purges(&self, redis: &Redis) {
        let (mut bookmark, mut saved) = (self.bookmark.clone(), String::new());
        while let Some(purges) = redis.purges().await {
            for prefix in &purges.prefixes {
                if !self.cache.follow_purge(prefix).await {
                    // The bookmark stays before this purge, so that the next start repeats it.
                    bookmark = None;
                }
            }
            if let Some(bookmark) = bookmark.clone().filter(|_| saved != purges.position) {
                saved.clone_from(&purges.position);
                let write = tokio::task::spawn_blocking(move || bookmark.write(&purges.position));
                if let Ok(Err(cause)) = write.await {
                    tracing::warn!(%cause, "cannot note beside the disk cache which purges it has followed");
                }
            }
            if purges.is_last {
                self.behind.cancel();
            }
        }
    }

    /// Each node sends first and reports after, so no reply waits for Redis. A client that took
    /// more than its rate from the fleet is held back on every node until that is paid off.
    async fn share_budgets(&self, redis: &Redis) {
        let mut ticks = tokio::time::interval(REPORT_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let now = ticks.tick().await.max(Instant::now());
            let mut clients = self.clients.take_unreported();
            clients.sort_unstable_by_key(|client| client.id.0);
            clients.dedup_by_key(|client| client.id);
            let mut usage = Vec::new();
            clients.retain(|client| {
                let (bytes, rate) = client.take_unreported();
                usage.extend((bytes > 0).then_some(Usage {
                    client: client.id.0,
                    bytes,
                    rate,
                }));
                bytes > 0
            });
            if usage.is_empty() {
                continue;
            }
            for (client, ahead) in clients
                .iter()
                .zip(redis.settle(&usage).await.unwrap_or_default())
            {
                // Redis books the bytes from now on, while they went out over the last interval.
                client.owe_until(now + ahead.saturating_sub(REPORT_INTERVAL));
            }
        }
    }

    pub fn count_failure(&self, failure: &HttpError) {
        if let Cause::Limit(limit) = failure.cause {
            self.count_refusal(limit);
        }
    }

    pub fn count_refusal(&self, limit: &str) {
        self.resources
            .metrics
            .refusals
            .with_label_values(&[limit])
            .inc();
    }

    /// The metrics, in the text format.
    pub fn report(&self) -> String {
        self.cache.observe();
        self.resources
            .metrics
            .thinning_queue
            .set(self.resources.pool.waiting() as i64);
        self.resources
            .metrics
            .active_clients
            .set(self.clients.active(Instant::now()) as i64);
        self.resources.metrics.encode()
    }
}
