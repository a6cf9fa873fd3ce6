//! One fetch, shared by every request that wants its resource meanwhile.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::HeaderValue;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::{CacheStatus, CachedHead, Found};
use crate::http::error::HttpError;
use crate::runtime::Charge;

/// What a chunk costs beside its bytes, so that a body of tiny chunks is bounded too.
const CHUNK_OVERHEAD: usize = 64;

/// The fetches under way, by cache key.
#[derive(Default)]
pub struct Flights(Mutex<HashMap<Arc<str>, Arc<Flight>>>);

/// One fetch under way, and what it has received so far.
pub struct Flight {
    pub key: Arc<str>,
    progress: watch::Sender<Progress>,
    /// Fixed by whoever first needs it: a reply that streams, or else the end of the body.
    pub version: OnceLock<u64>,
    /// Set by a purge: the result still answers those who wait, and is not kept.
    voided: AtomicBool,
}

struct Progress {
    opening: Option<Arc<ResponseHead>>,
    chunks: Vec<Bytes>,
    /// Whether the last chunk has come. The body is yet to be judged.
    whole: bool,
    charge: Charge,
    outcome: Option<Result<Found, HttpError>>,
}

/// The head of a reply whose body is on its way.
pub struct ResponseHead {
    pub head: CachedHead,
    pub length: Option<u64>,
    pub cookies: Vec<HeaderValue>,
}

/// A body that can be read while it arrives. A slow reader holds nobody back.
pub struct Arriving {
    pub status: CacheStatus,
    pub(super) flight: Arc<Flight>,
    pub(super) opening: Arc<ResponseHead>,
    pub(super) position: usize,
}

impl Flights {
    /// The flight for `key`, and whether it is new, so that the caller has to fly it.
    pub fn join(&self, key: &str, charge: Charge) -> (Arc<Flight>, bool) {
        let mut flights = self.0.lock();
        if let Some(flight) = flights.get(key) {
            return (flight.clone(), false);
        }
        let flight = Flight::new(key, charge);
        flights.insert(flight.key.clone(), flight.clone());
        (flight, true)
    }

    /// Lets no further request join `flight`.
    pub fn close(&self, flight: &Arc<Flight>) {
        let mut flights = self.0.lock();
        if flights
            .get(&flight.key)
            .is_some_and(|listed| Arc::ptr_eq(listed, flight))
        {
            flights.remove(&flight.key);
        }
    }

    pub fn void(&self, prefix: &str) {
        for (_, flight) in self.0.lock().extract_if(|key, _| key.starts_with(prefix)) {
            flight.voided.store(true, SeqCst);
        }
    }
}

impl Flight {
    /// A flight that nobody else can join.
    pub fn new(key: &str, charge: Charge) -> Arc<Self> {
        let progress = watch::Sender::new(Progress {
            opening: None,
            chunks: Vec::new(),
            whole: false,
            charge,
            outcome: None,
        });
        Arc::new(Self {
            key: key.into(),
            progress,
            version: OnceLock::new(),
            voided: AtomicBool::new(false),
        })
    }

    pub fn is_voided(&self) -> bool {
        self.voided.load(SeqCst)
    }

    /// Counts memory that the flight takes beside its chunks.
    pub fn reserve(&self, bytes: usize) -> Result<(), HttpError> {
        let mut result = Ok(());
        self.progress.send_if_modified(|progress| {
            result = progress.charge.grow(bytes);
            false
        });
        result
    }

    pub fn open(&self, opening: ResponseHead) {
        self.progress
            .send_modify(|progress| progress.opening = Some(opening.into()));
    }

    pub fn push(&self, chunk: Bytes) -> Result<(), HttpError> {
        let mut result = Ok(());
        self.progress.send_modify(|progress| {
            result = progress.charge.grow(chunk.len() + CHUNK_OVERHEAD);
            progress.chunks.extend(result.is_ok().then_some(chunk));
        });
        result
    }

    pub fn is_whole(&self) -> bool {
        self.progress.borrow().whole
    }

    /// Ends the body, and gives it in one piece that keeps no read buffer alive. The chunks become
    /// slices of that piece, so it takes no more memory than has been counted.
    pub fn body(&self) -> Bytes {
        let mut body = Bytes::new();
        self.progress.send_modify(|progress| {
            progress.whole = true;
            body = progress.chunks.concat().into();
            let mut rest = body.clone();
            for chunk in &mut progress.chunks {
                *chunk = rest.split_to(chunk.len());
            }
        });
        body
    }

    /// Only the first outcome counts.
    pub fn end(&self, outcome: impl FnOnce() -> Result<Found, HttpError>) {
        self.progress.send_if_modified(|progress| {
            let first = progress.outcome.is_none();
            progress.outcome.get_or_insert_with(outcome);
            first
        });
    }

    pub async fn outcome(&self) -> Result<Found, HttpError> {
        self.wait(|progress| progress.outcome.clone()).await
    }

    /// Resolves once the body begins, which it may never do.
    pub async fn opening(&self) -> Arc<ResponseHead> {
        self.wait(|progress| progress.opening.clone()).await
    }

    async fn wait<T>(&self, ready: impl Fn(&Progress) -> Option<T>) -> T {
        let mut progress = self.progress.subscribe();
        loop {
            if let Some(value) = ready(&progress.borrow_and_update()) {
                return value;
            }
            // The sender is part of `self`, so the channel cannot close.
            let _ = progress.changed().await;
        }
    }
}

impl Arriving {
    pub fn head(&self) -> &CachedHead {
        &self.opening.head
    }

    /// The length of the body, if the upstream stated it.
    pub fn length(&self) -> Option<u64> {
        self.opening.length
    }

    /// Headers for the client whose request went upstream, and for no other.
    pub fn cookies(&self) -> &[HeaderValue] {
        if self.status == CacheStatus::Collapsed {
            &[]
        } else {
            &self.opening.cookies
        }
    }

    /// The version that the finished entry will have.
    pub fn version(&self) -> u64 {
        *self.flight.version.get_or_init(|| fastrand::u64(..))
    }

    /// The next chunk. The end comes only once the whole body has proved valid.
    pub async fn next(&mut self) -> Result<Option<Bytes>, HttpError> {
        let next =
            |progress: &Progress| match (&progress.outcome, progress.chunks.get(self.position)) {
                (Some(Err(failure)), _) => Some(Err(failure.clone())),
                (_, Some(chunk)) => Some(Ok(Some(chunk.clone()))),
                (Some(Ok(_)), None) => Some(Ok(None)),
                (None, None) => None,
            };
        let chunk = self.flight.wait(next).await;
        self.position += 1;
        chunk
    }

    /// Waits for the whole instead.
    pub async fn finish(&self) -> Result<Found, HttpError> {
        let mut found = self.flight.outcome().await?;
        found.status = self.status;
        found.cookies = self.cookies().to_vec();
        Ok(found)
    }
}
