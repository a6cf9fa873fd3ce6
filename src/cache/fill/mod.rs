//! The work of one flight: the stores first, then the upstream. It runs as a task of its own, so
//! no client can cancel it or slow it down.

mod stores;
mod upstream;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::header::{ACCEPT_ENCODING, AUTHORIZATION};
use http::{HeaderMap, HeaderValue, StatusCode};
use tokio::time::Instant;

use super::flight::Flight;
use super::freshness::ReplyClass;
use super::{CacheRequest, CacheStatus, Entry, Found, RouteCache, Validator};
use crate::http::error::HttpError;
use crate::http::headers;
use crate::source::Request;

/// About what a flight's task and its request take.
const FLIGHT_BYTES: usize = 8 << 10;

/// The task that does the work of one [`Flight`].
pub struct Fill {
    route_cache: Arc<RouteCache>,
    flight: Arc<Flight>,
    validator: Arc<dyn Validator>,
    request: Request,
    /// The request's headers that are the client's and not in the key.
    request_headers: HeaderMap,
    /// Whether the request holds credentials of the client's own.
    sends_credentials: bool,
    /// The best copy found so far, which is stale.
    known: Option<Arc<Entry>>,
}

impl Fill {
    pub fn new(
        route_cache: Arc<RouteCache>,
        flight: Arc<Flight>,
        wanted: CacheRequest,
        validator: Arc<dyn Validator>,
    ) -> Self {
        let mut request = Request {
            headers: wanted.request_headers.clone(),
            follow: !route_cache.policy.is_verbatim(),
            ..Request::get(&route_cache.keys.without_ignored(wanted.target))
        };
        request
            .headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        request.headers.extend(
            wanted
                .credentials
                .fields()
                .map(|(name, value)| (name, value.clone())),
        );
        validator.prepare(&mut request.headers);
        Self {
            sends_credentials: route_cache.sends_credentials(wanted),
            route_cache,
            flight,
            validator,
            request,
            request_headers: wanted.request_headers.clone(),
            known: None,
        }
    }

    pub async fn run(mut self) {
        // A flight that ended a moment ago may have done the work.
        let now = Instant::now();
        self.known = self
            .route_cache
            .recall(&self.flight.key, &self.request_headers, now);
        if let Some(entry) = self
            .known
            .clone()
            .filter(|entry| entry.head.freshness.is_fresh(now))
        {
            return self.end(Ok(Found::new(entry, CacheStatus::Hit)));
        }
        // Clients that ask and leave at once could otherwise pile up flights without bound.
        if let Err(failure) = self.flight.reserve(
            FLIGHT_BYTES
                + 2 * (self.request.target.len() + headers::memory_size(&self.request_headers)),
        ) {
            return self.end(Err(failure));
        }
        let Some(_claims) = self.search_stores().await else {
            return;
        };
        if let Some(entry) = self
            .known
            .clone()
            .filter(|entry| entry.head.freshness.serves_while_revalidating(now))
        {
            self.flight
                .end(|| Ok(Found::new(entry, CacheStatus::Stale)));
        }
        let result = self.fetch().await;
        let Ok(Found { entry, .. }) = result.clone() else {
            return self.end(result);
        };
        let status = entry.head.status;
        // A refusal of the operator says nothing about the resource, and must not replace it.
        let refused = status == StatusCode::TOO_MANY_REQUESTS
            || self
                .route_cache
                .log
                .is_operator_refused(status, self.sends_credentials);
        if refused && self.known.is_some() && entry.head.class == ReplyClass::Other {
            self.end(result);
        } else if entry.head.freshness.storable {
            self.remember(&entry);
            self.end(result);
            self.write(&entry, self.route_cache.cache.stores.len())
                .await;
        } else {
            // What the upstream no longer lets us keep must not be served on its next fault.
            if self.known.is_some()
                && !status.is_server_error()
                && !self.request_headers.contains_key(AUTHORIZATION)
            {
                self.invalidate().await;
            }
            self.end(result);
        }
    }

    pub async fn forward(
        route_cache: Arc<RouteCache>,
        flight: Arc<Flight>,
        request: Request,
        validator: Arc<dyn Validator>,
    ) {
        let changes = !request.method.is_safe();
        let fill = Self {
            route_cache,
            flight,
            validator,
            request,
            request_headers: HeaderMap::new(),
            sends_credentials: true,
            known: None,
        };
        let result = fill.fetch().await;
        if changes
            && result
                .as_ref()
                .is_ok_and(|found| found.head().status.as_u16() < 400)
        {
            fill.route_cache.cache.flights.void(&fill.flight.key);
            fill.invalidate().await;
        }
        fill.end(result.map(|found| Found {
            status: CacheStatus::Forwarded,
            ..found
        }));
    }

    fn class(&self, status: StatusCode) -> ReplyClass {
        self.route_cache
            .policy
            .class(status, self.validator.accepts(status))
    }

    fn remember(&self, entry: &Arc<Entry>) {
        entry.original.kept.store(true, Relaxed);
        self.route_cache
            .cache
            .memory
            .insert(entry.clone(), &self.request_headers, || {
                !self.flight.is_voided()
            });
    }

    fn end(&self, outcome: Result<Found, HttpError>) {
        self.route_cache.cache.flights.close(&self.flight);
        self.flight.end(|| outcome);
    }
}

/// Frees those who wait, even if the task panics.
impl Drop for Fill {
    fn drop(&mut self) {
        self.route_cache.cache.flights.close(&self.flight);
        self.flight.end(|| Err(HttpError::internal()));
    }
}
