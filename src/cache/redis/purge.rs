//! Removes records, and tells the other nodes through a log that each of them follows. Unlike a
//! published message, an entry in the log is still there for a node that was cut off for a while.

use redis::cmd;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::breaker::{Breaker, Lane};
use super::keys;

const LOG_ENTRIES: usize = 100_000;
/// Entries read at a time.
const BATCH: usize = 1024;
const SCAN_KEYS: usize = 1000;

/// The time in milliseconds on the server that holds the log, as the ids of its entries count it.
const NOW: &str = "local now = redis.call('TIME') return now[1] * 1000 + math.floor(now[2] / 1000)";

pub async fn remove(breaker: &Breaker, node: u64, key: &str) -> anyhow::Result<()> {
    breaker
        .query::<()>(Lane::Bulk, cmd("UNLINK").arg(keys::record(key)))
        .await?;
    announce(breaker, node, key).await
}

/// The others are told last, or they would fill their memory again from what is about to go.
pub async fn purge(breaker: &Breaker, node: u64, prefix: &str) -> anyhow::Result<u64> {
    let pattern = keys::records_from(prefix);
    let mut removed = 0;
    for master in &breaker
        .run(Lane::Bulk, |mut link| async move { link.masters().await })
        .await?
    {
        let mut cursor = Some(0_u64);
        while let Some(from) = cursor {
            let mut scan = cmd("SCAN");
            scan.arg(from)
                .arg("MATCH")
                .arg(&pattern)
                .arg("COUNT")
                .arg(SCAN_KEYS);
            let (next, found): (u64, Vec<Vec<u8>>) = breaker
                .run(Lane::Bulk, |mut link| async move {
                    link.ask(master, &scan).await
                })
                .await?;
            if !found.is_empty() {
                removed += breaker
                    .query::<u64>(Lane::Bulk, cmd("UNLINK").arg(found))
                    .await?;
            }
            cursor = (next != 0).then_some(next);
        }
    }
    announce(breaker, node, prefix).await?;
    Ok(removed)
}

async fn announce(breaker: &Breaker, node: u64, prefix: &str) -> anyhow::Result<()> {
    let mut add = cmd("XADD");
    add.arg(keys::purges())
        .arg(&["MAXLEN", "~"])
        .arg(LOG_ENTRIES)
        .arg("*");
    breaker
        .query(
            Lane::Bulk,
            add.arg("node").arg(node).arg("prefix").arg(prefix),
        )
        .await
}

/// A stretch of the log.
pub struct Purges {
    /// The prefixes that other nodes purged, and the keys that they removed.
    pub prefixes: Vec<String>,
    /// Where in the log the stretch ends.
    pub position: String,
    /// Whether the log had no more.
    pub is_last: bool,
}

/// Reads the log on from where this node left off.
pub struct Follower {
    node: String,
    started: Instant,
    /// The id of the last entry read.
    position: Option<String>,
    purges: mpsc::Sender<Purges>,
}

impl Follower {
    /// Without a `position`, it follows from now on.
    pub fn new(node: u64, position: Option<String>) -> (Self, mpsc::Receiver<Purges>) {
        let (purges, receiver) = mpsc::channel(1);
        let follower = Self {
            node: node.to_string(),
            started: Instant::now(),
            position,
            purges,
        };
        (follower, receiver)
    }

    /// Moves on only if the channel has room, so a slow listener loses nothing.
    pub async fn poll(&mut self, breaker: &Breaker) -> Option<()> {
        let position = match &self.position {
            Some(position) => position,
            None => {
                let now: u64 = breaker
                    .query(Lane::Quick, cmd("EVAL").arg(NOW).arg(1).arg(keys::purges()))
                    .await
                    .ok()?;
                self.position.insert(
                    now.saturating_sub(self.started.elapsed().as_millis() as u64)
                        .to_string(),
                )
            }
        };
        // Without room the log is still asked, since that shows whether Redis is alive.
        let room = self.purges.try_reserve();
        let mut range = cmd("XRANGE");
        range
            .arg(keys::purges())
            .arg(format!("({position}"))
            .arg("+")
            .arg("COUNT")
            .arg(if room.is_ok() { BATCH } else { 1 });
        let entries: Vec<redis::Value> = breaker.query(Lane::Quick, &range).await.ok()?;
        let room = room.ok()?;
        let mut purges = Purges {
            prefixes: Vec::new(),
            position: position.clone(),
            is_last: entries.len() < BATCH,
        };
        for entry in entries {
            let (id, mut fields): (String, std::collections::HashMap<String, String>) =
                redis::from_redis_value(entry).ok()?;
            purges.position = id;
            if fields.get("node") != Some(&self.node) {
                purges.prefixes.extend(fields.remove("prefix"));
            }
        }
        self.position = Some(purges.position.clone());
        room.send(purges);
        Some(())
    }
}
