//! Making the rungs of an original once: on this node, and across a fleet.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use futures_util::future::join_all;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::cache::memory::{allocated};
use crate::cache::store::{Claim, Part};
use crate::cache::{Origin, Original, Rung, record};

impl Origin {
    /// Sees that the rungs are made. Gives false if the pool or memory is too full for that now.
    pub async fn thin(self: &Arc<Self>, original: &Arc<Original>) -> bool {
        let Some(ladder) = original
            .content
            .ladder
            .as_ref()
            .filter(|_| original.may_thin && !original.rungs.initialized())
        else {
            return true;
        };
        if ladder.only_slices() {
            // Whoever wins this race made the same.
            let _ = original.rungs.set(ladder.thin(&original.body.plain()));
            return original.rungs.initialized();
        }
        let (origin, original) = (self.clone(), original.clone());
        let task = self.cache.tasks.spawn(async move {
            let made = original
                .rungs
                .get_or_try_init(|| async { origin.find_rungs(&original).await.ok_or(()) });
            made.await.is_ok()
        });
        let done = task.await.unwrap_or(false);
        if !done {
            self.count_fallback("busy");
        }
        done
    }

    async fn find_rungs(self: &Arc<Self>, original: &Arc<Original>) -> Option<[Rung; 4]> {
        let stores = if original.kept.load(Relaxed) {
            &self.cache.stores[..]
        } else {
            &[]
        };
        let basis = if stores.is_empty() {
            0
        } else {
            xxh3_64_with_seed(original.body.stored(), self.recipe ^ original.fingerprint())
        };
        let (mut found, mut layers, mut claims) = (None, stores.len(), Vec::new());
        for (depth, store) in stores.iter().enumerate() {
            let load =
                async || record::read_rungs(basis, store.get(&original.key, Part::Rungs).await?);
            found = load().await;
            if found.is_none() && store.is_shared() {
                claims.extend(store.claim(&original.key, Part::Rungs).await);
                found = load().await;
            }
            if found.is_some() {
                layers = depth;
                break;
            }
        }
        let mut rungs = match found {
            Some(rungs) => rungs,
            None => self.make_rungs(original).await?,
        };
        for rung in &mut rungs {
            if let Rung::Made { tile, .. } = rung {
                *tile = self.cache.budget.hold(tile.to_bytes()).ok()?.into();
                original.weight.fetch_add(allocated(tile.len()), Relaxed);
            }
        }
        self.cache.memory.reweigh(&original.key);
        if layers > 0 {
            self.store_rungs(original, record::write_rungs(basis, &rungs), layers, claims);
        }
        Some(rungs)
    }

    async fn make_rungs(self: &Arc<Self>, original: &Arc<Original>) -> Option<[Rung; 4]> {
        let (origin, tile) = (self.clone(), original.clone());
        let work = move || {
            let _timer = origin.counters.thinning_seconds.start_timer();
            Some(tile.content.ladder.as_ref()?.thin(&tile.body.plain()))
        };
        let rungs = match self.cache.pool.try_run(work).await? {
            Ok(rungs) => rungs?,
            Err(failure) => std::array::from_fn(|_| Rung::Rejected(failure.message.clone())),
        };
        for (rung, number) in rungs.iter().zip(1..) {
            match rung {
                Rung::Made { .. } => {}
                Rung::NoGain => self.count_fallback("no_gain"),
                Rung::Rejected(why) => {
                    self.count_fallback("rejected");
                    tracing::debug!(
                        path = original.key.lines().next(),
                        rung = number,
                        why,
                        "a rung was rejected"
                    );
                }
            }
        }
        Some(rungs)
    }

    /// In the background: other nodes wait for the claims, and no client needs to.
    fn store_rungs(
        &self,
        original: &Original,
        record: bytes::Bytes,
        layers: usize,
        claims: Vec<Claim>,
    ) {
        let (cache, key) = (self.cache.clone(), original.key.clone());
        self.cache.tasks.spawn(async move {
            join_all(
                cache.stores[..layers]
                    .iter()
                    .map(|store| store.put(&key, Part::Rungs, record.clone())),
            )
            .await;
            drop(claims);
        });
    }

    fn count_fallback(&self, reason: &str) {
        self.cache
            .metrics
            .rung_fallbacks
            .with_label_values(&[&self.label, reason])
            .inc();
    }
}

impl Original {
    /// The [fingerprint](super::Ladder::fingerprint) of its ladder. Without a ladder it has one too,
    /// so that no rung which a client holds passes for current.
    pub fn fingerprint(&self) -> u64 {
        let ladder = self.content.ladder.as_ref();
        ladder.map_or(u64::MAX, |ladder| ladder.fingerprint())
    }

    /// Whether [`Origin::thin`] has nothing left to do.
    pub fn is_thinned(&self) -> bool {
        !self.may_thin || self.rungs.initialized()
    }

    /// The rung that goes out for `rung`: itself, or the nearest finer one that was made and is
    /// known to be within `max_error`.
    pub fn standing_for(&self, rung: u8, max_error: Option<f64>) -> u8 {
        let usable = |&rung: &u8| match self.rung(rung) {
            Some(Rung::Made {
                max_error: error, ..
            }) => max_error.is_none_or(|most| error.is_some_and(|error| error <= most)),
            _ => false,
        };
        (1..=rung).rev().find(usable).unwrap_or(0)
    }

    pub(super) fn rung(&self, rung: u8) -> Option<&Rung> {
        self.rungs.get()?.get(usize::from(rung).checked_sub(1)?)
    }
}
