//! A route, opened.

use std::sync::Arc;

use super::{Instance, RouteMetrics};
use crate::cache::{Relay, RouteCache};
use crate::config::{self, Config};
use crate::ladder::{RungMaker, ladder_hash};
use crate::service::{self, Service};
use crate::source::{self, Source};
use crate::tier::TierMap;

/// A route of the config, with its service and its view of the cache.
pub struct Route {
    pub config: config::Route,
    pub service: Box<dyn Service>,
    pub route_cache: Arc<RouteCache>,
    pub rungs: Arc<RungMaker>,
    /// One for each tier.
    pub metrics: Vec<Arc<RouteMetrics>>,
    /// Counts the requests that are answered before their tier is known.
    pub anonymous: Arc<RouteMetrics>,
}

impl Route {
    pub fn open(
        route: &config::Route,
        config: &Config,
        tier_map: &TierMap,
        instance: &Arc<Instance>,
        source: Option<Arc<dyn Source>>,
    ) -> anyhow::Result<Self> {
        let service = (service::kinds::spec(route.kind).open)(route);
        let upstream = source::open(
            route,
            &config.limits,
            source,
            instance.cache.for_sources(config.limits),
        )?;
        let metrics = |tier: &str| RouteMetrics::new(instance, route.path.label(), tier, config);
        Ok(Self {
            route_cache: Arc::new(RouteCache::new(
                instance.cache.clone(),
                route,
                upstream,
                config.limits,
                if service.is_verbatim() {
                    Relay::Verbatim
                } else {
                    Relay::Interpreted
                },
                ladder_hash(route),
            )),
            rungs: RungMaker::new(
                route,
                instance.cache.clone(),
                instance.resources.clone(),
                config.limits.codecs(),
            ),
            metrics: tier_map
                .tiers
                .iter()
                .map(|tier| metrics(&tier.name))
                .collect(),
            anonymous: metrics("none"),
            config: route.clone(),
            service,
        })
    }
}
