//! One client over all its connections: what is queued for it, and what it may be sent now.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::sync::{Notify, OwnedMutexGuard};
use tokio::time::Instant;

use super::ClientId;
use super::allowance::Allowance;
use super::bucket::{Bucket, Grant};
use super::burst::Burst;
use super::link::{Link, Meter, Reading, Transport};
use super::schedule::Schedule;
use crate::config::Pace;

/// How much of the link's time background bytes may fill beyond a round trip. It is what a new
/// request can find ahead of it.
const BACKGROUND_QUEUE: Duration = Duration::from_millis(60);
/// A delayed acknowledgement can leave this much unconfirmed on a link that is at rest.
const DELAYED_ACK: u64 = 3000;
/// Bytes that were handed to the server are in the socket's own count after this long.
const HANDOVER: Duration = Duration::from_millis(2);

/// One key or address, over all its connections.
pub struct Client {
    pub id: ClientId,
    pub allowance: Arc<Allowance>,
    /// Held by the picture that is next to begin, so that terrain waits behind no other.
    pub picture_turn: tokio::sync::Mutex<()>,
    background_turn: Arc<tokio::sync::Mutex<()>>,
    state: Mutex<State>,
    connections: AtomicUsize,
    drained: Notify,
}

struct State {
    bucket: Bucket,
    /// Bytes of replies that the pacer has yet to release, by [`Priority`].
    queued: [u64; 2],
    /// No fewer than the unacknowledged bytes: the last measurement, and all sent since.
    unconfirmed: u64,
    /// When background bytes were last let go.
    released: Instant,
    /// Bytes granted since the fleet was last told, and the rate that they were granted at.
    unreported: (u64, f64),
    meter: Meter,
    burst: Burst,
    schedule: Schedule,
    seen: Instant,
}

/// Whether the client is waiting for a reply.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Priority {
    Foreground,
    /// It replaces a tile that the client has, and so goes only while the link is idle.
    Background,
}

/// A connection's place among its client's. Dropping it gives the place up.
pub struct Attachment {
    pub client: Arc<Client>,
    /// How many connections the client had with this one.
    pub position: usize,
    transport: Option<Arc<dyn Transport>>,
}

/// One request's part in its client's burst and queue.
pub struct Share {
    client: Arc<Client>,
    pace: Option<Pace>,
    priority: Priority,
    is_in_burst: bool,
    queued: u64,
    /// Granted and not yet sent.
    granted: u64,
}

impl Client {
    pub(super) fn new(id: ClientId, now: Instant) -> Self {
        let state = State {
            bucket: Bucket::new(now),
            queued: [0; 2],
            unconfirmed: 0,
            released: now,
            unreported: (0, 0.0),
            meter: Meter::default(),
            burst: Burst::new(now),
            schedule: Schedule::new(now),
            seen: now,
        };
        Self {
            id,
            allowance: Arc::default(),
            picture_turn: Default::default(),
            background_turn: Arc::default(),
            state: state.into(),
            connections: AtomicUsize::new(0),
            drained: Notify::new(),
        }
    }

    /// `transport` is `None` where the connection does not lead to the client itself.
    pub fn attach(self: Arc<Self>, transport: Option<Arc<dyn Transport>>) -> Attachment {
        if let Some(transport) = &transport {
            self.state.lock().meter.add(transport.clone());
        }
        Attachment {
            position: self.connections.fetch_add(1, Relaxed) + 1,
            client: self,
            transport,
        }
    }

    /// Foreground bytes that the pacer has yet to release.
    pub fn queued(&self) -> u64 {
        self.state.lock().queued[Priority::Foreground as usize]
    }

    /// The foreground bytes that a new reply would wait behind. Those that a round trip holds are
    /// only travelling, and do not count.
    pub fn backlog(&self, link: Link, tolerated: f64) -> f64 {
        let mut state = self.state.lock();
        let queued = state.queued[Priority::Foreground as usize] as f64;
        let travelling = link.bytes_in(link.round_trip);
        // The system is asked only if the answer can matter.
        if queued + state.unconfirmed as f64 > travelling + tolerated {
            state.unconfirmed = state.meter.unacknowledged();
        }
        queued + (state.unconfirmed as f64 - travelling).max(0.0)
    }

    /// It holds the client's lock, so drop it soon.
    pub fn burst(&self) -> MappedMutexGuard<'_, Burst> {
        MutexGuard::map(self.state.lock(), |state| &mut state.burst)
    }

    /// Whether a finer copy of a tile that the client has would begin to leave soon.
    pub fn has_time_to_refine(&self, link: Link, now: Instant) -> bool {
        let mut state = self.state.lock();
        let [foreground, background] = state.queued;
        if foreground > 0 || state.burst.is_loading(link.round_trip, now) {
            return false;
        }
        state.unconfirmed = state.meter.unacknowledged();
        Schedule::has_room(
            link,
            background + state.unconfirmed.saturating_sub(DELAYED_ACK),
        )
    }

    /// Books the link for the `bytes` of a finer copy, and says when to ask for it.
    pub fn book_refinement(
        &self,
        bytes: u64,
        link: Link,
        latest: Duration,
        now: Instant,
    ) -> Duration {
        let mut state = self.state.lock();
        let [foreground, background] = state.queued;
        let is_loading = state.burst.is_loading(link.round_trip, now);
        let busy = Schedule::busy_for(link, foreground + background, is_loading);
        state.schedule.book(bytes, link, busy, latest, now)
    }

    /// Background replies go one at a time, in the order in which they were asked for.
    pub async fn background_turn(&self) -> OwnedMutexGuard<()> {
        self.background_turn.clone().lock_owned().await
    }

    /// How many background bytes may go now, with no foreground reply waiting behind them.
    pub fn background_room(&self, rate: f64, now: Instant) -> u64 {
        let mut state = self.state.lock();
        if state.queued[Priority::Foreground as usize] > 0 {
            return 0;
        }
        let reading = state.meter.read(now);
        let rate = reading.window_rate.map_or(rate, |most| rate.min(most));
        let most =
            (rate * (reading.round_trip + BACKGROUND_QUEUE).as_secs_f64()) as u64 + DELAYED_ACK;
        if now >= state.released + HANDOVER {
            state.unconfirmed = state.meter.unacknowledged();
        }
        most.saturating_sub(state.unconfirmed)
    }

    /// Resolves once no more than `most` bytes are queued.
    pub async fn drain_to(&self, most: u64) {
        loop {
            let drained = self.drained.notified();
            if self.queued() <= most {
                return;
            }
            drained.await;
        }
    }

    /// A share with nothing queued. Without a pace its bytes are only counted.
    pub fn share(self: Arc<Self>, pace: Option<Pace>) -> Share {
        Share {
            client: self,
            pace,
            priority: Priority::Foreground,
            is_in_burst: false,
            queued: 0,
            granted: 0,
        }
    }

    pub fn reading(&self, now: Instant) -> Reading {
        self.state.lock().meter.read(now)
    }

    /// Takes the bytes granted since the last call, with their rate.
    pub fn take_unreported(&self) -> (u64, f64) {
        std::mem::take(&mut self.state.lock().unreported)
    }

    /// Holds the client back until `time`, and for what it was granted since the last report.
    pub fn owe_until(&self, time: Instant) {
        let mut state = self.state.lock();
        let (bytes, rate) = state.unreported;
        let since = Duration::try_from_secs_f64(bytes as f64 / rate).unwrap_or_default();
        state.bucket.owe_until(time + since);
    }

    pub(super) fn touch(&self, now: Instant) {
        self.state.lock().seen = now;
    }

    pub(super) fn is_active(&self, within: Duration, now: Instant) -> bool {
        self.connections.load(Relaxed) > 0 || now - self.state.lock().seen < within
    }
}

impl Attachment {
    /// Call before each reply in a tier that measures.
    pub fn begin_measured_reply(&self) {
        let Some(transport) = self
            .transport
            .as_ref()
            .filter(|transport| transport.unacknowledged() == 0)
        else {
            return;
        };
        transport.shorten_queue();
        self.client.state.lock().meter.begin_round(transport);
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.client.connections.fetch_sub(1, Relaxed);
        let mut state = self.client.state.lock();
        state.seen = Instant::now();
        if let Some(transport) = &self.transport {
            state.meter.remove(transport);
        }
    }
}

impl Share {
    /// Counts the request among those for tiles that the client lacks, until its reply has left.
    pub fn join_burst(&mut self, now: Instant) {
        let mut state = self.client.state.lock();
        let round_trip = state.meter.read(now).round_trip;
        state.burst.open(round_trip, now);
        self.is_in_burst = true;
    }

    /// Queues the reply, and gives the foreground bytes that were queued before it. Call it once.
    pub fn queue(&mut self, bytes: u64, priority: Priority) -> u64 {
        (self.queued, self.priority) = (bytes, priority);
        let mut state = self.client.state.lock();
        let before = state.queued[Priority::Foreground as usize];
        state.queued[priority as usize] += bytes;
        before
    }

    pub fn is_paced(&self) -> bool {
        self.pace.is_some()
    }

    /// Bytes that may go out once the last grant is due.
    pub fn granted(&self) -> u64 {
        self.granted
    }

    /// Asks for `least` to `most` bytes more, and says when they may go. The second value is
    /// whether the fleet has to be told of this client again.
    pub fn ask(&mut self, least: u64, most: u64, now: Instant) -> (Instant, bool) {
        let Some(pace) = self.pace else {
            self.granted += most;
            return (now, false);
        };
        let mut state = self.client.state.lock();
        let Grant { bytes, at } = state.bucket.take(least, most, pace, now);
        let reported = state.unreported.0 == 0;
        state.unreported = (
            state.unreported.0.saturating_add(bytes),
            pace.rate.bytes_per_second,
        );
        self.granted += bytes;
        (at, reported)
    }

    /// Records that `bytes` of the grant have gone to the socket.
    pub fn spend(&mut self, bytes: u64) {
        let released = bytes.min(self.queued);
        self.granted -= bytes;
        self.queued -= released;
        let mut state = self.client.state.lock();
        state.queued[self.priority as usize] -= released;
        if self.priority == Priority::Background {
            state.released = Instant::now();
        }
        state.unconfirmed = state.unconfirmed.saturating_add(bytes);
    }

    pub fn client(&self) -> &Arc<Client> {
        &self.client
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut state = self.client.state.lock();
        state.queued[self.priority as usize] -= self.queued;
        if let Some(pace) = self.pace.filter(|_| self.granted > 0) {
            state.unreported.0 = state.unreported.0.saturating_sub(self.granted);
            state.bucket.refund(self.granted, pace);
        }
        if self.is_in_burst {
            let round_trip = state.meter.round_trip();
            state.burst.close(round_trip, Instant::now());
        }
        drop(state);
        self.client.drained.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tier::link::tests::Fake;

    #[test]
    fn bytes_count_until_they_are_acknowledged_unless_they_are_only_travelling() {
        let (transport, now) = (Arc::new(Fake::default()), Instant::now());
        let attachment = Arc::new(Client::new(ClientId(0), now)).attach(Some(transport.clone()));
        let client = &attachment.client;
        let link = Link {
            rate: 10_000.0,
            round_trip: Duration::from_millis(200),
        };
        let mut share = client.clone().share(None);
        share.queue(66_000, Priority::Foreground);
        assert_eq!(client.backlog(link, 0.0), 66_000.0);
        assert_eq!(client.background_room(link.rate, now), 0);
        share.ask(1, 66_000, now);
        share.spend(66_000);
        transport.0.lock().0 = 65_000;
        assert_eq!(client.backlog(link, 0.0), 63_000.0);
        assert!(!client.has_time_to_refine(link, now));
        transport.0.lock().0 = 2000;
        assert_eq!(client.backlog(link, 0.0), 0.0);
        assert!(client.has_time_to_refine(link, now));
        assert_eq!(client.background_room(link.rate, now), 1600);
    }
}
