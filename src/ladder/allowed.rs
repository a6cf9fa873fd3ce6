//! The rungs that one request may get.

use crate::config::Tier;

/// `Save-Data: on` starts here.
const SAVE_DATA_RUNG: u8 = 2;

/// What a request says about its rung.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wish {
    Any,
    SaveData,
    /// From `?rung=`, `no-transform` or `If-Range`.
    Exactly(u8),
    /// HEAD and Range: the same rung whatever the load, so that pieces fit.
    Finest,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Allowed {
    pub finest: u8,
    pub coarsest: u8,
}

impl Allowed {
    /// `held` is the rung that the client is refining, so only finer ones are of use to it.
    pub fn new(tier: &Tier, wish: Wish, held: Option<u8>) -> Self {
        let clamp = |rung: u8| rung.clamp(tier.finest, tier.coarsest);
        let (finest, coarsest) = match wish {
            Wish::Any => (tier.finest, tier.coarsest),
            Wish::SaveData => (clamp(SAVE_DATA_RUNG), tier.coarsest),
            Wish::Exactly(rung) => (clamp(rung), clamp(rung)),
            Wish::Finest => (tier.finest, tier.finest),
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
        for (wish, held, range) in [
            (Wish::Any, None, (1, 3)),
            (Wish::SaveData, None, (2, 3)),
            (Wish::Exactly(0), None, (1, 1)),
            (Wish::Exactly(9), None, (3, 3)),
            (Wish::Finest, None, (1, 1)),
            (Wish::Any, Some(3), (1, 2)),
            (Wish::Exactly(3), Some(2), (2, 2)),
        ] {
            let Allowed { finest, coarsest } = Allowed::new(&tier, wish, held);
            assert_eq!((finest, coarsest), range, "{wish:?} {held:?}");
        }
    }
}
