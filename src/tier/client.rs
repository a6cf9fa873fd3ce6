//! One client over all its connections: what is queued for it, and what it may be sent now.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::ClientId;
use super::allowance::Allowance;
use super::bucket::{Bucket, Grant};
use super::estimate::Estimate;
use crate::config::Pace;

/// Asking the system costs a call for each connection, so it is not asked more often than this.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);
/// A delayed acknowledgement can leave this much unconfirmed on a link that is at rest.
const DELAYED_ACK: u64 = 3000;

/// What the system knows about a connection to a client.
pub trait Transport: Send + Sync {
    /// Bytes that were written and are not yet acknowledged.
    fn unacknowledged(&self) -> u64;

    fn sample(&self) -> Option<Sample>;

    /// Makes the system queue little beyond what is on the wire.
    fn shorten_queue(&self);
}

/// Totals since a connection began.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sample {
    pub acknowledged: u64,
    /// Time in which some byte was unacknowledged.
    pub busy: Duration,
    pub round_trip: Duration,
}

/// One key or address, over all its connections.
pub struct Client {
    pub id: ClientId,
    pub allowance: Arc<Allowance>,
    state: Mutex<State>,
    connections: AtomicUsize,
    drained: Notify,
}

struct State {
    bucket: Bucket,
    /// Bytes of replies that the pacer has yet to release.
    queued: u64,
    /// No fewer than the unacknowledged bytes: the last measurement, and all sent since.
    unconfirmed: u64,
    /// Bytes granted since the fleet was last told, and the rate that they were granted at.
    unreported: (u64, f64),
    transports: Vec<Watched>,
    estimate: Estimate,
    /// `None` until the client has been in a tier that measures.
    sampled: Option<Instant>,
    seen: Instant,
}

struct Watched {
    transport: Arc<dyn Transport>,
    last: Sample,
    /// Busy periods begun since the last sample. Each holds one round trip of mere waiting.
    rounds: u32,
    /// Waiting that is yet to be taken off the busy time.
    waiting: Duration,
}

/// A connection's place among its client's. Dropping it gives the place up.
pub struct Attachment {
    pub client: Arc<Client>,
    /// How many connections the client had with this one.
    pub position: usize,
    transport: Option<Arc<dyn Transport>>,
}

/// What is on its way to a client.
pub struct Load<'a>(&'a Client);

/// One reply's part of its client's queue.
pub struct Share {
    client: Arc<Client>,
    pace: Option<Pace>,
    queued: u64,
    /// Granted and not yet sent.
    granted: u64,
}

impl Client {
    pub(super) fn new(id: ClientId, now: Instant) -> Self {
        let state = State {
            bucket: Bucket::new(now),
            queued: 0,
            unconfirmed: 0,
            unreported: (0, 0.0),
            transports: Vec::new(),
            estimate: Estimate::default(),
            sampled: None,
            seen: now,
        };
        Self {
            id,
            allowance: Arc::default(),
            state: state.into(),
            connections: AtomicUsize::new(0),
            drained: Notify::new(),
        }
    }

    /// `transport` is `None` where the connection does not lead to the client itself.
    pub fn attach(self: Arc<Self>, transport: Option<Arc<dyn Transport>>) -> Attachment {
        let watched = |transport: &Arc<dyn Transport>| Watched {
            transport: transport.clone(),
            last: Sample::default(),
            rounds: 0,
            waiting: Duration::ZERO,
        };
        self.state
            .lock()
            .transports
            .extend(transport.as_ref().map(watched));
        Attachment {
            position: self.connections.fetch_add(1, Relaxed) + 1,
            client: self,
            transport,
        }
    }

    pub fn load(&self) -> Load<'_> {
        Load(self)
    }

    /// Resolves once no more than `most` bytes are queued.
    pub async fn drain_to(&self, most: u64) {
        loop {
            let drained = self.drained.notified();
            if self.load().queued() <= most {
                return;
            }
            drained.await;
        }
    }

    /// Queues a reply of `bytes`. Without a pace its bytes are only counted.
    pub fn share(self: Arc<Self>, bytes: u64, pace: Option<Pace>) -> Share {
        self.state.lock().queued += bytes;
        Share {
            client: self,
            pace,
            queued: bytes,
            granted: 0,
        }
    }

    /// The measured rate in bytes a second, if there is a measurement.
    pub fn measured_rate(&self, now: Instant) -> Option<f64> {
        let mut state = self.state.lock();
        if state
            .sampled
            .is_none_or(|sampled| now - sampled >= SAMPLE_INTERVAL)
        {
            state.sampled = Some(now);
            state.sample();
        }
        state.estimate.rate()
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

impl State {
    /// The connections share one link, so their bytes add up and their busy times overlap.
    fn sample(&mut self) {
        let (mut bytes, mut busy) = (0, Duration::ZERO);
        for watched in &mut self.transports {
            let Some(sample) = watched.transport.sample() else {
                continue;
            };
            let last = std::mem::replace(&mut watched.last, sample);
            watched.waiting += sample.round_trip * std::mem::take(&mut watched.rounds);
            let elapsed = sample.busy.saturating_sub(last.busy);
            bytes += sample.acknowledged.saturating_sub(last.acknowledged);
            busy = busy.max(elapsed.saturating_sub(watched.waiting));
            watched.waiting = watched
                .waiting
                .saturating_sub(elapsed)
                .min(sample.round_trip);
        }
        self.estimate.add(bytes, busy);
    }

    fn measure(&mut self) -> u64 {
        self.unconfirmed = self
            .transports
            .iter()
            .map(|watched| watched.transport.unacknowledged())
            .sum();
        self.unconfirmed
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
        let mut state = self.client.state.lock();
        if let Some(watched) = state
            .transports
            .iter_mut()
            .find(|watched| Arc::ptr_eq(&watched.transport, transport))
        {
            watched.rounds = watched.rounds.saturating_add(1);
        }
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        self.client.connections.fetch_sub(1, Relaxed);
        let mut state = self.client.state.lock();
        state.seen = Instant::now();
        if let Some(transport) = &self.transport {
            // A client that opens a connection for each tile is measured only here.
            if state.sampled.is_some() {
                state.sample();
            }
            state
                .transports
                .retain(|watched| !Arc::ptr_eq(&watched.transport, transport));
        }
    }
}

impl Load<'_> {
    pub fn queued(&self) -> u64 {
        self.0.state.lock().queued
    }

    /// Whether the queued bytes, the unacknowledged ones and `bytes` more come to at most `room`.
    pub fn fits(&self, bytes: u64, room: u64) -> bool {
        let mut state = self.0.state.lock();
        let left = room.checked_sub(state.queued + bytes);
        left.is_some_and(|left| state.unconfirmed <= left || state.measure() <= left)
    }

    pub fn is_at_rest(&self) -> bool {
        self.queued() == 0 && self.fits(0, DELAYED_ACK)
    }
}

impl Share {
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
        state.queued -= released;
        state.unconfirmed = state.unconfirmed.saturating_add(bytes);
    }

    pub fn client(&self) -> &Arc<Client> {
        &self.client
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        if self.queued > 0 || self.granted > 0 {
            let mut state = self.client.state.lock();
            state.queued -= self.queued;
            state.unreported.0 = state.unreported.0.saturating_sub(self.granted);
            if let Some(pace) = self.pace {
                state.bucket.refund(self.granted, pace);
            }
        }
        self.client.drained.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Fake(Mutex<(u64, Sample)>);

    impl Transport for Fake {
        fn unacknowledged(&self) -> u64 {
            self.0.lock().0
        }
        fn sample(&self) -> Option<Sample> {
            Some(self.0.lock().1)
        }
        fn shorten_queue(&self) {}
    }

    fn attached() -> (Arc<Fake>, Attachment) {
        let transport = Arc::new(Fake::default());
        (
            transport.clone(),
            Arc::new(Client::new(ClientId(0), Instant::now())).attach(Some(transport)),
        )
    }

    #[test]
    fn bytes_count_until_they_are_acknowledged() {
        let (transport, attachment) = attached();
        let load = attachment.client.load();
        let mut share = attachment.client.clone().share(6000, None);
        assert!(load.fits(2000, 8000) && !load.fits(2001, 8000));
        share.ask(1, 6000, Instant::now());
        share.spend(6000);
        transport.0.lock().0 = 5000;
        assert!(!load.fits(3001, 8000) && !load.is_at_rest());
        transport.0.lock().0 = 0;
        assert!(load.fits(8000, 8000) && load.is_at_rest());
    }

    #[test]
    fn a_long_round_trip_is_not_taken_for_a_slow_link() {
        let (transport, attachment) = attached();
        attachment.begin_measured_reply();
        transport.0.lock().1 = Sample {
            acknowledged: 10_000,
            busy: Duration::from_millis(610),
            round_trip: Duration::from_millis(600),
        };
        assert_eq!(attachment.client.measured_rate(Instant::now()), Some(1e6));
    }
}
