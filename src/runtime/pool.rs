//! The threads that decode, thin and compress, so that the async threads only move bytes.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use crate::http::error::HttpError;

type Job = Box<dyn FnOnce() + Send>;

/// Work that a reply needs comes before work that would only make it smaller.
pub struct Pool {
    shared: Arc<Shared>,
    threads: usize,
    most_optional: usize,
}

#[derive(Default)]
struct Shared {
    queues: Mutex<Queues>,
    work: Condvar,
}

#[derive(Default)]
struct Queues {
    needed: VecDeque<Job>,
    optional: VecDeque<Job>,
    closed: bool,
}

impl Pool {
    /// With no threads, jobs run where they are given: a paused clock cannot wait for a thread.
    pub fn new(threads: usize, most_optional: usize) -> std::io::Result<Self> {
        let shared = Arc::<Shared>::default();
        for _ in 0..threads {
            let shared = shared.clone();
            std::thread::Builder::new()
                .name("thinning".into())
                .spawn(move || shared.serve())?;
        }
        Ok(Self {
            shared,
            threads,
            most_optional,
        })
    }

    /// Runs `work`, however long the queue. Each job has a request waiting, which bounds it.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, HttpError> {
        self.submit(work, |queues| &mut queues.needed).await
    }

    /// Runs `work` unless too much optional work is waiting already.
    pub async fn try_run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<Result<T, HttpError>> {
        if self.waiting() >= self.most_optional {
            return None;
        }
        Some(self.submit(work, |queues| &mut queues.optional).await)
    }

    /// The length of the queue of optional work.
    pub fn waiting(&self) -> usize {
        self.shared.queues.lock().optional.len()
    }

    async fn submit<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
        queue: fn(&mut Queues) -> &mut VecDeque<Job>,
    ) -> Result<T, HttpError> {
        let (done, result) = oneshot::channel();
        let job = move || {
            if !done.is_closed()
                && let Ok(value) = catch_unwind(AssertUnwindSafe(work))
            {
                let _ = done.send(value);
            }
        };
        if self.threads == 0 {
            job();
        } else {
            queue(&mut self.shared.queues.lock()).push_back(Box::new(job));
            self.shared.work.notify_one();
        }
        result.await.map_err(|_| HttpError::internal())
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.shared.queues.lock().closed = true;
        self.shared.work.notify_all();
    }
}

impl Shared {
    fn serve(&self) {
        yield_to_hits();
        let mut queues = self.queues.lock();
        while !queues.closed {
            match queues
                .needed
                .pop_front()
                .or_else(|| queues.optional.pop_front())
            {
                Some(job) => parking_lot::MutexGuard::unlocked(&mut queues, job),
                None => self.work.wait(&mut queues),
            }
        }
    }
}

/// Lowers this thread's priority, so that a busy pool does not delay cache hits. On a core that
/// hits keep busy, it then gets a thirtieth of the time.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn yield_to_hits() {
    // SAFETY: `nice` takes no pointer. On Linux it changes the calling thread alone.
    unsafe { libc::nice(15) };
}

#[cfg(not(target_os = "linux"))]
fn yield_to_hits() {}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_panic_fails_its_own_job_only() {
        let pool = Pool::new(1, 1).unwrap();
        assert!(pool.run(|| panic!("on purpose")).await.is_err());
        assert_eq!(pool.run(|| 7).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn optional_work_is_refused_when_its_queue_is_full() {
        let pool = Pool::new(1, 1).unwrap();
        let (release, held) = std::sync::mpsc::channel();
        let (busy, queued, refused, ()) = tokio::join!(
            biased;
            pool.run(move || held.recv()),
            pool.try_run(|| 1),
            pool.try_run(|| 2),
            async { release.send(()).unwrap() },
        );
        assert!(busy.is_ok() && refused.is_none());
        assert_eq!(queued.unwrap().unwrap(), 1);
    }
}
