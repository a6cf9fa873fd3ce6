//! Fetching and thinning the children of a thinned tile before the client asks for them.

use std::num::NonZeroUsize;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use http::header::{ACCEPT, ACCEPT_ENCODING, COOKIE, HOST, ORIGIN};
use http::{HeaderMap, HeaderValue, Request};
use http_body_util::Empty;
use lru::LruCache;
use parking_lot::Mutex;
use tokio::sync::Notify;
use xxhash_rust::xxh3::xxh3_64;

use super::{Peer, Proxy, RequestContext};
use crate::cache::Credentials;
use crate::config::COARSEST;
use crate::service;

/// When more wait than this, the oldest are dropped: the client has passed them by.
const MOST_WAITING: NonZeroUsize = NonZeroUsize::new(256).unwrap();
const MOST_REMEMBERED: NonZeroUsize = NonZeroUsize::new(4096).unwrap();
const MOST_AT_ONCE: usize = 2;
/// Any other parameter could be a credential.
const HARMLESS_PARAMETERS: [&str; 2] = ["v", "extensions"];

/// The tiles that are waiting to be prefetched, each with the headers that select its rungs.
pub struct PrefetchQueue {
    waiting: Mutex<LruCache<String, HeaderMap>>,
    /// Hashes of the tiles whose children were queued of late.
    parents: Mutex<LruCache<u64, ()>>,
    added: Notify,
}

impl PrefetchQueue {
    pub fn new() -> Self {
        Self {
            waiting: LruCache::new(MOST_WAITING).into(),
            parents: LruCache::sparse(MOST_REMEMBERED).into(),
            added: Notify::new(),
        }
    }

    async fn next(&self) -> (String, HeaderMap) {
        loop {
            if let Some(newest) = self.waiting.lock().pop_mru() {
                return newest;
            }
            self.added.notified().await;
        }
    }
}

/// Queues the children of the tile that `context` asks for, unless that took any credential.
pub(super) fn children(context: &RequestContext) {
    let (address, request) = (context.address, &context.head.headers);
    let is_harmless = |pair: &str| {
        HARMLESS_PARAMETERS.contains(&pair.split_once('=').map_or(pair, |(name, _)| name))
    };
    let parameters = address.query().split('&').filter(|pair| !pair.is_empty());
    if !parameters.clone().all(is_harmless)
        || request.contains_key(COOKIE)
        || !Credentials::read(request, &address.target).is_empty()
    {
        return;
    }
    let queue = &context.metrics.instance.prefetch;
    let parent = xxh3_64([address.mount, &address.target].concat().as_bytes());
    if queue.parents.lock().put(parent, ()).is_some() {
        return;
    }
    let mut fields = HeaderMap::from_iter([(HOST, HeaderValue::from_static("localhost"))]);
    for name in [ACCEPT, ACCEPT_ENCODING] {
        // A copy, since hyper's value would keep its connection's read buffer alive.
        let value = request
            .get(&name)
            .and_then(|value| HeaderValue::from_bytes(value.as_bytes()).ok());
        fields.extend(value.map(|value| (name, value)));
    }
    if request.contains_key(ORIGIN) || request.contains_key("sec-fetch-site") {
        fields.insert("sec-fetch-site", HeaderValue::from_static("none"));
    }
    let query: String = parameters.flat_map(|pair| [pair, "&"]).collect();
    for child in service::children(address.path(), context.tier.max_level) {
        let target = format!("{}{child}?{query}rung={COARSEST}", address.mount);
        queue.waiting.lock().put(target, fields.clone());
    }
    queue.added.notify_one();
}

impl Proxy {
    /// Works through the queue, each tile with the proxy that `current` gives then. Never returns.
    pub async fn prefetch(current: impl Fn() -> Arc<Self>) {
        let instance = &current().instance.clone();
        let waiting =
            futures_util::stream::unfold((), async |()| Some((instance.prefetch.next().await, ())));
        let fetch = async |(target, fields): (String, HeaderMap)| {
            let Ok(mut request) = Request::head(target).body(Empty::<Bytes>::new()) else {
                return;
            };
            *request.headers_mut() = fields;
            let status = current().handle(request, &Peer::own()).await.status();
            let result = if status.is_success() { "ok" } else { "failed" };
            instance
                .resources
                .metrics
                .prefetches
                .with_label_values(&[result])
                .inc();
        };
        waiting.for_each_concurrent(MOST_AT_ONCE, fetch).await;
    }
}
