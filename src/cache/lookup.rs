//! Answering a request from memory, from a shared fetch, or with a stale copy.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::header::{AUTHORIZATION, COOKIE, RANGE};
use http::{HeaderMap, StatusCode};
use tokio::time::{Instant, sleep, timeout};

use super::fill::Fill;
use super::flight::Flight;
use super::{
    Arriving, CacheRequest, CacheStatus, CachedHead, Credentials, Entry, Found, RouteCache,
    Validator, has_token,
};
use crate::http::error::HttpError;
use crate::source::Request;

/// A body that is whole within this time is not streamed, so that its reply can say more.
const GRACE: Duration = Duration::from_millis(25);
/// How long a request waits for the upstream when a stale copy could answer it.
const MAX_WAIT: Duration = Duration::from_secs(3);
/// The same, when the last fetch found the upstream unreachable.
const SHORT_WAIT: Duration = Duration::from_millis(250);

/// A resource that was found whole, or whose body is still arriving.
pub enum Lookup {
    Found(Found),
    Arriving(Arriving),
}

impl RouteCache {
    /// Whether the upstream sees anything by which the client might prove itself.
    pub(super) fn sends_credentials(&self, wanted: CacheRequest) -> bool {
        !wanted.credentials.is_empty()
            || wanted.request_headers.contains_key(AUTHORIZATION)
            || wanted.request_headers.contains_key(COOKIE)
            || has_token(&self.keys.without_ignored(wanted.target))
    }

    /// A fresh entry in memory. A hit is counted.
    pub fn hit(&self, wanted: CacheRequest, now: Instant) -> Option<Found> {
        self.peek(wanted, now).inspect(|_| self.counters.hits.inc())
    }

    /// A fresh entry in memory, for a service that only wants to know. Nothing is counted.
    pub fn peek(&self, wanted: CacheRequest, now: Instant) -> Option<Found> {
        let entry = self.recall(
            &self.keys.key(wanted.target, wanted.credentials),
            wanted.request_headers,
            now,
        )?;
        entry
            .head
            .freshness
            .is_fresh(now)
            .then(|| Found::new(entry, CacheStatus::Hit))
    }

    /// The entry in memory, fresh or not. One that was judged before a reload changed the route
    /// does not count.
    pub(super) fn recall(
        &self,
        key: &str,
        request_headers: &HeaderMap,
        now: Instant,
    ) -> Option<Arc<Entry>> {
        self.cache
            .memory
            .get(key, request_headers, now)
            .filter(|entry| entry.original.config_hash == self.config_hash)
    }

    /// Finds the resource in any layer, or fetches it. With `streaming`, a body that is slow to
    /// come is given while it arrives.
    pub async fn lookup(
        self: &Arc<Self>,
        wanted: CacheRequest<'_>,
        validator: Arc<dyn Validator>,
        streaming: bool,
    ) -> Result<Lookup, HttpError> {
        let lookup = self.search(wanted, validator, streaming).await?;
        if let Lookup::Found(found) = &lookup {
            self.cache.seeding.note(&found.entry);
        }
        Ok(lookup)
    }

    async fn search(
        self: &Arc<Self>,
        wanted: CacheRequest<'_>,
        validator: Arc<dyn Validator>,
        streaming: bool,
    ) -> Result<Lookup, HttpError> {
        let now = Instant::now();
        let key = self.keys.key(wanted.target, wanted.credentials);
        let stale = self.recall(&key, wanted.request_headers, now);
        match &stale {
            Some(entry) if entry.head.freshness.is_fresh(now) => {
                self.counters.hits.inc();
                return Ok(Lookup::Found(Found::new(entry.clone(), CacheStatus::Hit)));
            }
            Some(_) => self.counters.stale.inc(),
            None => self.counters.misses.inc(),
        }
        let spawn_fill = |flight: &Arc<Flight>| {
            let fill = Fill::new(self.clone(), flight.clone(), wanted, validator.clone());
            self.cache.tasks.spawn(fill.run());
        };
        // A part of a resource answers no other request.
        let (flight, leads) = if stale.is_none() && wanted.request_headers.contains_key(RANGE) {
            (Flight::new(&key, self.resources.budget.open()), true)
        } else {
            self.cache.flights.join(&key, self.resources.budget.open())
        };
        if leads {
            spawn_fill(&flight);
        }
        let waiting = Waiting {
            route_cache: self,
            key: &key,
            wanted,
            streaming,
        };
        if let Some(entry) =
            stale.filter(|entry| entry.head.freshness.serves_while_revalidating(now))
        {
            return Ok(Lookup::Found(Found::new(entry, CacheStatus::Stale)));
        }
        match waiting.wait(flight, leads).await? {
            lookup if leads || waiting.may_share(lookup.head()) => Ok(lookup),
            _ => {
                let alone = Flight::new(&key, self.resources.budget.open());
                spawn_fill(&alone);
                waiting.wait(alone, true).await
            }
        }
    }

    /// Sends a request that the cache cannot answer. One that may have changed its resource
    /// removes that from the cache (RFC 9111, section 4.4).
    pub async fn forward(
        self: &Arc<Self>,
        mut request: Request,
        validator: Arc<dyn Validator>,
    ) -> Result<Found, HttpError> {
        request.target = self.keys.without_ignored(&request.target).into_owned();
        let flight = Flight::new(
            &self.keys.key(&request.target, Credentials::default()),
            self.resources.budget.open(),
        );
        self.cache.tasks.spawn(Fill::forward(
            self.clone(),
            flight.clone(),
            request,
            validator,
        ));
        flight.outcome().await
    }
}

impl Lookup {
    pub fn head(&self) -> &CachedHead {
        match self {
            Self::Found(found) => found.head(),
            Self::Arriving(arriving) => arriving.head(),
        }
    }

    /// Waits for the whole body, if it is still arriving.
    pub async fn whole(self) -> Result<Found, HttpError> {
        match self {
            Self::Found(found) => Ok(found),
            Self::Arriving(arriving) => arriving.finish().await,
        }
    }
}

struct Waiting<'a> {
    route_cache: &'a RouteCache,
    key: &'a str,
    wanted: CacheRequest<'a>,
    streaming: bool,
}

impl Waiting<'_> {
    /// The flight's result, or a stale copy if that is an error or takes too long.
    async fn wait(&self, flight: Arc<Flight>, leads: bool) -> Result<Lookup, HttpError> {
        let max_wait = if self.route_cache.log.unreachable.load(Relaxed) {
            SHORT_WAIT
        } else {
            MAX_WAIT
        };
        let mut result = std::pin::pin!(self.follow(flight, leads));
        let result = loop {
            match timeout(max_wait, &mut result).await {
                Ok(result) => break result,
                Err(_) => {
                    match self.stale(|entry, now| entry.head.freshness.serves_on_fault(now)) {
                        Some(stale) => return Ok(stale),
                        None => continue,
                    }
                }
            }
        };
        let is_fault = |status: StatusCode| {
            status.is_server_error() || status == StatusCode::TOO_MANY_REQUESTS
        };
        let token_expired = |status| {
            self.route_cache
                .log
                .is_operator_refused(status, self.route_cache.sends_credentials(self.wanted))
        };
        let stale = match &result {
            Err(failure) if is_fault(failure.status) || token_expired(failure.status) => {
                self.stale(|entry, now| entry.head.freshness.serves_on_fault(now))
            }
            Ok(lookup) if lookup.head().is_missing() => None,
            Ok(lookup) if token_expired(lookup.head().status) => self.stale(|entry, now| {
                entry.head.status.is_success() && entry.head.freshness.serves_on_fault(now)
            }),
            Ok(lookup) if is_fault(lookup.head().status) => self.stale(|entry, now| {
                entry.head.status.is_success() && entry.head.freshness.serves_on_error_status(now)
            }),
            _ => None,
        };
        stale.map_or(result, Ok)
    }

    async fn follow(&self, flight: Arc<Flight>, leads: bool) -> Result<Lookup, HttpError> {
        let slow_body = async {
            let opening = flight.opening().await;
            sleep(GRACE).await;
            if flight.is_whole() {
                std::future::pending::<()>().await;
            }
            opening
        };
        tokio::select! {
            biased;
            outcome = flight.outcome() => {
                let mut found = outcome?;
                if !leads {
                    found.cookies.clear();
                    if matches!(found.status, CacheStatus::Miss { .. }) {
                        found.status = CacheStatus::Collapsed;
                    }
                }
                Ok(Lookup::Found(found))
            }
            // A body that breaks off must leave the stale copy as a way out.
            opening = slow_body, if self.streaming && self.stale(|entry, now| entry.head.freshness.serves_on_fault(now)).is_none() => {
                let stored = opening.head.freshness.storable;
                let status = if leads { CacheStatus::Miss { stored } } else { CacheStatus::Collapsed };
                Ok(Lookup::Arriving(Arriving { status, flight: flight.clone(), opening, position: 0 }))
            }
        }
    }

    /// Looks in memory each time, since the flight may have brought a copy from a store.
    fn stale(&self, usable: impl Fn(&Entry, Instant) -> bool) -> Option<Lookup> {
        let now = Instant::now();
        let entry = self
            .route_cache
            .recall(self.key, self.wanted.request_headers, now)?;
        usable(&entry, now).then(|| Lookup::Found(Found::new(entry, CacheStatus::Stale)))
    }

    /// Whether a reply that was fetched for another client may answer this one. Where no client's
    /// header goes upstream, the upstream cannot have told them apart.
    fn may_share(&self, head: &CachedHead) -> bool {
        !self.route_cache.policy.is_verbatim()
            || (head.freshness.storable && head.selection.matches(self.wanted.request_headers))
    }
}
