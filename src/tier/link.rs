//! What the system knows about the connections to one client, and so about its link.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::estimate::Estimate;

/// From this round trip on, bytes that are only travelling are a large part of those in flight.
const LONG: Duration = Duration::from_millis(20);
/// A congestion window that is in use doubles in each round trip, so it carries more than it holds.
const WINDOW_GROWTH: f64 = 1.5;
/// Bytes that met no queue show that the link is faster than its estimate. This is by how much.
const PROBING: f64 = 1.25;
/// What TCP sends on trust in its first round trip: ten packets.
const FIRST_WINDOW: u64 = 14_600;
/// Asking the system costs a call for each connection, so it is not asked more often than this.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);

/// What the system knows about a connection to a client.
pub trait Transport: Send + Sync {
    /// Bytes that were written and are not yet acknowledged.
    fn unacknowledged(&self) -> u64;

    fn sample(&self) -> Option<Sample>;

    /// Makes the system queue little beyond what is on the wire.
    fn shorten_queue(&self);
}

/// The state of a connection. The first two fields are totals since it began.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sample {
    pub acknowledged: u64,
    /// Time in which some byte was unacknowledged.
    pub busy: Duration,
    /// The shortest that was seen.
    pub round_trip: Duration,
    /// The round trip of late, with the time spent in queues.
    pub smoothed_round_trip: Duration,
    /// The congestion window, in bytes.
    pub window: u64,
}

/// The way to a client, as the choice of rungs sees it.
#[derive(Debug, Clone, Copy)]
pub struct Link {
    /// Bytes a second.
    pub rate: f64,
    pub round_trip: Duration,
}

/// What has been measured of a link.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reading {
    pub round_trip: Duration,
    /// Bytes a second while the link was busy.
    pub rate: Option<f64>,
    /// The most bytes a second that TCP would send now. Known only on a long link, where slow
    /// start and loss can keep it far below the link's rate.
    pub window_rate: Option<f64>,
}

/// The connections to one client.
#[derive(Default)]
pub(super) struct Meter {
    transports: Vec<Watched>,
    estimate: Estimate,
    /// All bytes that the client has acknowledged.
    carried: u64,
    reading: Reading,
    /// `None` until the client has been in a tier with a rate.
    sampled: Option<Instant>,
}

struct Watched {
    transport: Arc<dyn Transport>,
    last: Sample,
    /// Busy periods begun since the last sample. Each holds one round trip of mere waiting.
    rounds: u32,
    /// Waiting that is yet to be taken off the busy time.
    waiting: Duration,
}

impl Link {
    pub fn bytes_in(self, time: Duration) -> f64 {
        self.rate * time.as_secs_f64()
    }

    pub fn time_for(self, bytes: f64) -> Duration {
        Duration::from_secs_f64((bytes / self.rate.max(1.0)).min(1e6))
    }
}

impl Meter {
    pub fn add(&mut self, transport: Arc<dyn Transport>) {
        self.transports.push(Watched {
            transport,
            last: Sample::default(),
            rounds: 0,
            waiting: Duration::ZERO,
        });
    }

    pub fn remove(&mut self, transport: &Arc<dyn Transport>) {
        // A client that opens a connection for each tile is measured only here.
        if self.sampled.is_some() {
            self.sample();
        }
        self.transports
            .retain(|watched| !Arc::ptr_eq(&watched.transport, transport));
    }

    /// Notes that a reply is about to be sent on a connection that is at rest.
    pub fn begin_round(&mut self, transport: &Arc<dyn Transport>) {
        let mut transports = self.transports.iter_mut();
        if let Some(watched) = transports.find(|watched| Arc::ptr_eq(&watched.transport, transport))
        {
            watched.rounds = watched.rounds.saturating_add(1);
        }
    }

    pub fn read(&mut self, now: Instant) -> Reading {
        if self.sampled.is_none_or(|at| now >= at + SAMPLE_INTERVAL) {
            self.sampled = Some(now);
            self.sample();
        }
        self.reading
    }

    pub fn round_trip(&self) -> Duration {
        self.reading.round_trip
    }

    pub fn unacknowledged(&self) -> u64 {
        let transports = self.transports.iter();
        transports
            .map(|watched| watched.transport.unacknowledged())
            .sum()
    }

    /// The connections share one link, so their bytes add up and their busy times overlap.
    fn sample(&mut self) {
        let (mut bytes, mut busy, mut window) = (0, Duration::ZERO, 0);
        let (mut round_trip, mut met_a_queue) = (None, false);
        for watched in &mut self.transports {
            let Some(sample) = watched.transport.sample() else {
                continue;
            };
            let last = std::mem::replace(&mut watched.last, sample);
            watched.waiting += sample.round_trip * std::mem::take(&mut watched.rounds);
            let elapsed = sample.busy.saturating_sub(last.busy);
            let acknowledged = sample.acknowledged.saturating_sub(last.acknowledged);
            bytes += acknowledged;
            busy = busy.max(elapsed.saturating_sub(watched.waiting));
            watched.waiting = watched
                .waiting
                .saturating_sub(elapsed)
                .min(sample.round_trip);
            window += sample.window;
            round_trip = round_trip.max(Some(sample.round_trip));
            met_a_queue |=
                acknowledged > 0 && sample.smoothed_round_trip > sample.round_trip * 9 / 8 + LONG;
        }
        let Some(round_trip) = round_trip else { return };
        let window_rate = (round_trip >= LONG && window > 0)
            .then(|| WINDOW_GROWTH * window as f64 / round_trip.as_secs_f64());
        // A long link is busy whenever a byte is travelling. Unless it met a queue, that says how
        // much was sent and not how much could be, and thin tiles would keep the estimate low.
        if let Some(most) = window_rate.filter(|_| !met_a_queue) {
            let least = self.estimate.rate().map_or(most, |rate| PROBING * rate);
            busy = busy.min(Duration::from_secs_f64(bytes as f64 / least.max(1.0)));
        }
        self.estimate.add(bytes, busy, round_trip);
        self.carried += bytes;
        // A few small replies cross any link at once. On a long one, a wrong guess costs seconds, so
        // it is not trusted with more in a round trip than it has carried so far.
        let proven = match window_rate {
            Some(_) => self.carried.max(FIRST_WINDOW) as f64 / round_trip.as_secs_f64(),
            None => f64::INFINITY,
        };
        self.reading = Reading {
            round_trip,
            rate: self.estimate.rate().map(|rate| rate.min(proven)),
            window_rate,
        };
    }
}

#[cfg(test)]
pub(super) mod tests {
    use parking_lot::Mutex;

    use super::*;

    /// A connection with this many bytes unacknowledged, in this state.
    #[derive(Default)]
    pub struct Fake(pub Mutex<(u64, Sample)>);

    impl Transport for Fake {
        fn unacknowledged(&self) -> u64 {
            self.0.lock().0
        }
        fn sample(&self) -> Option<Sample> {
            Some(self.0.lock().1)
        }
        fn shorten_queue(&self) {}
    }

    /// The reading after 10 kB took `busy` ms, on a round trip of 600 ms that grew to `smoothed`.
    fn reading(rounds: u32, busy: u64, smoothed: u64) -> Reading {
        reading_after(1 << 20, rounds, busy, smoothed)
    }

    fn reading_after(carried: u64, rounds: u32, busy: u64, smoothed: u64) -> Reading {
        let sample = Sample {
            acknowledged: 10_000,
            busy: Duration::from_millis(busy),
            round_trip: Duration::from_millis(600),
            smoothed_round_trip: Duration::from_millis(smoothed),
            window: 20_000,
        };
        let transport: Arc<dyn Transport> = Arc::new(Fake((0, sample).into()));
        let mut meter = Meter {
            carried,
            ..Meter::default()
        };
        meter.add(transport.clone());
        (0..rounds).for_each(|_| meter.begin_round(&transport));
        meter.read(Instant::now())
    }

    #[test]
    fn a_long_round_trip_is_not_taken_for_a_slow_link() {
        assert_eq!(reading(1, 610, 605).rate, Some(1e6));
        assert_eq!(reading(0, 2000, 605).rate, Some(50_000.0));
        assert_eq!(reading(0, 2000, 605).window_rate, Some(50_000.0));
    }

    #[test]
    fn a_long_link_is_trusted_with_what_it_has_carried() {
        assert_eq!(reading_after(20_000, 1, 610, 605).rate, Some(50_000.0));
    }

    #[test]
    fn a_queue_shows_the_rate_of_the_link() {
        assert_eq!(reading(1, 2600, 1500).rate, Some(5000.0));
    }
}
