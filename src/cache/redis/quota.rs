//! Holds a client's rate across nodes, with one virtual clock per client: sending moves the clock
//! ahead by the time that the bytes take at the client's rate, and real time catches up with it.

use std::time::Duration;

use futures_util::future::try_join_all;
use redis::cmd;

use super::breaker::{Breaker, Lane};
use super::keys;

/// Clients are settled in this many groups: few round trips, yet spread over a Cluster's masters.
const GROUPS: u64 = 16;
/// Clients in one run of the script, during which Redis does nothing else.
const BATCH: usize = 256;

/// Times are in microseconds on Redis's own clock, so the nodes' clocks need not agree. A clock
/// that has been caught up with expires.
const SETTLE: &str = "
local time = redis.call('TIME')
local now, ahead = time[1] * 1e6 + time[2], {}
for i, key in ipairs(KEYS) do
  ahead[i] = math.max((tonumber(redis.call('GET', key)) or 0) - now, 0) + ARGV[i]
  if ARGV[i] ~= '0' then
    redis.call('SET', key, string.format('%d', now + ahead[i]), 'PX', math.floor(ahead[i] / 1000) + 1)
  end
end
return ahead";

/// What one node has sent to one client since it last said so.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Usage {
    /// The same on every node, and not a secret: it becomes part of a key.
    pub client: u128,
    pub bytes: u64,
    /// Bytes per second.
    pub rate: f64,
}

impl Usage {
    fn group(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64(&self.client.to_le_bytes()) % GROUPS
    }

    /// At most an hour, which keeps the script's arithmetic exact whatever the rate.
    fn microseconds(&self) -> u64 {
        ((self.bytes as f64 * 1e6 / self.rate).round() as u64).min(3_600_000_000)
    }
}

pub async fn settle(breaker: &Breaker, usage: &[Usage]) -> Option<Vec<Duration>> {
    let mut groups = vec![Vec::new(); GROUPS as usize];
    for (index, client) in usage.iter().enumerate() {
        groups[client.group() as usize].push(index);
    }
    let batches: Vec<&[usize]> = groups
        .iter()
        .flat_map(|group| group.chunks(BATCH))
        .collect();
    let scripts: Vec<_> = batches
        .iter()
        .map(|batch| script(batch.iter().map(|index| &usage[*index])))
        .collect();
    // One outcome for the breaker, or a single slow moment would count as many failures.
    let replies = breaker.run(Lane::Quick, |link| {
        try_join_all(scripts.into_iter().map(move |script| {
            let mut link = link.clone();
            async move { script.query_async::<Vec<u64>>(&mut link).await }
        }))
    });
    let replies = replies.await.ok()?;
    let mut ahead = vec![Duration::ZERO; usage.len()];
    for (batch, reply) in batches.iter().zip(replies) {
        for (index, microseconds) in batch.iter().zip(reply) {
            ahead[*index] = Duration::from_micros(microseconds);
        }
    }
    Some(ahead)
}

fn script<'a>(batch: impl Iterator<Item = &'a Usage>) -> redis::Cmd {
    let (clocks, costs): (Vec<_>, Vec<_>) = batch
        .map(|usage| {
            (
                keys::clock(usage.group(), usage.client),
                usage.microseconds(),
            )
        })
        .unzip();
    let mut command = cmd("EVAL");
    command.arg(SETTLE).arg(clocks.len()).arg(clocks).arg(costs);
    command
}
