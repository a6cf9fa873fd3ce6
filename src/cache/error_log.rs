//! Counts a store's failures and logs them without flooding the log.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const QUIET: Duration = Duration::from_secs(30);

/// A store's errors: counted, and logged at most twice a minute.
pub struct ErrorLog {
    store: String,
    count: AtomicU64,
    logged: Mutex<Option<Instant>>,
}

impl ErrorLog {
    /// `store` opens each log line, so it must hold no secret.
    pub fn new(store: String) -> Self {
        Self {
            store,
            count: AtomicU64::new(0),
            logged: Mutex::new(None),
        }
    }

    pub fn report(&self, error: &anyhow::Error) {
        let failures = self.count.fetch_add(1, Relaxed) + 1;
        let mut logged = self.logged.lock();
        if logged.is_none_or(|at| at.elapsed() >= QUIET) {
            *logged = Some(Instant::now());
            drop(logged);
            tracing::warn!(failures, "{}: {error:#}", self.store);
        }
    }

    pub fn count(&self) -> u64 {
        self.count.load(Relaxed)
    }

    pub fn store(&self) -> &str {
        &self.store
    }
}
