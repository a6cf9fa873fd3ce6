//! Documents as they go out. A long one is rewritten and compressed once for all who ask alike.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::entry::{Kept, Rewritten};
use super::{Original, RouteCache};
use crate::http::error::HttpError;
use crate::runtime::allocated;

/// Clients choose some of the terms, such as the host, so only the latest results are kept.
const MAX_KEPT: usize = 16;

impl RouteCache {
    /// What `make` gives, on the pool. `terms` must spell out all that its result depends on
    /// beside the original. One original takes one thread at most, however many ask for it.
    pub async fn rewritten(
        &self,
        original: &Arc<Original>,
        terms: String,
        make: impl FnOnce() -> Result<Rewritten, HttpError> + Send + 'static,
    ) -> Result<Rewritten, HttpError> {
        if let Some(rewritten) = original.rewritten(&terms) {
            return Ok(rewritten);
        }
        let _making = original.making.lock().await;
        if let Some(rewritten) = original.rewritten(&terms) {
            return Ok(rewritten);
        }
        let rewritten = self.resources.pool.run(make).await??;
        original.keep(Kept {
            terms,
            rewritten: rewritten.clone(),
        });
        self.cache.memory.reweigh(&original.key);
        Ok(rewritten)
    }
}

impl Original {
    fn rewritten(&self, terms: &str) -> Option<Rewritten> {
        let mut all = self.rewrites.lock();
        let at = all.iter().position(|kept| kept.terms == terms)?;
        all[..=at].rotate_right(1);
        Some(all[0].rewritten.clone())
    }

    fn keep(&self, kept: Kept) {
        let mut all = self.rewrites.lock();
        self.weight.fetch_add(kept.weight(), Relaxed);
        all.insert(0, kept);
        if all.len() > MAX_KEPT
            && let Some(oldest) = all.pop()
        {
            self.weight.fetch_sub(oldest.weight(), Relaxed);
        }
    }
}

impl Kept {
    fn weight(&self) -> usize {
        size_of::<Self>() + self.terms.capacity() + allocated(self.rewritten.body.len())
    }
}
