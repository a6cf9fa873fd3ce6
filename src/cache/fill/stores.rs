//! A flight's dealings with the layers below memory.

use std::sync::Arc;

use tokio::time::Instant;

use super::Fill;
use crate::cache::admit::Arrival;
use crate::cache::freshness::Meaning;
use crate::cache::store::{Claim, Part};
use crate::cache::{Entry, Found, Status, record};

impl Fill {
    /// Ends the flight and gives `None` if a store has a fresh copy. Otherwise gives the claims
    /// that keep other nodes from fetching too.
    pub(super) async fn search_stores(&mut self) -> Option<Vec<Claim>> {
        let cache = self.origin.cache.clone();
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
                self.end(Ok(Found::new(entry.clone(), Status::Layer(store.layer()))));
                self.write(&entry, depth).await;
                return None;
            }
            count("stale");
        }
        Some(claims)
    }

    /// Reads a store's copy, and puts it in memory if it is newer than the one known.
    async fn load(&mut self, depth: usize) -> Option<Arc<Entry>> {
        let bytes = self.origin.cache.stores[depth]
            .get(&self.flight.key, Part::Original)
            .await?;
        self.flight.reserve(bytes.len()).ok()?;
        let stored =
            record::read_original(bytes).filter(|stored| stored.selection.matches(&self.asked))?;
        let meaning = self.meaning(stored.status);
        let mut head = self.origin.policy.head(
            stored.status,
            stored.headers,
            meaning,
            &self.asked,
            stored.age,
        );
        if head.is_missing() && stored.seeded {
            head.freshness.mark_seeded();
        } else if head.is_missing() && self.origin.cache.seeding.is_on() {
            // It is fetched again, to be stored with the mark.
            return None;
        }
        let now = Instant::now();
        if let Some(known) = &self.known
            && (!stored.seeded || known.head.freshness.is_seeded() || !known.head.is_missing())
            && (known.head.freshness.age(now) <= stored.age
                || known.original.version == stored.version && !head.freshness.is_fresh(now))
        {
            return Some(known.clone());
        }
        if !head.freshness.storable
            || (meaning == Meaning::Other && !self.origin.policy.is_verbatim())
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
                let arrival = Arrival {
                    key: self.flight.key.clone(),
                    body: stored.body,
                    framed: true,
                    version: stored.version,
                };
                self.origin.admit(&head, arrival, &self.reader).await.ok()?
            }
        };
        let entry = Arc::new(Entry { head, original });
        self.remember(&entry);
        self.known = Some(entry.clone());
        Some(entry)
    }

    /// Writes to the nearest `layers` of the stores.
    pub(super) async fn write(&self, entry: &Entry, layers: usize) {
        let stores = &self.origin.cache.stores[..layers];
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
        for store in self.origin.cache.stores.iter().rev() {
            store.remove(&self.flight.key).await;
        }
        self.origin.cache.memory.remove(&self.flight.key);
    }
}
