//! What is kept with an original: its ladder, and what has been made with it.

use std::sync::Arc;

use http::HeaderValue;
use parking_lot::RwLock;
use tokio::sync::OnceCell;

use super::rung::{Ladder, Quality, Rung};
use super::variant::{Variant, VariantKey};
use crate::cache::{Content, Original};
use crate::config::{COARSEST, Tier};
use crate::http::headers;
use crate::tier::Subject;

#[derive(Default)]
pub(super) struct Derived {
    pub ladder: Option<Box<dyn Ladder>>,
    /// The ladder's, which every reply needs.
    fingerprint: Option<u64>,
    /// The usual set of rungs, and the [alternative](Ladder::has_alternative).
    pub sets: [OnceCell<[Rung; 4]>; 2],
    pub variants: RwLock<Vec<Arc<Variant>>>,
}

/// Gives a valid body a ladder. Without one it passes whole.
pub trait WithLadder {
    fn with_ladder(self, ladder: impl Ladder) -> Self;
}

impl WithLadder for Content {
    fn with_ladder(self, ladder: impl Ladder) -> Self {
        let derived: Box<dyn std::any::Any + Send + Sync> = Box::new(Derived {
            fingerprint: Some(ladder.fingerprint()),
            ladder: Some(Box::new(ladder)),
            ..Derived::default()
        });
        Self {
            derived: derived.into(),
            ..self
        }
    }
}

/// The rungs of one original, made or not.
#[derive(Clone, Copy)]
pub struct Rungs<'a> {
    pub original: &'a Arc<Original>,
    pub(super) derived: &'a Derived,
    pub(super) is_alternative: bool,
}

impl<'a> Rungs<'a> {
    pub fn of(original: &'a Arc<Original>) -> Self {
        let derived = original
            .content
            .derived
            .get_or_init(|| Box::<Derived>::default());
        Self {
            original,
            is_alternative: false,
            derived: derived
                .downcast_ref()
                .expect("only this module fills the slot"),
        }
    }

    /// The set of rungs that a request with this selector gets.
    pub fn for_selector(self, selector: u32) -> Self {
        Self {
            is_alternative: selector != 0
                && self
                    .ladder()
                    .is_some_and(|ladder| ladder.has_alternative(selector)),
            ..self
        }
    }

    pub(super) fn set(self) -> &'a OnceCell<[Rung; 4]> {
        &self.derived.sets[usize::from(self.is_alternative)]
    }

    pub fn subject(self) -> Subject {
        self.ladder()
            .map_or(Subject::Terrain, |ladder| ladder.subject())
    }

    /// The quality of rung 0.
    pub(super) fn whole_quality(self) -> Quality {
        match self.subject() {
            Subject::Terrain => Quality::MaxError(0.0),
            Subject::Picture => Quality::Unknown,
        }
    }

    pub fn ladder(self) -> Option<&'a dyn Ladder> {
        self.derived.ladder.as_deref()
    }

    /// The rung and the `Terrain-Detail` of a tile that another terrapace has thinned.
    pub fn inherited(self) -> Option<(u8, &'a HeaderValue)> {
        let detail = self.original.detail.as_ref()?;
        Some((inherited_rung(detail)?, detail))
    }

    /// False if there is no ladder, or the upstream forbids thinning or has done it already.
    pub fn may_thin(self) -> bool {
        self.ladder().is_some() && !self.original.no_transform && self.inherited().is_none()
    }

    /// The [fingerprint](Ladder::fingerprint) of its ladder. Without a ladder it has one too, so
    /// that no rung which a client holds passes for current.
    pub fn fingerprint(self) -> u64 {
        self.derived.fingerprint.unwrap_or(u64::MAX)
    }

    /// Whether there is nothing left to make.
    pub fn are_made(self) -> bool {
        self.set().initialized() || !self.may_thin()
    }

    /// The rung that goes out for `rung`: itself, or the nearest finer one that was made and is
    /// good enough for `tier`.
    pub fn standing_for(self, rung: u8, tier: Option<&Tier>) -> u8 {
        let usable = |&rung: &u8| match self.get(rung) {
            Some(Rung::Made { quality, .. }) => tier.is_none_or(|tier| quality.meets(tier)),
            _ => false,
        };
        (1..=rung).rev().find(usable).unwrap_or(0)
    }

    /// The length of a rung before it is cut or compressed.
    pub fn length(self, rung: u8) -> usize {
        match self.get(rung) {
            Some(Rung::Made { tile, .. }) => tile.len(),
            _ => self.original.body.plain_length(),
        }
    }

    /// The length of the body that `tier` would get for each rung. `whole` is rung 0, as cut and
    /// compressed for the request. A rung that has not been sent that way is taken to shrink alike.
    pub fn body_lengths(self, whole: &Variant, tier: &Tier) -> [usize; 5] {
        let mut sent = [None; 5];
        for variant in self.derived.variants.read().iter() {
            if (variant.key.selector, variant.key.coding) == (whole.key.selector, whole.key.coding)
            {
                sent[usize::from(variant.key.rung)] = Some(variant.body.len());
            }
        }
        let mut lengths = [whole.body.len(); 5];
        for (index, rung) in self.set().get().into_iter().flatten().enumerate() {
            lengths[index + 1] = match rung {
                Rung::Made { tile, quality } if quality.meets(tier) => {
                    let guess = || tile.len().saturating_mul(lengths[0]) / self.length(0).max(1);
                    sent[index + 1].unwrap_or_else(guess).min(lengths[index])
                }
                _ => lengths[index],
            };
        }
        lengths
    }

    /// The variant, if it has been made.
    pub fn variant(self, key: VariantKey) -> Option<Arc<Variant>> {
        self.derived
            .variants
            .read()
            .iter()
            .find(|variant| variant.key == key)
            .cloned()
    }

    pub(super) fn get(self, rung: u8) -> Option<&'a Rung> {
        self.set().get()?.get(usize::from(rung).checked_sub(1)?)
    }

    pub(super) fn are_only_slices(self) -> bool {
        self.ladder().is_some_and(|ladder| ladder.only_slices())
    }
}

/// The rung that an upstream's `Terrain-Detail` names, unless that is the original.
pub fn inherited_rung(detail: &HeaderValue) -> Option<u8> {
    let mut members = headers::split(detail.to_str().ok()?, ',').map(headers::parameter);
    let rung: u8 = members.find(|(name, _)| *name == "rung")?.1?.parse().ok()?;
    (rung > 0).then_some(rung.min(COARSEST))
}
