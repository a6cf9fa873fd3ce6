//! A flight's request to the upstream, and what it makes of the reply.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use http::header::{
    ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_LENGTH, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH,
    IF_RANGE, LAST_MODIFIED, RANGE, SET_COOKIE, WWW_AUTHENTICATE,
};
use http::{HeaderValue, Method, StatusCode};
use tokio::time::Instant;
use xxhash_rust::xxh3::xxh3_64;

use super::Fill;
use crate::cache::admit::FetchedBody;
use crate::cache::flight::ResponseHead;
use crate::cache::freshness::ReplyClass;
use crate::cache::{CacheStatus, Entry, Found};
use crate::http::error::HttpError;
use crate::http::{coding, headers};
use crate::runtime::decode::Limits;
use crate::source::Reply;

/// How much of an upstream's error page is read.
const ERROR_PAGE: usize = 16 << 10;

impl Fill {
    pub(super) async fn fetch(&self) -> Result<Found, HttpError> {
        self.route_cache
            .cache
            .seeding
            .allow_fetch(self.known.is_some())?;
        let started = Instant::now();
        let mut request = self.request.clone();
        let mut conditional = false;
        // A resource that is held is renewed whole. Otherwise the range is one of the plain bytes.
        if self
            .known
            .as_ref()
            .is_some_and(|known| !known.head.is_missing())
        {
            request.headers.remove(RANGE);
            request.headers.remove(IF_RANGE);
        } else if request.headers.contains_key(RANGE) {
            request
                .headers
                .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        if let Some(known) = self.known.as_ref().filter(|known| !known.head.is_missing()) {
            for (validator, condition) in
                [(ETAG, IF_NONE_MATCH), (LAST_MODIFIED, IF_MODIFIED_SINCE)]
            {
                if let Some(value) = known.head.headers.get(validator) {
                    request.headers.insert(condition, value.clone());
                    conditional = true;
                }
            }
        }
        let result = match (self.route_cache.upstream.fetch(request).await, &self.known) {
            (Ok(reply), Some(known)) if conditional && reply.status == StatusCode::NOT_MODIFIED => {
                Ok(self.refresh(known, &reply, started))
            }
            (Ok(reply), _) => self.receive(reply, started).await,
            (Err(failure), _) => Err(failure),
        };
        let summary = result.as_ref().map(|found| match found.status {
            CacheStatus::Revalidated => (StatusCode::NOT_MODIFIED, ReplyClass::Resource),
            _ => (found.head().status, found.head().class),
        });
        self.route_cache.log.count(
            self.request.path(),
            started,
            summary,
            self.sends_credentials,
        );
        result
    }

    /// RFC 9111, section 3.2.
    fn refresh(&self, known: &Entry, reply: &Reply, started: Instant) -> Found {
        let mut news = self.route_cache.policy.keep(&reply.headers);
        // These describe the body, which stays.
        for name in [CONTENT_ENCODING, ETAG, headers::TERRAIN_DETAIL] {
            news.remove(name);
        }
        let mut merged = known.head.headers.clone();
        merged.extend(news);
        let age = self.route_cache.policy.age(
            &reply.headers,
            &merged,
            known.head.class,
            started.elapsed(),
        );
        let head = self.route_cache.policy.head(
            known.head.status,
            merged,
            known.head.class,
            &self.request_headers,
            age,
        );
        Found {
            entry: Arc::new(Entry {
                head,
                original: known.original.clone(),
            }),
            status: CacheStatus::Revalidated,
            cookies: self.cookies(reply),
        }
    }

    async fn receive(&self, mut reply: Reply, started: Instant) -> Result<Found, HttpError> {
        let (route_cache, class) = (&self.route_cache, self.class(reply.status));
        if class == ReplyClass::Other && !route_cache.policy.is_verbatim() {
            let page = reply.collect(ERROR_PAGE).await.unwrap_or_default();
            return Err(route_cache.with_page(self.refusal(&reply), page));
        }
        let kept = route_cache.policy.keep(&reply.headers);
        let age = route_cache
            .policy
            .age(&reply.headers, &kept, class, started.elapsed());
        let mut head =
            route_cache
                .policy
                .head(reply.status, kept, class, &self.request_headers, age);
        let cookies = self.cookies(&reply);
        let length =
            headers::text(&reply.headers, CONTENT_LENGTH).and_then(|length| length.parse().ok());
        let too_long = || {
            HttpError::limit(
                StatusCode::BAD_GATEWAY,
                "the upstream's reply",
                "body",
                route_cache.limits.body,
            )
        };
        if length > Some(route_cache.limits.body.0) {
            return Err(too_long());
        }
        if let Some(tag) = headers::text(&head.headers, ETAG)
            .filter(|tag| tag.starts_with('"') && class == ReplyClass::Resource)
        {
            // With the key, since servers that make tags of a file's time and size repeat them.
            self.flight
                .version
                .get_or_init(|| xxh3_64([&self.flight.key, tag].concat().as_bytes()));
        }
        let mut opening = (class == ReplyClass::Resource && self.request.method == Method::GET)
            .then(|| ResponseHead {
                head: head.clone(),
                length,
                cookies: cookies.clone(),
            });
        // A tile is announced only with its first byte, since one with none is missing.
        if let Some(opening) = opening.take_if(|_| route_cache.policy.is_verbatim()) {
            self.flight.open(opening);
        }
        let mut received = 0;
        while let Some(chunk) = reply.body.next().await {
            let chunk = chunk?;
            received += chunk.len() as u64;
            if received > route_cache.limits.body.0 {
                return Err(too_long());
            }
            if let Some(opening) = opening.take_if(|_| received > 0) {
                self.flight.open(opening);
            }
            self.flight.push(chunk)?;
        }
        // Some servers answer 200 with no bytes for a tile that they lack.
        if !route_cache.policy.is_verbatim()
            && reply.status == StatusCode::OK
            && reply.framed
            && !self.validator.accepts_empty()
            && is_empty(&self.flight.body())
        {
            let status = StatusCode::NO_CONTENT;
            head = route_cache.policy.head(
                status,
                head.headers,
                self.class(status),
                &self.request_headers,
                Duration::ZERO,
            );
        }
        let was_seeded = |known: &Arc<Entry>| known.head.freshness.is_seeded();
        if head.is_missing()
            && (route_cache.cache.seeding.is_on() || self.known.as_ref().is_some_and(was_seeded))
        {
            head.freshness.mark_seeded();
        }
        let body = if head.is_missing() {
            Bytes::new()
        } else {
            self.flight.body()
        };
        let unchanged = self
            .known
            .as_ref()
            .map(|known| &known.original)
            .filter(|known| *known.body.stored() == body);
        let version = *self
            .flight
            .version
            .get_or_init(|| unchanged.map_or_else(|| xxh3_64(&body), |known| known.version));
        let arrival = FetchedBody {
            key: self.flight.key.clone(),
            body,
            framed: reply.framed,
            version,
        };
        let original = route_cache.admit(&head, arrival, &self.validator).await?;
        // An upstream with no validators sends the same body again. Its rungs still hold.
        let same = |known: &&Arc<Entry>| {
            known.original.body == original.body
                && known.original.version == version
                && known.original.no_transform == original.no_transform
                && known.original.detail == original.detail
        };
        let original = self
            .known
            .as_ref()
            .filter(same)
            .map_or(original.clone(), |known| known.original.clone());
        let status = CacheStatus::Miss {
            stored: head.freshness.storable && self.request.method == Method::GET,
        };
        Ok(Found {
            entry: Arc::new(Entry { head, original }),
            status,
            cookies,
        })
    }

    /// What a reply that is neither a resource nor a missing one means for the client.
    fn refusal(&self, reply: &Reply) -> HttpError {
        let mut failure = HttpError::of_status(reply.status);
        if matches!(reply.status.as_u16(), 429 | 503)
            && let Some(wait) = headers::retry_after(&reply.headers)
        {
            failure.status = reply.status;
            failure.retry_after = Some(wait);
        }
        if failure.status.is_client_error() {
            let challenges = reply.headers.get_all(WWW_AUTHENTICATE).into_iter();
            let redacted = challenges.map(|value| {
                self.route_cache
                    .upstream
                    .redact(value.as_bytes().to_vec().into())
            });
            failure.challenges = redacted
                .filter_map(|value| HeaderValue::from_maybe_shared(value).ok())
                .collect();
        }
        failure
    }

    fn cookies(&self, reply: &Reply) -> Vec<HeaderValue> {
        reply
            .headers
            .get_all(SET_COOKIE)
            .iter()
            .filter(|_| self.route_cache.policy.is_verbatim())
            .cloned()
            .collect()
    }
}

/// Whether a body has no bytes, or is the gzip of none.
fn is_empty(body: &Bytes) -> bool {
    const MAX_EMPTY_GZIP: usize = 64;
    body.len() <= MAX_EMPTY_GZIP
        && coding::unwrap(body.clone(), &Limits::default())
            .is_ok_and(|unwrapped| unwrapped.plain.is_empty())
}
