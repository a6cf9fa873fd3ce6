//! A flight's dealings with the layers below memory.

use std::sync::Arc;

use tokio::time::Instant;

use super::Fill;
use crate::cache::admit::FetchedBody;
use crate::cache::freshness::ReplyClass;
use crate::cache::store::{Claim, Part};
use crate::cache::{CacheStatus, Entry, Found, record};

impl Fill {
    /// Ends the flight and gives `None` if a store has a fresh copy. Otherwise gives the claims
    /// that keep other nodes from fetching too.
    pub(super) async fn search_stores(&mut self) -> Option<Vec<Claim>> {
        let cache = self.route_cache.cache.clone();
        let mut claims = Vec::new();
        for (depth, store) in cache.stores.iter().enumerate() {
            let mut found = self.load(depth).await;
            if !found
                .as_ref()
                .is_some_and(|entry| entry.head.freshness.is_fresh(Instant::now()))
            {
                claims.extend(store.claim(&self.flight.key, Part::Original).await);
                if store.is_shared() {
                    found = self.load(depth).await;
                }
            }
            let count = |result| {
                cache
                    .resources
                    .metrics
                    .cache_lookups
                    .with_label_values(&[store.layer(), result])
                    .inc()
            };
            let Some(entry) = found else {
                count("miss");
                continue;
            };
            if entry.head.freshness.is_fresh(Instant::now()) {
                count("hit");
                self.end(Ok(Found::new(
                    entry.clone(),
                    CacheStatus::Layer(store.layer()),
                )));
                self.write(&entry, depth).await;
                return None;
            }
            count("stale");
        }
        Some(claims)
    }

    /// Reads a store's copy, and puts it in memory if it is newer than the one known.
    async fn load(&mut self, depth: usize) -> Option<Arc<Entry>> {
        let bytes = self.route_cache.cache.stores[depth]
            .get(&self.flight.key, Part::Original)
            .await?;
        self.flight.reserve(bytes.len()).ok()?;
        let stored = record::read_original(bytes)
            .filter(|stored| stored.selection.matches(&self.request_headers))?;
        let class = self.class(stored.status);
        let mut head = self.route_cache.policy.head(
            stored.status,
            stored.headers,
            class,
            &self.request_headers,
            stored.age,
        );
        if head.is_missing() && stored.seeded {
            head.freshness.mark_seeded();
        } else if head.is_missing() && self.route_cache.cache.seeding.is_on() {
            // It is fetched again, to be stored with the mark.
            return None;
        }
        let now = Instant::now();
        // The younger copy wins. A stale copy of the version that is known already adds nothing.
        if let Some(known) = &self.known
            && (!stored.seeded || known.head.freshness.is_seeded() || !known.head.is_missing())
            && (known.head.freshness.age(now) <= stored.age
                || known.original.version == stored.version && !head.freshness.is_fresh(now))
        {
            return Some(known.clone());
        }
        if !head.freshness.storable
            || (class == ReplyClass::Other && !self.route_cache.policy.is_verbatim())
        {
            return None;
        }
        let original = match self
            .known
            .as_ref()
            .filter(|known| known.original.version == stored.version)
        {
            Some(known) => known.original.clone(),
            None => {
                let arrival = FetchedBody {
                    key: self.flight.key.clone(),
                    body: stored.body,
                    framed: true,
                    version: stored.version,
                };
                self.route_cache
                    .admit(&head, arrival, &self.validator)
                    .await
                    .ok()?
            }
        };
        let entry = Arc::new(Entry { head, original });
        self.remember(&entry);
        self.known = Some(entry.clone());
        Some(entry)
    }

    /// Writes to the nearest `layers` of the stores.
    pub(super) async fn write(&self, entry: &Entry, layers: usize) {
        let stores = &self.route_cache.cache.stores[..layers];
        if !stores.is_empty() && !self.flight.is_voided() {
            let record = record::write_original(entry);
            futures_util::future::join_all(
                stores
                    .iter()
                    .map(|store| store.put(&self.flight.key, Part::Original, record.clone())),
            )
            .await;
        }
    }

    pub(super) async fn invalidate(&self) {
        for store in self.route_cache.cache.stores.iter().rev() {
            store.remove(&self.flight.key).await;
        }
        self.route_cache.cache.memory.remove(&self.flight.key);
    }
}
