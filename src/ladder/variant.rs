//! The bodies that go out: one rung, cut for a request and compressed. Each is made once.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use http::{HeaderName, HeaderValue};

use crate::cache::memory::{allocated};
use crate::cache::{Cutting, Origin, Original, Rung};
use crate::http::error::{Failure};
use crate::http::{coding};
use crate::http::coding::{Coding, Effort};
use crate::http::rope::{Rope};

/// A variant's structures and prepared headers.
const OVERHEAD: usize = 1300;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    pub rung: u8,
    pub cut: u32,
    /// The coding that the client would like.
    pub coding: Coding,
}

pub struct Variant {
    pub shape: Shape,
    pub body: Rope,
    /// The coding of `body`, which is none where compression gains nothing.
    pub coding: Coding,
    /// Metres, where it is known.
    pub max_error: Option<f64>,
    /// Room for the headers that every reply with this body has.
    pub headers: OnceLock<Box<[(HeaderName, HeaderValue)]>>,
}

impl Original {
    /// The variant, if it has been made.
    pub fn variant(&self, shape: Shape) -> Option<Arc<Variant>> {
        self.variants
            .read()
            .iter()
            .find(|variant| variant.shape == shape)
            .cloned()
    }

    /// The length of a rung before it is cut or compressed.
    pub fn rung_length(&self, rung: u8) -> usize {
        match self.rung(rung) {
            Some(Rung::Made { tile, .. }) => tile.len(),
            _ => self.body.plain_length(),
        }
    }

    /// The bytes that are kept, if they are the variant's body when its cut changes nothing.
    fn as_kept(&self, shape: Shape) -> Option<Variant> {
        let kept = match self.body.gzip() {
            Some(_) => Coding::Gzip,
            None => Coding::Identity,
        };
        (shape.rung == 0 && shape.coding == kept)
            .then(|| Variant::new(shape, self.body.stored().clone().into(), kept, Some(0.0)))
    }

    fn survives_cut(&self, cut: u32) -> bool {
        (self.content.ladder.as_ref()).is_none_or(|ladder| ladder.keeps_original(cut))
    }

    fn only_slices(&self) -> bool {
        self.content
            .ladder
            .as_ref()
            .is_some_and(|ladder| ladder.only_slices())
    }
}

impl Variant {
    fn new(shape: Shape, body: Rope, coding: Coding, max_error: Option<f64>) -> Self {
        Self {
            shape,
            body,
            coding,
            max_error,
            headers: OnceLock::new(),
        }
    }
}

impl Origin {
    /// Finds or makes a variant. Its rung must be one that [`Original::standing_for`] gave.
    pub async fn variant(
        self: &Arc<Self>,
        original: &Arc<Original>,
        shape: Shape,
    ) -> Result<Arc<Variant>, Failure> {
        if let Some(variant) = original.variant(shape) {
            return Ok(variant);
        }
        match original.as_kept(shape) {
            Some(kept) if original.survives_cut(shape.cut) => Ok(self.add(original, kept, 0)),
            _ if original.only_slices() => self.make(original, shape),
            _ => Box::pin(self.make_on_pool(original, shape)).await,
        }
    }

    async fn make_on_pool(
        self: &Arc<Self>,
        original: &Arc<Original>,
        shape: Shape,
    ) -> Result<Arc<Variant>, Failure> {
        let _making = original.making.lock().await;
        if let Some(variant) = original.variant(shape) {
            return Ok(variant);
        }
        let (origin, original) = (self.clone(), original.clone());
        self.cache
            .pool
            .run(move || origin.make(&original, shape))
            .await?
    }

    /// The body of a relayed reply without its gzip, for a client that cannot take that.
    pub async fn inflated(
        self: &Arc<Self>,
        original: &Arc<Original>,
    ) -> Result<Arc<Variant>, Failure> {
        let shape = Shape {
            rung: 0,
            cut: 0,
            coding: Coding::Identity,
        };
        let _making = original.making.lock().await;
        if let Some(variant) = original.variant(shape) {
            return Ok(variant);
        }
        let (body, limits) = (original.body.plain(), self.limits.codecs());
        let plain = self
            .cache
            .pool
            .run(move || coding::gunzip(&body, &limits))
            .await??;
        self.add_new(
            original,
            Variant::new(shape, plain.into(), shape.coding, None),
        )
    }

    fn make(&self, original: &Original, shape: Shape) -> Result<Arc<Variant>, Failure> {
        let (tile, max_error) = match original.rung(shape.rung) {
            Some(Rung::Made { tile, max_error }) => (tile.clone(), *max_error),
            _ => (original.body.plain().into(), Some(0.0)),
        };
        let cutting = Cutting {
            original: &original.body,
            tile: &tile,
            rung: shape.rung,
            cut: shape.cut,
        };
        let cut = original
            .content
            .ladder
            .as_ref()
            .map(|ladder| ladder.cut(&cutting))
            .transpose()?
            .flatten();
        let uncut = cut.is_none();
        let plain = cut.unwrap_or(tile);
        let variant = |body, coding| Variant::new(shape, body, coding, max_error);
        if uncut && let Some(kept) = original.as_kept(shape) {
            return Ok(self.add(original, kept, 0));
        }
        if shape.coding != Coding::Identity {
            let effort = if shape.rung == 0 {
                Effort::Quick
            } else {
                Effort::Thorough
            };
            let packed = coding::encode(&plain.to_bytes(), shape.coding, effort);
            if packed.len() < plain.len() {
                return self.add_new(original, variant(packed.into(), shape.coding));
            }
        }
        let counted =
            original.only_slices() || (uncut && (shape.rung > 0 || original.body.gzip().is_none()));
        match variant(plain, Coding::Identity) {
            variant if counted => Ok(self.add(original, variant, 0)),
            variant => self.add_new(original, variant),
        }
    }

    /// Adds a variant whose bytes no budget has counted yet.
    fn add_new(&self, original: &Original, mut variant: Variant) -> Result<Arc<Variant>, Failure> {
        variant.body = self.cache.budget.hold(variant.body.to_bytes())?.into();
        let bytes = variant.body.len();
        Ok(self.add(original, variant, bytes))
    }

    fn add(&self, original: &Original, variant: Variant, bytes: usize) -> Arc<Variant> {
        let mut variants = original.variants.write();
        if let Some(earlier) = variants
            .iter()
            .find(|earlier| earlier.shape == variant.shape)
        {
            return earlier.clone();
        }
        let variant = Arc::new(variant);
        variants.push(variant.clone());
        drop(variants);
        original
            .weight
            .fetch_add(allocated(bytes) + OVERHEAD, Relaxed);
        self.cache.memory.reweigh(&original.key);
        variant
    }
}
