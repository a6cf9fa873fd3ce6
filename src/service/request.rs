//! A request as a service sees it, and the service's way to the cache.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};
use tokio::time::Instant;

use super::Links;
use crate::cache::{CacheRequest, Credentials, Found, Lookup, RouteCache, Validator};
use crate::config::{Limits, Tier};
use crate::http::error::{Cause, HttpError};
use crate::source::{Upstream, split_target};
use crate::tier::MissTicket;

static NO_HEADERS: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);

/// A request as a service sees it, with its way to the cache.
pub struct ServiceRequest<'a> {
    pub method: &'a Method,
    /// `path`, and `query` if there is one: what to ask the upstream for, as a rule.
    pub target: &'a str,
    /// Below the route, percent-encoded and free of dot segments. Empty, or it begins with `/`.
    pub path: &'a str,
    /// Without the key, and on terrain routes without `rung`, `held` and `of`.
    pub query: &'a str,
    /// The value of `?held=`.
    pub held: Option<u8>,
    pub headers: &'a HeaderMap,
    pub body: Bytes,
    pub tier: &'a Tier,
    pub links: Links<'a>,
    /// Whether the reply could begin before its body is whole.
    pub may_stream: bool,
    /// See [`crate::http::headers::is_plain`].
    pub is_plain: bool,
    pub route_cache: &'a Arc<RouteCache>,
    /// Holds a miss back while its client has its share of memory in use.
    pub ticket: &'a MissTicket<'a>,
    pub now: Instant,
}

impl ServiceRequest<'_> {
    /// A resource from any layer of the cache, or from the upstream. One that is missing gives a
    /// 404 [`HttpError`]. `validator` is called only if memory has no fresh copy.
    pub async fn get<R: Validator>(
        &self,
        target: &str,
        validator: impl FnOnce() -> R,
    ) -> Result<Found, HttpError> {
        self.present(self.find(target, validator).await?)
    }

    /// Like [`Self::get`], but one that [is missing](crate::cache::CachedHead::is_missing) is found too.
    pub async fn find<R: Validator>(
        &self,
        target: &str,
        validator: impl FnOnce() -> R,
    ) -> Result<Found, HttpError> {
        match self.route_cache.hit(self.cache_request(target), self.now) {
            Some(found) => Ok(found),
            None => {
                Box::pin(async { self.open(target, validator(), false).await?.whole().await }).await
            }
        }
    }

    /// What [`Self::get`] would give, if memory has it fresh. For a service whose reader takes
    /// another look-up to make, which a hit can then skip.
    pub fn hit(&self, target: &str) -> Option<Result<Found, HttpError>> {
        Some(self.present(self.route_cache.hit(self.cache_request(target), self.now)?))
    }

    /// What [`Self::find`] would give, if memory has it fresh. It counts as no look-up.
    pub fn peek(&self, target: &str) -> Option<Found> {
        self.route_cache.peek(self.cache_request(target), self.now)
    }

    /// Like [`Self::find`], but with `streaming` a slow body is given while it arrives.
    pub async fn open(
        &self,
        target: &str,
        validator: impl Validator,
        streaming: bool,
    ) -> Result<Lookup, HttpError> {
        if let Some(found) = self.route_cache.hit(self.cache_request(target), self.now) {
            return Ok(Lookup::Found(found));
        }
        self.ticket.wait().await;
        self.route_cache
            .lookup(self.cache_request(target), Arc::new(validator), streaming)
            .await
    }

    /// Turns the upstream's word that nothing is there into a 404.
    pub fn present(&self, found: Found) -> Result<Found, HttpError> {
        if !found.head().is_missing() {
            return Ok(found);
        }
        let lifetime = found.head().freshness.remaining(self.now);
        Err(HttpError::new(
            StatusCode::NOT_FOUND,
            Cause::Missing(lifetime),
            "the upstream has nothing at this path",
        ))
    }

    /// Refuses a tile that is deeper than the tier's `max_level`.
    pub fn check_level(&self, level: impl Into<i64>) -> Result<(), HttpError> {
        match self.tier.max_level {
            Some(max_level) if level.into() > max_level.into() => {
                Err(HttpError::above_level(max_level))
            }
            _ => Ok(()),
        }
    }

    pub fn upstream(&self) -> &Upstream {
        &self.route_cache.upstream
    }

    pub fn limits(&self) -> &Limits {
        &self.route_cache.limits
    }

    /// None of the client's headers go upstream but its credentials.
    fn cache_request<'a>(&'a self, target: &'a str) -> CacheRequest<'a> {
        CacheRequest {
            target,
            request_headers: &NO_HEADERS,
            // A token in the query makes even a plain request's `Referer` a credential.
            credentials: match self.is_plain && split_target(target).1.is_empty() {
                true => Credentials::default(),
                false => self.route_cache.credentials(self.headers, target),
            },
        }
    }
}

/// The decoded value of the first parameter of `query` that has this name.
pub fn parameter<'a>(query: &'a str, name: &str) -> Option<Cow<'a, str>> {
    url::form_urlencoded::parse(query.as_bytes())
        .find(|(found, _)| found == name)
        .map(|(_, value)| value)
}
