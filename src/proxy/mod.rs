//! The path of one request.
//!
//! [`Proxy::handle`] reads from top to bottom: find the route and the client, let the route's
//! service answer, turn the answer into a reply, and hand that to the pacer.
//!
//! A future is as large as its largest branch, and a hit moves it about. So branches that a hit
//! does not take are awaited as `Box::pin(..)`, here and in the services.

mod body;
mod conditions;
mod cors;
mod document;
mod instance;
mod lifetime;
mod module;
mod peer;
mod prefetch;
mod preview;
mod record;
mod relay;
mod reply;
mod route;
mod rungs;
mod stream;
mod target;
#[cfg(test)]
mod tests;
mod tile;
mod upload;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::Context;
use bytes::Bytes;
use http::header::{ALLOW, CACHE_CONTROL, IF_NONE_MATCH, REFERER};
use http::request::Parts;
use http::{HeaderName, Method, Request, Response, StatusCode};
use tokio::time::Instant;

pub use self::body::Body;
pub use self::instance::Instance;
pub use self::peer::Peer;
use self::prefetch::PrefetchQueue;
pub use self::preview::PREVIEW;
use self::record::{AccessRecord, RouteMetrics};
use self::reply::Reply;
use self::route::Route;
use self::target::RequestTarget;
use crate::cache::{Credentials, has_token};
use crate::config::{self, Bandwidth, Config, Tier};
use crate::http::error::{Cause, HttpError};
use crate::http::forwarded::Forwarded;
use crate::http::headers::{self, X_API_KEY};
use crate::service::{Answer, Links, ServiceRequest};
use crate::source::Source;
use crate::tier::{Client, MissTicket, Refusal, Share, TierMap};

/// Gives a route a source of the caller's own, in place of its `upstream`.
pub type Sources<'a> = &'a dyn Fn(&config::Route) -> Option<Arc<dyn Source>>;

/// One config at work. A reload makes a new one on the same [`Instance`].
pub struct Proxy {
    pub config: Config,
    pub instance: Arc<Instance>,
    tier_map: TierMap,
    /// The longest path first.
    routes: Vec<Route>,
    /// Counts the requests that match no route.
    unrouted: Arc<RouteMetrics>,
}

/// A request whose route and client are known.
struct RequestContext<'a> {
    head: &'a Parts,
    /// See [`headers::is_plain`].
    is_plain: bool,
    address: &'a RequestTarget<'a>,
    route: &'a Route,
    tier: &'a Tier,
    metrics: &'a Arc<RouteMetrics>,
    client: &'a Client,
    /// Whether the connection is the client's own, so that measuring it says something.
    direct: bool,
    /// Whether shared caches must not keep the reply.
    private: bool,
    /// Whether other clients might be refused, here or for lack of this one's token.
    restricted: bool,
    now: Instant,
}

impl RequestContext<'_> {
    /// Whether the request has this field, which must be one that a plain request lacks.
    fn has(&self, name: HeaderName) -> bool {
        !self.is_plain && self.head.headers.contains_key(name)
    }

    /// The request's part in its client's burst and queue. A tier with no rate keeps neither.
    fn share(&self, client: &Arc<Client>) -> Option<Share> {
        let pace = match self.tier.bandwidth {
            Bandwidth::Unlimited => return None,
            Bandwidth::Paced(pace) => Some(pace),
            Bandwidth::Auto { .. } => None,
        };
        let mut share = client.clone().share(pace);
        let has_a_copy = self.address.refine || self.has(IF_NONE_MATCH);
        if self.route.service.has_rungs() && !has_a_copy {
            share.join_burst(self.now);
        }
        Some(share)
    }
}

impl Proxy {
    pub fn new(config: Config, instance: Arc<Instance>, sources: Sources) -> anyhow::Result<Self> {
        let tier_map = TierMap::new(&config);
        let open = |route: &config::Route| match Route::open(
            route,
            &config,
            &tier_map,
            &instance,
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
        let unrouted = RouteMetrics::new(&instance, "none", "none", &config);
        Ok(Self {
            config,
            instance,
            tier_map,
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
        let key_param = self.tier_map.has_keys().then_some(&*self.config.key_param);
        let (route, address) = RequestTarget::read(&head.uri, &self.routes, key_param);
        let mut record =
            AccessRecord::open(&self.unrouted, &head, &address, forwarded.address, now);
        if let Some(reply) = module::reply(&head) {
            return body::unpaced(reply, &head, record);
        }
        let Some(route) = route else {
            let failure = HttpError::new(
                StatusCode::NOT_FOUND,
                Cause::Request,
                "no route has this path",
            );
            return body::unpaced(cors::without_route(&failure), &head, record);
        };
        record.metrics = route.anonymous.clone();
        if let Some(reply) =
            cors::preflight(&head, &route.config).or_else(|| preview::redirect(&head, &self.routes))
        {
            return body::unpaced(reply, &head, record);
        }

        let key = address
            .key()
            .or(key_header.as_ref().map(|key| key.as_bytes()));
        let (tier, client) = match self.admit(peer, key, &forwarded, now) {
            Ok(admitted) => admitted,
            Err(failure) => {
                return body::unpaced(self.refuse(&failure, route, &head, &address), &head, record);
            }
        };
        record.metrics = route.metrics[tier].clone();
        let is_plain = headers::is_plain(&head.headers);
        let credentials = match is_plain {
            true => Credentials::default(),
            false => Credentials::read(&head.headers, &address.target),
        };
        let has_token = credentials.esri_authorization.is_some()
            || (!address.query().is_empty() && has_token(&address.target));
        let context = RequestContext {
            head: &head,
            is_plain,
            address: &address,
            route,
            tier: &self.tier_map.tiers[tier],
            metrics: &route.metrics[tier],
            client: &client,
            direct: !forwarded.proxied,
            private: self.tier_map.discriminates() || has_token || !credentials.is_empty(),
            restricted: has_token || self.config.default_tier == config::DefaultTier::Deny,
            now,
        };
        let share = context.share(&client);
        let ticket = MissTicket::new(&client.allowance, self.inflight_share(peer));
        let reply = match self
            .answer(&context, upload, &forwarded, peer, &ticket)
            .await
        {
            Ok(reply) => cors::allow(reply, &head, &route.config),
            Err(failure) => {
                record.metrics.count_failure(&failure);
                self.refuse(&failure, route, &head, &address)
            }
        };
        if let Bandwidth::Auto { .. } = context.tier.bandwidth {
            peer.begin_measured_reply();
        }
        body::paced(reply, &head, record, share, ticket.into_reservation()).await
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
        failure: &HttpError,
        peer: &Peer,
    ) -> Response<Body> {
        let (head, _) = request.into_parts();
        self.instance.count_failure(failure);
        let record = AccessRecord::open(
            &self.unrouted,
            &head,
            &RequestTarget::default(),
            peer.address,
            Instant::now(),
        );
        body::unpaced(cors::without_route(failure), &head, record)
    }

    /// The client and the index of its tier.
    fn admit(
        &self,
        peer: &Peer,
        key: Option<&[u8]>,
        forwarded: &Forwarded,
        now: Instant,
    ) -> Result<(usize, Arc<Client>), HttpError> {
        let (id, tier) = match self.tier_map.identify(key, forwarded.address) {
            _ if peer.is_own() => {
                return Ok((
                    self.tier_map.unpaced(),
                    peer.client(self, None, forwarded, now)?,
                ));
            }
            Ok(identity) => identity,
            Err(Refusal::UnknownKey) => {
                return Err(HttpError::new(
                    StatusCode::UNAUTHORIZED,
                    Cause::Request,
                    "this key is not known here",
                ));
            }
            Err(Refusal::Denied) => {
                return Err(HttpError::new(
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
        context: &RequestContext<'_>,
        upload: B,
        forwarded: &Forwarded<'_>,
        peer: &Peer,
        ticket: &MissTicket<'_>,
    ) -> Result<Reply, HttpError>
    where
        B: http_body::Body<Data = Bytes> + Unpin,
    {
        let RequestContext {
            head,
            address,
            route,
            ..
        } = *context;
        address.check()?;
        if !route.config.methods.allow(&head.method) {
            return Err(HttpError::new(
                StatusCode::METHOD_NOT_ALLOWED,
                Cause::Request,
                "this route does not take this method (`methods`)",
            ));
        }
        if address.refine && !context.tier.refine {
            context.metrics.count_refinement("declined");
            let mut reply = Reply::empty(StatusCode::NO_CONTENT);
            reply
                .headers
                .insert(CACHE_CONTROL, http::HeaderValue::from_static("no-store"));
            return Ok(reply);
        }
        // Before any waiting, or HTTP/2 would buffer what the client sends meanwhile.
        let body = if matches!(head.method, Method::GET | Method::HEAD) {
            drop(upload);
            Bytes::new()
        } else {
            Box::pin(upload::read(upload, &route.route_cache)).await?
        };
        let most_queued = self.config.limits.client_queue.0;
        if context.tier.bandwidth != Bandwidth::Unlimited && context.client.queued() > most_queued {
            Box::pin(context.client.drain_to(most_queued)).await;
        }
        let (path, query) = (address.path(), address.query());
        let service_request = ServiceRequest {
            method: &head.method,
            target: &address.target,
            path,
            query,
            held: address.held,
            headers: &head.headers,
            body,
            tier: context.tier,
            links: Links {
                route: &route.config,
                uri: &head.uri,
                headers: &head.headers,
                forwarded,
                secure: peer.secure,
                path,
                key: address.key().map(|key| (key, address.key_in_path)),
                personal: AtomicBool::new(false),
            },
            may_stream: address.of.is_none() && conditions::allow_streaming(head, context.is_plain),
            is_plain: context.is_plain,
            route_cache: &route.route_cache,
            ticket,
            now: context.now,
        };
        let answer = peer
            .within_limits(route.service.answer(&service_request), &self.config.limits)
            .await?;
        match answer {
            Answer::Tile(tile) => tile::reply(context, tile).await,
            Answer::Stream(stream) => Box::pin(stream::reply(context, *stream)).await,
            Answer::Document(document) => {
                Box::pin(document::reply(
                    context,
                    *document,
                    service_request.links.personal.into_inner(),
                ))
                .await
            }
            Answer::Relay(lookup, location) => {
                Box::pin(relay::reply(context, *lookup, location)).await
            }
            Answer::Plain(plain) => Ok(Reply::plain(*plain)),
        }
    }

    fn refuse(
        &self,
        failure: &HttpError,
        route: &Route,
        head: &Parts,
        address: &RequestTarget,
    ) -> Reply {
        self.instance.count_failure(failure);
        let page = route.service.error_page(failure, address.query());
        let private = self.tier_map.discriminates()
            || has_token(&address.target)
            || !Credentials::read(&head.headers, &address.target).is_empty();
        let mut reply = Reply::failure(failure, page, private);
        if failure.status == StatusCode::METHOD_NOT_ALLOWED {
            reply
                .headers
                .insert(ALLOW, headers::value(route.config.methods.list()));
        }
        cors::expose_advice(cors::allow(reply, head, &route.config))
    }

    /// Once any key is configured, no header that may hold one goes further.
    fn take_key_header(&self, head: &mut Parts) -> Option<http::HeaderValue> {
        if !self.tier_map.has_keys() {
            return None;
        }
        if let Some(page) = headers::text(&head.headers, REFERER) {
            let cuts = [page.find("/k/").map(|at| at + 1), page.find(['?', '#'])];
            if let Some(cut) = cuts.into_iter().flatten().min() {
                // A token that is bound to the page still needs the start of its URL.
                let start = headers::value(page[..cut].to_owned());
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
