//! The cache in front of tiles that a source reads for itself, to make others from.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use http::HeaderMap;

use super::{Cache, CacheRequest, Content, Credentials, Received, Relay, RouteCache, Validator};
use crate::config::Limits;
use crate::http::error::HttpError;
use crate::source::{Caching, Check, Fetcher, Upstream};

impl Cache {
    /// The entries lie below the path of the route that reads them, so a purge takes them too.
    pub fn for_sources(self: &Arc<Self>, limits: Limits) -> Caching {
        let cache = self.clone();
        Arc::new(move |route, upstream| {
            Arc::new(RouteCache::new(
                cache.clone(),
                route,
                upstream,
                limits,
                Relay::Interpreted,
                0,
            ))
        })
    }
}

impl Fetcher for RouteCache {
    fn upstream(&self) -> &Upstream {
        &self.upstream
    }

    fn get(
        self: Arc<Self>,
        target: String,
        check: Check,
    ) -> BoxFuture<'static, Result<Option<Bytes>, HttpError>> {
        Box::pin(async move {
            let wanted = CacheRequest {
                target: &target,
                request_headers: &HeaderMap::new(),
                credentials: Credentials::default(),
            };
            let found = self
                .lookup(wanted, Arc::new(Checked(check)), false)
                .await?
                .whole()
                .await?;
            Ok((!found.head().is_missing()).then(|| found.body()))
        })
    }
}

struct Checked(Check);

impl Validator for Checked {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        self.0(received.body).map(|()| Content::default())
    }
}
