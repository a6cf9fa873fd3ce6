//! When a request to an upstream may be repeated, and when none may be sent.

use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::http::error::HttpError;

/// The first try of one fetch, and its retries.
pub const MAX_ATTEMPTS: u32 = 4;

/// Each fetch that succeeds earns this much of a retry, so retries add under a fifth to the load.
const EARNED: f64 = 0.18;
const FIRST_CREDIT: f64 = 3.0;
const MAX_CREDIT: f64 = 20.0;

/// After this many failed requests in a row the upstream counts as down, and nothing is repeated.
const DOWN_AFTER: u32 = 6;

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const MAX_PAUSE: Duration = Duration::from_secs(600);

/// One route's retry budget, and the pause that its upstream has asked for.
pub struct Retries(Mutex<State>);

struct State {
    credit: f64,
    failures_in_a_row: u32,
    /// Retries since the metrics last asked.
    uncounted: u64,
    pause: Option<(Instant, StatusCode)>,
}

impl Default for Retries {
    fn default() -> Self {
        Self(Mutex::new(State {
            credit: FIRST_CREDIT,
            failures_in_a_row: 0,
            uncounted: 0,
            pause: None,
        }))
    }
}

impl Retries {
    pub fn note_success(&self) {
        let mut state = self.0.lock();
        (state.credit, state.failures_in_a_row) = (MAX_CREDIT.min(state.credit + EARNED), 0);
    }

    pub fn note_failure(&self) {
        let mut state = self.0.lock();
        state.failures_in_a_row = state.failures_in_a_row.saturating_add(1);
    }

    pub fn is_down(&self) -> bool {
        self.0.lock().failures_in_a_row >= DOWN_AFTER
    }

    /// Takes one retry from the budget, if it has one.
    pub fn take(&self) -> bool {
        let mut state = self.0.lock();
        let is_allowed = state.credit >= 1.0 && state.failures_in_a_row < DOWN_AFTER;
        if is_allowed {
            (state.credit, state.uncounted) = (state.credit - 1.0, state.uncounted + 1);
        }
        is_allowed
    }

    /// Counts a retry that the budget does not pay for.
    pub fn take_free(&self) {
        self.0.lock().uncounted += 1;
    }

    pub fn take_count(&self) -> u64 {
        std::mem::take(&mut self.0.lock().uncounted)
    }

    /// Notes a `Retry-After` that came with `status`.
    pub fn pause(&self, wait: Duration, status: StatusCode) {
        let mut state = self.0.lock();
        state.pause = state
            .pause
            .max(Some((Instant::now() + wait.min(MAX_PAUSE), status)));
    }

    /// Waits out a pause that ends by `deadline`, and refuses during a longer one.
    pub async fn await_turn(&self, deadline: Instant) -> Result<(), HttpError> {
        loop {
            let pause = self.0.lock().pause;
            let Some((until, status)) = pause.filter(|(until, _)| *until > Instant::now()) else {
                return Ok(());
            };
            if until > deadline {
                let failure = HttpError::upstream(format!(
                    "the upstream answered {status}, and asks to be left alone for a while"
                ));
                return Err(HttpError {
                    status,
                    retry_after: Some(until - Instant::now()),
                    ..failure
                });
            }
            tokio::time::sleep_until(until).await;
        }
    }
}

/// The wait after so many attempts. The jitter keeps fetches that failed together apart.
pub fn backoff(attempts: u32) -> Duration {
    (FIRST_BACKOFF * 3u32.pow(attempts - 1)).mul_f64(0.5 + fastrand::f64())
}
