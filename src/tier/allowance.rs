//! One client's share of the memory for bodies under way.
//!
//! A slow client that asks for many things at once would have them all fetched, and held until it
//! has read them. So each of its misses first reserves a guess at its body's length, and waits
//! while that does not fit the client's share.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;

/// The guess for a client's first misses, unless that is more than a quarter of its share.
const FIRST_GUESS: u64 = 2 << 20;
/// Also covers what a fetch takes beside its body.
const MIN_GUESS: u64 = 64 << 10;

/// What one client's misses hold, from the start of their fetch until their reply has gone.
#[derive(Default)]
pub struct Allowance {
    state: Mutex<State>,
    freed: Notify,
}

#[derive(Default)]
struct State {
    reserved: u64,
    /// The longest recent body. `None` before the first.
    guess: Option<u64>,
}

/// One request's part of an [`Allowance`], which is given back when this is dropped.
pub struct Reservation {
    allowance: Arc<Allowance>,
    bytes: u64,
}

impl Allowance {
    /// Waits until one more body fits in `share` bytes. A client's only miss always fits.
    pub async fn reserve(self: Arc<Self>, share: u64) -> Reservation {
        let bytes = loop {
            let freed = self.freed.notified();
            if let Some(bytes) = self.try_reserve(share) {
                break bytes;
            }
            freed.await;
        };
        Reservation {
            allowance: self,
            bytes,
        }
    }

    fn try_reserve(&self, share: u64) -> Option<u64> {
        let mut state = self.state.lock();
        let guess = *state.guess.get_or_insert(FIRST_GUESS.min(share / 4));
        if state.reserved > 0 && state.reserved.saturating_add(guess) > share {
            return None;
        }
        state.reserved += guess;
        Some(guess)
    }
}

impl Reservation {
    /// Replaces the guess by the body's real length.
    pub fn settle(&mut self, bytes: u64) {
        let mut state = self.allowance.state.lock();
        state.reserved = state.reserved - self.bytes + bytes;
        state.guess = state
            .guess
            .map(|guess| (guess - guess / 8).max(bytes).max(MIN_GUESS));
        self.bytes = bytes;
        drop(state);
        self.allowance.freed.notify_waiters();
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.allowance.state.lock().reserved -= self.bytes;
        self.allowance.freed.notify_waiters();
    }
}

/// A request's way to a [`Reservation`], which it takes at its first miss and not before.
pub struct MissTicket<'a> {
    allowance: &'a Arc<Allowance>,
    share: u64,
    reservation: tokio::sync::OnceCell<Reservation>,
}

impl<'a> MissTicket<'a> {
    pub fn new(allowance: &'a Arc<Allowance>, share: u64) -> Self {
        Self {
            allowance,
            share,
            reservation: Default::default(),
        }
    }

    /// Resolves once this request may fetch.
    pub async fn wait(&self) {
        self.reservation
            .get_or_init(|| self.allowance.clone().reserve(self.share))
            .await;
    }

    /// `None` if the request had no miss.
    pub fn into_reservation(self) -> Option<Reservation> {
        self.reservation.into_inner()
    }
}
