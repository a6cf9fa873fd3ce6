//! A route, opened.

use std::sync::Arc;

use super::{Lane, Node};
use crate::cache::{Origin, Relay};
use crate::config::{self, Config};
use crate::ladder::{RungMaker, ladder_hash};
use crate::service::{self, Service};
use crate::source::{Source, Upstream};
use crate::tier::Directory;

pub struct Route {
    pub config: config::Route,
    pub service: Box<dyn Service>,
    pub origin: Arc<Origin>,
    pub rungs: Arc<RungMaker>,
    /// One for each tier.
    pub lanes: Vec<Arc<Lane>>,
    /// Counts the requests that are answered before their tier is known.
    pub anonymous: Arc<Lane>,
}

impl Route {
    pub fn open(
        route: &config::Route,
        config: &Config,
        directory: &Directory,
        node: &Arc<Node>,
        source: Option<Arc<dyn Source>>,
    ) -> anyhow::Result<Self> {
        let service = (service::kinds::spec(route.kind).open)(route);
        let upstream = Upstream::open(route, &config.limits, source)?;
        let lane = |tier: &str| Lane::new(node, route.path.label(), tier, config);
        Ok(Self {
            origin: Arc::new(Origin::new(
                node.cache.clone(),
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
                node.cache.clone(),
                node.resources.clone(),
                config.limits.codecs(),
            ),
            lanes: directory
                .tiers
                .iter()
                .map(|tier| lane(&tier.name))
                .collect(),
            anonymous: lane("none"),
            config: route.clone(),
            service,
        })
    }
}
