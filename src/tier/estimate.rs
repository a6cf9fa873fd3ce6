//! The rate of a link, from the bytes that were acknowledged and the time that they took.

use std::time::Duration;

/// A sample's weight falls by e over this much busy time (two round trips, if that is more), or
/// this many bytes. Time lets the estimate follow a link that has slowed; bytes let it follow one
/// that has sped up.
const MEMORY_SECONDS: f64 = 0.5;
const MEMORY_BYTES: f64 = 256_000.0;
/// Less than both of these says nothing about the link.
const ENOUGH_BYTES: f64 = 4000.0;
const ENOUGH_SECONDS: f64 = 0.1;

/// A moving average of a link's rate.
#[derive(Debug, Default)]
pub struct Estimate {
    bytes: f64,
    seconds: f64,
}

impl Estimate {
    /// `busy` leaves out the time in which there was nothing to send.
    pub fn add(&mut self, bytes: u64, busy: Duration, round_trip: Duration) {
        let memory = MEMORY_SECONDS.max(2.0 * round_trip.as_secs_f64());
        let (bytes, seconds) = (bytes as f64, busy.as_secs_f64());
        let kept = (-seconds / memory - bytes / MEMORY_BYTES).exp();
        self.bytes = self.bytes * kept + bytes;
        self.seconds = self.seconds * kept + seconds;
    }

    /// Bytes a second.
    pub fn rate(&self) -> Option<f64> {
        (self.bytes >= ENOUGH_BYTES || self.seconds >= ENOUGH_SECONDS)
            .then(|| self.bytes / self.seconds.max(1e-4))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_follows_the_link_both_ways() {
        let mut estimate = Estimate::default();
        assert_eq!(estimate.rate(), None);
        for rate in [6_250_000.0, 32_000.0, 6_250_000.0] {
            for _ in 0..60 {
                estimate.add(
                    (rate * 0.05) as u64,
                    Duration::from_millis(50),
                    Duration::ZERO,
                );
            }
            let ratio = estimate.rate().unwrap() / rate;
            assert!((0.9..1.1).contains(&ratio), "{ratio}");
        }
    }
}
