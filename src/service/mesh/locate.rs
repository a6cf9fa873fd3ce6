//! Finding the `layer.json` that a tile belongs to, and the tile's numbers by its template.

use std::sync::Arc;

use super::LAYER;
use super::layer::{in_folder, load, upstream_path};
use crate::format::mesh::{self, Layer};
use crate::format::template;
use crate::http::error::HttpError;
use crate::service::ServiceRequest;
use crate::source::split_target;

/// The most layers that are followed through `parentUrl`, which can lead in a circle.
const MAX_PARENTS: usize = 8;

/// The most folders above a tile that are searched for its `layer.json`.
const MAX_FOLDERS: usize = 3;

/// A tile as its layer lists it.
pub struct Listing {
    pub layer: Arc<Layer>,
    /// The level, column and row.
    pub numbers: [u32; 3],
}

/// Whether a request that is named like a document is for a tile, as under `{z}/{x}/{y}.json`.
pub async fn is_tile(request: &ServiceRequest<'_>) -> bool {
    let is_layer = request.path.ends_with(LAYER)
        || request.upstream().document.as_deref() == Some(request.path);
    if is_layer || folders(request.path, request.query).is_empty() {
        return false;
    }
    matches!(
        by_template(request, request.target).await,
        Ok(Search::Listed(_))
    )
}

/// The listing of the tile at `target`.
///
/// That is in the route's own layer or a parent of it, as a rule. An upstream may also keep
/// several tilesets in folders.
pub async fn tile(
    request: &ServiceRequest<'_>,
    target: &str,
) -> Result<Option<Listing>, HttpError> {
    Ok(match by_template(request, target).await? {
        Search::Listed(listing) => Some(listing),
        // A layer whose templates lead elsewhere still describes the tiles beside it.
        Search::Unlisted { beside } => {
            let numbers = mesh::plain_numbers(split_target(target).0);
            beside
                .zip(numbers)
                .map(|(layer, numbers)| Listing { layer, numbers })
        }
    })
}

enum Search {
    Listed(Listing),
    /// No template fits. `beside` is the layer in the nearest folder that could hold the tile.
    Unlisted {
        beside: Option<Arc<Layer>>,
    },
}

async fn by_template(request: &ServiceRequest<'_>, target: &str) -> Result<Search, HttpError> {
    let (path, query) = split_target(target);
    let folders = folders(path, query);
    let query = layer_query(path, query);
    let mut beside = None;
    let others = folders.iter().copied().filter(|folder| !folder.is_empty());
    for folder in [""].into_iter().chain(others) {
        let mut next = Some(upstream_path(request, &format!("{folder}{LAYER}")).to_owned());
        for generation in 0..MAX_PARENTS {
            let Some(document) = next.take() else { break };
            let Some(layer) = load(request, &document, &query).await? else {
                break;
            };
            let matched = layer.templates.iter().find_map(|template| {
                template::match_template(&request.upstream().capture(&document, template), target)
            });
            if let Some(numbers) = matched {
                return Ok(Search::Listed(Listing { layer, numbers }));
            }
            next = (layer.parent.as_ref()).and_then(|parent| {
                request
                    .upstream()
                    .follow(&document, &in_folder(parent, "layer.json"))
            });
            if generation == 0 && folders.first() == Some(&folder) {
                beside = Some(layer);
            }
        }
    }
    Ok(Search::Unlisted { beside })
}

/// The nearest folders that leave a level, a column and a row below them, or in the query.
fn folders<'a>(path: &'a str, query: &str) -> Vec<&'a str> {
    let count = |text: &str| {
        let runs = text.split(|c: char| !c.is_ascii_digit());
        runs.filter(|run| !run.is_empty()).count()
    };
    let is_plain = mesh::plain_numbers(path).is_some();
    let pairs = query
        .split('&')
        .filter(|pair| !is_plain && may_name_tile(pair));
    let in_query: usize = pairs.map(count).sum();
    let slashes = path.rmatch_indices('/').map(|(at, _)| at);
    slashes
        .skip(if is_plain { 2 } else { 0 })
        .filter(|&at| count(&path[at..]) + in_query >= 3)
        .map(|at| &path[..at])
        .take(MAX_FOLDERS)
        .collect()
}

/// The part of a tile's query that the client added to `layer.json` too, such as a token.
/// Parameters that name the tile would make a new document of each.
fn layer_query(path: &str, query: &str) -> String {
    let is_named_by_path = mesh::numbers_in(path).is_some();
    let is_shared = |pair: &&str| {
        !matches!(pair.split('=').next(), Some("v" | "extensions"))
            && (is_named_by_path || !may_name_tile(pair))
    };
    let pairs: Vec<&str> = query.split('&').filter(is_shared).collect();
    pairs.join("&")
}

/// Whether a parameter looks like `x=759` or `tile=9/759/335.terrain`, and not like a token.
fn may_name_tile(pair: &str) -> bool {
    url::form_urlencoded::parse(pair.as_bytes()).any(|(name, value)| {
        let words = value.split(|c: char| !c.is_ascii_alphanumeric());
        let numbers = words.filter(|word| word.parse::<u32>().is_ok()).count();
        name != "v" && (numbers >= 3 || numbers > 0 && !value.contains(char::is_alphabetic))
    })
}
