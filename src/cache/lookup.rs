//! Answering a request from memory, from a shared fetch, or with a stale copy.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use http::header::{AUTHORIZATION, COOKIE};
use http::{HeaderMap, StatusCode};
use tokio::time::{Instant, sleep, timeout};

use super::fill::Fill;
use super::flight::Flight;
use super::{Arriving, Credentials, Entry, Found, Head, Origin, Reader, Status, Want, has_token};
use crate::http::error::Failure;
use crate::source::Request;

/// A body that is whole within this time is not streamed, so that its reply can say more.
const GRACE: Duration = Duration::from_millis(25);
/// How long a request waits for the upstream when a stale copy could answer it.
const PATIENCE: Duration = Duration::from_secs(3);
/// The same, when the last fetch found the upstream unreachable.
const SHORT_PATIENCE: Duration = Duration::from_millis(250);

pub enum Lookup {
    Found(Found),
    Arriving(Arriving),
}

impl Origin {
    /// Whether the upstream sees anything by which the client might prove itself.
    pub(super) fn sends_credentials(&self, want: Want) -> bool {
        !want.credentials.is_empty()
            || want.asked.contains_key(AUTHORIZATION)
            || want.asked.contains_key(COOKIE)
            || has_token(&self.keys.without_ignored(want.target))
    }

    /// A fresh entry in memory. A hit is counted.
    pub fn hit(&self, want: Want, now: Instant) -> Option<Found> {
        self.peek(want, now).inspect(|_| self.counters.hits.inc())
    }

    /// A fresh entry in memory, for a service that only wants to know. Nothing is counted.
    pub fn peek(&self, want: Want, now: Instant) -> Option<Found> {
        let entry = self.recall(
            &self.keys.key(want.target, want.credentials),
            want.asked,
            now,
        )?;
        entry
            .head
            .freshness
            .is_fresh(now)
            .then(|| Found::new(entry, Status::Hit))
    }

    /// The entry in memory, fresh or not. One that was judged before a reload changed the route
    /// does not count.
    pub(super) fn recall(&self, key: &str, asked: &HeaderMap, now: Instant) -> Option<Arc<Entry>> {
        self.cache
            .memory
            .get(key, asked, now)
            .filter(|entry| entry.original.settings == self.settings)
    }

    /// Finds the resource in any layer, or fetches it. With `streaming`, a body that is slow to
    /// come is given while it arrives.
    pub async fn lookup(
        self: &Arc<Self>,
        want: Want<'_>,
        reader: Arc<dyn Reader>,
        streaming: bool,
    ) -> Result<Lookup, Failure> {
        let lookup = self.search(want, reader, streaming).await?;
        if let Lookup::Found(found) = &lookup {
            self.cache.seeding.note(&found.entry);
        }
        Ok(lookup)
    }

    async fn search(
        self: &Arc<Self>,
        want: Want<'_>,
        reader: Arc<dyn Reader>,
        streaming: bool,
    ) -> Result<Lookup, Failure> {
        let now = Instant::now();
        let key = self.keys.key(want.target, want.credentials);
        let stale = self.recall(&key, want.asked, now);
        match &stale {
            Some(entry) if entry.head.freshness.is_fresh(now) => {
                self.counters.hits.inc();
                return Ok(Lookup::Found(Found::new(entry.clone(), Status::Hit)));
            }
            Some(_) => self.counters.stale.inc(),
            None => self.counters.misses.inc(),
        }
        let fly = |flight: &Arc<Flight>| {
            let fill = Fill::new(self.clone(), flight.clone(), want, reader.clone());
            self.cache.tasks.spawn(fill.run());
        };
        let (flight, leads) = self.cache.flights.join(&key, self.resources.budget.open());
        if leads {
            fly(&flight);
        }
        let waiting = Waiting {
            origin: self,
            key: &key,
            want,
            streaming,
        };
        if let Some(entry) =
            stale.filter(|entry| entry.head.freshness.serves_while_revalidating(now))
        {
            return Ok(Lookup::Found(Found::new(entry, Status::Stale)));
        }
        match waiting.wait(flight, leads).await? {
            lookup if leads || waiting.may_share(lookup.head()) => Ok(lookup),
            _ => {
                let alone = Flight::new(&key, self.resources.budget.open());
                fly(&alone);
                waiting.wait(alone, true).await
            }
        }
    }

    /// Sends a request that the cache cannot answer. One that may have changed its resource
    /// removes that from the cache (RFC 9111, section 4.4).
    pub async fn forward(
        self: &Arc<Self>,
        mut request: Request,
        reader: Arc<dyn Reader>,
    ) -> Result<Found, Failure> {
        request.target = self.keys.without_ignored(&request.target).into_owned();
        let flight = Flight::new(
            &self.keys.key(&request.target, Credentials::default()),
            self.resources.budget.open(),
        );
        self.cache
            .tasks
            .spawn(Fill::forward(self.clone(), flight.clone(), request, reader));
        flight.outcome().await
    }
}

impl Lookup {
    pub fn head(&self) -> &Head {
        match self {
            Self::Found(found) => found.head(),
            Self::Arriving(arriving) => arriving.head(),
        }
    }

    /// Waits for the whole body, if it is still arriving.
    pub async fn whole(self) -> Result<Found, Failure> {
        match self {
            Self::Found(found) => Ok(found),
            Self::Arriving(arriving) => arriving.finish().await,
        }
    }
}

struct Waiting<'a> {
    origin: &'a Origin,
    key: &'a str,
    want: Want<'a>,
    streaming: bool,
}

impl Waiting<'_> {
    /// The flight's result, or a stale copy if that is an error or takes too long.
    async fn wait(&self, flight: Arc<Flight>, leads: bool) -> Result<Lookup, Failure> {
        let patience = if self.origin.log.unreachable.load(Relaxed) {
            SHORT_PATIENCE
        } else {
            PATIENCE
        };
        let mut result = std::pin::pin!(self.follow(flight, leads));
        let result = loop {
            match timeout(patience, &mut result).await {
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
            self.origin
                .log
                .is_operator_refused(status, self.origin.sends_credentials(self.want))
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

    async fn follow(&self, flight: Arc<Flight>, leads: bool) -> Result<Lookup, Failure> {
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
                    if matches!(found.status, Status::Miss { .. }) {
                        found.status = Status::Collapsed;
                    }
                }
                Ok(Lookup::Found(found))
            }
            // A body that breaks off must leave the stale copy as a way out.
            opening = slow_body, if self.streaming && self.stale(|entry, now| entry.head.freshness.serves_on_fault(now)).is_none() => {
                let stored = opening.head.freshness.storable;
                let status = if leads { Status::Miss { stored } } else { Status::Collapsed };
                Ok(Lookup::Arriving(Arriving { status, flight: flight.clone(), opening, position: 0 }))
            }
        }
    }

    /// Looks in memory each time, since the flight may have brought a copy from a store.
    fn stale(&self, usable: impl Fn(&Entry, Instant) -> bool) -> Option<Lookup> {
        let now = Instant::now();
        let entry = self.origin.recall(self.key, self.want.asked, now)?;
        usable(&entry, now).then(|| Lookup::Found(Found::new(entry, Status::Stale)))
    }

    /// Whether a reply that was fetched for another client may answer this one. Where no client's
    /// header goes upstream, the upstream cannot have told them apart.
    fn may_share(&self, head: &Head) -> bool {
        !self.origin.policy.is_verbatim()
            || (head.freshness.storable && head.selection.matches(self.want.asked))
    }
}
