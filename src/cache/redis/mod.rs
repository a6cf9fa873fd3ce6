//! The layer that a fleet shares: records, claims, purges and quotas in one Redis or a Cluster.

mod breaker;
mod claim;
mod keys;
mod link;
mod purge;
mod quota;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use anyhow::anyhow;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use redis::{ConnectionInfo, IntoConnectionInfo, cmd};
use tokio::sync::{Mutex, Semaphore, mpsc};
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use self::breaker::{Breaker, Lane};
use self::link::{Dialer, Link};
use self::purge::Follower;
pub use self::purge::Purges;
pub use self::quota::Usage;
use super::store::{Claim, Health, Part, Store};

/// How long a record stays after it was last written. Freshness is the cache's business; this only
/// lets a `volatile-*` policy evict, and clears away what no node asks for any more.
const RECORD_SECONDS: u64 = 30 * 24 * 3600;
/// Records on their way to Redis. More are given up.
const WRITE_BYTES: usize = 64 << 20;
/// How often the log of purges is read, which also shows that Redis is alive.
const POLL: Duration = Duration::from_millis(200);
const MEASURE: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LAST_RETRY: Duration = Duration::from_secs(4);

/// The layer that a fleet shares.
pub struct Redis {
    breaker: Arc<Breaker>,
    /// Marks this node's own entries in the log of purges.
    node: u64,
    purges: Mutex<mpsc::Receiver<Purges>>,
    writes: Semaphore,
    bytes: Arc<AtomicU64>,
    _keeper: AbortOnDropHandle<()>,
}

impl Redis {
    /// Starts to connect, in the background. Must be called inside a runtime. Purges are followed
    /// from `position` in their log, or else from now on.
    pub fn open(url: &str, position: Option<String>) -> anyhow::Result<Arc<Self>> {
        let address = parse(url)?;
        let breaker = Arc::new(Breaker::new(format!("Redis at {}", address.addr())));
        let node = fastrand::u64(..);
        let (follower, purges) = Follower::new(node, position);
        let bytes = Arc::<AtomicU64>::default();
        let keeper = tokio::spawn(keep_connected(
            Dialer::new(address),
            breaker.clone(),
            follower,
            bytes.clone(),
        ));
        let writes = Semaphore::new(WRITE_BYTES);
        Ok(Arc::new(Self {
            breaker,
            node,
            purges: purges.into(),
            writes,
            bytes,
            _keeper: AbortOnDropHandle::new(keeper),
        }))
    }

    /// Says whether [`Redis::open`] would accept `url`, without connecting.
    pub fn check(url: &str) -> anyhow::Result<()> {
        parse(url).map(drop)
    }

    /// The next stretch of the log of purges, which may be empty. It is given to one caller only.
    pub async fn purges(&self) -> Option<Purges> {
        self.purges.lock().await.recv().await
    }

    /// Adds what this node has sent to each client's fleet-wide clock, and says how far ahead of
    /// now each clock then stands. `None` when Redis is away.
    pub async fn settle(&self, usage: &[Usage]) -> Option<Vec<Duration>> {
        quota::settle(&self.breaker, usage).await
    }
}

impl Store for Redis {
    fn layer(&self) -> &'static str {
        "redis"
    }

    fn is_shared(&self) -> bool {
        true
    }

    fn get<'a>(&'a self, key: &'a str, part: Part) -> BoxFuture<'a, Option<Bytes>> {
        Box::pin(async move {
            let record: Option<Vec<u8>> = self
                .breaker
                .query(
                    Lane::Quick,
                    cmd("HGET").arg(keys::record(key)).arg(keys::field(part)),
                )
                .await
                .ok()?;
            record.map(Bytes::from)
        })
    }

    fn put<'a>(&'a self, key: &'a str, part: Part, record: Bytes) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let Ok(_room) = self
                .writes
                .try_acquire_many(record.len().min(WRITE_BYTES) as u32)
            else {
                return self.breaker.errors.report(&anyhow!(
                    "records arrive faster than Redis takes them, so some are not kept"
                ));
            };
            let key = keys::record(key);
            let write = |mut link: Link| async move {
                let mut both = redis::pipe();
                both.atomic()
                    .cmd("HSET")
                    .arg(&key)
                    .arg(keys::field(part))
                    .arg(&record[..]);
                both.cmd("EXPIRE")
                    .arg(&key)
                    .arg(RECORD_SECONDS)
                    .exec_async(&mut link)
                    .await
            };
            let _ = self.breaker.run(Lane::Bulk, write).await;
        })
    }

    fn remove<'a>(&'a self, key: &'a str) -> BoxFuture<'a, ()> {
        Box::pin(async move { drop(purge::remove(&self.breaker, self.node, key).await) })
    }

    fn purge<'a>(&'a self, prefix: &'a str) -> BoxFuture<'a, anyhow::Result<u64>> {
        Box::pin(purge::purge(&self.breaker, self.node, prefix))
    }

    fn claim<'a>(&'a self, key: &'a str, part: Part) -> BoxFuture<'a, Option<Claim>> {
        Box::pin(claim::claim(&self.breaker, keys::claim(key, part)))
    }

    fn retention(&self) -> Option<Duration> {
        Some(Duration::from_secs(RECORD_SECONDS))
    }

    fn renew<'a>(&'a self, keys: &'a [Arc<str>]) -> BoxFuture<'a, anyhow::Result<()>> {
        Box::pin(async move {
            for key in keys {
                let mut expire = cmd("EXPIRE");
                expire.arg(keys::record(key)).arg(RECORD_SECONDS);
                self.breaker.query::<()>(Lane::Bulk, &expire).await?;
            }
            Ok(())
        })
    }

    fn health(&self) -> Health {
        let up = self.breaker.is_up();
        Health {
            up,
            bytes: if up { self.bytes.load(Relaxed) } else { 0 },
            errors: self.breaker.errors.count(),
        }
    }
}

/// The error leaves the URL out, since it may hold a password.
fn parse(url: &str) -> anyhow::Result<ConnectionInfo> {
    url.trim().into_connection_info().map_err(|_| {
        anyhow!(
            "`redis` is not a Redis URL; write redis://[[USER]:PASSWORD@]HOST[:PORT][/DB], rediss://... for TLS, \
             or redis+unix:///PATH, with any punctuation in the password percent-encoded"
        )
    })
}

/// Connects, watches the connection, and connects again when the breaker has given it up.
async fn keep_connected(
    mut dialer: Dialer,
    breaker: Arc<Breaker>,
    mut follower: Follower,
    bytes: Arc<AtomicU64>,
) {
    let mut retry = FIRST_RETRY;
    loop {
        let started = Instant::now();
        if breaker.connect(&mut dialer).await {
            let mut next_measure = started;
            while breaker.is_up() {
                follower.poll(&breaker).await;
                if Instant::now() >= next_measure {
                    next_measure = Instant::now() + MEASURE;
                    // Only a gauge depends on it, and an ACL may well forbid INFO.
                    let used = breaker.run(Lane::Bulk, |link| async {
                        Ok(link.used_memory().await.unwrap_or(0))
                    });
                    bytes.store(used.await.unwrap_or(0), Relaxed);
                }
                sleep(POLL).await;
            }
        }
        // A Redis that connects and soon fails again is tried no more often than one that is gone.
        retry = if started.elapsed() > 2 * LAST_RETRY {
            FIRST_RETRY
        } else {
            LAST_RETRY.min(retry * 2)
        };
        sleep(retry.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bad_url_is_refused_without_its_password() {
        for url in [
            "http://:hunter2@host",
            "redis://:hunter2@host:port",
            "redis://:hunter2@host/zero",
            "hunter2",
        ] {
            assert!(
                !format!("{:?}", Redis::check(url).unwrap_err()).contains("hunter2"),
                "{url}"
            );
        }
        for url in [
            "redis://host",
            " rediss://user:p%40ss@host:6380/2 ",
            "redis://[::1]:6379",
        ] {
            Redis::check(url).unwrap();
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_silent_redis_holds_no_request_up() {
        let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let redis = Redis::open(
            &format!("redis://:hunter2@{}", silent.local_addr().unwrap()),
            None,
        )
        .unwrap();
        sleep(Duration::from_secs(10)).await;

        let started = Instant::now();
        redis.put("/a", Part::Original, "tile".into()).await;
        assert_eq!(redis.get("/a", Part::Original).await, None);
        assert!(redis.claim("/a", Part::Original).await.is_none());
        assert_eq!(
            redis
                .settle(&[Usage {
                    client: 1,
                    bytes: 1,
                    rate: 1.0
                }])
                .await,
            None
        );
        let refusal = format!("{:#}", redis.purge("/").await.unwrap_err());
        assert!(
            refusal.contains("out of reach") && !refusal.contains("hunter2"),
            "{refusal}"
        );
        assert_eq!(started.elapsed(), Duration::ZERO);
        assert!(matches!(
            redis.health(),
            Health {
                up: false,
                errors: 1..,
                ..
            }
        ));
    }
}
