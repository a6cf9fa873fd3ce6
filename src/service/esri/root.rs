//! The root document, cut to what a tier may get.

use super::{Esri, JSON, refuse_fault, shared_target};
use crate::cache::{Content, Found, Received, Validator};
use crate::config::Tier;
use crate::dem::{CrsUnit, unit_of_epsg};
use crate::format::esri::{DEGREE, Root, RootChanges};
use crate::format::raster;
use crate::http::error::HttpError;
use crate::service::{Answer, Document, ServiceRequest, candidates};
use crate::source::Upstream;

/// Where a folder keeps the root, since a file cannot be named by a query.
const FILE: &str = "/root.json";

struct RootValidator;

impl Esri {
    pub(super) async fn root(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        let found = find(request).await?;
        let root = found.facts::<Root>().ok_or_else(HttpError::internal)?;
        let changes = RootChanges {
            max_level: request.tier.max_level,
            added_error: self.worst_error(root, request.tier),
        };
        let document = Document::rewritten(JSON, &found, changes, |found, changes, limits| {
            changes.apply(&found.body(), limits)
        });
        Ok(document.into())
    }

    /// The largest error of any tile that `tier` may be sent, in metres.
    fn worst_error(&self, root: &Root, tier: &Tier) -> f64 {
        let Some(rung) = usize::from(tier.coarsest)
            .checked_sub(1)
            .filter(|_| root.may_hold_heights)
        else {
            return 0.0;
        };
        let cell_sizes = root.levels().filter_map(|level| root.cell_size(level));
        let tolerance = raster::tolerances(cell_sizes.fold(0.0, f64::max), self.raster.units)[rung];
        tier.max_error.map_or(tolerance, |most| most.min(tolerance))
    }
}

/// The root, whose facts are a [`Root`].
pub async fn find(request: &ServiceRequest<'_>) -> Result<Found, HttpError> {
    let targets = targets(request.upstream(), request.query);
    Ok(candidates::first(request, &targets, |_| RootValidator)
        .await?
        .1)
}

/// Where the root may be, the likeliest first.
pub fn targets(upstream: &Upstream, query: &str) -> Vec<String> {
    let paths = match &upstream.document {
        Some(document) => vec![document.as_str()],
        None if upstream.is_folder => vec![FILE],
        None => vec!["?f=json", FILE],
    };
    paths
        .into_iter()
        .map(|path| shared_target(path, query))
        .collect()
}

impl Validator for RootValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        refuse_fault(received.body)?;
        let root = Root::parse_with_units(received.body, received.limits, unit_of_code)?;
        let weight = root.weight();
        Ok(Content::new(JSON).with_facts(root, weight))
    }
}

/// The length of a unit of an EPSG coordinate system at the equator, in metres.
fn unit_of_code(code: u32) -> Option<f64> {
    Some(match unit_of_epsg(code)? {
        CrsUnit::Metres(metres) => metres,
        CrsUnit::Degrees(degrees) => degrees * DEGREE,
    })
}
