//! The bodies that go out: one rung, cut for a request and compressed. Each is made once.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use http::HeaderMap;

use super::{Cutting, Origin, Original, Rung};
use crate::failure::Failure;
use crate::format::coding::{self, Coding, Effort};
use crate::format::rope::Rope;

/// A variant's structures and prepared headers.
const OVERHEAD: usize = 1800;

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
    pub headers: OnceLock<HeaderMap>,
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
            _ => self.body.len(),
        }
    }

    fn needs_no_work(&self, shape: Shape) -> bool {
        let ladder = self.content.ladder.as_ref();
        let uncut = shape.rung == 0 && ladder.is_none_or(|ladder| ladder.keeps_original(shape.cut));
        match shape.coding {
            Coding::Identity => uncut || ladder.is_some_and(|ladder| ladder.only_slices()),
            Coding::Gzip => uncut && self.gzip.is_some(),
            Coding::Brotli => false,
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
        match original.variant(shape) {
            Some(variant) => Ok(variant),
            None if original.needs_no_work(shape) => self.make(original, shape),
            None => Box::pin(self.make_on_pool(original, shape)).await,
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
        let (body, limits) = (original.body.clone(), self.limits.codecs());
        let plain = self
            .cache
            .pool
            .run(move || coding::gunzip(&body, &limits))
            .await??;
        let (plain_length, body) = (plain.len(), self.cache.budget.hold(plain.into())?.into());
        let variant = Variant {
            shape,
            body,
            coding: shape.coding,
            max_error: None,
            headers: OnceLock::new(),
        };
        Ok(self.add(original, variant, plain_length))
    }

    fn make(&self, original: &Original, shape: Shape) -> Result<Arc<Variant>, Failure> {
        let whole = Rope::from(original.body.clone());
        let (tile, max_error) = match original.rung(shape.rung) {
            Some(Rung::Made { tile, max_error }) => (tile, *max_error),
            _ => (&whole, Some(0.0)),
        };
        let ladder = original.content.ladder.as_ref();
        let cut = match ladder.filter(|ladder| shape.rung > 0 || !ladder.keeps_original(shape.cut))
        {
            Some(ladder) => ladder.cut(&Cutting {
                original: &original.body,
                tile,
                rung: shape.rung,
                cut: shape.cut,
            })?,
            None => None,
        };
        let plain = cut.as_ref().unwrap_or(tile);
        let mut added = 0;
        let mut hold = |bytes: bytes::Bytes| {
            added += bytes.len();
            self.cache.budget.hold(bytes).map(Rope::from)
        };
        let packed = match (shape.coding, &original.gzip) {
            (Coding::Identity, _) => None,
            (Coding::Gzip, Some(gzip)) if plain.is(&whole) => Some(gzip.clone().into()),
            _ => {
                let effort = if shape.rung == 0 {
                    Effort::Quick
                } else {
                    Effort::Thorough
                };
                let packed = coding::encode(&plain.to_bytes(), shape.coding, effort);
                (packed.len() < plain.len())
                    .then(|| hold(packed.into()))
                    .transpose()?
            }
        };
        let coding = if packed.is_some() {
            shape.coding
        } else {
            Coding::Identity
        };
        let body = match packed {
            Some(packed) => packed,
            None if cut.is_none() || ladder.is_some_and(|ladder| ladder.only_slices()) => {
                plain.clone()
            }
            None => hold(plain.to_bytes())?,
        };
        let variant = Variant {
            shape,
            body,
            coding,
            max_error,
            headers: OnceLock::new(),
        };
        Ok(self.add(original, variant, added))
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
        original.weight.fetch_add(bytes + OVERHEAD, Relaxed);
        self.cache.memory.reweigh(&original.key);
        variant
    }
}
