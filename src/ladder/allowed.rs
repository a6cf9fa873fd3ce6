//! The rungs that one request may get.

use crate::config::Tier;

/// `Save-Data: on` starts here.
const SAVE_DATA_RUNG: u8 = 2;

/// What a request says about its rung.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RungPreference {
    Any,
    SaveData,
    /// From `?rung=`, `no-transform` or `If-Range`.
    Exactly(u8),
    /// HEAD and Range: the same rung whatever the load, so that pieces fit.
    Finest,
}

/// The range of rungs that one request may get.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Allowed {
    pub finest: u8,
    pub coarsest: u8,
}

impl Allowed {
    /// `held` is the rung that the client is refining, so only finer ones are of use to it.
    pub fn new(tier: &Tier, preference: RungPreference, held: Option<u8>) -> Self {
        let clamp = |rung: u8| rung.clamp(tier.finest, tier.coarsest);
        let (finest, coarsest) = match preference {
            RungPreference::Any => (tier.finest, tier.coarsest),
            RungPreference::SaveData => (clamp(SAVE_DATA_RUNG), tier.coarsest),
            RungPreference::Exactly(rung) => (clamp(rung), clamp(rung)),
            RungPreference::Finest => (tier.finest, tier.finest),
        };
        let finest = held.map_or(finest, |held| finest.min(held));
        Self {
            finest,
            coarsest: held
                .map_or(coarsest, |held| coarsest.min(held.saturating_sub(1)))
                .max(finest),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wish_never_leaves_the_tier() {
        let tier = Tier {
            finest: 1,
            coarsest: 3,
            ..Tier::unpaced()
        };
        for (preference, held, range) in [
            (RungPreference::Any, None, (1, 3)),
            (RungPreference::SaveData, None, (2, 3)),
            (RungPreference::Exactly(0), None, (1, 1)),
            (RungPreference::Exactly(9), None, (3, 3)),
            (RungPreference::Finest, None, (1, 1)),
            (RungPreference::Any, Some(3), (1, 2)),
            (RungPreference::Exactly(3), Some(2), (2, 2)),
        ] {
            let Allowed { finest, coarsest } = Allowed::new(&tier, preference, held);
            assert_eq!((finest, coarsest), range, "{preference:?} {held:?}");
        }
    }
}
