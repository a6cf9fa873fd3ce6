//! One connection, to a single Redis or to a Cluster, and how it is made.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use anyhow::bail;
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::cluster_routing::{Route, RoutingInfo, SingleNodeRoutingInfo, SlotAddr};
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue, Pipeline,
    RedisFuture, RedisResult, Value, cmd, from_redis_value, from_redis_value_ref,
};

/// For one master of a Cluster. Less than the breaker allows for all, so that a dead one is passed over.
const NODE_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub enum Link {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

pub struct Master {
    /// Empty where the server does not know its own address.
    host: String,
    port: u16,
    /// Any slot that it serves.
    slot: u16,
}

/// Knows where to connect: the configured address, and the masters that a Cluster has named, so
/// that the Cluster is found again when the configured node is the one that died.
pub struct Dialer {
    configured: ConnectionInfo,
    candidates: VecDeque<ConnectionInfo>,
}

impl Dialer {
    pub fn new(address: ConnectionInfo) -> Self {
        let configured = address.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        Self {
            candidates: [configured.clone()].into(),
            configured,
        }
    }

    /// Makes two links through the next candidate.
    pub async fn dial(&mut self) -> anyhow::Result<[Link; 2]> {
        let address = self.candidates[0].clone();
        self.candidates.rotate_left(1);
        let mut first = single(&address).await?;
        let hello: HashMap<String, Value> = cmd("HELLO").query_async(&mut first).await?;
        let says = |name, word: &str| {
            hello
                .get(name)
                .is_some_and(|value| from_redis_value_ref(value) == Ok(word.to_owned()))
        };
        if says("mode", "cluster") {
            let mut quick = cluster(&address).await?;
            let masters = quick.masters().await?;
            for master in &masters {
                quick.ask::<()>(master, &cmd("PING")).await?;
            }
            let learned = masters.iter().filter_map(|master| self.address_of(master));
            self.candidates = std::iter::once(self.configured.clone())
                .chain(learned)
                .collect();
            return Ok([quick, cluster(&address).await?]);
        }
        if says("mode", "sentinel") || says("role", "replica") {
            bail!(
                "this is a replica or a Sentinel; `redis` must name a master or a node of a Cluster"
            );
        }
        Ok([first, single(&address).await?])
    }

    fn address_of(&self, master: &Master) -> Option<ConnectionInfo> {
        let mut address = self.configured.addr().clone();
        match &mut address {
            ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }
                if !master.host.is_empty() =>
            {
                (*host, *port) = (master.host.clone(), master.port);
            }
            _ => return None,
        }
        Some(self.configured.clone().set_addr(address))
    }
}

impl Link {
    /// The servers that hold keys.
    pub async fn masters(&mut self) -> RedisResult<Vec<Master>> {
        if let Self::Single(_) = self {
            return Ok(vec![Master {
                host: String::new(),
                port: 0,
                slot: 0,
            }]);
        }
        let ranges: Vec<Vec<Value>> = cmd("CLUSTER").arg("SLOTS").query_async(self).await?;
        let mut masters = Vec::<Master>::new();
        for range in &ranges {
            if let [slot, _, Value::Array(node), ..] = &range[..]
                && let [host, port, ..] = &node[..]
            {
                let host = from_redis_value_ref::<Option<String>>(host)?.unwrap_or_default();
                let (port, slot) = (from_redis_value_ref(port)?, from_redis_value_ref(slot)?);
                if !masters
                    .iter()
                    .any(|known| known.host == host && known.port == port)
                {
                    masters.push(Master { host, port, slot });
                }
            }
        }
        Ok(masters)
    }

    /// Sends a command that names no key to one master.
    pub async fn ask<T: FromRedisValue>(
        &mut self,
        master: &Master,
        command: &Cmd,
    ) -> RedisResult<T> {
        let Self::Cluster(cluster) = self else {
            return command.query_async(self).await;
        };
        // By slot only as a last resort: with its master dead, any other node is asked instead.
        let route = match master.host.clone() {
            host if host.is_empty() => {
                SingleNodeRoutingInfo::SpecificNode(Route::new(master.slot, SlotAddr::Master))
            }
            host => SingleNodeRoutingInfo::ByAddress {
                host,
                port: master.port,
            },
        };
        let reply = cluster
            .route_command(command.clone(), RoutingInfo::SingleNode(route))
            .await?;
        Ok(from_redis_value(reply.extract_error()?)?)
    }

    pub async fn used_memory(mut self) -> RedisResult<u64> {
        let mut total = 0;
        for master in self.masters().await? {
            let info: redis::InfoDict = self.ask(&master, cmd("INFO").arg("memory")).await?;
            total += info.get("used_memory").unwrap_or(0);
        }
        Ok(total)
    }
}

impl ConnectionLike for Link {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        match self {
            Self::Single(link) => link.req_packed_command(command),
            Self::Cluster(link) => link.req_packed_command(command),
        }
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        commands: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        match self {
            Self::Single(link) => link.req_packed_commands(commands, offset, count),
            Self::Cluster(link) => link.req_packed_commands(commands, offset, count),
        }
    }

    fn get_db(&self) -> i64 {
        match self {
            Self::Single(link) => link.get_db(),
            Self::Cluster(link) => link.get_db(),
        }
    }
}

/// The breaker keeps the time, so the crate's own limits are off.
async fn single(address: &ConnectionInfo) -> RedisResult<Link> {
    let config = AsyncConnectionConfig::new()
        .set_connection_timeout(None)
        .set_response_timeout(None);
    Client::open(address.clone())?
        .get_multiplexed_async_connection_with_config(&config)
        .await
        .map(Link::Single)
}

/// The retries are for following a slot that has moved, not for waiting out a failure.
async fn cluster(address: &ConnectionInfo) -> RedisResult<Link> {
    let client = ClusterClient::builder([address.clone()])
        .tcp_settings(address.tcp_settings().clone())
        .connection_timeout(NODE_TIMEOUT)
        .retries(2)
        .min_retry_wait(5)
        .max_retry_wait(20);
    client
        .build()?
        .get_async_connection()
        .await
        .map(Link::Cluster)
}
