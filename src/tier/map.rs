//! From a key or an address to a client and its tier.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;

use ipnet::IpNet;
use ring::digest::{SHA256, digest};

use crate::config::{Config, DefaultTier, Tier};

/// The same on every node, and no key can be recovered from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct ClientId(pub u128);

/// Why a client has no tier.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    UnknownKey,
    Denied,
}

/// Which tier each key and each network has.
pub struct TierMap {
    /// The config's tiers, then the one for clients that have none.
    pub tiers: Vec<Tier>,
    /// By SHA-256. How long a look-up takes depends on the digest alone, which tells nothing
    /// about how much of a key was right.
    keys: HashMap<[u8; 32], usize>,
    /// Only the operator adds to it, so it can have a quick hasher.
    networks: HashMap<IpNet, usize, lru::DefaultHasher>,
    /// The prefix lengths in `networks`, the longest first, of IPv4 and of IPv6.
    lengths: [Vec<u8>; 2],
    default: Option<usize>,
}

impl ClientId {
    /// IPv6 hosts pick addresses freely within their /64, so that is the client.
    pub fn of_address(address: IpAddr) -> Self {
        Self(match address.to_canonical() {
            IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
            IpAddr::V6(address) => address.to_bits() >> 64 << 64,
        })
    }
}

impl TierMap {
    pub fn new(config: &Config) -> Self {
        let groups = || config.clients.iter();
        let networks: HashMap<_, _, _> = groups()
            .flat_map(|group| group.networks.iter().map(|&network| (network, group.tier)))
            .collect();
        let lengths = [false, true].map(|is_v6| {
            let family = networks
                .keys()
                .filter(|network: &&IpNet| network.addr().is_ipv6() == is_v6);
            BTreeSet::from_iter(family.map(IpNet::prefix_len))
                .into_iter()
                .rev()
                .collect()
        });
        Self {
            tiers: config
                .tiers
                .iter()
                .cloned()
                .chain([Tier::unpaced()])
                .collect(),
            keys: groups()
                .flat_map(|group| {
                    group
                        .keys
                        .iter()
                        .map(|key| (hash(key.as_bytes()), group.tier))
                })
                .collect(),
            networks,
            lengths,
            default: match config.default_tier {
                DefaultTier::Unpaced => Some(config.tiers.len()),
                DefaultTier::Tier(tier) => Some(tier),
                DefaultTier::Deny => None,
            },
        }
    }

    pub fn has_keys(&self) -> bool {
        !self.keys.is_empty()
    }

    /// Whether two clients may get different replies to one request.
    pub fn discriminates(&self) -> bool {
        self.unpaced() > 0 || self.default.is_none()
    }

    /// The index of the tier with no limits.
    pub fn unpaced(&self) -> usize {
        self.tiers.len() - 1
    }

    /// The client, and the index of its tier.
    pub fn identify(
        &self,
        key: Option<&[u8]>,
        address: IpAddr,
    ) -> Result<(ClientId, usize), Refusal> {
        if let Some(key) = key {
            let digest = hash(key);
            let tier = *self.keys.get(&digest).ok_or(Refusal::UnknownKey)?;
            return Ok((
                ClientId(
                    digest
                        .first_chunk()
                        .map_or(0, |half| u128::from_be_bytes(*half)),
                ),
                tier,
            ));
        }
        let address = address.to_canonical();
        let tier_of = |&length| {
            self.networks
                .get(&IpNet::new(address, length).ok()?.trunc())
                .copied()
        };
        let tier = self.lengths[usize::from(address.is_ipv6())]
            .iter()
            .find_map(tier_of)
            .or(self.default);
        Ok((ClientId::of_address(address), tier.ok_or(Refusal::Denied)?))
    }
}

fn hash(key: &[u8]) -> [u8; 32] {
    digest(&SHA256, key)
        .as_ref()
        .first_chunk()
        .copied()
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_wins_over_an_address_and_a_longer_prefix_over_a_shorter() {
        let text = "default_tier = 'deny'
            tiers = { a = {}, b = {}, c = {} }
            clients = [{ tier = 'a', cidr = ['10.0.0.0/8', '2001:db8::/32'] }, { tier = 'b', cidr = ['10.1.0.0/16'] }, { tier = 'c', keys = ['K'] }]
            routes = [{ path = '/', kind = 'http', upstream = '.' }]";
        let directory = TierMap::new(&Config::parse("t", text, ".".as_ref()).unwrap());
        let identify = |key: Option<&str>, address: &str| {
            directory.identify(key.map(str::as_bytes), address.parse().unwrap())
        };
        assert_eq!(identify(None, "10.2.0.1").unwrap().1, 0);
        assert_eq!(
            identify(None, "::ffff:10.1.0.1"),
            identify(None, "10.1.0.1")
        );
        assert_eq!(identify(None, "10.1.0.1").unwrap().1, 1);
        assert_eq!(identify(Some("K"), "10.1.0.1").unwrap().1, 2);
        assert_eq!(
            identify(Some("K"), "10.1.0.1"),
            identify(Some("K"), "192.0.2.1")
        );
        assert_eq!(identify(None, "2001:db8::1"), identify(None, "2001:db8::2"));
        assert_ne!(
            identify(None, "2001:db8::1"),
            identify(None, "2001:db8:0:1::1")
        );
        assert_eq!(identify(Some("k"), "10.1.0.1"), Err(Refusal::UnknownKey));
        assert_eq!(identify(None, "192.0.2.1"), Err(Refusal::Denied));
    }
}
