//! Making the rungs of an original once, on this node and across a fleet, and each variant once.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::join_all;
use prometheus::Histogram;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::record;
use super::rung::{Quality, Rung, Selected};
use super::tile::Rungs;
use super::variant::{Variant, VariantKey};
use crate::cache::store::{Claim, Part};
use crate::cache::{Cache, Original};
use crate::config::Route;
use crate::format::{Limits, frozen};
use crate::http::coding::{self, Coding, Effort};
use crate::http::error::HttpError;
use crate::runtime::{Resources, allocated};

/// The bytes of a variant's structures and prepared headers.
const OVERHEAD: usize = 2100;

/// Makes the rungs and variants of one route's tiles.
pub struct RungMaker {
    /// See [`ladder_hash`].
    pub ladder_hash: u64,
    cache: Arc<Cache>,
    resources: Arc<Resources>,
    limits: Limits,
    route: String,
    seconds: Histogram,
}

/// A hash of the route's keys that shape rungs. It is part of every ETag, so its text never
/// changes: a new key goes into [`Ladder::fingerprint`](super::Ladder::fingerprint) instead.
pub fn ladder_hash(route: &Route) -> u64 {
    let bytes = |flags: &[u8]| frozen::list(flags.iter().map(u8::to_string));
    let text = format!(
        "1 {} {} {}",
        frozen::option(
            route
                .tolerance
                .map(|units| frozen::list(units.0.map(frozen::number)))
        ),
        frozen::option(route.flags.as_ref().map(|flags| format!(
            "({}, {})",
            bytes(&flags.elevation),
            bytes(&flags.error)
        ))),
        frozen::option(route.encoding.map(|encoding| encoding.frozen_name().into())),
    );
    xxh3_64(text.as_bytes())
}

impl RungMaker {
    pub fn new(
        route: &Route,
        cache: Arc<Cache>,
        resources: Arc<Resources>,
        limits: Limits,
    ) -> Arc<Self> {
        let label = route.path.label();
        let seconds = resources
            .metrics
            .thinning_seconds
            .with_label_values(&[label]);
        Arc::new(Self {
            ladder_hash: ladder_hash(route),
            cache,
            resources,
            limits,
            route: label.into(),
            seconds,
        })
    }

    /// Sees that the rungs are made, unless the pool or memory is too full for that now.
    pub async fn thin(self: &Arc<Self>, rungs: Rungs<'_>) {
        let Some(ladder) = rungs.ladder().filter(|_| !rungs.are_made()) else {
            return;
        };
        if ladder.only_slices() {
            // If another request sets them first, it has made the same.
            let _ = rungs.set().set(ladder.thin(&rungs.original.body.plain()));
            return;
        }
        let (maker, original) = (self.clone(), rungs.original.clone());
        let is_alternative = rungs.is_alternative;
        let task = self.cache.spawn(async move {
            let rungs = Rungs {
                is_alternative,
                ..Rungs::of(&original)
            };
            rungs
                .set()
                .get_or_try_init(async || maker.find_rungs(rungs).await.ok_or(()))
                .await
                .is_ok()
        });
        if !task.await.unwrap_or(false) {
            self.count_fallback("busy");
        }
    }

    /// Reads the rungs from a store, or makes them and writes them to the stores that lack them.
    async fn find_rungs(self: &Arc<Self>, rungs: Rungs<'_>) -> Option<[Rung; 4]> {
        let original = rungs.original;
        let stores = if original.kept.load(Relaxed) {
            self.cache.stores()
        } else {
            &[]
        };
        let basis = if stores.is_empty() {
            0
        } else {
            xxh3_64_with_seed(
                original.body.stored(),
                self.ladder_hash ^ rungs.fingerprint(),
            )
        };
        let key = if rungs.is_alternative {
            format!("{} alternative", original.key).into()
        } else {
            original.key.clone()
        };
        let (mut found, mut lacking, mut claims) = (None, stores.len(), Vec::new());
        for (depth, store) in stores.iter().enumerate() {
            let load = async || record::read_rungs(basis, store.get(&key, Part::Rungs).await?);
            found = load().await;
            if found.is_none() && store.is_shared() {
                claims.extend(store.claim(&key, Part::Rungs).await);
                found = load().await;
            }
            if found.is_some() {
                lacking = depth;
                break;
            }
        }
        let mut made = match found {
            Some(found) => found,
            None => self.make_rungs(rungs).await?,
        };
        for rung in &mut made {
            if let Rung::Made { tile, .. } = rung {
                *tile = self.resources.budget.hold(tile.to_bytes()).ok()?.into();
                self.cache.grow(original, allocated(tile.len()));
            }
        }
        if lacking > 0 {
            self.store_rungs(key, record::write_rungs(basis, &made), lacking, claims);
        }
        Some(made)
    }

    async fn make_rungs(self: &Arc<Self>, rungs: Rungs<'_>) -> Option<[Rung; 4]> {
        let (maker, original) = (self.clone(), rungs.original.clone());
        let is_alternative = rungs.is_alternative;
        let work = move || {
            let _timer = maker.seconds.start_timer();
            let (ladder, body) = (Rungs::of(&original).ladder()?, original.body.plain());
            Some(if is_alternative {
                ladder.thin_alternative(&body)
            } else {
                ladder.thin(&body)
            })
        };
        let made = match self.resources.pool.try_run(work).await? {
            Ok(made) => made?,
            Err(failure) => std::array::from_fn(|_| Rung::Rejected(failure.message.clone())),
        };
        for (rung, number) in made.iter().zip(1..) {
            match rung {
                Rung::Made { .. } => {}
                Rung::NoGain => self.count_fallback("no_gain"),
                Rung::Rejected(why) => {
                    self.count_fallback("rejected");
                    tracing::debug!(
                        path = rungs.original.key.lines().next(),
                        rung = number,
                        why,
                        "a rung was rejected"
                    );
                }
            }
        }
        Some(made)
    }

    /// In the background: other nodes wait for the claims, and no client needs to.
    fn store_rungs(&self, key: Arc<str>, record: bytes::Bytes, layers: usize, claims: Vec<Claim>) {
        let cache = self.cache.clone();
        self.cache.spawn(async move {
            join_all(
                cache.stores()[..layers]
                    .iter()
                    .map(|store| store.put(&key, Part::Rungs, record.clone())),
            )
            .await;
            drop(claims);
        });
    }

    fn count_fallback(&self, reason: &str) {
        self.resources
            .metrics
            .rung_fallbacks
            .with_label_values(&[&self.route, reason])
            .inc();
    }

    /// Finds or makes a variant. Its rung must be one that [`Rungs::standing_for`] gave.
    pub async fn variant(
        self: &Arc<Self>,
        rungs: Rungs<'_>,
        key: VariantKey,
    ) -> Result<Arc<Variant>, HttpError> {
        if let Some(variant) = rungs.variant(key) {
            return Ok(variant);
        }
        let is_uncut = rungs
            .ladder()
            .is_none_or(|ladder| ladder.keeps_original(key.selector));
        match as_stored(rungs, key) {
            Some(stored) if is_uncut => Ok(self.add(rungs, stored, 0)),
            _ if rungs.are_only_slices() => self.make(rungs, key),
            _ => Box::pin(self.make_on_pool(rungs, key)).await,
        }
    }

    async fn make_on_pool(
        self: &Arc<Self>,
        rungs: Rungs<'_>,
        key: VariantKey,
    ) -> Result<Arc<Variant>, HttpError> {
        let _making = rungs.original.making.lock().await;
        if let Some(variant) = rungs.variant(key) {
            return Ok(variant);
        }
        let (maker, original) = (self.clone(), rungs.original.clone());
        self.resources
            .pool
            .run(move || maker.make(Rungs::of(&original).for_selector(key.selector), key))
            .await?
    }

    /// The body of a relayed reply without its gzip, for a client that cannot take that.
    pub async fn inflated(&self, original: &Arc<Original>) -> Result<Arc<Variant>, HttpError> {
        let (rungs, key) = (
            Rungs::of(original),
            VariantKey {
                rung: 0,
                selector: 0,
                coding: Coding::Identity,
            },
        );
        let _making = original.making.lock().await;
        if let Some(variant) = rungs.variant(key) {
            return Ok(variant);
        }
        let (body, limits) = (original.body.plain(), self.limits);
        let plain = self
            .resources
            .pool
            .run(move || coding::gunzip(&body, &limits))
            .await??;
        self.add_new(
            rungs,
            Variant::new(key, plain.into(), key.coding, Quality::Unknown),
        )
    }

    fn make(&self, rungs: Rungs, key: VariantKey) -> Result<Arc<Variant>, HttpError> {
        let original = rungs.original;
        let (tile, quality) = match rungs.get(key.rung) {
            Some(Rung::Made { tile, quality }) => (tile.clone(), *quality),
            _ => (original.body.plain().into(), rungs.whole_quality()),
        };
        let selected = Selected {
            original: &original.body,
            tile: &tile,
            rung: key.rung,
            selector: key.selector,
        };
        let changed = rungs
            .ladder()
            .map(|ladder| ladder.select(&selected))
            .transpose()?
            .flatten();
        let is_uncut = changed.is_none();
        let plain = changed.unwrap_or(tile);
        if is_uncut && let Some(stored) = as_stored(rungs, key) {
            return Ok(self.add(rungs, stored, 0));
        }
        if key.coding != Coding::Identity {
            let effort = if key.rung == 0 {
                Effort::Quick
            } else {
                Effort::Thorough
            };
            let packed = coding::encode(&plain.to_bytes(), key.coding, effort);
            if packed.len() < plain.len() {
                return self.add_new(rungs, Variant::new(key, packed.into(), key.coding, quality));
            }
        }
        // Slices of the original, an uncut rung and an original that is stored plain take no memory
        // of their own: the budget has counted those bytes already.
        let is_counted = rungs.are_only_slices()
            || (is_uncut && (key.rung > 0 || original.body.gzip().is_none()));
        let variant = Variant::new(key, plain, Coding::Identity, quality);
        if is_counted {
            Ok(self.add(rungs, variant, 0))
        } else {
            self.add_new(rungs, variant)
        }
    }

    /// Adds a variant whose bytes no budget has counted yet.
    fn add_new(&self, rungs: Rungs, mut variant: Variant) -> Result<Arc<Variant>, HttpError> {
        variant.body = self.resources.budget.hold(variant.body.to_bytes())?.into();
        let bytes = variant.body.len();
        Ok(self.add(rungs, variant, bytes))
    }

    fn add(&self, rungs: Rungs, variant: Variant, bytes: usize) -> Arc<Variant> {
        let mut variants = rungs.derived.variants.write();
        if let Some(earlier) = variants.iter().find(|earlier| earlier.key == variant.key) {
            return earlier.clone();
        }
        let variant = Arc::new(variant);
        variants.push(variant.clone());
        drop(variants);
        self.cache.grow(rungs.original, allocated(bytes) + OVERHEAD);
        variant
    }
}

/// The original as the cache stores it, if that is rung 0 in the coding that `key` wants.
fn as_stored(rungs: Rungs, key: VariantKey) -> Option<Variant> {
    let original = rungs.original;
    let stored = if original.body.gzip().is_some() {
        Coding::Gzip
    } else {
        Coding::Identity
    };
    (key.rung == 0 && key.coding == stored).then(|| {
        Variant::new(
            key,
            original.body.stored().clone().into(),
            stored,
            rungs.whole_quality(),
        )
    })
}
