//! What trusted proxies say about a request (RFC 7239 and `X-Forwarded-*`).

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;
use http::header::FORWARDED;
use ipnet::IpNet;

use super::headers;

/// Which family of forwarding headers the trusted proxies write.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ForwardedHeader {
    /// `X-Forwarded-*` where it is present, else `Forwarded`.
    #[default]
    Either,
    Forwarded,
    XForwarded,
}

/// The request as the outermost trusted proxy saw it. The texts are unchecked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Forwarded<'a> {
    pub address: IpAddr,
    pub scheme: Option<&'a str>,
    pub host: Option<&'a str>,
    pub prefix: Option<&'a str>,
    /// Whether the peer is a trusted proxy, so that the connection is not the client's own.
    pub proxied: bool,
}

impl<'a> Forwarded<'a> {
    /// Reads from the right, for as long as the hop that wrote an element is trusted. Whatever
    /// stands further left came from the client.
    pub fn read(
        peer: IpAddr,
        headers: &'a HeaderMap,
        trusted: &[IpNet],
        family: ForwardedHeader,
    ) -> Self {
        let trusts = |address: IpAddr| trusted.iter().any(|network| network.contains(&address));
        let peer = peer.to_canonical();
        let mut seen = Self {
            address: peer,
            scheme: None,
            host: None,
            prefix: None,
            proxied: trusts(peer),
        };
        if !seen.proxied {
            return seen;
        }
        // No quotes are heeded, so that a client cannot open one that swallows the proxy's word.
        let backwards = |name: &str| {
            let lines = headers.get_all(name).into_iter().rev();
            let members = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
            members.map(|member| str::from_utf8(member).unwrap_or_default().trim())
        };
        let standard = match family {
            ForwardedHeader::Either => {
                !headers.contains_key("x-forwarded-for") && headers.contains_key(FORWARDED)
            }
            family => family == ForwardedHeader::Forwarded,
        };
        for element in backwards(if standard {
            "forwarded"
        } else {
            "x-forwarded-for"
        }) {
            let field = |name: &str| {
                headers::split(element, ';')
                    .map(headers::parameter)
                    .find(|(found, _)| found.eq_ignore_ascii_case(name))?
                    .1
            };
            if standard {
                (seen.scheme, seen.host) =
                    (field("proto").or(seen.scheme), field("host").or(seen.host));
            }
            let Some(address) = if standard {
                field("for")
            } else {
                Some(element)
            }
            .and_then(node) else {
                break;
            };
            seen.address = address;
            if !trusts(address) {
                break;
            }
        }
        if !standard {
            (seen.scheme, seen.host) = (
                backwards("x-forwarded-proto").next(),
                backwards("x-forwarded-host").next(),
            );
        }
        seen.prefix = backwards("x-forwarded-prefix").next();
        seen
    }
}

fn node(text: &str) -> Option<IpAddr> {
    let address = text
        .parse::<SocketAddr>()
        .map(|address| address.ip())
        .or_else(|_| text.trim_matches(['[', ']']).parse());
    address.ok().map(|address| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_trusted_hops_wrote_is_believed() {
        let trusted = ["10.0.0.0/8".parse().unwrap()];
        for (peer, fields, client) in [
            (
                "192.0.2.1",
                &[("x-forwarded-for", "10.0.0.1")][..],
                "192.0.2.1",
            ),
            (
                "10.0.0.1",
                &[("x-forwarded-for", "1.1.1.1, 192.0.2.1:4711, 10.0.0.2")],
                "192.0.2.1",
            ),
            (
                "10.0.0.1",
                &[("x-forwarded-for", "1.1.1.1, unknown")],
                "10.0.0.1",
            ),
            (
                "10.0.0.1",
                &[
                    ("forwarded", "for=1.1.1.1"),
                    ("x-forwarded-for", "192.0.2.1"),
                ],
                "192.0.2.1",
            ),
            (
                "10.0.0.1",
                &[("forwarded", r#"for=1.1.1.1;x=", For="[2001:db8::1]:80""#)],
                "2001:db8::1",
            ),
        ] {
            let headers = headers::from_pairs(fields);
            let seen = Forwarded::read(
                peer.parse().unwrap(),
                &headers,
                &trusted,
                ForwardedHeader::Either,
            );
            assert_eq!(seen.address.to_string(), client, "{fields:?}");
        }
    }
}
