//! The `imagery` route: pictures at any URL, the documents that lead to them, and all else relayed.

#[cfg(test)]
mod tests;

use std::sync::Arc;

use futures_util::future::BoxFuture;
use http::StatusCode;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};

use super::pictures::{self, Pictures};
use super::{Answer, Document, Probe, Service, ServiceRequest, http as relay};
use crate::cache::{Content, Found, Lookup, Received, Validator};
use crate::config::Route;
use crate::format::coord::TileCoord;
use crate::format::image::Image;
use crate::format::tilejson::{self, TileJson, TileJsonChanges};
use crate::format::{Limits, capabilities, imagery};
use crate::http::error::HttpError;
use crate::http::{coding, headers};
use crate::ladder::WithLadder;
use crate::source::Upstream;

const USUAL_TILEJSON: &str = "/tiles.json";

/// The service of an `imagery` route.
pub struct Imagery(Arc<BodyValidator>);

struct BodyValidator(Option<Pictures>);

/// What a body turned out to be. Any other has no facts, and is relayed.
enum Facts {
    Picture,
    TileJson(TileJson),
    Capabilities,
}

impl Imagery {
    pub fn new(route: &Route) -> Self {
        Self(Arc::new(BodyValidator(Pictures::of(route))))
    }

    async fn dispatch(&self, request: &ServiceRequest<'_>) -> Result<Answer, HttpError> {
        if request.tier.max_level.is_some()
            && let Some(coord) = TileCoord::ending(request.path)
        {
            request.check_level(coord.level)?;
        }
        let named = request
            .upstream()
            .document
            .as_deref()
            .filter(|_| matches!(request.target, "" | "/"));
        let target = named.unwrap_or(request.target);
        let found = match relay::look_up(request, target, self.0.clone()).await? {
            Lookup::Arriving(arriving) if !may_be_ours(&arriving.head().headers) => {
                return Ok(relay::relayed(request, Lookup::Arriving(arriving)));
            }
            Lookup::Found(found) => found,
            arriving => Box::pin(arriving.whole()).await?,
        };
        Ok(match found.facts() {
            Some(Facts::Picture) => pictures::tile(request, found).into(),
            Some(Facts::TileJson(document)) => tilejson(request, target, &found, document).into(),
            Some(Facts::Capabilities) => capabilities(request, target, &found).into(),
            None if matches!(target, "" | "/") && found.head().status == StatusCode::NOT_FOUND => {
                Box::pin(self.usual_tilejson(request)).await.map_or_else(
                    || relay::relayed(request, Lookup::Found(found)),
                    Answer::from,
                )
            }
            None => relay::relayed(request, Lookup::Found(found)),
        })
    }

    /// The route's root leads to its TileJSON, if the upstream has nothing there itself.
    async fn usual_tilejson(&self, request: &ServiceRequest<'_>) -> Option<Document> {
        let found = relay::look_up(request, USUAL_TILEJSON, self.0.clone())
            .await
            .ok()?
            .whole()
            .await
            .ok()?;
        let Facts::TileJson(document) = found.facts()? else {
            return None;
        };
        Some(tilejson(request, USUAL_TILEJSON, &found, document))
    }
}

impl Service for Imagery {
    fn answer<'a>(
        &'a self,
        request: &'a ServiceRequest<'a>,
    ) -> BoxFuture<'a, Result<Answer, HttpError>> {
        Box::pin(self.dispatch(request))
    }

    fn is_verbatim(&self) -> bool {
        true
    }

    fn has_rungs(&self) -> bool {
        true
    }
}

/// Whether a body that is still arriving could be a picture or one of the documents.
fn may_be_ours(reply: &http::HeaderMap) -> bool {
    let media_type = headers::text(reply, CONTENT_TYPE)
        .unwrap_or("image")
        .to_ascii_lowercase();
    ["image", "octet-stream", "json", "xml", "text/plain"]
        .iter()
        .any(|word| media_type.contains(word))
}

fn tilejson(
    request: &ServiceRequest,
    target: &str,
    found: &Found,
    document: &TileJson,
) -> Document {
    let relink = |link: &String| {
        request
            .links
            .absolute(&request.upstream().capture(target, link))
    };
    let changes = TileJsonChanges {
        templates: document.templates.iter().map(relink).collect(),
        max_level: request.tier.max_level,
        encoding: None,
    };
    Document::rewritten(
        "application/json",
        found,
        changes,
        |found, changes, limits| {
            changes.apply(&coding::unwrap(found.body(), limits)?.plain, limits)
        },
    )
}

/// What the links of a capabilities document depend on. Only `root` differs between its clients,
/// so that alone is printed as the terms of a rewrite.
struct Relinking {
    upstream: Arc<Upstream>,
    target: String,
    root: String,
}

impl std::fmt::Debug for Relinking {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.root)
    }
}

/// Links that leave the upstream, such as those to a licence, stay as they are.
fn capabilities(request: &ServiceRequest, target: &str, found: &Found) -> Document {
    let relinking = Relinking {
        upstream: request.route_cache.upstream.clone(),
        target: target.into(),
        root: request.links.absolute(""),
    };
    Document::rewritten(
        "application/xml",
        found,
        relinking,
        |found,
         Relinking {
             upstream,
             target,
             root,
         },
         limits| {
            let relink = |link: &str| {
                let mut inside = upstream
                    .follow(&target, link)
                    .filter(|_| link.contains("://") || link.starts_with('/'))?;
                // Clients append their parameters to a link that ends so.
                if link.ends_with(['?', '&']) {
                    inside.push(if inside.contains('?') { '&' } else { '?' });
                }
                Some(format!("{root}{inside}"))
            };
            let plain = coding::unwrap(found.body(), limits)?.plain;
            capabilities::relinked(&plain, limits.inflated, relink)
                .ok_or_else(|| limits.too_large("the rewritten document"))
        },
    )
}

impl Validator for BodyValidator {
    fn validate(&self, received: &Received) -> Result<Content, HttpError> {
        let Received { body, limits, .. } = *received;
        if received.status != StatusCode::OK {
            return Ok(Content::default());
        }
        if let Some((image, pictures)) = Image::sniff(body)
            .zip(self.0)
            .filter(|_| !received.headers.contains_key(CONTENT_ENCODING))
        {
            // One that came whole and cannot be decoded is the upstream's own, and goes out as it is.
            if !received.framed {
                image.check_complete(body)?;
            }
            return Ok(Content::new(image.media_type())
                .with_ladder(pictures.ladder(limits))
                .with_facts(Facts::Picture, size_of::<Facts>()));
        }
        Ok(match document_facts(body, limits) {
            Some((facts, weight)) => Content::default().with_facts(facts, weight),
            None => Content::default(),
        })
    }

    fn is_quick(&self, body: &[u8]) -> bool {
        Image::sniff(body).is_some()
    }
}

fn document_facts(body: &bytes::Bytes, limits: &Limits) -> Option<(Facts, usize)> {
    let plain = coding::unwrap(body.clone(), limits).ok()?.plain;
    if capabilities::is_capabilities(&plain) {
        return Some((Facts::Capabilities, size_of::<Facts>()));
    }
    let document = TileJson::parse(&plain, limits).ok()?;
    let weight = document.templates.iter().map(String::len).sum();
    Some((Facts::TileJson(document), weight))
}

/// Only a JPEG or a lossy WebP is sure not to be heights.
pub async fn detect(probe: &Probe) -> bool {
    let named = probe.upstream.document.as_deref();
    let mut tiles = Vec::from_iter(probe.some_tile().await);
    for path in named.as_ref().map_or(
        &[USUAL_TILEJSON, "/tile.json", "/tilejson.json", ""][..],
        std::slice::from_ref,
    ) {
        let Some(document) = probe.json(path).await else {
            continue;
        };
        let Some(template) = document["tiles"][0].as_str() else {
            continue;
        };
        let names_jpeg = |text: &str| text.contains("jpg") || text.contains("jpeg");
        if names_jpeg(template.rsplit('}').next().unwrap_or_default())
            || document["format"].as_str().is_some_and(names_jpeg)
        {
            return true;
        }
        let [z, x, y] = tilejson::central_tile(&document)
            .numbers()
            .map(|number| number.to_string());
        tiles.extend(
            probe.upstream.follow(
                path,
                &template
                    .replace("{z}", &z)
                    .replace("{x}", &x)
                    .replace("{y}", &y),
            ),
        );
        break;
    }
    if tiles.is_empty() {
        tiles = ["jpg", "jpeg", "webp"]
            .map(|extension| format!("/0/0/0.{extension}"))
            .into();
    }
    for tile in tiles {
        if let Some(body) = probe.get(&tile).await {
            return imagery::is_lossy(&body);
        }
    }
    false
}
