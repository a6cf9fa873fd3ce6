//! Serving `layer.json`, and finding the one that a tile belongs to.

use std::sync::Arc;

use http::StatusCode;

use super::LAYER;
use crate::cache::{Content, Found, Reader, Received};
use crate::failure::{Cause, Failure};
use crate::format::mesh::{self, Layer, LayerChanges};
use crate::format::text;
use crate::service::{Answer, Ask, Document};
use crate::source::split_target;

const MEDIA_TYPE: &str = "application/json";

/// The most layers that are followed through `parentUrl`, which can lead in a circle.
const MOST_PARENTS: usize = 8;

/// The most folders above a tile that are searched for its `layer.json`.
const MOST_FOLDERS: usize = 3;

/// A `layer.json`, or with `is_required` off any JSON, such as a tiler's `meta.json`.
struct LayerReader {
    is_required: bool,
}

pub async fn answer(ask: &Ask<'_>) -> Result<Answer, Failure> {
    let path = upstream_path(ask, ask.path);
    let is_required = ask.path.ends_with(LAYER) || ask.upstream().document.as_deref() == Some(path);
    let target = with_query(path, ask.query);
    let found = ask.find(&target, || LayerReader { is_required }).await?;
    let status = found.head().status;
    // CesiumJS takes a 404 here to mean heightmaps, and then misreads every mesh.
    if found.head().is_missing() && !matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE) {
        return Err(Failure::upstream(format!(
            "the upstream answered {status} for this document"
        )));
    }
    let found = ask.present(found)?;
    let Some(layer) = found.facts::<Arc<Layer>>() else {
        return Ok(Document::copied(MEDIA_TYPE, &found).into());
    };

    let link = |link: &str| ask.links.relative(&ask.upstream().capture(path, link));
    let changes = LayerChanges {
        templates: layer
            .templates
            .iter()
            .map(|template| link(template))
            .collect(),
        parent: (layer.parent.as_ref()).map(|parent| link(&in_folder(parent, ""))),
        max_level: ask.tier.max_level,
    };
    let document = Document::rewritten(MEDIA_TYPE, &found, changes, |found, changes, limits| {
        changes.apply(&found.body(), limits)
    });
    Ok(document.into())
}

/// The layer that the tile at `target` belongs to, and the tile's level, column and row.
///
/// That is the route's own layer or a parent of it, as a rule. An upstream may also keep
/// several tilesets in folders.
pub async fn of_tile(
    ask: &Ask<'_>,
    target: &str,
) -> Result<Option<(Arc<Layer>, [u32; 3])>, Failure> {
    let (path, query) = split_target(target);
    // A token that the client adds to its tiles is one that it added to `layer.json` too.
    let query = super::tile::without(query, "v");
    let numbers = mesh::numbers_in(path);
    let above = path.rmatch_indices('/').skip(2).take(MOST_FOLDERS);
    let folders: Vec<&str> = above
        .map(|(at, _)| &path[..at])
        .filter(|_| numbers.is_some())
        .collect();
    let mut unmatched = None;
    for folder in [""]
        .into_iter()
        .chain(folders.iter().copied().filter(|folder| !folder.is_empty()))
    {
        let mut next = Some(upstream_path(ask, &format!("{folder}{LAYER}")).to_owned());
        for generation in 0..MOST_PARENTS {
            let Some(document) = next.take() else { break };
            let Some(layer) = load(ask, &document, &query).await? else {
                break;
            };
            let templates = layer
                .templates
                .iter()
                .map(|template| ask.upstream().capture(&document, template));
            let matched =
                { templates }.find_map(|template| mesh::match_template(&template, target));
            if let Some(numbers) = matched {
                return Ok(Some((layer, numbers)));
            }
            next = (layer.parent.as_ref()).and_then(|parent| {
                ask.upstream()
                    .follow(&document, &in_folder(parent, "layer.json"))
            });
            // A layer whose templates lead elsewhere still describes the tiles beside it.
            if generation == 0 && folders.first() == Some(&folder) {
                unmatched = Some(layer);
            }
        }
    }
    Ok(unmatched.zip(numbers))
}

/// `None` if the upstream has no usable layer there. A fault that may pass is an error, so that
/// no tile is kept with a guess at its place.
async fn load(ask: &Ask<'_>, document: &str, query: &str) -> Result<Option<Arc<Layer>>, Failure> {
    let layer = |found: Found| found.facts::<Arc<Layer>>().cloned();
    if let Some(layer) = ask.peek(document).and_then(layer) {
        return Ok(Some(layer));
    }
    // A query that names the tile would make a new document of each.
    let query = if mesh::numbers_in(ask.path).is_some() {
        query
    } else {
        ""
    };
    let target = with_query(document, query);
    if let Some(found) = ask.peek(&target) {
        return Ok(layer(found));
    }
    // The query may be a token, or differ for each tile. So it is added only if it is needed.
    let reader = || LayerReader { is_required: true };
    let mut found = ask.find(document, reader).await;
    let is_denied = found.as_ref().map_or_else(
        |failure| failure.cause != Cause::Timeout,
        |found| found.head().is_missing(),
    );
    if is_denied && !query.is_empty() {
        found = ask.find(&target, reader).await;
    }
    match found {
        Ok(found) => Ok(layer(found)),
        Err(failure) if matches!(failure.cause, Cause::Refused | Cause::Invalid) => Ok(None),
        Err(failure) => Err(failure),
    }
}

/// Clients always ask for `layer.json`, whatever the route's `upstream` calls it.
fn upstream_path<'a>(ask: &'a Ask<'_>, path: &'a str) -> &'a str {
    let named = ask.upstream().document.as_deref();
    named.filter(|_| path == LAYER).unwrap_or(path)
}

fn with_query(target: &str, query: &str) -> String {
    match (query, target.contains('?')) {
        ("", _) => target.to_owned(),
        (_, true) => format!("{target}&{query}"),
        (_, false) => format!("{target}?{query}"),
    }
}

/// A link to `name` in the folder that a `parentUrl` names, with or without its last slash.
fn in_folder(parent: &str, name: &str) -> String {
    let (folder, query) = split_target(parent);
    let folder = if folder.is_empty() {
        "."
    } else {
        folder.trim_end_matches('/')
    };
    with_query(&format!("{folder}/{name}"), query)
}

impl Reader for LayerReader {
    fn read(&self, received: &Received) -> Result<Content, Failure> {
        let document = text::json(received.body, received.limits)?;
        if !self.is_required && !Layer::is_meant(&document) {
            return Ok(Content::default());
        }
        let layer = Layer::from_json(&document)?;
        let weight = layer.weight();
        Ok(Content::default().with_facts(Arc::new(layer), weight))
    }
}
