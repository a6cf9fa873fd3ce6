//! The path of one request.
//!
//! [`Proxy::handle`] reads from top to bottom: find the route and the client, let the route's
//! service answer, turn the answer into a reply, and hand that to the pacer.

mod address;
mod body;
mod conditions;
mod cors;
mod document;
mod ledger;
mod node;
mod peer;
mod relay;
mod reply;
mod route;
mod rungs;
mod stream;
#[cfg(test)]
mod tests;
mod tile;
mod upload;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::Context;
use bytes::Bytes;
use http::header::{ALLOW, REFERER};
use http::request::Parts;
use http::{Method, Request, Response, StatusCode};
use tokio::time::Instant;

use self::address::Address;
pub use self::body::Body;
use self::ledger::{Lane, Ledger};
pub use self::node::Node;
pub use self::peer::Peer;
use self::reply::Reply;
use self::route::Route;
use crate::cache::{Credentials, has_token};
use crate::config::{self, Bandwidth, Config, Tier};
use crate::http::error::{Cause, Failure};
use crate::http::forwarded::Forwarded;
use crate::http::headers::X_API_KEY;
use crate::service::{Answer, Ask, Links};
use crate::source::Source;
use crate::tier::{Client, Directory, MissTicket, Refusal};

/// Gives a route a source of the caller's own, in place of its `upstream`.
pub type Sources<'a> = &'a dyn Fn(&config::Route) -> Option<Arc<dyn Source>>;

/// One config at work. A reload makes a new one on the same [`Node`].
pub struct Proxy {
    pub config: Config,
    pub node: Arc<Node>,
    directory: Directory,
    /// The longest path first.
    routes: Vec<Route>,
    /// Counts the requests that match no route.
    unrouted: Arc<Lane>,
}

/// A request whose route and client are known.
struct Call<'a> {
    head: &'a Parts,
    address: &'a Address<'a>,
    route: &'a Route,
    tier: &'a Tier,
    lane: &'a Arc<Lane>,
    client: &'a Client,
    /// Whether the connection is the client's own, so that measuring it says something.
    direct: bool,
    /// Whether shared caches must not keep the reply.
    private: bool,
    /// Whether other clients might be refused, here or for lack of this one's token.
    restricted: bool,
    now: Instant,
}

impl Proxy {
    pub fn new(config: Config, node: Arc<Node>, sources: Sources) -> anyhow::Result<Self> {
        let directory = Directory::new(&config);
        let open = |route: &config::Route| match Route::open(
            route,
            &config,
            &directory,
            &node,
            sources(route),
        ) {
            opened if route.place.0.is_empty() => opened,
            opened => opened.context(route.place.0.clone()),
        };
        let mut routes = config
            .routes
            .iter()
            .map(open)
            .collect::<anyhow::Result<Vec<_>>>()?;
        routes.sort_by_key(|route| std::cmp::Reverse(route.config.path.prefix().len()));
        let unrouted = Lane::new(&node, "none", "none", &config);
        Ok(Self {
            config,
            node,
            directory,
            routes,
            unrouted,
        })
    }

    pub async fn handle<B>(&self, request: Request<B>, peer: &Peer) -> Response<Body>
    where
        B: http_body::Body<Data = Bytes> + Unpin,
    {
        let now = Instant::now();
        let (mut head, upload) = request.into_parts();
        let key_header = self.take_key_header(&mut head);
        let forwarded = Forwarded::read(
            peer.address,
            &head.headers,
            &self.config.trusted_proxies,
            self.config.forwarded_header,
        );
        let key_param = self.directory.has_keys().then_some(&*self.config.key_param);
        let (route, address) = Address::read(&head.uri, &self.routes, key_param);
        let mut ledger = Ledger::open(&self.unrouted, &head, &address, forwarded.address, now);
        let Some(route) = route else {
            let failure = Failure::new(
                StatusCode::NOT_FOUND,
                Cause::Request,
                "no route has this path",
            );
            return body::unpaced(cors::without_route(&failure), &head, ledger);
        };
        ledger.lane = route.anonymous.clone();
        if let Some(reply) = cors::preflight(&head, &route.config) {
            return body::unpaced(reply, &head, ledger);
        }

        let key = address
            .key()
            .or(key_header.as_ref().map(|key| key.as_bytes()));
        let (tier, client) = match self.admit(peer, key, &forwarded, now) {
            Ok(admitted) => admitted,
            Err(failure) => {
                return body::unpaced(self.refuse(&failure, route, &head, &address), &head, ledger);
            }
        };
        ledger.lane = route.lanes[tier].clone();
        let credentials = Credentials::read(&head.headers, &address.target);
        let has_token = credentials.esri_authorization.is_some() || has_token(&address.target);
        let call = Call {
            head: &head,
            address: &address,
            route,
            tier: &self.directory.tiers[tier],
            lane: &route.lanes[tier],
            client: &client,
            direct: !forwarded.proxied,
            private: self.directory.discriminates() || has_token || !credentials.is_empty(),
            restricted: has_token || self.config.default_tier == config::DefaultTier::Deny,
            now,
        };
        let ticket = MissTicket::new(&client.allowance, self.inflight_share(peer));
        let reply = match self.answer(&call, upload, &forwarded, peer, &ticket).await {
            Ok(reply) => cors::allow(reply, &head, &route.config),
            Err(failure) => {
                ledger.lane.count_failure(&failure);
                self.refuse(&failure, route, &head, &address)
            }
        };
        let bandwidth = call.tier.bandwidth;
        if let Bandwidth::Auto { .. } = bandwidth {
            peer.begin_measured_reply();
        }
        let reservation = ticket.into_reservation();
        body::paced(reply, &head, ledger, client, bandwidth, reservation).await
    }

    /// The bytes that one client's misses may hold.
    fn inflight_share(&self, peer: &Peer) -> u64 {
        let limits = &self.config.limits;
        if peer.is_own() {
            return limits.inflight.0;
        }
        limits
            .inflight_per_client
            .map_or(limits.inflight.0 / 4, |size| size.0)
    }

    /// Refuses a request without looking at its route or its client.
    pub fn refuse_early<B>(
        &self,
        request: Request<B>,
        failure: &Failure,
        peer: &Peer,
    ) -> Response<Body> {
        let (head, _) = request.into_parts();
        self.node.count_failure(failure);
        let ledger = Ledger::open(
            &self.unrouted,
            &head,
            &Address::default(),
            peer.address,
            Instant::now(),
        );
        body::unpaced(cors::without_route(failure), &head, ledger)
    }

    /// The client and the index of its tier.
    fn admit(
        &self,
        peer: &Peer,
        key: Option<&[u8]>,
        forwarded: &Forwarded,
        now: Instant,
    ) -> Result<(usize, Arc<Client>), Failure> {
        let (id, tier) = match self.directory.identify(key, forwarded.address) {
            _ if peer.is_own() => {
                return Ok((
                    self.directory.unpaced(),
                    peer.client(self, None, forwarded, now)?,
                ));
            }
            Ok(identity) => identity,
            Err(Refusal::UnknownKey) => {
                return Err(Failure::new(
                    StatusCode::UNAUTHORIZED,
                    Cause::Request,
                    "this key is not known here",
                ));
            }
            Err(Refusal::Denied) => {
                return Err(Failure::new(
                    StatusCode::FORBIDDEN,
                    Cause::Request,
                    "this address has no tier; a key is needed",
                ));
            }
        };
        Ok((tier, peer.client(self, Some(id), forwarded, now)?))
    }

    async fn answer<B>(
        &self,
        call: &Call<'_>,
        upload: B,
        forwarded: &Forwarded<'_>,
        peer: &Peer,
        ticket: &MissTicket<'_>,
    ) -> Result<Reply, Failure>
    where
        B: http_body::Body<Data = Bytes> + Unpin,
    {
        let Call {
            head,
            address,
            route,
            ..
        } = *call;
        address.check()?;
        if !route.config.methods.allow(&head.method) {
            return Err(Failure::new(
                StatusCode::METHOD_NOT_ALLOWED,
                Cause::Request,
                "this route does not take this method (`methods`)",
            ));
        }
        // Before any waiting, or HTTP/2 would buffer what the client sends meanwhile.
        let body = if matches!(head.method, Method::GET | Method::HEAD) {
            drop(upload);
            Bytes::new()
        } else {
            Box::pin(upload::read(upload, &route.origin)).await?
        };
        let most_queued = self.config.limits.client_queue.0;
        if call.tier.bandwidth != Bandwidth::Unlimited && call.client.load().queued() > most_queued
        {
            Box::pin(call.client.drain_to(most_queued)).await;
        }
        let ask = Ask {
            method: &head.method,
            target: &address.target,
            path: address.path(),
            query: address.query(),
            held: address.held,
            headers: &head.headers,
            body,
            tier: call.tier,
            links: Links {
                route: &route.config,
                uri: &head.uri,
                headers: &head.headers,
                forwarded,
                secure: peer.secure,
                path: address.path(),
                key: address.key().map(|key| (key, address.key_in_path)),
                personal: AtomicBool::new(false),
            },
            may_stream: address.of.is_none() && conditions::allow_streaming(head),
            origin: &route.origin,
            ticket,
            now: call.now,
        };
        let answer = peer
            .within_limits(route.service.answer(&ask), &self.config.limits)
            .await?;
        match answer {
            Answer::Tile(tile) => tile::reply(call, tile).await,
            Answer::Stream(stream) => Box::pin(stream::reply(call, *stream)).await,
            Answer::Document(document) => {
                Box::pin(document::reply(
                    call,
                    *document,
                    ask.links.personal.into_inner(),
                ))
                .await
            }
            Answer::Relay(lookup, location) => {
                Box::pin(relay::reply(call, *lookup, location)).await
            }
            Answer::Plain(plain) => Ok(Reply::plain(*plain)),
        }
    }

    fn refuse(&self, failure: &Failure, route: &Route, head: &Parts, address: &Address) -> Reply {
        self.node.count_failure(failure);
        let page = route.service.error_page(failure, address.query());
        let private = self.directory.discriminates()
            || has_token(&address.target)
            || !Credentials::read(&head.headers, &address.target).is_empty();
        let mut reply = Reply::failure(failure, page, private);
        if failure.status == StatusCode::METHOD_NOT_ALLOWED {
            reply.headers.insert(
                ALLOW,
                crate::http::headers::value(route.config.methods.list()),
            );
        }
        cors::expose_advice(cors::allow(reply, head, &route.config))
    }

    /// Once any key is configured, no header that may hold one goes further.
    fn take_key_header(&self, head: &mut Parts) -> Option<http::HeaderValue> {
        if !self.directory.has_keys() {
            return None;
        }
        if let Some(page) = crate::http::headers::text(&head.headers, REFERER) {
            let cuts = [page.find("/k/").map(|at| at + 1), page.find(['?', '#'])];
            if let Some(cut) = cuts.into_iter().flatten().min() {
                // A token that is bound to the page still needs the start of its URL.
                let start = crate::http::headers::value(page[..cut].to_owned());
                head.headers.remove(REFERER);
                if head
                    .uri
                    .path_and_query()
                    .is_some_and(|target| has_token(target.as_str()))
                {
                    head.headers.insert(REFERER, start);
                }
            }
        }
        head.headers.remove(X_API_KEY)
    }
}
