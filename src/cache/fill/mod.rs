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
use super::freshness::Meaning;
use super::{Entry, Found, Origin, Reader, Status, Want};
use crate::http::error::Failure;
use crate::http::headers;
use crate::source::Request;

/// About what a flight's task and its request take.
const FLIGHT_BYTES: usize = 8 << 10;

pub struct Fill {
    origin: Arc<Origin>,
    flight: Arc<Flight>,
    reader: Arc<dyn Reader>,
    request: Request,
    /// The request's headers that are the client's and not in the key.
    asked: HeaderMap,
    /// Whether the request holds credentials of the client's own.
    sends_credentials: bool,
    /// The best copy found so far, which is stale.
    known: Option<Arc<Entry>>,
}

impl Fill {
    pub fn new(
        origin: Arc<Origin>,
        flight: Arc<Flight>,
        want: Want,
        reader: Arc<dyn Reader>,
    ) -> Self {
        let mut request = Request {
            headers: want.asked.clone(),
            follow: !origin.policy.is_verbatim(),
            ..Request::get(&origin.keys.without_ignored(want.target))
        };
        request
            .headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        request.headers.extend(
            want.credentials
                .fields()
                .map(|(name, value)| (name, value.clone())),
        );
        reader.prepare(&mut request.headers);
        Self {
            sends_credentials: origin.sends_credentials(want),
            origin,
            flight,
            reader,
            request,
            asked: want.asked.clone(),
            known: None,
        }
    }

    pub async fn run(mut self) {
        // A flight that ended a moment ago may have done the work.
        let now = Instant::now();
        self.known = self.origin.recall(&self.flight.key, &self.asked, now);
        if let Some(entry) = self
            .known
            .clone()
            .filter(|entry| entry.head.freshness.is_fresh(now))
        {
            return self.end(Ok(Found::new(entry, Status::Hit)));
        }
        // Clients that ask and leave at once could otherwise pile up flights without bound.
        if let Err(failure) = self.flight.reserve(
            FLIGHT_BYTES + 2 * (self.request.target.len() + headers::memory_size(&self.asked)),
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
            self.flight.end(|| Ok(Found::new(entry, Status::Stale)));
        }
        let result = self.fetch().await;
        let Ok(Found { entry, .. }) = result.clone() else {
            return self.end(result);
        };
        let status = entry.head.status;
        // A refusal of the operator says nothing about the resource, and must not replace it.
        let refused = status == StatusCode::TOO_MANY_REQUESTS
            || self
                .origin
                .log
                .is_operator_refused(status, self.sends_credentials);
        if refused && self.known.is_some() && entry.head.meaning == Meaning::Other {
            self.end(result);
        } else if entry.head.freshness.storable {
            self.remember(&entry);
            self.end(result);
            self.write(&entry, self.origin.cache.stores.len()).await;
        } else {
            // What the upstream no longer lets us keep must not be served on its next fault.
            if self.known.is_some()
                && !status.is_server_error()
                && !self.asked.contains_key(AUTHORIZATION)
            {
                self.invalidate().await;
            }
            self.end(result);
        }
    }

    pub async fn forward(
        origin: Arc<Origin>,
        flight: Arc<Flight>,
        request: Request,
        reader: Arc<dyn Reader>,
    ) {
        let changes = !request.method.is_safe();
        let fill = Self {
            origin,
            flight,
            reader,
            request,
            asked: HeaderMap::new(),
            sends_credentials: true,
            known: None,
        };
        let result = fill.fetch().await;
        if changes
            && result
                .as_ref()
                .is_ok_and(|found| found.head().status.as_u16() < 400)
        {
            fill.origin.cache.flights.void(&fill.flight.key);
            fill.invalidate().await;
        }
        fill.end(result.map(|found| Found {
            status: Status::Forwarded,
            ..found
        }));
    }

    fn meaning(&self, status: StatusCode) -> Meaning {
        self.origin
            .policy
            .meaning(status, self.reader.accepts(status))
    }

    fn remember(&self, entry: &Arc<Entry>) {
        entry.original.kept.store(true, Relaxed);
        self.origin
            .cache
            .memory
            .insert(entry.clone(), &self.asked, || !self.flight.is_voided());
    }

    fn end(&self, outcome: Result<Found, Failure>) {
        self.origin.cache.flights.close(&self.flight);
        self.flight.end(|| outcome);
    }
}

/// Frees those who wait, even if the task panics.
impl Drop for Fill {
    fn drop(&mut self) {
        self.origin.cache.flights.close(&self.flight);
        self.flight.end(|| Err(Failure::internal()));
    }
}
