//! A token bucket, kept as the time at which all that was granted is paid for.

use std::time::Duration;

use tokio::time::Instant;

use crate::config::Pace;

/// A reply that has to wait gets this much of the link's time in one turn.
const TURN: f64 = 0.025;
/// About one packet: a smaller slice would spend the link on packet headers.
const SMALLEST_SLICE: f64 = 1400.0;
/// Timers fire up to a few milliseconds late, and less credit than that would lose rate.
const SMALLEST_CREDIT: f64 = 0.005;

/// A token bucket.
#[derive(Debug)]
pub struct Bucket {
    paid_until: Instant,
}

/// Leave to send `bytes` at `at`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Grant {
    pub bytes: u64,
    pub at: Instant,
}

impl Bucket {
    pub fn new(now: Instant) -> Self {
        Self { paid_until: now }
    }

    /// Grants from `least` to `most` bytes: all that the credit covers, and at least one slice.
    /// Grants fall due in the order in which they were made, so replies that each ask again after
    /// their slice take turns.
    pub fn take(&mut self, least: u64, most: u64, pace: Pace, now: Instant) -> Grant {
        let rate = pace.rate.bytes_per_second;
        let credit = (pace.burst.0 as f64 / rate).max(SMALLEST_CREDIT);
        let owed = self.paid_until.saturating_duration_since(now).as_secs_f64();
        let slice = (rate * TURN).max(SMALLEST_SLICE.min(rate));
        let bytes = (((credit - owed) * rate).max(slice) as u64)
            .min(most)
            .max(least);
        let owed = owed + bytes as f64 / rate;
        self.paid_until = now + seconds(owed);
        Grant {
            bytes,
            at: now + seconds(owed - credit),
        }
    }

    /// Takes back bytes that were granted and never sent.
    pub fn refund(&mut self, bytes: u64, pace: Pace) {
        let earlier = self
            .paid_until
            .checked_sub(seconds(bytes as f64 / pace.rate.bytes_per_second));
        self.paid_until = earlier.unwrap_or(self.paid_until);
    }

    /// Accounts for what other nodes have sent.
    pub fn owe_until(&mut self, time: Instant) {
        self.paid_until = self.paid_until.max(time);
    }
}

fn seconds(seconds: f64) -> Duration {
    Duration::from_nanos((seconds.clamp(0.0, 1e8) * 1e9) as u64)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Rate, Size};

    const PACE: Pace = Pace {
        rate: Rate {
            bytes_per_second: 32_000.0,
        },
        burst: Size(4000),
    };

    #[test]
    fn the_burst_goes_at_once_and_the_rest_at_the_rate() {
        let start = Instant::now();
        let mut bucket = Bucket::new(start);
        assert_eq!(
            bucket.take(1, u64::MAX, PACE, start),
            Grant {
                bytes: 4000,
                at: start
            }
        );
        let (mut now, mut sent) = (start, 0);
        while sent < 320_000 {
            let grant = bucket.take(1, 320_000 - sent, PACE, now);
            assert!(grant.bytes <= 1400);
            // A timer that is late loses nothing.
            (now, sent) = (grant.at + Duration::from_millis(2), sent + grant.bytes);
        }
        assert_eq!((now - start).as_millis() / 10, 1000);
    }

    #[test]
    fn a_long_rest_earns_no_more_than_the_burst() {
        let start = Instant::now();
        let grant = Bucket::new(start).take(1, u64::MAX, PACE, start + Duration::from_secs(3600));
        assert_eq!(grant.bytes, 4000);
    }
}
