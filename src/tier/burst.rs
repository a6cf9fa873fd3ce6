//! What is remembered of the tiles that a client is asking for together.

use std::time::Duration;

use tokio::time::Instant;

/// A burst ends when nothing was asked for in three round trips and this long.
const PAUSE: Duration = Duration::from_millis(200);
/// The width falls back by e in eight round trips, and no faster than this.
const SHORTEST_MEMORY: Duration = Duration::from_secs(1);
/// The most tiles that a mean is taken over.
const LONGEST_MEAN: f64 = 16.0;
/// The size of each rung against the original's, until a tile's rungs have been seen.
const USUAL_SHARES: [f64; 5] = [1.0, 0.4, 0.25, 0.15, 0.1];

/// What a tile shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Terrain,
    Picture,
}

/// The bytes of a tile's reply at each rung.
pub type Sizes = [f64; 5];

/// A run of requests with no pause in it, as when a client opens a view.
#[derive(Debug)]
pub struct Burst {
    /// Requests whose reply has not yet left.
    open: u32,
    /// Replies that left in the round trip which began at `round_began`, and in the one before.
    ended: [u32; 2],
    round_began: Instant,
    began: Instant,
    /// When a request last came or a reply left. `None` before the first request.
    active: Option<Instant>,
    width: f64,
    /// Both by [`Subject`].
    sizes: [Sizes; 2],
    counts: [u32; 2],
    picture_share: f64,
    /// The last choice, which the next one keeps unless there is good reason.
    pub step: Option<u8>,
}

/// What a client asks of its link in one round: the requests that it has under way at once.
#[derive(Debug, Clone, Copy)]
pub struct Round {
    /// The bytes of its terrain, if all of that is at one rung.
    pub terrain: Sizes,
    pub pictures: Sizes,
}

impl Burst {
    pub fn new(now: Instant) -> Self {
        Self {
            open: 0,
            ended: [0; 2],
            round_began: now,
            began: now,
            active: None,
            width: 0.0,
            sizes: [USUAL_SHARES; 2],
            counts: [0; 2],
            picture_share: 0.0,
            step: None,
        }
    }

    /// Counts a request until [`Self::close`].
    pub fn open(&mut self, round_trip: Duration, now: Instant) {
        let since = self.active.map(|active| now - active);
        if self.open == 0 && since.is_none_or(|since| since > 3 * round_trip + PAUSE) {
            *self = Self::new(now);
        }
        self.open += 1;
        // A client cannot follow a reply with a request until the reply has crossed the link.
        let elapsed = self.turn_round(round_trip, now);
        let travelling = f64::from(self.ended[0]) + f64::from(self.ended[1]) * (1.0 - elapsed);
        self.fade(round_trip, now);
        self.width = self.width.max(f64::from(self.open) + travelling);
    }

    pub fn close(&mut self, round_trip: Duration, now: Instant) {
        self.fade(round_trip, now);
        self.width = self.width.max(self.open.into());
        self.open -= 1;
        self.turn_round(round_trip, now);
        self.ended[0] += 1;
    }

    /// Whether the client lacks tiles, or has had no time yet to ask for those that it lacks.
    pub fn is_loading(&self, round_trip: Duration, now: Instant) -> bool {
        self.open > 0
            || self
                .active
                .is_some_and(|active| now - active < round_trip * 3 / 2)
    }

    pub fn began(&self) -> Instant {
        self.began
    }

    /// The likely sizes of a tile that has not been thinned yet.
    pub fn guess(&self, subject: Subject, whole: f64) -> Sizes {
        let mean = self.sizes[subject as usize];
        mean.map(|size| whole * size / mean[0])
    }

    /// Takes a tile into the means, which reach back over about one round.
    pub fn add(&mut self, subject: Subject, sizes: Sizes) {
        let reach = self.width.clamp(1.0, LONGEST_MEAN);
        let count = &mut self.counts[subject as usize];
        *count = count.saturating_add(1);
        let weight = 1.0 / reach.min((*count).into());
        for (mean, size) in self.sizes[subject as usize].iter_mut().zip(sizes) {
            *mean += weight * (size - *mean);
        }
        let all = f64::from(self.counts[0]) + f64::from(self.counts[1]);
        let share = f64::from(u8::from(subject == Subject::Picture));
        self.picture_share += (share - self.picture_share) / reach.min(all);
    }

    pub fn round(&self) -> Round {
        let width = self.width.max(1.0);
        let pictures = width * self.picture_share;
        Round {
            terrain: self.sizes[0].map(|size| size * (width - pictures)),
            pictures: self.sizes[1].map(|size| size * pictures),
        }
    }

    fn fade(&mut self, round_trip: Duration, now: Instant) {
        let since = self.active.map_or(Duration::ZERO, |active| now - active);
        self.width /= 1.0 + since.div_duration_f64(SHORTEST_MEMORY.max(8 * round_trip));
        self.active = Some(now);
    }

    /// Brings `ended` up to date, and gives the share of the present round trip that has passed.
    fn turn_round(&mut self, round_trip: Duration, now: Instant) -> f64 {
        let elapsed = now - self.round_began;
        if elapsed >= 2 * round_trip {
            (self.ended, self.round_began) = ([0; 2], now);
            return 0.0;
        }
        if elapsed >= round_trip {
            self.ended = [0, self.ended[0]];
            self.round_began += round_trip;
        }
        (now - self.round_began).div_duration_f64(round_trip)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND_TRIP: Duration = Duration::from_millis(600);

    #[test]
    fn replies_on_their_way_count_until_a_pause_ends_the_burst() {
        let start = Instant::now();
        let mut burst = Burst::new(start);
        let mut ask = |millis| {
            let now = start + Duration::from_millis(millis);
            burst.open(ROUND_TRIP, now);
            burst.add(Subject::Terrain, [1.0; 5]);
            burst.close(ROUND_TRIP, now);
            burst.round().terrain[0].round()
        };
        let widths = [0, 10, 20, 30, 1500, 4000].map(&mut ask);
        assert_eq!(widths, [1.0, 2.0, 3.0, 4.0, 3.0, 1.0]);
    }
}
