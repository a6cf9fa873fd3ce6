//! A request as a service sees it, and the service's way to the cache.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode};
use tokio::time::Instant;

use super::Links;
use crate::cache::{Found, Lookup, Origin, Reader, Want};
use crate::config::{Limits, Tier};
use crate::http::error::{Cause, Failure};
use crate::source::Upstream;
use crate::tier::MissTicket;

static NO_HEADERS: LazyLock<HeaderMap> = LazyLock::new(HeaderMap::new);

pub struct Ask<'a> {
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
    pub origin: &'a Arc<Origin>,
    /// Holds a miss back while its client has its share of memory in use.
    pub ticket: &'a MissTicket<'a>,
    pub now: Instant,
}

impl Ask<'_> {
    /// A resource from any layer of the cache, or from the upstream. One that is missing gives a
    /// 404 [`Failure`]. `reader` is called only if memory has no fresh copy.
    pub async fn get<R: Reader>(
        &self,
        target: &str,
        reader: impl FnOnce() -> R,
    ) -> Result<Found, Failure> {
        self.present(self.find(target, reader).await?)
    }

    /// Like [`Self::get`], but one that [is missing](crate::cache::Head::is_missing) is found too.
    pub async fn find<R: Reader>(
        &self,
        target: &str,
        reader: impl FnOnce() -> R,
    ) -> Result<Found, Failure> {
        match self.origin.hit(self.want(target), self.now) {
            Some(found) => Ok(found),
            None => {
                Box::pin(async { self.open(target, reader(), false).await?.whole().await }).await
            }
        }
    }

    /// What [`Self::get`] would give, if memory has it fresh. For a service whose reader takes
    /// another look-up to make, which a hit can then skip.
    pub fn hit(&self, target: &str) -> Option<Result<Found, Failure>> {
        Some(self.present(self.origin.hit(self.want(target), self.now)?))
    }

    /// What [`Self::find`] would give, if memory has it fresh. It counts as no look-up.
    pub fn peek(&self, target: &str) -> Option<Found> {
        self.origin.peek(self.want(target), self.now)
    }

    /// Like [`Self::find`], but with `streaming` a slow body is given while it arrives.
    pub async fn open(
        &self,
        target: &str,
        reader: impl Reader,
        streaming: bool,
    ) -> Result<Lookup, Failure> {
        if let Some(found) = self.origin.hit(self.want(target), self.now) {
            return Ok(Lookup::Found(found));
        }
        self.ticket.wait().await;
        self.origin
            .lookup(self.want(target), Arc::new(reader), streaming)
            .await
    }

    /// Turns the upstream's word that nothing is there into a 404.
    pub fn present(&self, found: Found) -> Result<Found, Failure> {
        if !found.head().is_missing() {
            return Ok(found);
        }
        let lifetime = found.head().freshness.remaining(self.now);
        Err(Failure::new(
            StatusCode::NOT_FOUND,
            Cause::Missing(lifetime),
            "the upstream has nothing at this path",
        ))
    }

    /// Refuses a tile that is deeper than the tier's `max_level`.
    pub fn check_level(&self, level: impl Into<i64>) -> Result<(), Failure> {
        match self.tier.max_level {
            Some(max_level) if level.into() > max_level.into() => {
                Err(Failure::above_level(max_level))
            }
            _ => Ok(()),
        }
    }

    pub fn upstream(&self) -> &Upstream {
        &self.origin.upstream
    }

    pub fn limits(&self) -> &Limits {
        &self.origin.limits
    }

    /// None of the client's headers go upstream but its credentials.
    fn want<'a>(&'a self, target: &'a str) -> Want<'a> {
        Want {
            target,
            asked: &NO_HEADERS,
            credentials: self.origin.credentials(self.headers, target),
        }
    }
}

/// The decoded value of the first parameter of `query` that has this name.
pub fn parameter<'a>(query: &'a str, name: &str) -> Option<Cow<'a, str>> {
    url::form_urlencoded::parse(query.as_bytes())
        .find(|(found, _)| found == name)
        .map(|(_, value)| value)
}
