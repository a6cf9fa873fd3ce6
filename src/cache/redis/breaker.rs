//! Puts a time limit on every command, and stops asking a Redis that keeps failing.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, anyhow};
use arc_swap::ArcSwapOption;
use redis::{Cmd, FromRedisValue, RedisError, RedisResult};
use tokio::time::timeout;

use super::link::{Dialer, Link};
use crate::cache::error_log::ErrorLog;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// A failure adds this to the score and a success takes one off. So three failures in a row give
/// Redis up, and so does a steady fifth of commands failing, as when one master of a few is dead.
const FAILURE: u32 = 5;
const GIVE_UP: u32 = 3 * FAILURE;

/// Each lane has its own connection, so that no request waits behind a large write.
#[derive(Clone, Copy)]
pub enum Lane {
    /// What a request waits for.
    Quick,
    Bulk,
}

impl Lane {
    fn max_wait(self) -> Duration {
        match self {
            Self::Quick => Duration::from_millis(250),
            Self::Bulk => Duration::from_secs(2),
        }
    }
}

pub struct Breaker {
    session: ArcSwapOption<Session>,
    pub errors: ErrorLog,
}

struct Session {
    links: [Link; 2],
    score: AtomicU32,
}

impl Breaker {
    pub fn new(name: String) -> Self {
        Self {
            session: ArcSwapOption::empty(),
            errors: ErrorLog::new(name),
        }
    }

    pub fn is_up(&self) -> bool {
        self.session.load().is_some()
    }

    /// Makes one attempt, and says whether Redis is now in use.
    pub async fn connect(&self, dialer: &mut Dialer) -> bool {
        let dialed = timeout(CONNECT_TIMEOUT, dialer.dial()).await;
        match dialed.unwrap_or_else(|_| Err(anyhow!("no answer within {CONNECT_TIMEOUT:?}"))) {
            Ok(links) => {
                let kind = if matches!(links[0], Link::Cluster(_)) {
                    ", as a Cluster"
                } else {
                    ""
                };
                tracing::info!("{} is in use{kind}", self.errors.store());
                self.session.store(Some(Arc::new(Session {
                    links,
                    score: AtomicU32::new(0),
                })));
            }
            Err(error) => self.errors.report(&anyhow!(
                "cannot connect, so this node works alone: {error}"
            )),
        }
        self.is_up()
    }

    pub async fn query<T: FromRedisValue>(&self, lane: Lane, command: &Cmd) -> anyhow::Result<T> {
        self.run(lane, |mut link| async move {
            command.query_async(&mut link).await
        })
        .await
    }

    /// Fails at once while Redis is out of use. Any other failure has been counted and logged.
    pub async fn run<T, F>(&self, lane: Lane, work: impl FnOnce(Link) -> F) -> anyhow::Result<T>
    where
        F: Future<Output = RedisResult<T>>,
    {
        let session = self
            .session
            .load_full()
            .with_context(|| format!("{} is out of reach", self.errors.store()))?;
        let (error, weight) =
            match timeout(lane.max_wait(), work(session.links[lane as usize].clone())).await {
                Ok(Ok(value)) => {
                    let _ = session
                        .score
                        .fetch_update(Relaxed, Relaxed, |score| score.checked_sub(1));
                    return Ok(value);
                }
                Ok(Err(error)) => (anyhow!("{error}"), weight(&error)),
                Err(_) => (anyhow!("no answer within {:?}", lane.max_wait()), FAILURE),
            };
        self.errors.report(&error);
        if session.score.fetch_add(weight, Relaxed) + weight >= GIVE_UP {
            self.give_up(session, &error);
        }
        Err(error.context(self.errors.store().to_owned()))
    }

    /// A late failure of an earlier session must not end the one that has replaced it.
    fn give_up(&self, session: Arc<Session>, error: &anyhow::Error) {
        let before = self.session.compare_and_swap(&session, None);
        if before
            .as_ref()
            .is_some_and(|before| Arc::ptr_eq(before, &session))
        {
            tracing::warn!(
                "{}: {error}; this node works alone until it is back",
                self.errors.store()
            );
        }
    }
}

fn weight(error: &RedisError) -> u32 {
    match error.code() {
        // These refuse one command at once, and Redis still serves the others.
        Some("OOM" | "EXECABORT" | "NOPERM" | "WRONGTYPE" | "MISCONF" | "ERR") => 0,
        // After a failover, connecting again finds the new master.
        Some("READONLY") => GIVE_UP,
        _ if error.is_unrecoverable_error() => GIVE_UP,
        _ => FAILURE,
    }
}
