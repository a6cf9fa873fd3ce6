//! The work of one flight: the stores first, then the upstream. It runs as a task of its own, so
//! no client can cancel it or slow it down.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use futures_util::StreamExt;
use http::header::{
    ACCEPT_ENCODING, AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, ETAG,
    IF_MODIFIED_SINCE, IF_NONE_MATCH, LAST_MODIFIED, SET_COOKIE,
};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use tokio::time::Instant;
use xxhash_rust::xxh3::xxh3_64;

use super::admit::Arrival;
use super::flight::{Flight, Opening};
use super::freshness::{Meaning, initial_age};
use super::store::{Claim, Part};
use super::{Entry, Found, Origin, Reader, Status, Want, record};
use crate::failure::Failure;
use crate::headers;
use crate::source::{Reply, Request};

/// How much of an upstream's error page is read.
const ERROR_PAGE: usize = 16 << 10;

pub struct Fill {
    origin: Arc<Origin>,
    flight: Arc<Flight>,
    reader: Arc<dyn Reader>,
    request: Request,
    /// The request's headers that are the client's and not in the key.
    asked: HeaderMap,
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
            follow: !origin.verbatim,
            ..Request::get(want.target)
        };
        request
            .headers
            .insert(ACCEPT_ENCODING, HeaderValue::from_static("gzip"));
        request
            .headers
            .extend(want.credentials.map(|value| (AUTHORIZATION, value.clone())));
        reader.prepare(&mut request.headers);
        Self {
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
        self.known = self
            .origin
            .cache
            .memory
            .get(&self.flight.key, &self.asked, now);
        if let Some(entry) = self
            .known
            .clone()
            .filter(|entry| entry.head.freshness.is_fresh(now))
        {
            return self.end(Ok(Found::new(entry, Status::Hit)));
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
        if entry.head.freshness.storable {
            self.remember(&entry);
            self.end(result);
            self.write(&entry, self.origin.cache.stores.len()).await;
        } else {
            // What the upstream no longer lets us keep must not be served on its next fault.
            if self.known.is_some()
                && !entry.head.status.is_server_error()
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

    /// Ends the flight and gives `None` if a store has a fresh copy. Otherwise gives the claims
    /// that keep other nodes from fetching too.
    async fn search_stores(&mut self) -> Option<Vec<Claim>> {
        let cache = self.origin.cache.clone();
        let mut claims = Vec::new();
        for (depth, store) in cache.stores.iter().enumerate() {
            let mut found = self.load(depth).await;
            if !found
                .as_ref()
                .is_some_and(|entry| entry.head.freshness.is_fresh(Instant::now()))
            {
                claims.extend(store.claim(&self.flight.key, Part::Original).await);
                if store.is_shared() {
                    found = self.load(depth).await;
                }
            }
            let count = |result| {
                cache
                    .metrics
                    .cache_lookups
                    .with_label_values(&[store.layer(), result])
                    .inc()
            };
            let Some(entry) = found else {
                count("miss");
                continue;
            };
            if entry.head.freshness.is_fresh(Instant::now()) {
                count("hit");
                self.end(Ok(Found::new(entry.clone(), Status::Layer(store.layer()))));
                self.write(&entry, depth).await;
                return None;
            }
            count("stale");
        }
        Some(claims)
    }

    /// Reads a store's copy, and puts it in memory if it is newer than the one known.
    async fn load(&mut self, depth: usize) -> Option<Arc<Entry>> {
        let bytes = self.origin.cache.stores[depth]
            .get(&self.flight.key, Part::Original)
            .await?;
        let stored =
            record::read_original(bytes).filter(|stored| stored.selection.matches(&self.asked))?;
        let meaning = self.meaning(stored.status);
        let head = self.origin.head(
            stored.status,
            stored.headers,
            meaning,
            &self.asked,
            stored.age,
        );
        let now = Instant::now();
        if let Some(known) = &self.known
            && (known.head.freshness.age(now) <= stored.age
                || known.original.version == stored.version && !head.freshness.is_fresh(now))
        {
            return Some(known.clone());
        }
        if !head.freshness.storable || (meaning == Meaning::Other && !self.origin.verbatim) {
            return None;
        }
        let original = match self
            .known
            .as_ref()
            .filter(|known| known.original.version == stored.version)
        {
            Some(known) => known.original.clone(),
            None => {
                let arrival = Arrival {
                    key: self.flight.key.clone(),
                    body: stored.body,
                    framed: true,
                    version: stored.version,
                };
                self.origin.admit(&head, arrival, &self.reader).await.ok()?
            }
        };
        let entry = Arc::new(Entry { head, original });
        self.remember(&entry);
        self.known = Some(entry.clone());
        Some(entry)
    }

    async fn fetch(&self) -> Result<Found, Failure> {
        let started = Instant::now();
        let mut request = self.request.clone();
        let mut conditional = false;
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
        let result = match (self.origin.upstream.fetch(request).await, &self.known) {
            (Ok(reply), Some(known)) if conditional && reply.status == StatusCode::NOT_MODIFIED => {
                Ok(self.refresh(known, &reply, started))
            }
            (Ok(reply), _) => self.receive(reply, started).await,
            (Err(failure), _) => Err(failure),
        };
        let summary = result.as_ref().map(|found| match found.status {
            Status::Revalidated => (StatusCode::NOT_MODIFIED, Meaning::Resource),
            _ => (found.head().status, found.head().meaning),
        });
        self.origin.count(self.request.path(), started, summary);
        result
    }

    /// RFC 9111, section 3.2.
    fn refresh(&self, known: &Entry, reply: &Reply, started: Instant) -> Found {
        let mut news = self.origin.keep(&reply.headers);
        // These describe the body, which stays.
        for name in [CONTENT_ENCODING, ETAG, headers::TERRAIN_DETAIL] {
            news.remove(name);
        }
        let mut merged = known.head.headers.clone();
        merged.extend(news);
        let age = initial_age(&reply.headers, started.elapsed());
        let head = self.origin.head(
            known.head.status,
            merged,
            known.head.meaning,
            &self.asked,
            age,
        );
        Found {
            entry: Arc::new(Entry {
                head,
                original: known.original.clone(),
            }),
            status: Status::Revalidated,
            cookies: self.cookies(reply),
        }
    }

    async fn receive(&self, mut reply: Reply, started: Instant) -> Result<Found, Failure> {
        let (origin, meaning) = (&self.origin, self.meaning(reply.status));
        if meaning == Meaning::Other && !origin.verbatim {
            let page = reply.collect(ERROR_PAGE).await.unwrap_or_default();
            return Err(origin.with_page(
                Failure::of_status(reply.status),
                reply.status,
                reply.headers.get(CONTENT_TYPE),
                page,
            ));
        }
        let age = initial_age(&reply.headers, started.elapsed());
        let head = origin.head(
            reply.status,
            origin.keep(&reply.headers),
            meaning,
            &self.asked,
            age,
        );
        let cookies = self.cookies(&reply);
        let length =
            headers::text(&reply.headers, CONTENT_LENGTH).and_then(|length| length.parse().ok());
        let too_long = || {
            Failure::limit(
                StatusCode::BAD_GATEWAY,
                "the upstream's reply",
                "body",
                origin.limits.body,
            )
        };
        if length > Some(origin.limits.body.0) {
            return Err(too_long());
        }
        if let Some(tag) = headers::text(&head.headers, ETAG)
            .filter(|tag| tag.starts_with('"') && meaning == Meaning::Resource)
        {
            // With the key, since servers that make tags of a file's time and size repeat them.
            self.flight
                .version
                .get_or_init(|| xxh3_64([&self.flight.key, tag].concat().as_bytes()));
        }
        if meaning == Meaning::Resource && self.request.method == Method::GET {
            self.flight.open(Opening {
                head: head.clone(),
                length,
                cookies: cookies.clone(),
            });
        }
        let mut received = 0;
        while let Some(chunk) = reply.body.next().await {
            let chunk = chunk?;
            received += chunk.len() as u64;
            if received > origin.limits.body.0 {
                return Err(too_long());
            }
            self.flight.push(chunk)?;
        }
        let body = if head.is_missing() {
            Bytes::new()
        } else {
            self.flight.body()
        };
        let version = *self.flight.version.get_or_init(|| xxh3_64(&body));
        let arrival = Arrival {
            key: self.flight.key.clone(),
            body,
            framed: reply.framed,
            version,
        };
        let original = origin.admit(&head, arrival, &self.reader).await?;
        // An upstream with no validators sends the same body again. Its rungs still hold.
        let same = |known: &&Arc<Entry>| {
            known.original.body == original.body
                && known.original.version == version
                && known.original.may_thin == original.may_thin
        };
        let original = self
            .known
            .as_ref()
            .filter(same)
            .map_or(original.clone(), |known| known.original.clone());
        let status = Status::Miss {
            stored: head.freshness.storable && self.request.method == Method::GET,
        };
        Ok(Found {
            entry: Arc::new(Entry { head, original }),
            status,
            cookies,
        })
    }

    fn meaning(&self, status: StatusCode) -> Meaning {
        self.origin.meaning(status, self.reader.accepts(status))
    }

    fn cookies(&self, reply: &Reply) -> Vec<HeaderValue> {
        reply
            .headers
            .get_all(SET_COOKIE)
            .iter()
            .filter(|_| self.origin.verbatim)
            .cloned()
            .collect()
    }

    fn remember(&self, entry: &Arc<Entry>) {
        entry.original.kept.store(true, Relaxed);
        self.origin
            .cache
            .memory
            .insert(entry.clone(), &self.asked, || !self.flight.is_voided());
    }

    /// Writes to the nearest `layers` of the stores.
    async fn write(&self, entry: &Entry, layers: usize) {
        let stores = &self.origin.cache.stores[..layers];
        if !stores.is_empty() && !self.flight.is_voided() {
            let record = record::write_original(entry);
            futures_util::future::join_all(
                stores
                    .iter()
                    .map(|store| store.put(&self.flight.key, Part::Original, record.clone())),
            )
            .await;
        }
    }

    async fn invalidate(&self) {
        for store in self.origin.cache.stores.iter().rev() {
            store.remove(&self.flight.key).await;
        }
        self.origin.cache.memory.remove(&self.flight.key);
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
