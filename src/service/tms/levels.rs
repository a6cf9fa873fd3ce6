//! Which level a tile's path belongs to. A TileSet may have any name, so only its TileMap can say.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::time::Duration;

use lru::LruCache;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use tokio::time::Instant;
use xxhash_rust::xxh3::Xxh3;

use super::document::{self, Linked};
use crate::format::mesh::{self, Projection};
use crate::format::tms::{Document, Target};
use crate::service::ServiceRequest;
use crate::service::raster::Cells;
use crate::source::split_target;

const MAX_SETS: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();
/// How many TileSets of one TileMap are noted: one for each `order` that there can be.
const MAX_LEVELS: usize = 256;
/// How many documents one search may read.
const MAX_DOCUMENTS: usize = 32;
/// How long a search that found nothing is not made again.
const MAX_WAIT: Duration = Duration::from_secs(60);

/// The TileSets of one route, by a hash of their paths.
pub struct Levels {
    listed: Mutex<LruCache<u128, Level>>,
    /// Apart from the others, so that made-up paths cannot push those out.
    searched: Mutex<LruCache<u128, Instant>>,
}

#[derive(Debug, Clone, Copy)]
pub struct Level {
    pub order: u8,
    /// Metres at the equator.
    cell_size: Option<f64>,
    /// `None` if the TileSet is no level of a pyramid that spans the globe.
    projection: Option<Projection>,
}

impl Level {
    pub fn cells(self) -> Cells {
        self.cell_size
            .map_or(Cells::Mercator(self.order), Cells::Metres)
    }

    /// Where on Earth a mesh lies. Its tolerance follows from that.
    pub fn place(self, x: i64, y: i64) -> Option<mesh::Address> {
        mesh::Address::new(
            self.projection?,
            self.order,
            x.try_into().ok()?,
            y.try_into().ok()?,
        )
    }
}

impl Default for Levels {
    fn default() -> Self {
        Self {
            listed: Mutex::new(LruCache::sparse(MAX_SETS)),
            searched: Mutex::new(LruCache::sparse(MAX_SETS)),
        }
    }
}

impl Levels {
    /// Notes the TileSets of a document whose links are targets.
    pub fn learn(&self, document: &Document) {
        let sets = document.links.iter().filter_map(|link| match link.target {
            Target::Tiles(set) => Some((link, set)),
            _ => None,
        });
        for (link, set) in sets.take(MAX_LEVELS) {
            let level = Level {
                order: set.level,
                cell_size: document.cell_size(set),
                projection: document.global_projection(set),
            };
            self.listed.lock().put(key(&link.href), level);
        }
    }

    /// The level of the TileSet at the path `set`. Without a TileMap, a number is taken at its word.
    pub async fn find(&self, request: &ServiceRequest<'_>, set: &str) -> Option<Level> {
        let key = key(set);
        if let Some(level) = self.listed(key) {
            return Some(level);
        }
        let searched = self.searched.lock().get(&key).copied();
        if searched
            .is_none_or(|searched| request.now.saturating_duration_since(searched) >= MAX_WAIT)
        {
            if let Some(level) = Box::pin(self.search(request, set, key)).await {
                return Some(level);
            }
            self.searched.lock().put(key, request.now);
        }
        let order = segments(set).last()?.parse().ok()?;
        Some(Level {
            order,
            cell_size: None,
            projection: Some(Projection::Geographic),
        })
    }

    /// Looks beside the TileSet, and then from the route's root down. The client may have read its
    /// TileMap from another node, or before a restart, or never.
    async fn search(&self, request: &ServiceRequest<'_>, set: &str, key: u128) -> Option<Level> {
        let beside = set
            .trim_end_matches('/')
            .rsplit_once('/')
            .unwrap_or_default()
            .0;
        let mut queue = VecDeque::from([format!("{beside}/"), String::new()]);
        for _ in 0..MAX_DOCUMENTS {
            let found = document::find(request, &queue.pop_front()?).await;
            let Some(Linked(document)) = found.as_ref().ok().and_then(|found| found.facts()) else {
                continue;
            };
            self.learn(document);
            if let Some(level) = self.listed(key) {
                return Some(level);
            }
            for link in document
                .links
                .iter()
                .filter(|link| link.target == Target::Child)
            {
                let path = split_target(&link.href).0.to_owned();
                match set.starts_with(path.trim_end_matches(".xml"))
                    || path.starts_with(&format!("{beside}/"))
                {
                    true => queue.push_front(path),
                    false => queue.push_back(path),
                }
                queue.truncate(MAX_DOCUMENTS);
            }
        }
        None
    }

    fn listed(&self, key: u128) -> Option<Level> {
        self.listed.lock().get(&key).copied()
    }
}

/// The same for every spelling of a path, so that none gets round `max_level`.
fn key(target: &str) -> u128 {
    let mut hash = Xxh3::new();
    for segment in segments(split_target(target).0) {
        hash.update(segment.as_bytes());
        hash.update(b"/");
    }
    hash.digest128()
}

fn segments(path: &str) -> impl Iterator<Item = std::borrow::Cow<'_, str>> {
    let named = path.split('/').filter(|segment| !segment.is_empty());
    named.map(|segment| percent_decode_str(segment).decode_utf8_lossy())
}
