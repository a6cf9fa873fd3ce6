//! One route's view of the cache.

use std::sync::Arc;

use http::HeaderMap;
use prometheus::IntCounter;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Cache;
use super::credentials::Credentials;
use super::key::Keys;
use super::policy::{Policy, Relay};
use super::upstream_log::UpstreamLog;
use crate::config::{Limits, Route};
use crate::runtime::Resources;
use crate::source::Upstream;

/// Finds one route's resources in the cache, or fetches them into it.
pub struct RouteCache {
    pub upstream: Arc<Upstream>,
    pub resources: Arc<Resources>,
    pub limits: Limits,
    pub(super) cache: Arc<Cache>,
    pub(super) keys: Keys,
    pub(super) policy: Policy,
    pub(super) log: UpstreamLog,
    /// A hash of the route's keys that an entry in memory depends on. It is never stored.
    pub(super) config_hash: u64,
    pub(super) counters: Counters,
}

/// The look-ups in memory, by their result.
pub(super) struct Counters {
    pub hits: IntCounter,
    pub stale: IntCounter,
    pub misses: IntCounter,
}

impl RouteCache {
    /// `validation_hash` stands for the route's keys that change how its bodies are read.
    pub fn new(
        cache: Arc<Cache>,
        route: &Route,
        upstream: Upstream,
        limits: Limits,
        relay: Relay,
        validation_hash: u64,
    ) -> Self {
        let (resources, upstream) = (cache.resources.clone(), Arc::new(upstream));
        let lookups = |result| {
            resources
                .metrics
                .cache_lookups
                .with_label_values(&["memory", result])
        };
        let rules = (
            route.default_ttl,
            route.missing_ttl,
            route.stale_if_error,
            route.cache_private,
            &route.missing_statuses,
            &route.upstream_aliases,
            (route.imagery, route.keep_format),
        );
        Self {
            config_hash: xxh3_64_with_seed(format!("{rules:?}").as_bytes(), validation_hash),
            counters: Counters {
                hits: lookups("hit"),
                stale: lookups("stale"),
                misses: lookups("miss"),
            },
            keys: Keys::new(route, upstream.clone()),
            policy: Policy::new(route, upstream.clone(), relay),
            log: UpstreamLog::new(route.path.label(), upstream.clone(), resources.clone()),
            upstream,
            resources,
            limits,
            cache,
        }
    }

    /// The credentials of a client that go upstream with its request for `target`.
    pub fn credentials<'a>(&self, headers: &'a HeaderMap, target: &str) -> Credentials<'a> {
        let credentials = Credentials::read(headers, &self.keys.without_ignored(target));
        if credentials.is_empty() || self.upstream.takes_credentials(target) {
            credentials
        } else {
            Credentials::default()
        }
    }
}
