//! What the cache asks of the layers below memory.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;

/// The two records that a store can hold under one key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Original,
    Rungs,
}

/// A layer of the cache that holds opaque records. Its faults cost hits and never fail a request,
/// so reads and writes return no error: a store logs its own trouble and counts it in [`Health`].
///
/// A key begins with the public path of its resource, so a purge by path is one by key prefix.
pub trait Store: Send + Sync {
    /// The `layer` label of the metrics.
    fn layer(&self) -> &'static str;

    /// Whether other nodes use the store too.
    fn is_shared(&self) -> bool {
        false
    }

    fn get<'a>(&'a self, key: &'a str, part: Part) -> BoxFuture<'a, Option<Bytes>>;

    /// Resolves once the record can be read back, by any node, or has been given up.
    fn put<'a>(&'a self, key: &'a str, part: Part, record: Bytes) -> BoxFuture<'a, ()>;

    /// Removes both parts.
    fn remove<'a>(&'a self, key: &'a str) -> BoxFuture<'a, ()>;

    /// Removes every key that begins with `prefix`, and says how many there were.
    fn purge<'a>(&'a self, prefix: &'a str) -> BoxFuture<'a, anyhow::Result<u64>>;

    /// Asks to be the one node that makes a record. While another node holds that right, this
    /// waits, for a bounded time. The caller then looks the record up once more, since the other
    /// node may have made it, and drops the claim after its own `put`.
    fn claim<'a>(&'a self, _key: &'a str, _part: Part) -> BoxFuture<'a, Option<Claim>> {
        Box::pin(async { None })
    }

    /// How long a record stays after it was written or renewed. `None` if until it is evicted.
    fn retention(&self) -> Option<Duration> {
        None
    }

    /// Begins the [retention](Self::retention) of `keys` anew.
    fn renew<'a>(&'a self, _keys: &'a [Arc<str>]) -> BoxFuture<'a, anyhow::Result<()>> {
        Box::pin(async { Ok(()) })
    }

    /// Keeps those of `keys` that it holds from eviction, until they are unpinned or purged. Says
    /// how many they are, which is none in a store that has no pins.
    fn pin<'a>(&'a self, _keys: &'a [Arc<str>]) -> BoxFuture<'a, anyhow::Result<u64>> {
        Box::pin(async { Ok(0) })
    }

    /// Lets every key that begins with `prefix` be evicted again, and says how many were pinned.
    fn unpin<'a>(&'a self, _prefix: &'a str) -> BoxFuture<'a, anyhow::Result<u64>> {
        Box::pin(async { Ok(0) })
    }

    /// Cheap enough to call on every scrape.
    fn health(&self) -> Health;
}

/// The right to make a record. Dropping it lets the nodes that wait go on.
pub type Claim = Box<dyn Send + Sync>;

/// The state of a store.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Health {
    /// Whether the store is in use now.
    pub up: bool,
    pub bytes: u64,
    /// Failed operations since the start.
    pub errors: u64,
}
