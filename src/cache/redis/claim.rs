//! Lets one node of the fleet make a record while the others wait.

use std::sync::Arc;
use std::time::Duration;

use redis::{Cmd, cmd};
use tokio::sync::oneshot;
use tokio::time::{Instant, sleep, timeout};

use super::breaker::{Breaker, Lane};
use crate::cache::store::Claim;

/// How long the claim of a node that died stands. A live one renews its lease.
const LEASE: Duration = Duration::from_secs(3);
/// After this a waiting node does the work too.
const MAX_WAIT: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(4);
const MAX_PAUSE: Duration = Duration::from_millis(100);

/// Answers with the holder's token.
const TAKE: &str =
    "redis.call('SET', KEYS[1], ARGV[1], 'NX', 'PX', ARGV[2]) return redis.call('GET', KEYS[1])";
/// A lease of no time at all deletes the key.
const EXTEND: &str =
    "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end";

/// Waits for one holder only. If the waiters took the claim in turn, a hundred nodes that want one
/// tile would stand in line for a record that is already there.
pub async fn claim(breaker: &Arc<Breaker>, key: String) -> Option<Claim> {
    let token = fastrand::u64(..);
    let take = script(TAKE, &key, token, LEASE);
    let (deadline, mut pause) = (Instant::now() + MAX_WAIT, FIRST_PAUSE);
    let mut awaited = None;
    loop {
        let holder: u64 = breaker.query(Lane::Quick, &take).await.ok()?;
        if holder == token {
            let (claim, dropped) = oneshot::channel::<()>();
            tokio::spawn(hold(breaker.clone(), key, token, dropped));
            return Some(Box::new(claim));
        }
        if *awaited.get_or_insert(holder) != holder || Instant::now() >= deadline {
            return None;
        }
        sleep(pause).await;
        pause = MAX_PAUSE.min(pause * 3 / 2);
    }
}

/// Failures are let pass: the lease then runs out, and at worst a tile is fetched twice.
async fn hold(breaker: Arc<Breaker>, key: String, token: u64, mut dropped: oneshot::Receiver<()>) {
    while timeout(LEASE / 3, &mut dropped).await.is_err() {
        let _ = breaker
            .query::<()>(Lane::Quick, &script(EXTEND, &key, token, LEASE))
            .await;
    }
    let _ = breaker
        .query::<()>(Lane::Quick, &script(EXTEND, &key, token, Duration::ZERO))
        .await;
}

/// Scripts are short and go whole: loading one into a Cluster needs every node to be alive.
fn script(source: &str, key: &str, token: u64, lease: Duration) -> Cmd {
    let mut command = cmd("EVAL");
    command
        .arg(source)
        .arg(1)
        .arg(key)
        .arg(token)
        .arg(lease.as_millis() as u64);
    command
}
