//! A thread's permit to use a core, which it gives up while it waits on the network.

use std::cell::RefCell;
use std::sync::LazyLock;

use tokio::sync::{Semaphore, SemaphorePermit};

/// Making a tile takes a core and some megabytes, so no more are begun at once than there are cores.
static CORES: LazyLock<Semaphore> =
    LazyLock::new(|| Semaphore::new(std::thread::available_parallelism().map_or(1, usize::from)));

thread_local! {
    static HELD: RefCell<Option<SemaphorePermit<'static>>> = const { RefCell::new(None) };
}

/// The right to make one tile.
pub struct Turn(Option<SemaphorePermit<'static>>);

impl Turn {
    pub async fn take() -> Self {
        Self(CORES.acquire().await.ok())
    }

    /// Runs `work`, within which [`waiting`] lends the permit to others.
    pub fn lend_while_waiting<T>(self, work: impl FnOnce() -> T) -> T {
        struct Release;
        impl Drop for Release {
            fn drop(&mut self) {
                HELD.take();
            }
        }
        HELD.set(self.0);
        let _release = Release;
        work()
    }
}

/// Runs `wait` without a permit. The thread takes one again only if one is free, since it may hold
/// a block that the holders of the others need.
pub fn waiting<T>(wait: impl FnOnce() -> T) -> T {
    let had_permit = HELD.take().is_some();
    let result = wait();
    if had_permit {
        HELD.set(CORES.try_acquire().ok());
    }
    result
}
