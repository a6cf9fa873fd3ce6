//! The rule that picks a rung. It is a pure function of the link and of what the client asks for.
//!
//! A map client keeps a number of requests under way, and sends the next when a reply comes. So a
//! view loads in *rounds*, and each takes a round trip and the time of its bytes. Fewer bytes are
//! sent only where they shorten a round by a good part of it.

#[cfg(test)]
mod tests;

use std::time::Duration;

use super::Allowed;
use crate::tier::{Link, Round, Sizes, Subject};

/// A rung for terrain and one for pictures.
struct Step {
    terrain: u8,
    picture: u8,
    /// A round at this step may take this many times as long as at the coarsest, whatever the target.
    slack: f64,
}

/// From fine to coarse. Pictures give way first: they are the larger part of a view, and a flaw in
/// the ground moves everything that is drawn on it. The last step shows most, so it must buy most.
const STEPS: [Step; 8] = [
    step(0, 0, 1.1),
    step(0, 1, 1.1),
    step(1, 1, 1.1),
    step(1, 2, 1.1),
    step(2, 3, 1.1),
    step(2, 4, 1.1),
    step(3, 4, 1.45),
    step(4, 4, 1.0),
];
/// A finer step than the last is taken only if it would still do with this many times the bytes.
const HYSTERESIS: f64 = 1.2;
/// The backlog and the tile together may take this many targets.
const BACKLOG_TARGETS: f64 = 1.5;

const fn step(terrain: u8, picture: u8, slack: f64) -> Step {
    Step {
        terrain,
        picture,
        slack,
    }
}

/// All that the choice of one tile's rung depends on.
#[derive(Debug, Clone, Copy)]
pub struct Situation {
    pub link: Link,
    /// How long a round may take beyond the round trip.
    pub target: Duration,
    pub allowed: Allowed,
    pub round: Round,
    /// Bytes that the reply would wait behind.
    pub backlog: f64,
    pub subject: Subject,
    pub sizes: Sizes,
    /// The [`Choice::step`] of the burst's last tile.
    pub previous: Option<u8>,
}

/// The outcome for one tile.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Choice {
    pub rung: u8,
    pub step: u8,
    /// Whether even the coarsest rungs miss the target.
    pub is_late: bool,
}

/// The finest step that meets the target, or that takes little longer than the coarsest.
pub fn choose(situation: &Situation) -> Choice {
    let Situation {
        link,
        allowed,
        round,
        backlog,
        sizes,
        ..
    } = situation;
    let within = |rung: u8| usize::from(rung.clamp(allowed.finest, allowed.coarsest));
    let bytes =
        |step: &Step| round.terrain[within(step.terrain)] + round.pictures[within(step.picture)];
    let rung = |step: &Step| match situation.subject {
        Subject::Terrain => within(step.terrain),
        Subject::Picture => within(step.picture),
    };
    // Times are in bytes of the link from here on.
    let (room, travel) = (
        link.bytes_in(situation.target),
        link.bytes_in(link.round_trip),
    );
    let last = STEPS.len() - 1;
    let fewest = bytes(&STEPS[last]);
    let will_do = |&index: &usize| {
        let step = &STEPS[index];
        let is_finer = situation
            .previous
            .is_some_and(|previous| index < previous.into());
        let margin = if is_finer { HYSTERESIS } else { 1.0 };
        let meets_target =
            margin * bytes(step) <= room && backlog + sizes[rung(step)] <= BACKLOG_TARGETS * room;
        meets_target || margin * (bytes(step) - fewest) <= (step.slack - 1.0) * (travel + fewest)
    };
    let index = (0..last).find(will_do).unwrap_or(last);
    Choice {
        rung: rung(&STEPS[index]) as u8,
        step: index as u8,
        is_late: fewest.max(backlog / BACKLOG_TARGETS) > room,
    }
}
