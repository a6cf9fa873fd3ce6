//! When a client should ask again for its thinned tiles, so that their originals follow one another.

use std::time::Duration;

use tokio::time::Instant;

use super::Link;

/// Lifetimes are whole seconds and begin when a reply has arrived, so requests come in clumps.
/// This much work is queued to bridge them.
const LONGEST_QUEUE: Duration = Duration::from_secs(4);
const SHORTEST_LIFETIME: Duration = Duration::from_secs(1);
/// A view that is still loading is taken to need this many more round trips.
const ROUNDS_TO_COME: u32 = 4;
/// Some tiles leave the view or are asked for late, so each is booked for less than it takes.
const OVERBOOKING: f64 = 0.7;

/// The time up to which one client's link is promised to finer copies of its tiles.
#[derive(Debug)]
pub struct Schedule {
    free_at: Instant,
}

impl Schedule {
    pub fn new(now: Instant) -> Self {
        Self { free_at: now }
    }

    /// Whether one more finer copy may wait behind this many bytes.
    pub fn has_room(link: Link, ahead: u64) -> bool {
        link.time_for(ahead as f64) <= LONGEST_QUEUE + link.round_trip
    }

    /// How long the link is likely to be taken by what has been asked for.
    pub fn busy_for(link: Link, queued: u64, is_loading: bool) -> Duration {
        link.time_for(queued as f64) + link.round_trip * ROUNDS_TO_COME * u32::from(is_loading)
    }

    /// The lifetime, in whole seconds, after which a request finds the link free for `bytes`.
    /// If that is later than `latest`, nothing is booked.
    pub fn book(
        &mut self,
        bytes: u64,
        link: Link,
        busy: Duration,
        latest: Duration,
        now: Instant,
    ) -> Duration {
        let slot = self.free_at.max(now + busy.max(SHORTEST_LIFETIME));
        let wait = (slot - now).saturating_sub(link.round_trip);
        if wait >= latest {
            return latest;
        }
        self.free_at = slot + link.time_for(OVERBOOKING * bytes as f64);
        Duration::from_secs(wait.as_secs())
            .max(SHORTEST_LIFETIME)
            .min(latest)
    }
}
