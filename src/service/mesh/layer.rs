//! Serving and loading `layer.json`.

use std::sync::Arc;

use http::StatusCode;

use super::LAYER;
use crate::cache::{Content, Found, Received, Validator};
use crate::format::mesh::{Layer, LayerChanges};
use crate::format::text;
use crate::http::error::{Cause, HttpError};
use crate::service::{Answer, Document, ServiceRequest};
use crate::source::split_target;

const MEDIA_TYPE: &str = "application/json";

/// A `layer.json`, or with `is_required` off any JSON, such as a tiler's `meta.json`.
struct LayerValidator {
    is_required: bool,
}

pub async fn answer(request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
    let path = upstream_path(request, request.path);
    let is_required =
        request.path.ends_with(LAYER) || request.upstream().document.as_deref() == Some(path);
    let target = with_query(path, request.query);
    let found = request
        .find(&target, || LayerValidator { is_required })
        .await?;
    let status = found.head().status;
    // CesiumJS takes a 404 here to mean heightmaps, and then misreads every mesh.
    if found.head().is_missing() && !matches!(status, StatusCode::NOT_FOUND | StatusCode::GONE) {
        return Err(HttpError::upstream(format!(
            "the upstream answered {status} for this document"
        )));
    }
    let found = request.present(found)?;
    let Some(layer) = found.facts::<Arc<Layer>>() else {
        return Ok(Document::copied(MEDIA_TYPE, &found).into());
    };

    let link = |link: &str| {
        request
            .links
            .relative(&request.upstream().capture(path, link))
    };
    let changes = LayerChanges {
        templates: layer
            .templates
            .iter()
            .map(|template| link(template))
            .collect(),
        parent: (layer.parent.as_ref()).map(|parent| link(&in_folder(parent, ""))),
        max_level: request.tier.max_level,
    };
    let document = Document::rewritten(MEDIA_TYPE, &found, changes, |found, changes, limits| {
        changes.apply(&found.body(), limits)
    });
    Ok(document.into())
}

/// `None` if the upstream has no usable layer there. A fault that may pass is an error, so that
/// no tile is kept with a guess at its place.
pub async fn load(
    request: &ServiceRequest<'_>,
    document: &str,
    query: &str,
) -> Result<Option<Arc<Layer>>, HttpError> {
    let layer = |found: Found| found.facts::<Arc<Layer>>().cloned();
    if let Some(layer) = request.peek(document).and_then(layer) {
        return Ok(Some(layer));
    }
    let target = with_query(document, query);
    if let Some(found) = request.peek(&target) {
        return Ok(layer(found));
    }
    // The query may be a token, or differ for each tile. So it is added only if it is needed.
    let validator = || LayerValidator { is_required: true };
    let mut found = request.find(document, validator).await;
    let is_denied = found.as_ref().map_or_else(
        |failure| failure.cause != Cause::Timeout,
        |found| found.head().is_missing(),
    );
    if is_denied && !query.is_empty() {
        found = request.find(&target, validator).await;
    }
    match found {
        Ok(found) => Ok(layer(found)),
        Err(failure) if matches!(failure.cause, Cause::Refused | Cause::Invalid) => Ok(None),
        Err(failure) => Err(failure),
    }
}

/// Clients always ask for `layer.json`, whatever the route's `upstream` calls it.
pub fn upstream_path<'a>(request: &'a ServiceRequest<'_>, path: &'a str) -> &'a str {
    let named = request.upstream().document.as_deref();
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
pub fn in_folder(parent: &str, name: &str) -> String {
    let (folder, query) = split_target(parent);
    let folder = if folder.is_empty() {
        "."
    } else {
        folder.trim_end_matches('/')
    };
    with_query(&format!("{folder}/{name}"), query)
}

impl Validator for LayerValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        let document = text::json(received.body, received.limits)?;
        if !self.is_required && !Layer::is_meant(&document) {
            return Ok(Content::default());
        }
        let layer = Layer::from_json(&document)?;
        let weight = layer.weight();
        Ok(Content::default().with_facts(Arc::new(layer), weight))
    }
}
